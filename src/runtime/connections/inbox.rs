//! Puts the flights that one end receives together again, as whole messages in their order.

use std::collections::VecDeque;

use crate::runtime::packet::{Cargo, Flight};

#[derive(Default)]
struct Partial {
    received: u32,
    /// Known once any of it has come.
    size: Option<u32>,
    cargo: Option<Cargo>,
}

#[derive(Default)]
pub(super) struct Inbox {
    /// The number of the next message, which the first of `partials` is.
    next: u32,
    #[allow(clippy::box_collection, reason = "it keeps every end three words smaller")]
    partials: Option<Box<VecDeque<Partial>>>,
}

impl Inbox {
    /// Says whether a flight is all of the next message, and nothing waits. If so, that counts as given.
    #[inline]
    pub fn passes(&mut self, flight: &Flight) -> bool {
        let passes = self.partials.is_none() && flight.number == self.next && flight.arrived() == flight.size;
        self.next = self.next.wrapping_add(passes.into());
        passes
    }

    /// Takes in what was not lost of a flight, and gives the messages that are now due.
    #[inline]
    pub fn add(&mut self, flight: &mut Flight, mut due: impl FnMut(Cargo)) {
        let (place, received) = (flight.number.wrapping_sub(self.next) as usize, flight.arrived());
        if self.passes(flight) {
            return flight.cargo.take().into_iter().for_each(due);
        }
        let partials = self.partials.get_or_insert_default();
        partials.resize_with(partials.len().max(place + 1), Partial::default);
        let partial = &mut partials[place];
        (partial.received, partial.size) = (partial.received + received, Some(flight.size));
        partial.cargo = partial.cargo.take().or(flight.cargo.take());
        while let Some(whole) = partials.pop_front_if(|first| first.size == Some(first.received)) {
            self.next = self.next.wrapping_add(1);
            whole.cargo.into_iter().for_each(&mut due);
        }
        self.partials.take_if(|partials| partials.is_empty());
    }

    pub fn messages(&self) -> usize {
        self.partials
            .iter()
            .flat_map(|partials| partials.iter())
            .filter(|partial| matches!(partial.cargo, Some(Cargo::Message(_))))
            .count()
    }

    /// What will now never be delivered.
    pub fn into_cargo(self) -> impl Iterator<Item = Cargo> {
        self.partials.into_iter().flat_map(|partials| *partials).filter_map(|partial| partial.cargo)
    }
}
