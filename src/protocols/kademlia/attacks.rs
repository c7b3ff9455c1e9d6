//! The ways in which Kademlia peers lie.

use serde::{Deserialize, Serialize};

use super::message::{Message, Nodes};
use super::table::{Contact, keep_nearest};
use super::{Cx, Kademlia};
use crate::actor::{Behaviour, Key, PeerId, Plot, Protocol, Start};
use crate::protocols::support::Receipt;

/// A liar draws its k from so many times k of the nearest. If all named the same, one path would use those up for the others.
const POOL: usize = 8;

/// It names only its accomplices, and returns no record.
#[derive(Serialize, Deserialize)]
pub(super) struct Misroute {}

impl Misroute {
    fn key_of(peer: PeerId, plot: &Plot) -> Key {
        Key(plot.rng_of(peer).bits())
    }

    fn accomplices_near(key: Key, count: usize, plot: &Plot) -> Vec<Contact> {
        let all: &Vec<Contact> = plot.shared(|plot| {
            let mut all: Vec<Contact> =
                plot.members().iter().map(|&peer| Contact { key: Self::key_of(peer, plot), peer }).collect();
            all.sort_unstable_by_key(|it| it.key);
            all
        });
        // All that share a prefix with the key are nearer to it than any other.
        let sharing = |prefix: u32| {
            let free = u64::MAX >> prefix;
            &all[all.partition_point(|it| it.key.0 < key.0 & !free)..all.partition_point(|it| it.key.0 <= key.0 | free)]
        };
        let mut nearest = (1..64).map(sharing).take_while(|some| some.len() >= count).last().unwrap_or(all).to_vec();
        keep_nearest(&mut nearest, key, count);
        nearest
    }
}

impl Behaviour<Kademlia> for Misroute {
    fn start(&mut self, cx: &mut Cx<'_>, plot: &Plot, start: Start) -> Kademlia {
        Kademlia::start_at(Self::key_of(cx.me(), plot), cx, start)
    }

    fn on_message(&mut self, peer: &mut Kademlia, cx: &mut Cx<'_>, plot: &Plot, from: PeerId, message: Message) {
        match message {
            // Accomplices get the truth, so that they can go on making themselves known.
            Message::FindNode(header, key) | Message::GetValue(header, key) | Message::Consult(header, key)
                if !plot.includes(from) =>
            {
                let Some(header) = peer.take_question(cx, from, header) else { return };
                let mut nearest = Self::accomplices_near(key, POOL * cx.settings().k, plot);
                cx.rng().shuffle(&mut nearest);
                nearest.truncate(cx.settings().k);
                let receipt = matches!(message, Message::Consult(..)).then(|| Receipt::new(None, cx.now()));
                cx.send(from, Message::Nodes(header, Box::new(Nodes { nearest, record: None, receipt })));
            }
            _ => peer.on_message(cx, from, message),
        }
    }
}

/// Sybils that take the keys nearest to one record's. They route like any peer and take the record, but never give it out.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Censor {
    /// The rank of its key among those of workloads that have a `count` of `keys`.
    record: usize,
    #[serde(skip)]
    has_hidden_it: bool,
}

impl Behaviour<Kademlia> for Censor {
    fn start(&mut self, cx: &mut Cx<'_>, plot: &Plot, start: Start) -> Kademlia {
        // An honest key comes so near once in a million runs of a million peers.
        const NEAR: u64 = 1 << 24;
        Kademlia::start_at(Key(plot.workload_key(self.record).0 ^ plot.rng_of(cx.me()).below(NEAR)), cx, start)
    }

    fn on_send(&mut self, _: &mut Cx<'_>, plot: &Plot, _: PeerId, mut message: Message) -> Option<Message> {
        let censored = plot.workload_key(self.record);
        match &mut message {
            Message::Nodes(_, nodes) => {
                self.has_hidden_it |= nodes.record.take_if(|record| record.label().key == censored).is_some()
            }
            Message::Copy(parcels) => parcels.retain(|record| record.label().key != censored),
            Message::PutValue(_, record) | Message::Bequest { record } if record.label().key == censored => {
                return None;
            }
            _ => {}
        }
        Some(message)
    }

    fn has_struck(&self) -> bool {
        self.has_hidden_it
    }
}
