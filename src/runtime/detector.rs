//! The two failure detectors: their settings, what they send, and what the ideal one keeps.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::actor::{Duration, PeerId, SettingError, Time};

/// How a peer learns that one it watches has gone.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(tag = "kind", rename_all = "kebab-case", deny_unknown_fields)]
pub(crate) enum DetectorSpec {
    /// Real, counted messages. Loss, delay or a partition can make a live peer look gone.
    Heartbeat {
        /// The time between heartbeats to each watched peer.
        #[serde(default = "seconds::<5>")]
        interval: Duration,
        /// A peer is suspected at the first heartbeat after it has been silent this long.
        #[serde(default = "seconds::<20>")]
        timeout: Duration,
    },
    /// Reports every real departure, and nothing else, at no cost. The papers assume this one.
    Ideal {
        /// The time from a departure to its report.
        #[serde(default = "seconds::<1>")]
        delay: Duration,
    },
}

fn seconds<const COUNT: u64>() -> Duration {
    Duration::from_secs(COUNT)
}

impl Default for DetectorSpec {
    fn default() -> Self {
        Self::Heartbeat { interval: seconds::<5>(), timeout: seconds::<20>() }
    }
}

impl DetectorSpec {
    pub fn check(self) -> Result<Self, SettingError> {
        const SHORTEST: Duration = Duration::from_millis(1);
        let too_short =
            |key, span| Err(SettingError::new(key, format!("{span} is too short; use at least {SHORTEST}")));
        match self {
            Self::Ideal { delay } if delay < SHORTEST => too_short("delay", delay),
            Self::Heartbeat { interval, .. } if interval < SHORTEST => too_short("interval", interval),
            Self::Heartbeat { interval, timeout } if timeout <= interval => {
                let cause = format!("{timeout} is not longer than the interval, {interval}; try {}", interval * 4);
                Err(SettingError::new("timeout", cause))
            }
            _ => Ok(self),
        }
    }
}

/// The heartbeat detector's messages. `life` rises when the sender restarts.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) enum Beat {
    /// Two peers that watch each other need no acknowledgements, unless one `insists`.
    Heartbeat {
        life: u32,
        insists: bool,
    },
    HeartbeatAck {
        life: u32,
    },
}

/// The ideal detector's bookkeeping. It is no message: nothing loses, delays or counts it. Each
/// signal goes with the time at which its watch began.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Signal {
    Watch,
    Unwatch,
    Down,
}

/// What the ideal detector keeps of a peer.
#[derive(Default)]
pub(super) struct Watchers {
    pub born: Time,
    /// Who watches it, and since when.
    pub since: BTreeMap<PeerId, Time>,
}

/// It stays empty under heartbeats.
#[derive(Default)]
pub(super) struct WatchersBySlot(Vec<Watchers>);

impl WatchersBySlot {
    pub fn begin_life(&mut self, slot: u32, born: Time, detector: DetectorSpec) {
        // Those of the first instant need nothing until they are watched.
        if born > Time::ZERO && matches!(detector, DetectorSpec::Ideal { .. }) {
            *self.of(slot) = Watchers { born, since: BTreeMap::new() };
        }
    }

    pub fn of(&mut self, slot: u32) -> &mut Watchers {
        if self.0.len() <= slot as usize {
            self.0.resize_with(slot as usize + 1, Watchers::default);
        }
        &mut self.0[slot as usize]
    }
}
