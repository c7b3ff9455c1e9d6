//! The states that a protocol should sometimes reach, and the rare paths that it can be made to take.

use serde::{Deserialize, Serialize};

use super::PeerId;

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
    pub fn name(&self, mark: Mark) -> Option<&'static str> {
        match mark {
            Mark::State(state) => Some(self.sometimes[usize::from(state)]),
            Mark::RarePath(path) => Some(self.rare_paths[usize::from(path)]),
            Mark::LateSync => None,
        }
    }
}
