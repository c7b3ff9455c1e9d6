//! The congestion window of one end: Reno's, counted in bytes (RFC 5681 and RFC 3465).

use crate::network::{SEGMENT, Transport};

pub(super) struct Window {
    size: u32,
    /// Below this it doubles each round trip, and above it grows by a segment.
    threshold: u32,
    in_flight: u32,
    /// How often it has been cut. The losses among what was sent between two cuts cause only one.
    pub cuts: u32,
}

impl Window {
    pub fn new(transport: &Transport) -> Self {
        Self { size: transport.initial_window, threshold: transport.largest_window, in_flight: 0, cuts: 0 }
    }

    pub fn is_idle(&self) -> bool {
        self.in_flight == 0
    }

    fn room(&self) -> u32 {
        self.size.saturating_sub(self.in_flight)
    }

    /// Whether to begin sending. Once it has stopped doubling, small gaps are left to add up, lest
    /// flights crumble into single segments.
    pub fn has_room_for(&self, wanted: u32) -> bool {
        self.size < self.threshold || self.room() >= wanted.min(self.size / 8)
    }

    /// How many of `wanted` bytes go in the next flight. A flight is acknowledged as a whole, so it is
    /// kept to a part of the window, and a link stays busy while its answer is on its way.
    pub fn take(&mut self, wanted: u32, transport: &Transport) -> u32 {
        let most = self.room().min((self.size / 4).max(transport.initial_window));
        let bytes = if wanted <= most { wanted } else { most / SEGMENT * SEGMENT };
        self.in_flight += bytes;
        bytes
    }

    /// Of a flight of `bytes` that was sent after so many `cuts`, all has arrived.
    pub fn on_success(&mut self, bytes: u32, cuts: u32, transport: &Transport) {
        self.in_flight -= bytes;
        if cuts == self.cuts {
            let in_avoidance = (u64::from(SEGMENT) * u64::from(bytes)).div_ceil(self.size.into()) as u32;
            let gain = if self.size < self.threshold { bytes.min(self.threshold - self.size) } else { in_avoidance };
            self.size = self.size.saturating_add(gain).min(transport.largest_window);
        }
    }

    /// Of such a flight, some was lost. Says whether that has cut the window.
    pub fn on_loss(&mut self, bytes: u32, cuts: u32, is_timeout: bool) -> bool {
        self.in_flight -= bytes;
        if cuts != self.cuts {
            return false;
        }
        // A retransmission that times out again says nothing new of the path.
        if self.size > SEGMENT {
            self.threshold = (self.size / 2).max(2 * SEGMENT);
        }
        self.size = if is_timeout { SEGMENT } else { self.threshold.min(self.size) };
        self.cuts = self.cuts.wrapping_add(1);
        true
    }

    pub fn restart(&mut self, transport: &Transport) {
        self.size = self.size.min(transport.initial_window);
    }
}
