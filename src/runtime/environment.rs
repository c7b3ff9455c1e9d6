//! What the actors of one shard share. Each part uses only those before it: connections send over
//! links, and links put what they carry in the mail.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::accounts::Accounts;
use super::adversary::Adversary;
use super::config::{RunConfig, Tracing};
use super::connections::{ConnectionLayer, Stack, half_open_links};
use super::detector::{DetectorSpec, Signal, WatchersBySlot};
use super::event::{Body, Event};
use super::failure::set_position;
use super::links::Links;
use super::mail::Mail;
use super::sender::Sender;
use super::states::{Aftermath, Resident, Residents, States};
use crate::actor::{Change, Effect, PeerId, Resources, Time};
use crate::network::{Conditions, DropCause};
use crate::observe::{Snapshot, Stimulus};

pub(crate) struct Environment {
    pub config: Arc<RunConfig>,
    pub mail: Mail,
    pub(super) links: Links,
    pub(super) connections: ConnectionLayer,
    pub(super) watchers: WatchersBySlot,
    pub(super) resources: Resources,
    /// By slot.
    pub(super) adversaries: FxHashMap<u32, Box<Adversary>>,
    /// Of the handler that has just run.
    pub(super) aftermath: Aftermath,
    /// What the next handler is for, if peers are followed.
    pub(super) stimulus: Option<Stimulus>,
    /// Of a node: what is to be made to last in its folder, before anything in the outbox is sent.
    pub(super) lasting_changes: Vec<Change>,
}

impl Environment {
    pub fn new(config: Arc<RunConfig>, states: Box<dyn States>) -> Self {
        Self {
            mail: Mail::new(states, Accounts::new(Arc::clone(&config))),
            links: Links::new(Arc::clone(&config)),
            connections: ConnectionLayer::new(config.network.transport),
            watchers: WatchersBySlot::default(),
            resources: Resources {
                kinds: config.kinds.clone(),
                marks: config.marks.clone(),
                hosts: Some(Arc::clone(&config.network.hosts) as _),
                ..Resources::default()
            },
            adversaries: FxHashMap::default(),
            aftermath: Aftermath::default(),
            stimulus: matches!(config.tracing, Tracing::Patterns | Tracing::States { .. }).then_some(Stimulus::Other),
            lasting_changes: Vec::new(),
            config,
        }
    }

    /// Says what the next handler is for.
    #[inline(always)]
    pub(super) fn announce(&mut self, stimulus: impl FnOnce() -> Stimulus) {
        if let Some(next) = &mut self.stimulus {
            *next = stimulus();
        }
    }

    pub fn set_conditions(&mut self, conditions: &Conditions) {
        self.resources.open_paths = conditions.open_paths();
        self.links.conditions = conditions.clone();
    }

    /// The connections of one peer, whose protocol must use them.
    #[inline(always)]
    pub(super) fn stack<'a>(&'a mut self, sender: &'a mut Sender, now: Time) -> Stack<'a> {
        let Self { config, connections: layer, links, mail, .. } = self;
        Stack { now, sender, layer, links, mail, is_real: config.is_node }
    }

    /// Frees what an event carries that no handler will get. A datagram must be dropped instead.
    pub(super) fn discard(&mut self, event: Event) {
        match event.body {
            Body::Timer { id, .. } => self.mail.states.drop_timer(id),
            Body::Instruction { id, .. } => drop(self.mail.instructions.take(id)),
            Body::Packet { id, .. } => self.links.lose_packet(event, self.mail.packets.take(id), &mut self.mail),
            _ => {}
        }
    }

    /// Takes back a send of the handler that has just run. It is as if that had never asked for it.
    pub(super) fn withhold(&mut self, mut send: Effect) {
        send.message().into_iter().for_each(|&mut message| self.mail.states.drop_message(message));
        self.aftermath.effects.extend(send.unsent());
    }

    /// Deals with an event that fell due at an address where nobody is.
    pub fn refuse(&mut self, event: Event) {
        set_position(event.at, Some(event.to));
        if event.is_datagram() {
            let is_cut = self.links.conditions.is_cut(event.from, event.to);
            self.mail.drop_datagram(event.to, event, if is_cut { DropCause::Partition } else { DropCause::Dead });
        } else if let Body::Signal(Signal::Watch, since) = event.body {
            self.report_down(event.to, event.from, since.into(), event.at);
        } else if let Body::Packet { id, .. } = event.body {
            self.links.refuse_packet(event, self.mail.packets.take(id), &mut self.mail);
        } else {
            self.discard(event);
        }
    }

    /// The ideal detector tells `watcher` that `gone` had already gone when its watch arrived.
    pub(super) fn report_down(&mut self, gone: PeerId, watcher: PeerId, since: Time, now: Time) {
        if let DetectorSpec::Ideal { delay } = self.config.detector {
            let (at, body) =
                ((since + delay).max(now + self.config.lookahead), Body::Signal(Signal::Down, since.into()));
            self.mail.outbox.push(Event { at, to: watcher, from: gone, seq: 0, op: None, body });
        }
    }
}

/// `live` are those of all `shards`, in any order.
pub(super) fn residents(shards: &[&Environment], mut live: Vec<Resident>) -> Residents {
    // A stable sort merges the shards' lists, which are mostly in order already.
    live.sort_by_key(|resident| resident.peer);
    let table = |it: &Resident| shards[usize::from(it.shard)].connections.tables.get(it.slot as usize);
    let connected: Vec<_> = live.iter().map_while(|it| Some((it.peer, table(it)?))).collect();
    Residents { half_open: half_open_links(&connected), all: live }
}

/// Shows the observer the `live` peers of all `shards`.
pub(super) fn show_all(shards: &[&Environment], live: Vec<Resident>, visit: &mut dyn FnMut(&dyn Snapshot)) {
    let states: Vec<&dyn States> = shards.iter().map(|shard| &*shard.mail.states).collect();
    states[0].show(&states, residents(shards, live), visit);
}
