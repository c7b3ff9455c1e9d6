//! What the actors of one shard share: their states, the network, the accounts and an outbox.

mod describing;
mod sending;

use std::collections::VecDeque;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::config::RunConfig;
use super::connections::{Output, Packet};
use super::detector::{DetectorSpec, Signal, WatchersBySlot};
use super::event::{Body, Event, Instruction};
use super::failure::set_position;
use super::host::Host;
use super::link_control::{Interception, LinkControl};
use super::pairs::Pairs;
use super::sender::{Column, Sender, Transmission};
use super::states::{Checked, States};
use crate::actor::{Change, Effect, Key, Mark, Measurement, PeerId, Pool, Resources, Time, mix};
use crate::network::{Conditions, DropCause};
use crate::observe::{EventKind, Note, NoteKind, Tally};

pub(crate) struct Environment {
    pub config: Arc<RunConfig>,
    pub states: Box<dyn States>,
    pub instructions: Pool<Box<Instruction>>,
    pub packets: Pool<Packet>,
    pub conditions: Conditions,
    /// Whether a datagram meets nothing but latency and loss, and nobody is to be told of it.
    sends_plainly: bool,
    pub(super) pairs: Pairs,
    pub(super) watchers: WatchersBySlot,
    pub tally: Tally,
    pub notes: Vec<Note>,
    /// What the last event caused, for the runtime to schedule.
    pub outbox: Vec<Event>,
    /// What the handler that has just run asked for, and what the invariants make of its peer.
    pub(super) effects: Vec<Effect>,
    pub(super) checked: Vec<(usize, Checked)>,
    /// Of the datagram that a handler sent last.
    pub(super) last_sent: Measurement,
    pub(super) resources: Resources,
    /// Of a node: what is to be made to last in its folder, before anything in the outbox is sent.
    pub(super) lasting_changes: Vec<Change>,
    pub(super) link_control: Option<Box<LinkControl>>,
    /// By slot, if the scenario calls for any.
    pub(super) hosts: Vec<Host>,
    /// By slot: what no longer fitted into a sender's counts.
    pub(super) spilled: FxHashMap<u32, [u64; 3]>,
    /// What an end of a connection has just asked for, and what its protocol is yet to be told.
    pub(super) end_outputs: Vec<Output>,
    pub(super) upcalls: VecDeque<Event>,
    /// Datagrams that wait for their cell of a latency matrix to come from memory, if they may wait.
    batch: Option<Vec<Transmission>>,
}

impl Environment {
    pub fn new(config: Arc<RunConfig>, states: Box<dyn States>) -> Self {
        Self {
            tally: Tally::new(config.kinds.names().len()),
            resources: Resources { marks: config.marks.clone(), ..Resources::default() },
            sends_plainly: config.has_plain_sends(),
            pairs: Pairs::default(),
            watchers: WatchersBySlot::default(),
            config,
            states,
            instructions: Pool::default(),
            conditions: Conditions::default(),
            notes: Vec::new(),
            outbox: Vec::new(),
            effects: Vec::new(),
            checked: Vec::new(),
            last_sent: Measurement::default(),
            lasting_changes: Vec::new(),
            link_control: None,
            packets: Pool::default(),
            hosts: Vec::new(),
            spilled: FxHashMap::default(),
            end_outputs: Vec::new(),
            upcalls: VecDeque::new(),
            batch: None,
        }
    }

    pub fn set_conditions(&mut self, conditions: &Conditions) {
        self.resources.open_paths = conditions.open_paths();
        self.conditions = conditions.clone();
        self.sends_plainly = conditions.is_calm() && self.config.has_plain_sends();
    }

    pub fn instruction(&mut self, at: Time, to: PeerId, seq: u32, instruction: Instruction) -> Event {
        Event::instruction(at, to, seq, instruction, &mut |boxed| self.instructions.insert(boxed))
    }

    /// Takes a wish to finish leaving out of the effects, and says whether there was one.
    pub(super) fn take_finish_leaving(&mut self) -> bool {
        self.effects.extract_if(.., |effect| matches!(effect, Effect::FinishLeaving)).count() > 0
    }

    pub(super) fn note(&mut self, at: Time, peer: PeerId, kind: NoteKind) {
        self.notes.push(Note { at, peer, kind });
    }

    /// Without `hops`, it is a further copy of the broadcast.
    #[inline(never)]
    pub(super) fn note_acceptance(&mut self, at: Time, peer: PeerId, key: Key, hops: Option<u32>) {
        if hops.is_some() {
            self.digest(at, peer, mix(EventKind::Accept as u64, key.0));
            self.describe(EventKind::Accept, at, peer, None, Some(&key));
        }
        self.note(at, peer, NoteKind::Accepted(key, hops));
    }

    #[inline(never)]
    pub(super) fn note_mark(&mut self, at: Time, peer: PeerId, mark: Mark) {
        if let Some(name) = self.config.marks.name(mark) {
            let kind = if matches!(mark, Mark::State(_)) { EventKind::Reach } else { EventKind::RarePath };
            self.describe(kind, at, peer, None, Some(&format_args!("{name}")));
        }
        self.note(at, peer, NoteKind::Marked(mark));
    }

