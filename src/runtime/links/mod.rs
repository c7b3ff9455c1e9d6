//! The way from one peer to another: through an uplink, the network and its faults, NAT and a downlink.
//!
//! This file takes datagrams that way, and `flights` the packets of connections.

mod codel;
mod control;
mod flights;
mod host;
mod pairs;
mod uplink;

use std::num::NonZeroU8;
use std::sync::Arc;

use super::config::RunConfig;
use super::detector::Beat;
use super::event::{Body, Event};
use super::mail::Mail;
use super::sender::{Sender, Transmission};
use crate::actor::{Duration, Measurement, PeerId, Rng, Time, mix};
use crate::network::{Conditions, DropCause, datagram_on_wire};
use crate::observe::EventKind;
pub(crate) use control::LinkControl;
use host::{HostStates, Port};
pub(super) use pairs::{EndId, Pairs};

pub(super) struct Links {
    pub config: Arc<RunConfig>,
    pub conditions: Conditions,
    pub pairs: Pairs,
    pub control: Option<Box<LinkControl>>,
    pub hosts: HostStates,
}

impl Links {
    pub fn new(config: Arc<RunConfig>) -> Self {
        let hosts = HostStates::new(Arc::clone(&config.network.hosts), config.network.transport.is_some());
        Self { config, conditions: Conditions::default(), pairs: Pairs::default(), control: None, hosts }
    }

    /// Hands a datagram to the network. `datagram` makes it, with the time of sending.
    #[inline(always)]
    pub fn transmit(&mut self, sender: &mut Sender, datagram: impl Fn() -> Event, size: Measurement, mail: &mut Mail) {
        if !self.config.has_plain_sends || !self.conditions.is_calm() {
            return self.transmit_in_general(sender, datagram(), size, mail);
        }
        // Each use makes the event for itself. Copying one that has just been written stalls the processor.
        let Event { from, to, op, .. } = datagram();
        mail.accounts.count_sent(sender, op, 1, size);
        mail.accounts.count_datagrams(1, size);
        let latency = self.config.network.latency.certain(from, to);
        if let Some(at) = self.due_when_calm(&datagram, sender.life, size, latency, mail) {
            mail.outbox.push(Event { at, ..datagram() });
        }
    }

    #[inline(never)]
    fn transmit_in_general(&mut self, sender: &mut Sender, datagram: Event, measurement: Measurement, mail: &mut Mail) {
        self.count_sent(sender, || datagram, measurement, mail);
        mail.accounts.count_datagrams(1, measurement);
        let transmission = Transmission::of(datagram, sender.life, measurement.hash);
        if !self.config.has_uplinks_or_nat {
            return self.launch(transmission, mail);
        }
        self.hosts.note_contact(sender, datagram.to, Port::Datagrams, datagram.at);
        let Some(link) = self.config.network.hosts.class_of(sender.me).uplink else {
            return self.launch(transmission, mail);
        };
        let (now, time) = (datagram.at, link.time_for(datagram_on_wire(measurement.bytes as u64)));
        let free = self.hosts.uplink_free(sender, now);
        // An idle link takes a datagram of any size.
        if !link.is_shadows && free > now && free + time - now > link.time_for(link.room as u64) {
            return mail.drop_datagram(sender.me, datagram, DropCause::Overflow);
        }
        self.hosts.set_uplink_free(sender, free + time);
        uplink::enqueue(
            sender,
            Transmission { event: Event { at: free + time, ..datagram }, time, ..transmission },
            mail,
        );
    }

    /// Accounts for a datagram or a message of a connection, which a fault may damage as it is sent.
    #[inline(always)]
    pub fn count_sent(&self, sender: &mut Sender, event: impl Fn() -> Event, size: Measurement, mail: &mut Mail) {
        mail.accounts.count_sent(sender, event().op, 1, size);
        if self.config.describes_events || !self.conditions.is_calm() {
            self.follow_sent(&event(), sender.life, size, mail);
        }
    }

