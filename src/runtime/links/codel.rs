//! CoDel (RFC 8289), as on Shadow's downlinks: it drops ever more often while packets keep waiting too long.

use crate::actor::{Duration, Time};

/// Shadow's, which is twice the RFC's.
pub(super) const TARGET: Duration = Duration::from_millis(10);
const INTERVAL: Duration = Duration::from_millis(100);

#[derive(Default)]
pub(super) struct Codel {
    /// When packets will have waited too long for a whole interval.
    patience_ends: Option<Time>,
    is_dropping: bool,
    next_drop: Time,
    /// It sets the rate of drops. The second is what it was when they last began.
    count: u32,
    first_count: u32,
}

impl Codel {
    /// Whether to drop the packet whose turn comes `now`.
    pub fn drops(&mut self, now: Time, has_waited_long: bool) -> bool {
        if !has_waited_long {
            (self.patience_ends, self.is_dropping) = (None, false);
            return false;
        } else if now < *self.patience_ends.get_or_insert(now + INTERVAL) || (self.is_dropping && now < self.next_drop)
        {
            return false;
        }
        if std::mem::replace(&mut self.is_dropping, true) {
            self.count += 1;
        } else {
            // A queue that was tamed only lately gets the rate that tamed it.
            let is_recent = now - self.next_drop < INTERVAL * 16;
            self.count = if is_recent { (self.count - self.first_count).max(1) } else { 1 };
            (self.first_count, self.next_drop) = (self.count, now);
        }
        self.next_drop = self.next_drop + INTERVAL.mul_f64(f64::from(self.count).sqrt().recip());
        true
    }
}
