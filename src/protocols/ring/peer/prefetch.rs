//! The memory that a message or timer will need. None of this changes what happens. Without it, runs under churn take a tenth longer.

use super::RingPeer;
use crate::actor::prefetch;
use crate::protocols::ring::message::{Message, Timer};

impl RingPeer {
    #[inline]
    pub(super) fn prefetch_for_timer(&self, timer: &Timer) {
        match timer {
            Timer::Hop(_) | Timer::HopOverdue(_) => self.hops.prefetch(),
            Timer::Upkeep(_) | Timer::Greeting(_) | Timer::Links => {
                prefetch(&*self.memory);
                prefetch(&*self.replication);
                self.positions.iter().for_each(|position| position.prefetch(true));
            }
            _ => {}
        }
    }

    #[inline]
    pub(super) fn prefetch_for(&self, message: &Message) {
        match message {
            Message::Route(route) => {
                self.positions.iter().for_each(|position| position.prefetch(!route.purpose.is_request()));
                if self.seen.has_had_trouble() {
                    self.hops.prefetch_room();
                    self.seen.prefetch(route.fingerprint());
                }
            }
            Message::Ack(_) => self.hops.prefetch(),
            Message::Greet(news) | Message::Welcome(news) | Message::Neighbours(news) => {
                prefetch(&**news);
                prefetch(&*self.replication);
                prefetch(&*self.memory);
                self.positions.iter().for_each(|position| position.prefetch(true));
            }
            Message::Offer { keys, .. } => {
                prefetch(&keys[..]);
                prefetch(&*self.replication);
            }
            Message::Have(versions) => {
                prefetch(&versions[..]);
                prefetch(&*self.replication);
                self.positions.iter().for_each(|position| position.prefetch(true));
            }
            _ => {}
        }
    }
}
