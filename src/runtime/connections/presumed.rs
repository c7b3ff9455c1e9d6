//! Acknowledgements that no event carries.
//!
//! Where links have no rate and lose nothing, a sender can work out when the acknowledgement of a flight will
//! come. It notes that time, and takes the acknowledgement in when it next looks at the connection. If the other
//! end does anything but acknowledge at once, it revokes the presumption, and that news is never the later one.
//!
//! An acknowledgement gets an alarm, and then arrives like any other, if its end comes to wait for it, or a fault begins.

use crate::actor::Time;
use crate::runtime::packet::{Attempt, Flight};

/// Further flights get events.
const MOST: usize = 5;

#[derive(Clone, Copy, Default)]
#[repr(C, packed(2))]
struct Ack {
    due: Time,
    sent: Time,
    serial: u32,
    bytes: u16,
}

#[derive(Default)]
#[repr(C)]
pub(super) struct PresumedAcks {
    /// Of the last such flight. The next need not come sooner, since its message would only wait at the other end.
    pub last_arrival: Time,
    count: u8,
    /// Whether each has an alarm.
    are_awaited: bool,
    /// The first `count` are there, with the earliest last.
    acks: [Ack; MOST],
}

impl PresumedAcks {
    fn all(&self) -> &[Ack] {
        &self.acks[..self.count.into()]
    }

    #[inline]
    pub fn has_room_for(&self, bytes: u32) -> bool {
        bytes <= u16::MAX.into() && (self.count == 0 || (usize::from(self.count) < MOST && !self.are_awaited))
    }

    #[inline(always)]
    pub fn add(&mut self, serial: u32, bytes: u32, sent: Time, due: Time) {
        let mut place = usize::from(self.count);
        while place > 0 && { self.acks[place - 1].due } <= due {
            (self.acks[place], place) = (self.acks[place - 1], place - 1);
        }
        self.acks[place] = Ack { due, sent, serial, bytes: bytes as u16 };
        (self.count, self.are_awaited) = (self.count + 1, false);
    }

    pub fn revoke(&mut self, serial: u32) {
        if let Some(place) = self.all().iter().position(|ack| ack.serial == serial) {
            self.acks.copy_within(place + 1.., place);
            self.count -= 1;
        }
    }

    #[inline]
    fn is_any_due(&self, now: Time) -> bool {
        self.all().last().is_some_and(|ack| { ack.due } <= now)
    }

    /// Whether one that has no alarm has come by `now`.
    #[inline]
    pub fn has_news(&self, now: Time) -> bool {
        self.is_any_due(now) && !self.are_awaited
    }

    /// The earliest, with its time, if it has come by `now`.
    #[inline]
    pub fn take_due(&mut self, now: Time) -> Option<(Time, Flight)> {
        let Ack { due, sent, serial, bytes } = *self.all().last().filter(|_| self.is_any_due(now))?;
        self.count -= 1;
        Some((due, Flight { serial, sent, attempt: Attempt::First, is_last: true, ..Flight::needless(bytes.into()) }))
    }

    #[inline]
    pub fn lack_alarms(&self) -> bool {
        self.count > 0 && !self.are_awaited
    }

    /// Gives the times for which alarms must be set.
    pub fn await_all(&mut self) -> impl Iterator<Item = Time> {
        self.are_awaited = true;
        self.all().iter().map(|ack| ack.due)
    }
}
