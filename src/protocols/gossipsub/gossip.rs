//! IHAVE and IWANT, by which peers outside the mesh make up for what that has not brought.

use std::collections::VecDeque;

use super::cache::ANSWER_PATIENCE;
use super::message::Message;
use super::settings::Implementation;
use super::topic::Topic;
use super::{Cx, Gossipsub};
use crate::actor::{Key, PeerId, Time};

/// The most ids that a peer heeds in one IWANT, and asks of one neighbour between two heartbeats.
const MOST_IDS: usize = 5_000;
/// The most times that it asks one neighbour between two heartbeats.
const MOST_IWANTS: usize = 10;

/// What a peer has asked for.
#[derive(Debug, Default)]
pub(super) struct Wants {
    /// Since the last heartbeat: whom, and for how many.
    lately: Vec<(PeerId, usize)>,
    /// With scoring: one id of each IWANT, and by when it should have come.
    promises: VecDeque<(Time, PeerId, Key)>,
}

impl Gossipsub {
    fn trusts_gossip_of(&self, cx: &Cx<'_>, peer: PeerId) -> bool {
        self.neighbours.reaches(cx, peer, |rules| rules.gossip_threshold)
    }

    pub(super) fn on_ihave(&mut self, cx: &mut Cx<'_>, from: PeerId, topic: Topic, mut keys: Vec<Key>) {
        keys.retain(|&key| !self.cache.has_seen(key));
        let asked = || self.wants.lately.iter().filter(|it| it.0 == from).map(|it| it.1);
        if keys.is_empty()
            || asked().count() >= MOST_IWANTS
            || self.mesh(topic).is_none()
            || !self.trusts_gossip_of(cx, from)
        {
            return;
        }
        keys.truncate(MOST_IDS - asked().sum::<usize>());
        keys.retain(|&key| cx.settings().ask_like == Implementation::Go || self.cache.ask_alone(key, from, cx.now()));
        if !keys.is_empty() {
            self.wants.lately.push((from, keys.len()));
            if cx.settings().score.is_some() {
                self.wants.promises.push_back((cx.now() + ANSWER_PATIENCE, from, keys[cx.rng().index(keys.len())]));
            }
            self.queue(cx, &[from], Message::Iwant(keys));
        }
    }

    pub(super) fn on_iwant(&mut self, cx: &mut Cx<'_>, from: PeerId, keys: Vec<Key>) {
        for key in keys.into_iter().take(if self.trusts_gossip_of(cx, from) { MOST_IDS } else { 0 }) {
            let Some((publication, op)) = self.cache.hand_out(key, from) else { continue };
            cx.charge_to(op);
            self.send_whole(cx, &[from], publication);
        }
    }

    /// At each heartbeat.
    pub(super) fn follow_up_wants(&mut self, cx: &Cx<'_>) {
        self.wants.lately.clear();
        while let Some((_, peer, key)) = self.wants.promises.pop_front_if(|promise| promise.0 < cx.now()) {
            if !self.cache.has_seen(key) {
                self.neighbours.scores.note_offence(peer);
            }
        }
    }

    /// Tells some of a topic's subscribers that are not among those `served` with whole messages.
    pub(super) fn gossip(&mut self, cx: &mut Cx<'_>, topic: Topic, served: &[PeerId]) {
        let (keys, settings) = (self.cache.to_gossip(topic), cx.settings());
        if keys.is_empty() || settings.d_lazy() == 0 {
            return;
        }
        let is_due = |&peer: &PeerId| !served.contains(&peer) && self.trusts_gossip_of(cx, peer);
        let mut others: Vec<PeerId> = self.neighbours.subscribers(topic).filter(is_due).collect();
        let count = settings.d_lazy().max((settings.gossip_factor * others.len() as f64) as usize);
        cx.rng().shuffle(&mut others);
        others.truncate(count);
        self.queue(cx, &others, Message::Ihave(topic, keys));
    }
}
