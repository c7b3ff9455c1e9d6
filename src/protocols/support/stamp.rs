//! The time in a question, which its answer repeats. It measures the round trip whichever try is answered.

use serde::{Deserialize, Serialize};

use crate::actor::{Duration, Time};

/// In microseconds, which wrap after 71 minutes.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Stamp(u32);

impl Stamp {
    pub fn at(now: Time) -> Self {
        Self((now.since_start().as_nanos() / 1_000) as u32)
    }

    pub fn age(self, now: Time) -> Duration {
        Duration::from_micros(Self::at(now).0.wrapping_sub(self.0).into())
    }
}