    #[inline(never)]
    fn follow_sent(&self, event: &Event, life: u32, measurement: Measurement, mail: &mut Mail) {
        if let Some(patterns) = mail.accounts.patterns.as_mut().filter(|_| !self.conditions.is_calm()) {
            patterns.sent(event.from, event.seq, event.at);
        }
        if self.config.describes_events {
            let detail = if let Body::Message { id, .. } = event.body { Some(mail.states.message(id).1) } else { None };
            mail.accounts.describe_datagram(EventKind::Send, event.from, event, detail, |line| {
                line.bytes = Some(measurement.bytes);
                line.is_delayed = self.conditions.delays((event.from, event.to, measurement.kind as u16));
            });
        }
        if self.config.kinds.has_bytes && !self.conditions.is_calm() {
            self.expose_to_corruption(event, life, mail);
        }
    }

    fn expose_to_corruption(&self, event: &Event, life: u32, mail: &mut Mail) {
        let Body::Message { id, kind, .. } = event.body else { return };
        self.note_faults_met((event.from, event.to, Some(kind)), mail);
        let chance = self.conditions.corruption((event.from, event.to, kind));
        let mut rng = self.rng_for(event, life).fork();
        if rng.chance(chance)
            && let Some(damage) = mail.states.corrupt_message(id, rng.bits())
        {
            mail.accounts.tally.traffic.corrupted += 1;
            mail.accounts.digest(event.at, event.from, rng.bits());
            mail.accounts.describe_datagram(EventKind::Corrupt, event.from, event, Some(&damage), |_| {});
        }
    }

    #[inline(always)]
    pub fn note_faults_met(&self, route: (PeerId, PeerId, Option<u16>), mail: &mut Mail) {
        if !self.conditions.is_calm() {
            mail.accounts.tally.traffic.faults_met.extend(self.conditions.filtered_faults(route));
        }
    }

    /// Each message has a stream of its own, so the fate of one cannot shift that of the next.
    #[inline(always)]
    pub fn rng_for(&self, event: &Event, life: u32) -> Rng {
        let name = u64::from(life) << 32 | u64::from(event.seq);
        Rng::new(mix(self.config.network_salt ^ event.from.number(), name))
    }

    /// Sends a heartbeat of this `size` to the `end` of a pair, and says so, if that does what
    /// [`transmit`](Self::transmit) would. The caller must then count it.
    #[inline(always)]
    pub fn beat_within_pair(
        &mut self,
        sender: &mut Sender,
        (now, to, end): (Time, PeerId, EndId),
        size: Measurement,
        mail: &mut Mail,
    ) -> bool {
        if !self.conditions.is_calm() || !self.pairs.is_free(end) {
            return false;
        }
        let life = sender.life;
        let event = sender.event(now, to, None, Body::Beat(Beat::Heartbeat { life, insists: false }));
        let latency = match self.pairs.latency_to(end) {
            None => self.config.network.latency.certain(event.from, to),
            known => known,
        };
        if let Some(due) = self.due_when_calm(|| event, life, size, latency, mail) {
            self.pairs.put(end, due, event.seq);
        }
        true
    }

    /// Launches what has left the uplink by `now`.
    pub fn upload(&mut self, sender: &mut Sender, now: Time, mail: &mut Mail) {
        uplink::drain(sender, now, mail, |transmission, mail| match transmission.event.is_datagram() {
            true => self.launch(transmission, mail),
            false => self.launch_packet(transmission, false, mail),
        });
    }

    /// Drops what `is_moot` from the uplink.
    pub fn withdraw(
        &mut self,
        sender: &mut Sender,
        now: Time,
        mail: &mut Mail,
        is_moot: &dyn Fn(&Mail, &Event) -> bool,
    ) {
        let (taken, saved) = uplink::take_where(sender, now, mail, is_moot);
        self.hosts.set_uplink_free(sender, self.hosts.uplink_free(sender, now) - saved);
        for it in taken {
            match it.event.body {
                Body::Packet { id, .. } if mail.packets.get(id).content.is_answer() => {
                    self.launch_packet(it, true, mail)
                }
                Body::Packet { id, .. } => mail.drop_unsent_packet(it.event, id),
                _ => mail.drop_datagram(sender.me, it.event, DropCause::Dead),
            }
        }
    }