    /// Adds an event to the digest.
    #[inline]
    pub(super) fn digest(&mut self, at: Time, peer: PeerId, detail: u64) {
        let hash = mix(at.nanos() ^ peer.number().rotate_left(40), detail);
        self.tally.digest = self.tally.digest.wrapping_add(hash);
    }

    #[inline]
    fn kind_of(&self, datagram: &Event) -> usize {
        usize::from(match datagram.body {
            Body::Message { kind, .. } => kind,
            Body::Beat(beat) => self.config.kind_of(beat),
            _ => unreachable!("only datagrams have a kind"),
        })
    }

    /// Whether a datagram that has fallen due gets to its receiver. If not, it has been dealt with.
    #[inline(always)]
    pub(super) fn admits(&mut self, receiver: &Sender, datagram: &Event) -> bool {
        self.admits_all() || self.admits_past_obstacles(receiver, datagram)
    }

    #[inline(always)]
    fn admits_all(&self) -> bool {
        self.conditions.is_calm() && !self.config.has_hosts && self.link_control.is_none()
    }

    /// Whether a datagram that falls due only has to be counted.
    #[inline(always)]
    pub(super) fn receives_plainly(&self) -> bool {
        self.admits_all() && !self.config.describes_events
    }

    #[inline(never)]
    fn admits_past_obstacles(&mut self, receiver: &Sender, datagram: &Event) -> bool {
        let cause = if self.conditions.is_cut(datagram.from, datagram.to) {
            DropCause::Partition
        } else if self.config.has_hosts && !self.passes_host(receiver, datagram) {
            return false;
        } else {
            match self.link_control.as_mut().map(|links| links.intercept(datagram, &*self.states)) {
                None | Some(Interception::Passed) => return true,
                Some(Interception::Held) => return false,
                Some(Interception::Dropped) => DropCause::Loss,
            }
        };
        self.drop_datagram(datagram.to, *datagram, cause);
        false
    }

    #[inline(always)]
    pub(super) fn count_delivery(&mut self, receiver: &mut Sender, event: &Event) {
        let bytes = match event.body {
            Body::Message { bytes, .. } => bytes as usize,
            Body::Beat(beat) => self.config.measure(beat).bytes,
            _ => 0,
        };
        self.count_arrivals(receiver, self.kind_of(event), 1, bytes);
        if self.config.describes_events {
            self.describe_datagram(EventKind::Deliver, event.to, event, None, None);
        }
    }

    /// `bytes` is the size of all of them together.
    #[inline(always)]
    pub(super) fn count_arrivals(&mut self, receiver: &mut Sender, kind: usize, messages: u64, bytes: usize) {
        self.count(receiver, Column::BytesReceived, bytes);
        self.tally.traffic.by_kind[kind].delivered += messages;
    }

    /// Accounts for a datagram, or a message of a connection, that goes no further than `place`.
    #[inline(never)]
    pub(super) fn drop_datagram(&mut self, place: PeerId, event: Event, cause: DropCause) {
        self.tally.count_dropped(cause);
        self.digest(event.at, place, mix(cause as u64, event.seq.into()));
        if self.config.describes_events {
            self.describe_datagram(EventKind::Drop, place, &event, None, Some(cause));
        }
        self.discard(event);
    }

    /// Frees what an event carries that no handler will get.
    pub(super) fn discard(&mut self, event: Event) {
        match event.body {
            Body::Message { id, .. } => self.states.drop_message(id),
            Body::Timer { id, .. } => self.states.drop_timer(id),
            Body::Instruction { id, .. } => drop(self.instructions.take(id)),
            Body::Packet { id, .. } => self.lose_packet(event, id),
            _ => {}
        }
    }

    /// Frees what an effect carries that will never be carried out.
    pub(super) fn discard_effect(&mut self, mut effect: Effect) {
        if let Some(&mut message) = effect.message() {
            self.states.drop_message(message);
        } else if let Some(&mut timer) = effect.timer() {
            self.states.drop_timer(timer);
        }
    }

    /// Deals with an event that fell due at an address where nobody is.
    pub fn refuse(&mut self, event: Event) {
        set_position(event.at, Some(event.to));
        if event.is_datagram() {
            let cause =
                if self.conditions.is_cut(event.from, event.to) { DropCause::Partition } else { DropCause::Dead };
            self.drop_datagram(event.to, event, cause);
        } else if let Body::Signal(Signal::Watch, since) = event.body {
            self.report_down(event.to, event.from, since.into(), event.at);
        } else {
            self.discard(event);
        }
    }

    /// The ideal detector tells `watcher` that `gone` had already gone when its watch arrived.
    pub(super) fn report_down(&mut self, gone: PeerId, watcher: PeerId, since: Time, now: Time) {
        if let DetectorSpec::Ideal { delay } = self.config.detector {
            let (at, body) =
                ((since + delay).max(now + self.config.lookahead), Body::Signal(Signal::Down, since.into()));
            self.outbox.push(Event { at, to: watcher, from: gone, seq: 0, op: None, body });
        }
    }
}
