//! What happens to a datagram, or to a flight of a connection, between two peers.

mod conditions;
mod headers;
mod hosts;
mod latency;
mod link;
mod sites;
mod transport;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::actor::{Duration, PeerId, Probability, Rng, SettingError, Time};

use conditions::Among;
pub(crate) use conditions::{Burst, Conditions, Disruption, Filter, Partition, Victims};
use headers::chance_for_datagram;
pub(crate) use headers::{MTU, datagram_on_wire};
pub(crate) use hosts::{HostClass, Hosts};
use latency::{Latency, LatencySpec};
use link::QueueSpec;
pub(crate) use link::{Bandwidth, Link};
pub(crate) use sites::{Selection, Sites};
use transport::TransportSpec;
pub(crate) use transport::{Congestion, Transport};

/// The links between peers.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
pub(crate) struct NetworkSpec {
    /// The one-way delay of a message. No delay is shorter than 1 microsecond.
    pub latency: LatencySpec,
    /// Each message is delayed by a further uniform amount, from zero to this.
    pub jitter: Duration,
    /// The chance that a packet is lost: a segment of a connection, a datagram, or a fragment of a large one.
    pub loss: Probability,
    /// The chance that a datagram arrives twice. The copy draws its own delay.
    pub duplicate: Probability,
    /// The rate of each peer's uplink, such as "1Mbit/s". Unlimited if not given.
    pub bandwidth: Option<Bandwidth>,
    /// The rate of each peer's downlink. Unlimited if not given.
    pub downlink: Option<Bandwidth>,
    /// How much can wait for an uplink or downlink before packets are dropped: a size, a time at the link's rate,
    /// or "shadow" for that simulator's queues. Default: "100ms", or "shadow" if connections use "reno".
    pub queue: Option<QueueSpec>,
    pub connections: Option<TransportSpec>,
}

/// Why a message did not arrive.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum DropCause {
    /// The network or a fault lost it.
    Loss,
    /// A partition stood in its way.
    Partition,
    /// One end was down, or its connection had ended.
    Dead,
    /// A queue was full.
    Overflow,
    /// Its receiver's NAT stopped it.
    Nat,
}

/// When a message that got through is due, and its copy if it was doubled.
pub(crate) struct Passage {
    pub due: Time,
    pub copy_due: Option<Time>,
}

/// The checked network model. It has no state, so any thread can use it.
#[derive(Clone)]
pub(crate) struct Network {
    pub latency: Latency,
    jitter: Duration,
    loss: f64,
    duplicate: f64,
    /// Whether there is neither jitter nor loss.
    is_steady: bool,
    pub hosts: Arc<Hosts>,
    /// Absent unless the protocol uses connections.
    pub transport: Option<Transport>,
}

impl NetworkSpec {
    pub fn reads_a_file(&self) -> bool {
        matches!(self.latency, LatencySpec::Matrix { .. })
    }

    /// Checks the table, reads its file and fills in its defaults. The flags say whether the protocol
    /// uses connections, and whether a class of hosts has a link with a rate.
    pub fn check(
        &mut self,
        seed: u64,
        (has_connections, has_other_links): (bool, bool),
        warnings: &mut Vec<String>,
    ) -> Result<Network, SettingError> {
        if self.bandwidth.or(self.downlink).is_some() || has_other_links {
            let is_shadow = self.connections.is_some_and(|it| it.congestion == Congestion::Reno);
            self.queue.get_or_insert(if is_shadow {
                QueueSpec::Shadow
            } else {
                QueueSpec::Time(QueueSpec::USUAL_TIME)
            });
        } else if self.queue.is_some() {
            return Err(SettingError::new(
                "queue",
                "only a link with a rate has a queue; set `bandwidth`, `downlink` or a class's rates too",
            ));
        }
        if has_connections {
            self.connections.get_or_insert_default();
            if self.duplicate.get() > 0.0 {
                let words = "bears only on datagrams, and not on what this protocol sends on connections";
                warnings.push(format!("network.duplicate {words}"));
            }
        } else if self.connections.is_some() {
            let cause = "this protocol uses no connections, and would ignore it; remove this table";
            return Err(SettingError::new("connections", cause));
        }
        let transport = self.connections.as_mut().map(TransportSpec::check).transpose();
        Ok(Network {
            latency: self.latency.check(seed, warnings).map_err(|error| error.within("latency"))?,
            jitter: self.jitter,
            loss: self.loss.get(),
            duplicate: self.duplicate.get(),
            is_steady: self.jitter == Duration::ZERO && self.loss.get() == 0.0,
            hosts: Arc::new(Hosts::all_alike(self.link(self.bandwidth), self.link(self.downlink))),
            transport: transport.map_err(|error| error.within("connections"))?,
        })
    }

