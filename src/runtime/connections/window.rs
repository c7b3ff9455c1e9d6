//! The congestion window of one end, in bytes: how it grows, is cut, recovers, and shrinks when it is not used.

use super::cubic::{BETA, Cubic, Sample, is_before};
use crate::actor::{Duration, Time};
use crate::network::{Congestion, Transport};
use crate::runtime::packet::{Attempt, Flight};

/// Linux's send buffer tunes itself to twice the window, and charges this much for a segment.
const BUFFER_A_SEGMENT: u64 = 2 * 2304;

pub(super) struct Window {
    size: u32,
    /// Slow start ends here.
    threshold: u32,
    /// What has been sent, and is neither acknowledged nor known to be lost.
    in_flight: u32,
    /// How often it has been cut. The losses among what was sent between two cuts cause only one.
    pub cuts: u16,
    /// The serial number of the next flight, and that after the latest that was acknowledged.
    pub next_serial: u32,
    pub acked_until: u32,
    usage: Usage,
    /// Most connections never fill their window or lose anything, and need neither.
    cubic: Option<Box<Cubic>>,
    recovery: Option<Box<Recovery>>,
}

/// How much of the window is used (RFC 2861, as Linux has it).
#[derive(Default)]
struct Usage {
    /// In the round trip that ends with the flight before `until`: whether it was full, and the most in flight.
    was_full: bool,
    most: u32,
    until: u32,
    /// When it was last in use or shrank, and the most in flight since.
    spare_since: Time,
    most_since: u32,
}

/// From a cut until all that was sent before it has arrived.
struct Recovery {
    /// The serial number of the first flight after the cut.
    until: u32,
    /// The lost bytes that are yet to arrive, of those first sent before the cut and after it.
    owed: [u32; 2],
    /// Absent after a timeout, which is followed by slow start.
    reduction: Option<Reduction>,
}

/// Proportional rate reduction (RFC 6937).
#[derive(Default)]
struct Reduction {
    window_before: u32,
    delivered: u64,
    sent: u64,
}

/// What one acknowledgement has shown.
#[derive(Default)]
pub(super) struct News {
    pub delivered: u32,
    pub has_repair: bool,
    pub has_loss: bool,
}

impl Window {
    pub fn new(transport: &Transport) -> Self {
        Self {
            size: transport.initial_window,
            threshold: transport.largest_window,
            in_flight: 0,
            cuts: 0,
            next_serial: 0,
            acked_until: 0,
            usage: Usage::default(),
            cubic: None,
            recovery: None,
        }
    }

    pub fn in_flight(&self) -> u32 {
        self.in_flight
    }

    pub fn is_recovering(&self) -> bool {
        self.recovery.is_some()
    }

    /// What a socket would take before it blocks.
    #[inline]
    pub fn send_buffer(&self, transport: &Transport) -> u64 {
        let segments = self.size.max(transport.initial_window) / transport.segment;
        (u64::from(segments) * BUFFER_A_SEGMENT).min(transport.buffer.into())
    }

    fn room(&self) -> u32 {
        self.size.saturating_sub(self.in_flight)
    }

    /// Whether it has room for so many bytes, even if it is about to shrink for having been idle.
    #[inline]
    pub fn is_sure_to_take(&self, bytes: u32, transport: &Transport) -> bool {
        bytes <= self.room() && (self.in_flight > 0 || bytes <= transport.initial_window)
    }

    /// Whether to begin sending. While it grows slowly, small gaps are left to add up, lest flights crumble
    /// into single segments.
    pub fn has_room_for(&self, wanted: u32) -> bool {
        self.room() >= wanted.min(self.size / 8) || self.size < self.threshold || self.is_recovering()
    }

    /// How many of `wanted` bytes go in the next flight. It takes up to half as much again as the `largest`,
    /// if that leaves no crumb behind.
    pub fn allows(&self, wanted: u32, largest: u32, transport: &Transport) -> u32 {
        let most = if self.room().min(wanted) <= largest.saturating_add(largest / 2) { self.room() } else { largest };
        if wanted <= most { wanted } else { most - most % transport.segment }
    }

