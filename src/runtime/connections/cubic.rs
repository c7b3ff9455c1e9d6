//! CUBIC (RFC 9438) and HyStart, with the constants of Linux's `tcp_cubic.c`. Windows are in segments.

use crate::actor::{Duration, Time};

/// What a loss leaves of the window.
pub(super) const BETA: f64 = 717.0 / 1024.0;
/// Segments in a second cubed.
const SCALE: f64 = 410.0 / 1024.0;
const HYSTART_LEAST_WINDOW: f64 = 16.0;
const HYSTART_SAMPLES: f64 = 8.0;
/// Acknowledgements that are no further apart make a train.
const TRAIN_GAP: Duration = Duration::from_millis(2);
const LEAST_RISE: Duration = Duration::from_millis(4);
const MOST_RISE: Duration = Duration::from_millis(16);

#[derive(Default)]
pub(super) struct Cubic {
    least_delay: Option<Duration>,
    /// The window at the last loss, or zero.
    last_most: f64,
    epoch: Option<Epoch>,
    round: Option<Round>,
    has_left_slow_start: bool,
}

/// The growth since the last loss.
struct Epoch {
    began: Time,
    /// The window at which the curve is flat, and the seconds until then.
    plateau: f64,
    seconds_to_plateau: f64,
    /// The window that Reno would have by now.
    renos: f64,
}

/// One round trip of slow start.
struct Round {
    /// The serial number of the first flight of the next.
    until: u32,
    began: Time,
    /// The next acknowledgement belongs to the train if it comes by then.
    train_until: Time,
    samples: f64,
    least_delay: Duration,
}

/// The acknowledgements of one flight.
pub(super) struct Sample {
    pub now: Time,
    pub delay: Duration,
    pub segments: f64,
    /// The serial numbers of that flight, and of the next to be sent.
    pub serial: u32,
    pub next_serial: u32,
}

/// Whether one serial number comes before another. They wrap round.
pub(super) fn is_before(first: u32, second: u32) -> bool {
    first.wrapping_sub(second).cast_signed() < 0
}

impl Cubic {
    pub fn note_delay(&mut self, delay: Duration) {
        self.least_delay = Some(self.least_delay.map_or(delay, |least| least.min(delay)));
    }

    /// HyStart: whether a train of acknowledgements has lasted half a round trip, or a queue has begun to grow.
    pub fn ends_slow_start(&mut self, window: f64, sample: &Sample) -> bool {
        let &Sample { now, delay, .. } = sample;
        self.round.take_if(|round| !is_before(sample.serial, round.until));
        let fresh = Round { until: sample.next_serial, began: now, train_until: now, samples: 0.0, least_delay: delay };
        let (round, least) = (self.round.get_or_insert(fresh), self.least_delay.unwrap_or(delay));
        if self.has_left_slow_start || window < HYSTART_LEAST_WINDOW {
            return false;
        }
        let (acks, is_in_train) = ((sample.segments / 2.0).max(1.0), now <= round.train_until);
        if is_in_train {
            round.train_until = now + TRAIN_GAP.mul_f64(acks);
        }
        (round.samples, round.least_delay) = (round.samples + acks, round.least_delay.min(delay));
        let has_risen = round.least_delay > least + (least / 8).clamp(LEAST_RISE, MOST_RISE);
        self.has_left_slow_start =
            (is_in_train && now - round.began > least / 2) || (round.samples > HYSTART_SAMPLES && has_risen);
        self.has_left_slow_start
    }

    /// What the `window` gains after slow start, when so many segments are `acked`.
    pub fn gain(&mut self, window: f64, acked: f64, now: Time) -> f64 {
        let plateau = self.last_most.max(window);
        let seconds_to_plateau = || libm::cbrt((plateau - window) / SCALE);
        let epoch = (self.epoch).get_or_insert_with(|| Epoch {
            began: now,
            plateau,
            seconds_to_plateau: seconds_to_plateau(),
            renos: window,
        });
        // It aims at where the curve will be a round trip from now.
        let past = (now - epoch.began + self.least_delay.unwrap_or_default()).as_secs_f64() - epoch.seconds_to_plateau;
        epoch.renos += 3.0 * (1.0 - BETA) / (1.0 + BETA) * acked / window;
        let target = (epoch.plateau + SCALE * past * past * past).max(epoch.renos);
        // Before the first loss, it grows by a twentieth each round trip at least.
        let least = if self.last_most == 0.0 { 0.05 } else { 0.0 };
        acked * ((target - window) / window).clamp(least, 0.5)
    }

    pub fn on_loss(&mut self, window: f64) {
        // A flow whose share is falling makes room for others sooner.
        self.last_most = if window < self.last_most { window * (1.0 + BETA) / 2.0 } else { window };
        self.epoch = None;
    }

    /// The curve stands still while nothing is sent.
    pub fn skip(&mut self, idle: Duration, now: Time) {
        self.epoch.iter_mut().for_each(|epoch| epoch.began = (epoch.began + idle).min(now));
    }
}
