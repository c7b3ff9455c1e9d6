//! An estimate of a round trip, and the timeout that follows from it.

use super::Duration;

/// A running estimate of how long answers take, after RFC 6298 and with Linux's bounds. Connections use it, and
/// so can a protocol's own retries.
///
/// ```
/// use peerlab::{Duration, RoundTrip};
///
/// let mut round_trip = RoundTrip::default();
/// (0..20).for_each(|_| round_trip.add(Duration::from_millis(80)));
/// assert_eq!(round_trip.timeout(), Duration::from_millis(280));
/// ```
#[derive(Clone, Copy, Debug, Default)]
pub struct RoundTrip {
    /// In microseconds, to keep every end of a connection small.
    smoothed: u32,
    variation: u32,
}

impl RoundTrip {
    /// The least that a timeout adds to the round trip.
    pub(crate) const LEAST_MARGIN: Duration = Duration::from_millis(200);

    /// Takes in the time from one question to its answer.
    pub fn add(&mut self, sample: Duration) {
        let sample = u32::try_from(sample.as_nanos() / 1_000).unwrap_or(u32::MAX);
        if self.smoothed == 0 {
            (self.smoothed, self.variation) = (sample, sample / 2);
        } else {
            self.variation = self.variation - self.variation / 4 + self.smoothed.abs_diff(sample) / 4;
            self.smoothed = self.smoothed - self.smoothed / 8 + sample / 8;
        }
    }

    /// The mean of the recent samples, or zero before the first.
    pub fn smoothed(&self) -> Duration {
        Duration::from_micros(self.smoothed.into())
    }

    /// Their mean distance from that.
    pub fn variation(&self) -> Duration {
        Duration::from_micros(self.variation.into())
    }

    /// When an answer is overdue: the mean, and four variations or 200 ms, whichever is more.
    pub fn timeout(&self) -> Duration {
        self.smoothed() + (self.variation() * 4).max(Self::LEAST_MARGIN)
    }
}