    /// A link of this rate, if it has one. The table must have been checked.
    pub fn link(&self, rate: Option<Bandwidth>) -> Option<Link> {
        Some(Link::new(rate?, self.queue?))
    }
}

impl Network {
    /// The sites, for a setting that needs some.
    pub fn sites(&self) -> Result<&Sites, String> {
        let lack =
            "only a latency matrix has sites; set network.latency.kind to \"regions\" or \"matrix\", or remove them";
        self.latency.sites().ok_or_else(|| lack.into())
    }

    pub fn set_hosts(&mut self, hosts: Hosts) {
        self.hosts = Arc::new(hosts);
        self.latency.place_hosts(&self.hosts);
    }

    /// Decides the fate of a datagram of this `kind` and `payload` that `leaves` its sender at this time.
    #[inline]
    pub fn carry(
        &self,
        leaves: Time,
        (from, to, kind): (PeerId, PeerId, u16),
        payload: u64,
        conditions: &Conditions,
        rng: &mut Rng,
    ) -> Result<Passage, DropCause> {
        if conditions.is_cut(from, to) {
            return Err(DropCause::Partition);
        }
        let burst = conditions.burst(from, to, Among::Both(kind));
        let happens = |chance: f64, rng: &mut Rng| chance > 0.0 && rng.chance(chance);
        // The delay is drawn first, so that turning loss on leaves the survivors' delays alone.
        let due = leaves + self.draw_delay(leaves, (from, to), &burst, rng);
        // A link loses fragments, but a fault on a kind of message withholds it whole.
        let on_link = chance_for_datagram(conditions.burst(from, to, Among::Link).loss, payload);
        let by_faults = on_link + (1.0 - on_link) * conditions.burst(from, to, Among::Kind(kind)).loss;
        if happens(chance_for_datagram(self.loss, payload), rng) || happens(by_faults, rng) {
            return Err(DropCause::Loss);
        }
        let doubled = happens(self.duplicate, rng) || happens(burst.duplicate, rng);
        Ok(Passage { due, copy_due: doubled.then(|| leaves + self.draw_delay(leaves, (from, to), &burst, rng)) })
    }

    /// Whether a packet meets nothing but latency, between faults.
    pub fn only_delays(&self) -> bool {
        let is_open = |it: &HostClass| it.uplink.or(it.downlink).is_none() && it.nat_timeout.is_none();
        self.loss == 0.0 && self.hosts.classes.iter().all(is_open)
    }

    #[inline]
    pub fn duplicates(&self) -> bool {
        self.duplicate > 0.0
    }

    /// The delay that [`carry`](Self::carry) gives while no fault is in force, or none if the datagram is lost.
    /// `certain` is the link's [`Latency::certain`]. The generator is made only if chance has a part.
    #[inline(always)]
    pub fn delay_when_calm(
        &self,
        certain: Option<Duration>,
        payload: u64,
        rng: impl FnOnce() -> Rng,
    ) -> Option<Duration> {
        if self.is_steady && certain.is_some() {
            return certain;
        }
        let mut rng = rng();
        let delay = match certain {
            Some(delay) => delay,
            None => self.latency.draw_at_random(&mut rng),
        } + draw_up_to(self.jitter, &mut rng);
        (self.loss == 0.0 || !rng.chance(chance_for_datagram(self.loss, payload))).then_some(delay)
    }

