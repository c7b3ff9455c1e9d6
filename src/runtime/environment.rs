//! What the actors of one shard share: their states, the network, the accounts and an outbox.

use std::collections::VecDeque;
use std::fmt::Debug;
use std::sync::Arc;

use super::config::RunConfig;
use super::detector::{DetectorSpec, Signal};
use super::event::{Body, Event, Instruction};
use super::failure::set_position;
use super::link_control::{Interception, LinkControl};
use super::states::States;
use crate::actor::{Effect, Measurement, OpId, PeerId, Pool, Rng, Time, mix};
use crate::network::{Conditions, DropCause, Uplink};
use crate::observe::{EventKind, Note, NoteKind, Tally, TraceEvent};

/// One life of a peer, as the sender of events.
pub(super) struct Sender {
    pub me: PeerId,
    pub life: u32,
    seq: u32,
    /// What has not yet left, while there is any. It outlasts a life that ends with a goodbye.
    #[allow(clippy::box_collection, reason = "it keeps every actor three words smaller")]
    uplink: Option<Box<VecDeque<Transmission>>>,
}

impl Sender {
    pub fn new(me: PeerId, life: u32) -> Self {
        // Each life numbers its events from a place of its own, so that two lives' do not tie.
        Self { me, life, seq: life.wrapping_mul(0x9e37_79b9) >> 1, uplink: None }
    }

    /// Becomes another life at the same address.
    pub fn begin_life(&mut self, me: PeerId, life: u32) {
        *self = Self { uplink: self.uplink.take(), ..Self::new(me, life) };
    }

    /// The datagrams in the uplink, each with the time at which it will have left.
    pub fn queued(&self) -> impl DoubleEndedIterator<Item = &Event> {
        self.uplink.iter().flat_map(|queue| queue.iter()).map(|waiting| &waiting.event)
    }

    #[inline]
    pub fn is_uploading(&self) -> bool {
        self.uplink.is_some()
    }

    #[inline]
    pub fn event(&mut self, at: Time, to: PeerId, op: Option<OpId>, body: Body) -> Event {
        self.seq = self.seq.wrapping_add(1);
        Event { at, to, from: self.me, seq: self.seq, op, body }
    }
}

/// What the network still needs to know of a datagram that has been counted.
#[derive(Clone, Copy)]
struct Transmission {
    /// Its time is that at which it leaves its sender.
    event: Event,
    life: u32,
    hash: u64,
}

pub(crate) struct Environment {
    pub config: Arc<RunConfig>,
    pub states: Box<dyn States>,
    pub instructions: Pool<Box<Instruction>>,
    pub conditions: Conditions,
    pub tally: Tally,
    pub notes: Vec<Note>,
    /// What the last event caused, for the runtime to schedule.
    pub outbox: Vec<Event>,
    /// What the handler that has just run asked for, and the invariants that it left false.
    pub(super) effects: Vec<Effect>,
    pub(super) broken: Vec<(usize, String)>,
    pub(super) link_control: Option<Box<LinkControl>>,
    /// Datagrams that wait for their cell of a latency matrix to come from memory, if they may wait.
    batch: Option<Vec<Transmission>>,
}

