//! The peers of one shard, their mailboxes and their calendar.

mod eventless;
mod prefetch;
mod turn;

use std::collections::BinaryHeap;
use std::task::Waker;

use rustc_hash::FxHashMap;

use super::calendar::Calendar;
use super::layout::Layout;
use super::window::{Mailbox, Window};
use crate::actor::{PeerId, Time};
use crate::observe::{Account, Tally};
use crate::runtime::Failure;
use crate::runtime::environment::Environment;
use crate::runtime::event::{Body, Event};
use crate::runtime::packet::Packet;
use crate::runtime::peer::Actor;
use crate::runtime::states::{MessageBatch, Resident};
use prefetch::Prefetching;
pub(super) use turn::{Progress, RunLimit};
use turn::{Soon, Turn};

/// It fills two lines of the cache.
#[repr(align(64))]
struct Slot {
    mailbox: Mailbox,
    /// Present while the peer's task is waiting for mail.
    waker: Option<Waker>,
    actor: Actor,
}

const _: () = assert!(size_of::<Slot>() <= 128);

impl Slot {
    fn new(index: usize) -> Self {
        Self { mailbox: 0..0, waker: None, actor: Actor::new(index as u32) }
    }
}

/// Events on their way from one shard to another.
pub(super) struct Transfer {
    pub events: Vec<Event>,
    /// The messages of the first `packed` events.
    messages: MessageBatch,
    packed: usize,
    /// The packets of `events`.
    packets: Vec<Packet>,
    earliest: Time,
}

impl Default for Transfer {
    fn default() -> Self {
        Self { events: Vec::new(), messages: None, packed: 0, packets: Vec::new(), earliest: Time::NEVER }
    }
}

pub(super) struct Core {
    pub env: Environment,
    pub failure: Option<Failure>,
    /// By shard: what is to go there, and what has come from there but is not yet in the calendar.
    pub outgoing: Vec<Transfer>,
    pub incoming: Vec<Transfer>,
    layout: Layout,
    shard: usize,
    most_pending: usize,
    calendar: Calendar,
    window: Window,
    window_end: Time,
    turn: Turn,
    soon: BinaryHeap<Soon>,
    /// What a failure kept a peer from reading.
    unread: Vec<Event>,
    /// The first peers have fixed slots. Later ones borrow a slot while they live, so that memory
    /// follows the live peers and not all who ever joined.
    slots: Vec<Slot>,
    borrowed: FxHashMap<u32, u32>,
    returned: Vec<u32>,
    /// How many tasks have mail that they have not yet read.
    awake: usize,
    prefetching: Prefetching,
    /// All heartbeats of pairs that arrived before this have been taken in.
    taken_in_until: Time,
}

impl Core {
    pub fn new(mut env: Environment, layout: Layout, shard: usize, most_pending: usize) -> Self {
        let transfers = || (0..layout.shards()).map(|_| Transfer::default()).collect();
        // When all peers start at once, growing to this would leave as much again behind. The
        // other shards' notes are added to the first one's.
        env.mail.accounts.notes.reserve(if shard == 0 { layout.shards() } else { 1 } * layout.fixed_slots());
        Self {
            window: Window::new(env.config.network_salt),
            prefetching: Prefetching::new(env.mail.states.bytes_a_slot()),
            env,
            failure: None,
            outgoing: transfers(),
            incoming: transfers(),
            layout,
            shard,
            most_pending,
            calendar: Calendar::new(),
            window_end: Time::ZERO,
            turn: Turn::default(),
            soon: BinaryHeap::new(),
            unread: Vec::new(),
            slots: (0..layout.fixed_slots()).map(Slot::new).collect(),
            borrowed: FxHashMap::default(),
            returned: Vec::new(),
            awake: 0,
            taken_in_until: Time::ZERO,
        }
    }

    /// Files an event for a peer of this shard.
    #[inline]
    pub fn schedule(&mut self, event: Event) {
        self.calendar.push(self.layout.window_of(event.at), &event);
    }

    pub fn first_window(&self) -> Option<u64> {
        let arriving = self.incoming.iter().map(|transfer| transfer.earliest).min().filter(|&at| at != Time::NEVER);
        arriving.map(|at| self.layout.window_of(at)).into_iter().chain(self.calendar.first_window()).min()
    }