    #[inline(always)]
    fn draw_delay(&self, leaves: Time, (from, to): (PeerId, PeerId), burst: &Burst, rng: &mut Rng) -> Duration {
        let mut delay = (burst.held_until - leaves) + burst.delay + self.latency.draw(from, to, rng);
        delay += draw_up_to(self.jitter + burst.jitter, rng);
        if burst.tail > Duration::ZERO {
            delay += burst.tail.mul_f64(libm::exp10(-3.0 * rng.unit()));
        }
        delay
    }

    /// How long a flight takes while no fault is in force.
    #[inline(always)]
    pub fn calm_delay(&self, from: PeerId, to: PeerId, rng: &mut Rng) -> Duration {
        self.draw_delay(Time::ZERO, (from, to), &Burst::default(), rng)
    }

    /// The same, if chance has no part in it and nothing is lost.
    #[inline(always)]
    pub fn steady_delay(&self, from: PeerId, to: PeerId, conditions: &Conditions) -> Option<Duration> {
        if self.is_steady && conditions.is_calm() {
            self.latency.constant().or_else(|| self.latency.certain(from, to))
        } else {
            None
        }
    }

    /// How long a flight takes, given the kind of the message that it is part of, if any.
    pub fn delay_of_flight(
        &self,
        leaves: Time,
        (from, to, kind): (PeerId, PeerId, Option<u16>),
        conditions: &Conditions,
        rng: &mut Rng,
    ) -> Duration {
        self.draw_delay(leaves, (from, to), &conditions.burst(from, to, kind.map_or(Among::Link, Among::Both)), rng)
    }

    /// How many of a flight's `segments` are lost, and whether one that arrives comes after one that is lost.
    /// A part of a segment runs that part of the risk.
    pub fn lost_segments(
        &self,
        from: PeerId,
        to: PeerId,
        segments: f64,
        conditions: &Conditions,
        rng: &mut Rng,
    ) -> (u32, bool) {
        let survival = (1.0 - self.loss) * (1.0 - conditions.burst(from, to, Among::Link).loss);
        if survival >= 1.0 {
            return (0, false);
        }
        // The gaps between losses are drawn, so that the work follows the losses and not the size.
        let rate = -libm::log(survival);
        let (mut lost, mut place) = (0, rng.exponential() / rate);
        let first = place.floor();
        while place < segments {
            (lost, place) = (lost + 1, place.floor() + 1.0 + rng.exponential() / rate);
        }
        (lost, lost > 0 && first + f64::from(lost) < segments)
    }
}

#[inline(always)]
fn draw_up_to(most: Duration, rng: &mut Rng) -> Duration {
    if most > Duration::ZERO { rng.between(Duration::ZERO, most) } else { Duration::ZERO }
}

impl Conditions {
    /// Whether a fault makes such a message late.
    pub fn delays(&self, (from, to, kind): (PeerId, PeerId, u16)) -> bool {
        self.burst(from, to, Among::Both(kind)).delays()
    }

    /// Whether a fault on this kind of message keeps its sender from putting it on a connection.
    #[inline]
    pub fn withholds(&self, (from, to, kind): (PeerId, PeerId, u16), rng: impl FnOnce() -> Rng) -> bool {
        let loss = self.burst(from, to, Among::Kind(kind)).loss;
        loss > 0.0 && rng().chance(loss)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_short_way_for_a_calm_network_gives_the_same_fates() {
        let models =
            ["kind = 'geo'", "kind = 'constant', delay = '7ms'", "kind = 'log-normal', median = '9ms', sigma = 1.0"];
        for (latency, more) in
            models.iter().flat_map(|it| ["", "loss = 0.3", "loss = 0.3\njitter = '5ms'"].map(|more| (it, more)))
        {
            let mut spec: NetworkSpec = toml::from_str(&format!("latency = {{ {latency} }}\n{more}")).unwrap();
            let network = spec.check(1, (false, false), &mut Vec::new()).unwrap();
            for seed in 0..200 {
                let (from, to) = (PeerId::new(seed), PeerId::new(seed * seed));
                let payload = seed * 20;
                let fate =
                    network.carry(Time::ZERO, (from, to, 0), payload, &Conditions::default(), &mut Rng::new(seed));
                assert_eq!(
                    network.delay_when_calm(network.latency.certain(from, to), payload, || Rng::new(seed)),
                    fate.ok().map(|it| it.due.since_start())
                );
            }
        }
    }
}