    /// When a datagram arrives while no fault is in force, unless it is lost and dropped. `latency` is given if it is certain.
    #[inline(always)]
    fn due_when_calm(
        &self,
        datagram: impl Fn() -> Event,
        life: u32,
        size: Measurement,
        latency: Option<Duration>,
        mail: &mut Mail,
    ) -> Option<Time> {
        let delay = self.config.network.delay_when_calm(latency, size.bytes as u64, || self.rng_for(&datagram(), life));
        let due = delay.map(|delay| datagram().at + delay);
        mail.accounts.digest_passage(&datagram(), size.hash, due);
        if due.is_none() {
            mail.drop_datagram(datagram().from, datagram(), DropCause::Loss);
        }
        due
    }

    /// Decides the fate of a datagram that leaves its sender.
    fn launch(&self, transmission: Transmission, mail: &mut Mail) {
        let event @ Event { at: now, from, to, .. } = transmission.event;
        let (mut rng, kind) = (self.rng_for(&event, transmission.life), self.config.kind_of(&event));
        self.note_faults_met((from, to, Some(kind)), mail);
        let payload = if let Body::Message { bytes, .. } = event.body { bytes.into() } else { 0 };
        let fate = self.config.network.carry(now, (from, to, kind), payload, &self.conditions, &mut rng);
        mail.accounts.digest_passage(&event, transmission.hash, fate.as_ref().ok().map(|passage| passage.due));
        match fate {
            Err(cause) => mail.drop_datagram(from, event, cause),
            Ok(passage) => {
                passage.copy_due.into_iter().for_each(|due| duplicate(event, due, mail));
                mail.outbox.push(Event { at: passage.due, ..event });
            }
        }
    }

    /// Whether nothing can stop a datagram that has fallen due.
    #[inline]
    pub fn admits_all(&self) -> bool {
        self.conditions.is_calm() && !self.hosts.are_kept && self.control.is_none()
    }

    /// Whether a datagram that has fallen due gets to its receiver. If not, it has been dropped or held, or will fall due again.
    #[inline]
    pub fn admits(&mut self, receiver: &Sender, datagram: &Event, mail: &mut Mail) -> bool {
        self.admits_all() || self.admits_past_obstacles(receiver, datagram, mail)
    }

    fn admits_past_obstacles(&mut self, receiver: &Sender, datagram: &Event, mail: &mut Mail) -> bool {
        let downloaded_by = if let Body::Message { downloaded_by, .. } = datagram.body { downloaded_by } else { None };
        let (is_past_host, life) =
            (downloaded_by.is_some(), NonZeroU8::MIN.saturating_add((receiver.life % 255) as u8));
        let downlink = self.config.network.hosts.class_of(datagram.to).downlink.filter(|_| !is_past_host);
        let cause = if self.conditions.is_cut(datagram.from, datagram.to) {
            DropCause::Partition
        } else if downloaded_by.is_some_and(|earlier| earlier != life) {
            DropCause::Dead
        } else if !is_past_host && !self.hosts.passes_nat(receiver, datagram, Port::Datagrams) {
            DropCause::Nat
        // The failure detector's few bytes do not queue.
        } else if let (Some(link), Body::Message { id, kind, bytes, .. }) = (downlink, datagram.body) {
            if let Some(at) = self.hosts.download_datagram(receiver, link, datagram, datagram_on_wire(bytes.into())) {
                let body = Body::Message { id, kind, bytes, downloaded_by: Some(life) };
                mail.outbox.push(Event { at, body, ..*datagram });
                return false;
            }
            DropCause::Overflow
        } else if self.control.as_mut().is_some_and(|control| control.holds_back(datagram)) {
            return false;
        } else if self.control.as_mut().is_some_and(|control| control.drops(datagram, &*mail.states)) {
            DropCause::Loss
        } else {
            return true;
        };
        mail.drop_datagram(datagram.to, *datagram, cause);
        false
    }
}

fn duplicate(event: Event, due: Time, mail: &mut Mail) {
    let mut copy = Event { at: due, ..event };
    if let Body::Message { id, .. } = &mut copy.body {
        *id = mail.states.copy_message(*id);
    }
    mail.accounts.tally.traffic.duplicated += 1;
    mail.accounts.digest(event.at, event.from, due.nanos());
    mail.accounts.describe_datagram(EventKind::Duplicate, event.from, &event, None, |_| {});
    mail.outbox.push(copy);
}