    pub fn last_window(&self) -> u64 {
        self.calendar.last_taken()
    }

    /// Unless this is so of some shard, all together have no more events than the limit.
    #[inline]
    pub fn is_crowded(&self) -> bool {
        self.pending().saturating_mul(self.layout.shards()) > self.most_pending
    }

    pub fn pending(&self) -> usize {
        self.calendar.len() + self.incoming.iter().chain(&self.outgoing).map(|it| it.events.len()).sum::<usize>()
    }

    pub fn slots(&self) -> usize {
        self.slots.len()
    }

    pub fn residents(&self) -> impl Iterator<Item = Resident> {
        self.slots.iter().filter_map(|slot| slot.actor.resident(self.shard))
    }

    /// The numbers of the peers that have borrowed a slot.
    pub fn later_peers(&self) -> impl Iterator<Item = u32> {
        self.borrowed.keys().copied()
    }

    pub fn account(&self, number: u32) -> Option<(PeerId, Account)> {
        self.slots[self.slot_of(number)? as usize].actor.account(&self.env)
    }

    pub fn tally(&self) -> Tally {
        let mut pooled = self.env.connections.messages();
        let mut in_flight = (pooled + self.env.links.pairs.in_flight()) as u64;
        let mut count = |event: &Event| {
            in_flight += u64::from(event.has_message());
            pooled += usize::from({ event.body }.pooled_message().is_some());
        };
        self.calendar.events().chain(self.window.remaining()).chain(&self.unread).for_each(&mut count);
        self.slots.iter().flat_map(|slot| slot.actor.waiting()).for_each(&mut count);
        self.env.links.control.iter().flat_map(|control| control.held()).for_each(&mut count);
        let is_unfinished = || self.failure.is_some() || self.slots.iter().any(|slot| slot.actor.has_deferred());
        debug_assert!(is_unfinished() || pooled == self.env.mail.states.messages(), "a message was never freed");
        let transferred = self.incoming.iter().chain(&self.outgoing).flat_map(|transfer| &transfer.events);
        in_flight += transferred.filter(|event| event.has_message()).count() as u64;
        Tally { in_flight, ..self.env.mail.accounts.tally.clone() }
    }

    /// Files what has come from the shard `from`.
    pub fn receive(&mut self, from: usize) {
        let (transfer, layout) = (&mut self.incoming[from], self.layout);
        let count = transfer.events.len();
        if count == 0 {
            return;
        }
        self.env.mail.states.unpack(&mut transfer.events, &mut transfer.messages);
        if !transfer.packets.is_empty() {
            for event in transfer.events.iter_mut().rev() {
                if let Body::Packet { id, message, .. } = &mut event.body {
                    let packet = transfer.packets.pop().expect("each packet was taken along");
                    *id = self.env.mail.packets.insert(packet.carrying(*message));
                }
            }
        }
        transfer.events.drain(..).for_each(|event| self.calendar.push(layout.window_of(event.at), &event));
        (transfer.packed, transfer.earliest) = (0, Time::NEVER);
        if transfer.events.capacity() > 4 * count.max(1024) {
            *transfer = Transfer { events: Vec::with_capacity(2 * count), ..Transfer::default() };
        }
    }

    #[inline(always)]
    fn slot_of(&self, number: u32) -> Option<u32> {
        match self.layout.fixed_slot(number) {
            None => self.borrowed.get(&number).copied(),
            fixed => fixed,
        }
    }

    /// Schedules what the last batch caused. Doing that in one go lets its waits for memory overlap.
    fn schedule_outbox(&mut self) {
        for event in &self.env.mail.outbox {
            let shard = self.layout.shard_of(event.to);
            if shard == self.shard {
                self.calendar.push(self.layout.window_of(event.at), event);
            } else {
                let transfer = &mut self.outgoing[shard];
                transfer.earliest = transfer.earliest.min(event.at);
                transfer.events.push(*event);
                if let Body::Packet { id, .. } = event.body {
                    transfer.packets.push(self.env.mail.packets.take(id));
                }
            }
        }
        self.env.mail.outbox.clear();
        for transfer in self.outgoing.iter_mut().filter(|transfer| transfer.packed < transfer.events.len()) {
            self.env.mail.states.pack(&transfer.events[transfer.packed..], &mut transfer.messages);
            transfer.packed = transfer.events.len();
        }
    }
}
