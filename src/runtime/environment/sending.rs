//! A datagram's way from its sender to the outbox: it is counted, and the network decides its fate.

use super::Environment;
use crate::actor::{Duration, Measurement, OpId, PeerId, Rng, Time, mix};
use crate::network::DropCause;
use crate::observe::EventKind;
use crate::runtime::detector::Beat;
use crate::runtime::event::{Body, Event};
use crate::runtime::pairs::EndId;
use crate::runtime::sender::{Column, Sender, Transmission};

/// Its sender, that one's life, and its running number.
type MessageName = (PeerId, u32, u32);

impl Environment {
    #[inline(always)]
    fn count_departure(&mut self, sender: &mut Sender, op: Option<OpId>, Measurement { kind, bytes, .. }: Measurement) {
        self.tally.count_sent(kind, bytes, op);
        self.count(sender, Column::Sent, 1);
        self.count(sender, Column::BytesSent, bytes);
    }

    #[inline(always)]
    pub(in crate::runtime) fn count_sent(&mut self, sender: &mut Sender, event: &Event, measurement: Measurement) {
        self.count_departure(sender, event.op, measurement);
        if self.config.describes_events {
            self.describe_datagram(EventKind::Send, event.from, event, Some(measurement.bytes), None);
        }
        if self.config.kinds.has_bytes {
            self.expose_to_corruption(event, sender.life);
        }
    }

    #[inline(never)]
    fn expose_to_corruption(&mut self, event: &Event, life: u32) {
        let Body::Message { id, kind, .. } = event.body else { return };
        self.note_faults_met(event.from, kind);
        let chance = self.conditions.corruption((event.from, event.to, kind));
        let mut rng = self.rng_for(event, life).fork();
        if rng.chance(chance)
            && let Some(damage) = self.states.corrupt_message(id, rng.bits())
        {
            self.tally.traffic.corrupted += 1;
            self.digest(event.at, event.from, rng.bits());
            if self.config.describes_events {
                let line = self.line_of(EventKind::Corrupt, event.from, event, Some(&damage));
                self.record(event.at, event.from, line);
            }
        }
    }

    pub(in crate::runtime) fn note_faults_met(&mut self, from: PeerId, kind: u16) {
        self.tally.traffic.faults_met.extend(self.conditions.faults_on_kind(from, kind));
    }

    /// Hands a datagram to the network.
    #[inline(always)]
    pub(in crate::runtime) fn transmit(
        &mut self,
        sender: &mut Sender,
        (now, to, op): (Time, PeerId, Option<OpId>),
        body: impl Fn() -> Body,
        measurement: Measurement,
    ) {
        let (from, life, seq) = (sender.me, sender.life, sender.next_seq());
        // Each branch makes the event for itself. Copying one that has just been written stalls the processor.
        let event = |at| Event { at, to, from, seq, op, body: body() };
        if !self.sends_plainly || self.batch.is_some() {
            return self.transmit_in_general(sender, event(now), measurement);
        }
        self.count_departure(sender, op, measurement);
        let latency = self.config.network.latency.certain(from, to);
        match self.due_when_calm(now, (from, life, seq), to, latency, measurement.hash) {
            Some(due) => self.outbox.push(event(due)),
            None => self.drop_datagram(from, event(now), DropCause::Loss),
        }
    }

    /// Sends a heartbeat with this `hash` to the `end` of a pair, and says so, if that does what
    /// [`transmit`](Self::transmit) would. The caller must then [count](Self::count_heartbeats) it.
    #[inline(always)]
    pub(in crate::runtime) fn beat_within_pair(
        &mut self,
        sender: &mut Sender,
        (now, to, end): (Time, PeerId, EndId),
        hash: u64,
    ) -> bool {
        if !self.sends_plainly || !self.pairs.is_free(end) {
            return false;
        }
        let (from, life, seq) = (sender.me, sender.life, sender.next_seq());
        let latency = match self.pairs.latency_to(end) {
            None => self.config.network.latency.certain(from, to),
            known => known,
        };
        match self.due_when_calm(now, (from, life, seq), to, latency, hash) {
            Some(due) => self.pairs.put(end, due, seq),
            None => {
                let body = Body::Beat(Beat::Heartbeat { life, insists: false });
                self.drop_datagram(from, Event { at: now, to, from, seq, op: None, body }, DropCause::Loss);
            }
        }
        true
    }

