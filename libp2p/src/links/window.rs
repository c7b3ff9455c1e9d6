//! How much a stream's reader lets its writer send ahead. The rules are yamux's.

use std::time::{Duration, Instant};

pub(super) const FIRST_WINDOW: u64 = 256 << 10;
const LARGEST_WINDOW: u64 = 1 << 30;

pub(super) struct Window {
    size: u64,
    received: u64,
    read: u64,
    /// How much had been read when the writer was last allowed more, and when that was.
    renewed: (u64, Instant),
}

impl Default for Window {
    fn default() -> Self {
        Self { size: FIRST_WINDOW, received: 0, read: 0, renewed: (0, Instant::now()) }
    }
}

impl Window {
    pub fn receive(&mut self, bytes: usize) {
        self.received += bytes as u64;
    }

    pub fn read(&mut self, bytes: usize) {
        self.read += bytes as u64;
    }

    /// What was `written` but has not come never will, and counts as read.
    pub fn skip_to(&mut self, written: u64) {
        let withheld = written.saturating_sub(self.received).min(self.size);
        (self.received, self.read) = (self.received + withheld, self.read + withheld);
    }

    pub fn is_half_read(&self) -> bool {
        self.read - self.renewed.0 >= self.size / 2
    }

    /// How much may be written in all. A window that is half read within two round trips is doubled.
    pub fn renew(&mut self, round_trip: Duration) -> u64 {
        if self.renewed.1.elapsed() < 2 * round_trip {
            self.size = LARGEST_WINDOW.min(2 * self.size);
        }
        self.renewed = (self.read, Instant::now());
        self.read + self.size
    }
}
