//! A test's hand on the links: it holds datagrams back, and drops chosen messages.

use std::collections::BTreeSet;

use super::event::{Event, What};
use super::station::Station;
use crate::actor::{PeerId, Protocol};
use crate::network::DropCause;

type Predicate<P> = dyn FnMut(PeerId, PeerId, &<P as Protocol>::Message) -> bool + Send;

pub(crate) struct Tamper<P: Protocol> {
    /// From whom to whom.
    pub held_links: BTreeSet<(PeerId, PeerId)>,
    pub drop_rules: Vec<Box<Predicate<P>>>,
    held: Vec<Event<P>>,
}

impl<P: Protocol> Default for Tamper<P> {
    fn default() -> Self {
        Self { held_links: BTreeSet::new(), drop_rules: Vec::new(), held: Vec::new() }
    }
}

impl<P: Protocol> Tamper<P> {
    pub fn is_idle(&self) -> bool {
        self.held_links.is_empty() && self.drop_rules.is_empty()
    }

    fn holds(&self, event: &Event<P>) -> bool {
        self.held_links.contains(&(event.from, event.to))
    }

    /// Whether an event that has fallen due is kept from its peer.
    #[cold]
    pub(super) fn catches(&mut self, event: &Event<P>) -> bool {
        match &event.what {
            _ if event.is_datagram() && self.holds(event) => true,
            What::Message(message) => self.drop_rules.iter_mut().any(|rule| rule(event.from, event.to, message)),
            _ => false,
        }
    }

    /// The datagrams whose links are no longer held.
    pub(super) fn take_released(&mut self) -> Vec<Event<P>> {
        let links = &self.held_links;
        self.held.extract_if(.., |event| !links.contains(&(event.from, event.to))).collect()
    }
}

impl<P: Protocol> Station<P> {
    /// Holds or drops a datagram that the tamper has caught.
    #[cold]
    pub(super) fn keep_back(&mut self, event: Event<P>) {
        match &mut self.tamper {
            Some(tamper) if tamper.holds(&event) => tamper.held.push(event),
            _ => self.drop_datagram(event.to, &event, DropCause::Loss),
        }
    }
}