    #[inline(always)]
    pub(in crate::runtime) fn count_heartbeats(&mut self, sender: &mut Sender, count: usize, each: Measurement) {
        let of_kind = &mut self.tally.traffic.by_kind[each.kind];
        of_kind.sent += count as u64;
        of_kind.bytes += (count * each.bytes) as u64;
        self.count(sender, Column::Sent, count);
        self.count(sender, Column::BytesSent, count * each.bytes);
    }

    /// `event.at` is the time of sending.
    #[inline(never)]
    fn transmit_in_general(&mut self, sender: &mut Sender, event: Event, measurement: Measurement) {
        self.count_sent(sender, &event, measurement);
        let transmission = Transmission { event, life: sender.life, hash: measurement.hash };
        if self.config.has_uplinks_or_nat {
            self.send_from_host(sender, transmission, measurement.bytes);
        } else if let Some(waiting) = &mut self.batch {
            self.config.network.latency.prefetch(event.from, event.to);
            waiting.push(transmission);
        } else {
            self.launch(transmission);
        }
    }

    /// Lets datagrams reach the outbox only at [`flush`](Self::flush), where that is faster. Their
    /// fates are the same, but a trace would show them out of place.
    pub fn allow_batches(&mut self) {
        self.batch = (self.config.network.latency.matrix().is_some() && !self.config.describes_events).then(Vec::new);
    }

    #[inline]
    pub fn flush(&mut self) {
        if let Some(mut waiting) = self.batch.take_if(|waiting| !waiting.is_empty()) {
            waiting.drain(..).for_each(|transmission| self.launch(transmission));
            self.batch = Some(waiting);
        }
    }

    /// How many events are in the outbox, or on their way to it.
    #[inline]
    pub fn unscheduled(&self) -> usize {
        self.outbox.len() + self.batch.as_ref().map_or(0, Vec::len)
    }

    #[inline]
    pub(in crate::runtime) fn rng_for(&self, event: &Event, life: u32) -> Rng {
        self.rng_of((event.from, life, event.seq))
    }

    /// Each message has a stream of its own, so the fate of one cannot shift that of the next.
    #[inline(always)]
    fn rng_of(&self, (from, life, seq): MessageName) -> Rng {
        Rng::new(mix(self.config.network_salt ^ from.number(), u64::from(life) << 32 | u64::from(seq)))
    }

    /// When a datagram arrives while no fault is in force, unless it is lost. `latency` is given if it is certain.
    #[inline(always)]
    fn due_when_calm(
        &mut self,
        now: Time,
        name: MessageName,
        to: PeerId,
        latency: Option<Duration>,
        hash: u64,
    ) -> Option<Time> {
        let due = self.config.network.delay_when_calm(latency, || self.rng_of(name)).map(|delay| now + delay);
        self.digest(now, name.0, mix(hash ^ to.number().rotate_left(32), due.map_or(0, Time::nanos)));
        due
    }

    #[inline(always)]
    pub(in crate::runtime) fn launch(&mut self, transmission: Transmission) {
        let Transmission { event, life, hash } = transmission;
        if !self.conditions.is_calm() || self.config.network.duplicates() {
            return self.launch_through_faults(transmission);
        }
        let latency = self.config.network.latency.certain(event.from, event.to);
        match self.due_when_calm(event.at, (event.from, life, event.seq), event.to, latency, hash) {
            Some(due) => self.outbox.push(Event { at: due, ..event }),
            None => self.drop_datagram(event.from, event, DropCause::Loss),
        }
    }

    #[inline(never)]
    fn launch_through_faults(&mut self, Transmission { event, life, hash }: Transmission) {
        let Event { at: now, from, to, .. } = event;
        let (mut rng, kind) = (self.rng_for(&event, life), self.kind_of(&event) as u16);
        self.note_faults_met(from, kind);
        let fate = self.config.network.carry(now, (from, to, kind), &self.conditions, &mut rng);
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
}