    #[inline(always)]
    pub fn on_sent(&mut self, flight: &mut Flight) {
        (flight.serial, self.next_serial) = (self.next_serial, self.next_serial.wrapping_add(1));
        match flight.attempt {
            Attempt::Needless => return,
            Attempt::First => flight.cuts = self.cuts,
            Attempt::Repair => {}
        }
        self.in_flight += flight.bytes;
        if let Some(Recovery { reduction: Some(reduction), .. }) = self.recovery.as_deref_mut() {
            reduction.sent += u64::from(flight.bytes);
        }
    }

    /// All of `flight` has arrived, or all of it is lost. [`adjust`](Self::adjust) must follow.
    #[inline(always)]
    pub fn settle(&mut self, flight: &Flight, news: &mut News, transport: &Transport) {
        let (is_lost, is_first) = (flight.lost > 0, flight.attempt == Attempt::First);
        self.in_flight -= flight.bytes;
        news.delivered += flight.arrived();
        (news.has_loss, news.has_repair) = (news.has_loss || is_lost, news.has_repair || !(is_lost || is_first));
        if is_lost && is_first && flight.cuts == self.cuts && !self.is_recovering() {
            self.begin_recovery(true, transport);
        }
        if let Some(recovery) = &mut self.recovery {
            let owed = &mut recovery.owed[usize::from(flight.cuts == self.cuts)];
            *owed = if is_first { *owed + flight.lost } else { owed.saturating_sub(flight.arrived()) };
        }
    }

    fn begin_recovery(&mut self, is_fast: bool, transport: &Transport) {
        let (size, segment) = (self.size - self.size % transport.segment, transport.segment);
        let owed = self.recovery.as_ref().map_or(0, |it| it.owed[0] + it.owed[1]);
        // A timeout during a recovery says nothing new of the path.
        if is_fast || !self.is_recovering() {
            let left = match transport.congestion {
                Congestion::Reno => size / 2 + segment,
                Congestion::Cubic => {
                    self.cubic.get_or_insert_default().on_loss(f64::from(size) / f64::from(segment));
                    (f64::from(size) * BETA) as u32
                }
            };
            self.threshold = (left / segment).max(2) * segment;
        }
        let reduction = is_fast.then(|| Reduction { window_before: size, ..Reduction::default() });
        self.recovery = Some(Box::new(Recovery { until: self.next_serial, owed: [owed, 0], reduction }));
        self.cuts = self.cuts.wrapping_add(1);
    }

    /// Call it before the lost flights are settled.
    pub fn on_timeout(&mut self, transport: &Transport) {
        self.begin_recovery(false, transport);
        // Shadow begins again with a first window.
        let size = if transport.congestion == Congestion::Reno { transport.initial_window } else { transport.segment };
        (self.size, self.cubic) = (size, None);
    }

    /// Sets its size after an acknowledgement, which may have measured a delay.
    #[inline(always)]
    pub fn adjust(&mut self, news: News, sample: Option<Sample>, now: Time, transport: &Transport) {
        if self.is_recovering() || transport.congestion == Congestion::Reno || self.is_used() {
            self.resize(&news, sample, now, transport);
        }
    }

    #[inline(never)]
    fn resize(&mut self, news: &News, sample: Option<Sample>, now: Time, transport: &Transport) {
        if let Some(recovery) = &self.recovery
            && recovery.owed[0] == 0
            && is_before(recovery.until, self.acked_until)
        {
            self.size = if recovery.reduction.is_some() { self.threshold } else { self.size };
            if recovery.owed[1] == 0 {
                self.recovery = None;
            } else {
                self.begin_recovery(true, transport);
            }
        }
        if let Some(Recovery { reduction: Some(reduction), .. }) = self.recovery.as_deref_mut() {
            let allowed = reduction.allows(news, self.in_flight, self.threshold, transport.segment);
            self.size = self.in_flight.saturating_add(allowed).max(transport.segment);
        } else if transport.congestion == Congestion::Reno {
            // Shadow counts packets, so the shortest message earns as much as a full segment.
            let in_packets = sample.map_or(0, |it| (it.segments * f64::from(transport.segment)) as u32);
            self.grow(news.delivered.max(in_packets), now, transport);
        } else if self.is_used() {
            self.grow_by_cubic(news.delivered, sample, now, transport);
        }
    }

