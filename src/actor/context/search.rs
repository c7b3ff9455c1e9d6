//! What a handler tells the search for faults, and asks of it.

use super::Context;
use crate::actor::{Effect, Mark, Protocol};

#[track_caller]
fn place_of(name: &str, names: &[&str], method: &str) -> u16 {
    let Some(place) = names.iter().position(|&declared| declared == name) else {
        panic!("{name:?} is not declared; add it to the protocol's `{method}`");
    };
    place as u16
}

/// # Guiding [the search](crate::Lab::explore)
impl<P: Protocol> Context<'_, P> {
    /// Tells the observer that this peer is in one of the states of [`Protocol::sometimes`]. The search
    /// tries further faults from such moments on.
    ///
    /// # Panics
    ///
    /// If the protocol does not list it there.
    #[track_caller]
    pub fn reach(&mut self, state: &str) {
        let state = place_of(state, &self.resources.marks.sometimes, "sometimes");
        self.effects.push(Effect::Mark(Mark::State(state)));
    }

    /// Whether to take one of the [`Protocol::rare_paths`] now. It is false unless a `rare-path` fault
    /// for it is in force, and so always under `node`.
    ///
    /// # Panics
    ///
    /// If the protocol does not list it there.
    #[track_caller]
    pub fn rarely(&mut self, path: &str) -> bool {
        let path = place_of(path, &self.resources.marks.rare_paths, "rare_paths");
        let mut open = self.resources.open_paths.iter().filter(|open| open.path == path && (open.is_open_to)(self.me));
        let is_taken = open.any(|open| self.rng.chance(open.chance));
        self.effects.extend(is_taken.then_some(Effect::Mark(Mark::RarePath(path))));
        is_taken
    }
}
