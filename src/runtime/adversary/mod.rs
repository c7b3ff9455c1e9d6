//! What one life of an adversary remembers, beside its protocol's state.

mod recording;
mod twin;

use crate::actor::Rng;
pub(super) use recording::Recording;
pub(super) use twin::{Cue, Twin};

pub(super) struct Adversary {
    pub has_turned: bool,
    /// Apart from the protocol's, so that the peer's run is an honest one's until it turns.
    pub rng: Rng,
    /// It stays empty unless the peer replays.
    pub recording: Recording,
    pub twin: Option<Twin>,
}
