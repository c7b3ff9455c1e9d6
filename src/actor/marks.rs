//! The states that a protocol should sometimes reach, and the rare paths that it can be made to take.

use serde::{Deserialize, Serialize};

use super::{Context, Effect, PeerId, Protocol};

/// The names that a protocol declares.
#[derive(Clone, Default)]
pub(crate) struct Marks {
    pub sometimes: Vec<&'static str>,
    pub rare_paths: Vec<&'static str>,
}

/// Something that has come about in a run, and that a search may want to follow up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Mark {
    /// These two have their place among the names.
    State(u16),
    RarePath(u16),
    /// A handler has sent or answered something and only then begun to sync, so a crash now would tell.
    LateSync,
}

/// A rare path that a fault in force lets some peers take.
pub(crate) struct OpenPath {
    pub path: u16,
    pub chance: f64,
    pub is_open_to: Box<dyn Fn(PeerId) -> bool + Send>,
}

impl Marks {
    pub fn of<P: Protocol>(settings: &P::Settings) -> Self {
        Self { sometimes: P::sometimes(settings), rare_paths: P::rare_paths(settings) }
    }

    pub fn name(&self, mark: Mark) -> Option<&'static str> {
        match mark {
            Mark::State(state) => Some(self.sometimes[usize::from(state)]),
            Mark::RarePath(path) => Some(self.rare_paths[usize::from(path)]),
            Mark::LateSync => None,
        }
    }
}

#[track_caller]
fn place_of(name: &str, names: &[&str], method: &str) -> u16 {
    let Some(place) = names.iter().position(|&declared| declared == name) else {
        panic!("{name:?} is not declared; add it to the protocol's `{method}`");
    };
    place as u16
}

/// For [the search](crate::Lab::explore).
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
