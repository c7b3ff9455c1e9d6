//! An emulator of peer-to-peer networks.

mod actor;
mod cli;
mod experiment;
mod formats;
mod network;
mod observe;
mod population;
mod protocols;
mod report;
mod runtime;
mod scenario;
mod stats;
mod topology;

pub use actor::{
    Answer, Context, Duration, Figures, Footing, Invariant, Key, OpId, Operation, PeerId, Place, Probability, Protocol,
    Request, Rng, SettingError, Setup, Start, Target, Time, Truth, Value, Verdict, View, Violation,
};
pub use experiment::{CaseSize, Exploration, ExploreOptions, Finding, FindingKind};
pub use experiment::{Error, Lab, Outcome, RunOptions, Runtime};
pub use report::OutputError;
pub use scenario::{Scenario, ScenarioError};
