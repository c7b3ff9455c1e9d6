//! What happens to a datagram between two peers.

mod conditions;
mod latency;
mod uplink;

use serde::{Deserialize, Serialize};

use crate::actor::{Duration, PeerId, Probability, Rng, SettingError, Time};

pub(crate) use conditions::{Burst, Conditions, Disruption, Partition};
use latency::{Latency, LatencySpec};
pub(crate) use uplink::Uplink;
use uplink::{Bandwidth, Bytes};

/// The links between peers.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
pub(crate) struct NetworkSpec {
    /// The one-way delay of a message. No delay is shorter than 1 microsecond.
    pub latency: LatencySpec,
    /// Each message is delayed by a further uniform amount, from zero to this.
    pub jitter: Duration,
    /// The chance that a message is lost.
    pub loss: Probability,
    /// The chance that a message arrives twice. The copy draws its own delay.
    pub duplicate: Probability,
    /// The rate of each peer's uplink, such as "1Mbit/s". Unlimited if not given.
    pub bandwidth: Option<Bandwidth>,
    /// How much can wait for an uplink before messages are dropped. Default: "64KiB".
    pub queue: Option<Bytes>,
}

/// Why a message did not arrive.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum DropCause {
    Loss,
    Partition,
    Dead,
    Overflow,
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
    pub uplink: Option<Uplink>,
}

impl NetworkSpec {
    pub fn reads_a_file(&self) -> bool {
        matches!(self.latency, LatencySpec::Matrix { .. })
    }

    /// Checks the table, reads its file and fills in its defaults.
    pub fn check(&mut self, seed: u64, warnings: &mut Vec<String>) -> Result<Network, SettingError> {
        let uplink = match (self.bandwidth, self.queue) {
            (Some(rate), _) => Some(Uplink { rate, queue: *self.queue.get_or_insert(Bytes::DEFAULT_QUEUE) }),
            (None, Some(_)) => {
                return Err(SettingError::new("queue", "an unlimited uplink has no queue; set `bandwidth` too"));
            }
            (None, None) => None,
        };
        Ok(Network {
            latency: self.latency.check(seed, warnings).map_err(|error| error.within("latency"))?,
            jitter: self.jitter,
            loss: self.loss.get(),
            duplicate: self.duplicate.get(),
            uplink,
        })
    }
}

impl Network {
    /// Decides the fate of a message that `leaves` its sender at this time.
    #[inline]
    pub fn carry(
        &self,
        leaves: Time,
        (from, to): (PeerId, PeerId),
        conditions: &Conditions,
        rng: &mut Rng,
    ) -> Result<Passage, DropCause> {
        if conditions.is_cut(from, to) {
            return Err(DropCause::Partition);
        }
        let burst = conditions.burst(from, to);
        let (jitter, base) = (self.jitter + burst.jitter, leaves + burst.delay);
        let draw_due = |rng: &mut Rng| {
            let due = base + self.latency.draw(from, to, rng);
            if jitter > Duration::ZERO { due + rng.between(Duration::ZERO, jitter) } else { due }
        };
        let happens = |chance: f64, rng: &mut Rng| chance > 0.0 && rng.chance(chance);
        // The delay is drawn first, so that turning loss on leaves the survivors' delays alone.
        let due = draw_due(rng);
        if happens(self.loss, rng) || happens(burst.loss, rng) {
            return Err(DropCause::Loss);
        }
        let doubled = happens(self.duplicate, rng) || happens(burst.duplicate, rng);
        Ok(Passage { due, copy_due: doubled.then(|| draw_due(rng)) })
    }
}
