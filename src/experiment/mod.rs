//! Ways to run scenarios.

mod error;
mod lab;
mod outcome;
mod run;

pub use error::Error;
pub use lab::Lab;
pub use outcome::Outcome;
pub use run::RunOptions;
pub(crate) use run::{Finished, TraceFile, run};