impl Environment {
    pub fn new(config: Arc<RunConfig>, states: Box<dyn States>) -> Self {
        Self {
            tally: Tally::new(config.kinds.names().len()),
            config,
            states,
            instructions: Pool::default(),
            conditions: Conditions::default(),
            notes: Vec::new(),
            outbox: Vec::new(),
            effects: Vec::new(),
            broken: Vec::new(),
            link_control: None,
            batch: None,
        }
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

    /// Adds an event to the digest.
    #[inline]
    pub(super) fn digest(&mut self, at: Time, peer: PeerId, detail: u64) {
        let hash = mix(at.nanos() ^ peer.number().rotate_left(40), detail);
        self.tally.digest = self.tally.digest.wrapping_add(hash);
    }

    /// Hands a datagram to the network. `event.at` is the time of sending.
    #[inline]
    pub(super) fn transmit(&mut self, sender: &mut Sender, event: Event, measurement: Measurement) {
        let (Event { from, to, .. }, Measurement { kind, bytes, hash }) = (event, measurement);
        self.tally.count_sent(kind, bytes, event.op);
        if self.config.describes_events {
            self.describe_datagram(EventKind::Send, from, &event, Some(bytes), None);
        }
        let transmission = Transmission { event, life: sender.life, hash };
        if let Some(uplink) = self.config.network.uplink {
            self.enqueue(sender, uplink, transmission, bytes);
        } else if let Some(waiting) = &mut self.batch {
            self.config.network.latency.prefetch(from, to);
            waiting.push(transmission);
        } else {
            self.launch(transmission);
        }
    }

    /// The datagram meets the network only when it has left, as that is by then.
    fn enqueue(&mut self, sender: &mut Sender, uplink: Uplink, mut transmission: Transmission, bytes: usize) {
        let event = transmission.event;
        let free = sender.queued().next_back().map_or(event.at, |last| last.at);
        let Some(leaves) = uplink.departure(event.at, bytes, free) else {
            return self.drop_datagram(event.from, event, DropCause::Overflow);
        };
        transmission.event.at = leaves;
        if !sender.is_uploading() {
            self.await_upload(&transmission.event);
        }
        sender.uplink.get_or_insert_default().push_back(transmission);
    }

    fn await_upload(&mut self, first: &Event) {
        self.outbox.push(Event { to: first.from, op: None, body: Body::Uploaded, ..*first });
    }

    /// Launches what has left the uplink by `now`. A wait that a crash has outdated finds nothing.
    pub(super) fn upload(&mut self, sender: &mut Sender, now: Time) {
        let Some(mut queue) = sender.uplink.take_if(|queue| queue[0].event.at <= now) else { return };
        while let Some(transmission) = queue.pop_front_if(|first| first.event.at <= now) {
            self.launch(transmission);
        }
        if let Some(first) = queue.front() {
            self.await_upload(&first.event);
            sender.uplink = Some(queue);
        }
    }

    /// What a peer had not yet sent goes with its crash.
    pub(super) fn clear_uplink(&mut self, sender: &mut Sender, now: Time) {
        for Transmission { event, .. } in sender.uplink.take().into_iter().flat_map(|queue| *queue) {
            self.drop_datagram(event.from, Event { at: now, ..event }, DropCause::Dead);
        }
    }

    /// Lets datagrams reach the outbox only at [`flush`](Self::flush), where that is faster. Their
    /// fates are the same, but a trace would show them out of place.
    pub fn allow_batches(&mut self) {
        self.batch = (self.config.network.latency.matrix().is_some() && !self.config.describes_events).then(Vec::new);
    }

    #[inline]
    pub fn flush(&mut self) {
        if let Some(mut waiting) = self.batch.take() {
            waiting.drain(..).for_each(|transmission| self.launch(transmission));
            self.batch = Some(waiting);
        }
    }

    /// How many events are in the outbox, or on their way to it.
    #[inline]
    pub fn unscheduled(&self) -> usize {
        self.outbox.len() + self.batch.as_ref().map_or(0, Vec::len)
    }

    #[inline(always)]
    fn launch(&mut self, Transmission { event, life, hash }: Transmission) {
        let Event { at: now, from, to, .. } = event;
        // Each message has a stream of its own, so the fate of one cannot shift that of the next.
        let mut rng =
            Rng::new(mix(self.config.network_salt ^ from.number(), u64::from(life) << 32 | u64::from(event.seq)));
        let fate = self.config.network.carry(now, (from, to), &self.conditions, &mut rng);
        let due = fate.as_ref().map_or(0, |passage| passage.due.nanos());
        self.digest(now, from, mix(hash ^ to.number().rotate_left(32), due));
        match fate {
            Err(cause) => self.drop_datagram(from, event, cause),
            Ok(passage) => {
                if let Some(copy_due) = passage.copy_due {
                    self.duplicate(event, copy_due);
                }
                self.outbox.push(Event { at: passage.due, ..event });
            }
        }
    }

    #[cold]
    fn duplicate(&mut self, event: Event, due: Time) {
        let mut copy = Event { at: due, ..event };
        if let Body::Message { id, .. } = &mut copy.body {
            *id = self.states.copy_message(*id);
        }
        self.tally.traffic.duplicated += 1;
        self.digest(event.at, event.from, due.nanos());
        if self.config.describes_events {
            self.describe_datagram(EventKind::Duplicate, event.from, &event, None, None);
        }
        self.outbox.push(copy);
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
    #[inline]
    pub(super) fn admits(&mut self, datagram: &Event) -> bool {
        let cause = if self.conditions.is_cut(datagram.from, datagram.to) {
            DropCause::Partition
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

    #[inline]
    pub(super) fn count_delivery(&mut self, event: &Event) {
        let kind = self.kind_of(event);
        self.tally.traffic.by_kind[kind].delivered += 1;
        if self.config.describes_events {
            self.describe_datagram(EventKind::Deliver, event.to, event, None, None);
        }
    }

    /// Accounts for a datagram that goes no further than `place`.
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
            _ => {}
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

    /// Describes something other than a datagram or a timer, if anyone is listening.
    #[inline]
    pub(super) fn describe(
        &mut self,
        kind: EventKind,
        at: Time,
        peer: PeerId,
        op: Option<OpId>,
        detail: Option<&dyn Debug>,
    ) {
        if self.config.describes_events {
            self.record(at, peer, TraceEvent::new(kind, at, self.config.names.of(peer), op, detail));
        }
    }

    #[inline]
    pub(super) fn describe_timer(&mut self, event: &Event) {
        if self.config.describes_events
            && let Body::Timer { id, .. } = event.body
        {
            let (name, timer) = (self.config.names.of(event.to), self.states.timer(id));
            self.record(event.at, event.to, TraceEvent::new(EventKind::Timer, event.at, name, event.op, Some(timer)));
        }
    }

    #[cold]
    fn describe_datagram(
        &mut self,
        kind: EventKind,
        place: PeerId,
        event: &Event,
        bytes: Option<usize>,
        cause: Option<DropCause>,
    ) {
        let detail = match event.body {
            Body::Message { id, .. } if kind == EventKind::Send => Some(self.states.message(id).1),
            _ => None,
        };
        let names = &self.config.names;
        let line = TraceEvent {
            from: Some(names.of(event.from)),
            to: Some(names.of(event.to)),
            seq: Some(event.seq),
            kind: Some(self.config.kinds.names()[self.kind_of(event)].clone()),
            bytes,
            cause,
            ..TraceEvent::new(kind, event.at, names.of(place), event.op, detail)
        };
        self.record(event.at, place, line);
    }

    #[cold]
    fn record(&mut self, at: Time, peer: PeerId, line: TraceEvent) {
        line.log();
        if self.config.trace {
            self.note(at, peer, NoteKind::Traced(Box::new(line)));
        }
    }
}
