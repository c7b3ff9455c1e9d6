//! A peer's own clock, which faults can make run fast or slow.

use super::{Duration, Time};

#[derive(Default)]
pub(crate) struct Clock {
    /// The true time of the last change of rate, and what the clock read then.
    changed: (Time, Time),
    /// The factors of the faults in force.
    rates: Vec<f64>,
}

impl Clock {
    fn rate(&self) -> f64 {
        self.rates.iter().product()
    }

    pub fn read(&self, now: Time) -> Time {
        let passed = now - self.changed.0;
        self.changed.1 + if self.rates.is_empty() { passed } else { passed.mul_f64(self.rate()) }
    }

    /// How long `span` on this clock really takes, at its present rate.
    pub fn true_span(&self, span: Duration) -> Duration {
        if self.rates.is_empty() { span } else { span.mul_f64(1.0 / self.rate()) }
    }

    /// What the clock has gained or lost stays with it after the drift is undone.
    pub fn drift(&mut self, now: Time, rate: f64, undo: bool) {
        self.changed = (now, self.read(now));
        if !undo {
            self.rates.push(rate);
        } else if let Some(place) = self.rates.iter().position(|&applied| applied == rate) {
            self.rates.remove(place);
        }
    }
}