    /// In slow start, a window that is half used would be full after a round trip.
    fn is_used(&self) -> bool {
        self.usage.was_full || (self.size < self.threshold && self.size / 2 < self.usage.most)
    }

    fn grow_by_cubic(&mut self, acked: u32, sample: Option<Sample>, now: Time, transport: &Transport) {
        let (cubic, segments) = (self.cubic.get_or_insert_default(), f64::from(self.size / transport.segment));
        sample.iter().for_each(|sample| cubic.note_delay(sample.delay));
        if self.size < self.threshold && sample.is_some_and(|sample| cubic.ends_slow_start(segments, &sample)) {
            self.threshold = self.size;
        }
        let earned = if self.usage.was_full { acked } else { self.usage.most.saturating_mul(2) - self.size };
        self.grow(acked.min(earned), now, transport);
    }

    fn grow(&mut self, acked: u32, now: Time, transport: &Transport) {
        let in_slow_start = acked.min(self.threshold.saturating_sub(self.size));
        self.size += in_slow_start;
        if acked > in_slow_start {
            let segment = f64::from(transport.segment);
            let (window, acked) = (f64::from(self.size) / segment, f64::from(acked - in_slow_start) / segment);
            let gain = self.cubic.as_mut().map_or(acked / window, |cubic| cubic.gain(window, acked, now));
            self.size = self.size.saturating_add((gain * segment).ceil() as u32).min(transport.largest_window);
        }
    }

    /// Call it before sending with nothing in flight, given for how long nothing was sent, and nothing heard.
    #[inline(always)]
    pub fn wake(&mut self, [unsent, unheard]: [Duration; 2], timeout: Duration, now: Time, transport: &Transport) {
        self.cubic.iter_mut().for_each(|cubic| cubic.skip(unheard, now));
        if transport.idle_restart && unsent > timeout {
            let halvings = ((unsent.as_nanos() - 1) / timeout.as_nanos()).min(31);
            self.shrink_to((self.size >> halvings).max(transport.initial_window), now);
        }
    }

    /// Call it after sending. `has_more` says whether the window held anything back.
    #[inline(always)]
    pub fn note_use(&mut self, has_more: bool, timeout: Duration, now: Time, transport: &Transport) {
        let (is_full, usage) = (has_more || self.room() < transport.segment, &mut self.usage);
        if is_full || !is_before(self.acked_until, usage.until) || (!usage.was_full && self.in_flight > usage.most) {
            (usage.was_full, usage.most, usage.until) = (is_full, self.in_flight, self.next_serial);
        }
        usage.most_since = usage.most_since.max(self.in_flight);
        if self.is_used() || self.is_recovering() {
            (self.usage.spare_since, self.usage.most_since) = (now, 0);
        } else if transport.idle_restart && now - self.usage.spare_since >= timeout {
            self.shrink_to(self.size.midpoint(self.usage.most_since.max(transport.initial_window)), now);
        }
    }

    /// Slow start will bring back three quarters of what is given up for lack of use.
    fn shrink_to(&mut self, size: u32, now: Time) {
        if size < self.size {
            (self.threshold, self.size) = (self.threshold.max(self.size / 4 * 3), size);
        }
        (self.usage.spare_since, self.usage.most_since) = (now, 0);
    }
}

impl Reduction {
    /// How many bytes may be sent now, so that the recovery ends with `threshold` in flight.
    fn allows(&mut self, news: &News, in_flight: u32, threshold: u32, segment: u32) -> u32 {
        self.delivered += u64::from(news.delivered);
        let allowed = if in_flight > threshold {
            (self.delivered * u64::from(threshold)).div_ceil(self.window_before.into()).saturating_sub(self.sent)
        } else {
            // So much was lost that it grows back, by a segment for each acknowledgement of a repair.
            let growth = if news.has_repair && !news.has_loss { (news.delivered / 2).max(segment) } else { 0 };
            let matched = self.delivered.saturating_sub(self.sent).max(news.delivered.into());
            (matched + u64::from(growth)).min((threshold - in_flight).into())
        };
        u32::try_from(allowed).unwrap_or(u32::MAX).max(if self.sent == 0 { segment } else { 0 })
    }
}
