//! An emulator of peer-to-peer networks.

mod actor;
mod formats;
mod protocols;
mod stats;
mod topology;

pub use actor::{
    Answer, Context, Duration, Figures, Footing, Invariant, Key, OpId, Operation, PeerId, Place, Probability, Protocol,
    Request, Rng, SettingError, Setup, Start, Target, Time, Truth, Value, Verdict, View, Violation,
};
