//! Requests that wait for a reply, and how often each has been tried.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use crate::actor::{Rng, prefetch, prefetch_start};

/// Names a request. It travels in the request, its reply and its retry timer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct Ticket(pub u32);

/// A peer's open requests.
///
/// [`open`](Self::open) one, send it and set a timer with its ticket. A reply
/// [`close`](Self::close)s it, so doubled and late replies find nothing. The timer asks to
/// [`retry`](Self::retry) it, which finds nothing once it is closed.
#[derive(Debug)]
pub(crate) struct Pending<T> {
    next: Ticket,
    /// Oldest first.
    open: VecDeque<Open<T>>,
}

#[derive(Debug)]
struct Open<T> {
    ticket: Ticket,
    tries: u8,
    request: T,
}

impl<T> Pending<T> {
    /// Tickets start at random, so that replies meant for the time before a restart match nothing.
    pub fn new(rng: &mut Rng) -> Self {
        Self { next: Ticket(rng.bits() as u32), open: VecDeque::new() }
    }

    /// Brings the oldest few into the cache, since the next reply is likely for one of them.
    #[inline]
    pub fn prefetch(&self) {
        self.open.iter().take(3).for_each(prefetch);
    }

    /// Brings into the cache the place of the next request.
    #[inline]
    pub fn prefetch_room(&self) {
        if self.open.len() < self.open.capacity() {
            let (first, second) = self.open.as_slices();
            let last = if second.is_empty() { first } else { second };
            prefetch_start(&last[last.len()..], size_of::<Open<T>>());
        }
    }

    pub fn len(&self) -> usize {
        self.open.len()
    }

    /// Notes the first try of `request`.
    pub fn open(&mut self, request: T) -> Ticket {
        let ticket = self.next;
        self.next.0 = ticket.0.wrapping_add(1);
        if self.open.capacity() == 0 {
            // Most peers never have a second request open.
            self.open.reserve_exact(1);
        }
        self.open.push_back(Open { ticket, tries: 1, request });
        ticket
    }

    pub fn get_mut(&mut self, ticket: Ticket) -> Option<&mut T> {
        self.place(ticket).map(|place| &mut self.open[place].request)
    }

    /// Notes another try, and gives the number of tries before it.
    pub fn retry(&mut self, ticket: Ticket) -> Option<(u8, &mut T)> {
        let open = self.place(ticket).map(|place| &mut self.open[place])?;
        let tried = open.tries;
        open.tries = tried.saturating_add(1);
        Some((tried, &mut open.request))
    }

    pub fn close(&mut self, ticket: Ticket) -> Option<T> {
        let closed = self.open.remove(self.place(ticket)?)?;
        if self.open.is_empty() && self.open.capacity() > 1 {
            self.open = VecDeque::new();
        }
        Some(closed.request)
    }

    /// The open requests, oldest first.
    pub fn iter(&self) -> impl Iterator<Item = (Ticket, &T)> {
        self.open.iter().map(|open| (open.ticket, &open.request))
    }

    fn place(&self, ticket: Ticket) -> Option<usize> {
        // Counted from the next ticket, the open ones ascend even where the numbers wrap.
        let rank = |ticket: Ticket| ticket.0.wrapping_sub(self.next.0);
        self.open.binary_search_by_key(&rank(ticket), |open| rank(open.ticket)).ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn requests_are_found_and_closed_once_where_tickets_wrap() {
        let mut pending = Pending { next: Ticket(u32::MAX - 1), open: VecDeque::new() };
        let tickets = ["a", "b", "c", "d"].map(|request| pending.open(request));
        assert_eq!(pending.retry(tickets[2]), Some((1, &mut "c")));
        assert_eq!(pending.retry(tickets[2]), Some((2, &mut "c")));
        assert_eq!(pending.close(tickets[1]), Some("b"));
        assert_eq!(pending.close(tickets[1]), None);
        assert_eq!(pending.retry(tickets[1]), None);
        assert_eq!(pending.iter().map(|(_, request)| *request).collect::<String>(), "acd");
    }
}
