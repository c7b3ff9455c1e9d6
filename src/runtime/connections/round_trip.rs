//! An end's estimate of the round trip, and the timeouts that follow from it (RFC 6298, with Linux's bounds).

use crate::actor::Duration;

/// The least that a timeout adds to the round trip.
pub(super) const LEAST_MARGIN: Duration = Duration::from_millis(200);
pub(super) const FIRST_TIMEOUT: Duration = Duration::from_secs(1);
const LONGEST_TIMEOUT: Duration = Duration::from_mins(2);

/// In microseconds, to keep every end small.
#[derive(Default)]
pub(super) struct RoundTrip {
    smoothed: u32,
    variation: u32,
}

impl RoundTrip {
    pub fn add(&mut self, sample: Duration) {
        let sample = u32::try_from(sample.as_nanos() / 1_000).unwrap_or(u32::MAX);
        if self.smoothed == 0 {
            (self.smoothed, self.variation) = (sample, sample / 2);
        } else {
            self.variation = self.variation - self.variation / 4 + self.smoothed.abs_diff(sample) / 4;
            self.smoothed = self.smoothed - self.smoothed / 8 + sample / 8;
        }
    }

    pub fn smoothed(&self) -> Duration {
        Duration::from_micros(self.smoothed.into())
    }

    pub fn timeout(&self) -> Duration {
        self.smoothed() + (Duration::from_micros(self.variation.into()) * 4).max(LEAST_MARGIN)
    }
}

/// A `timeout` after it has run out so many times.
pub(super) fn backed_off(timeout: Duration, times: u8) -> Duration {
    (timeout * (1 << times.min(20))).min(LONGEST_TIMEOUT)
}
