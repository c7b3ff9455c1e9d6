//! From a scenario file to a checked plan.

mod builtin;
mod check;
mod error;
mod expect;
mod explore;
mod file;
mod path;
mod registry;
mod source;
mod sweep;
mod typed;
mod understood;

pub(crate) use builtin::BUILT_IN;
pub(crate) use check::Plan;
pub use error::ScenarioError;
pub(crate) use error::suggest;
pub(crate) use expect::metric;
pub(crate) use explore::{ExploreSpec, GRAIN, Trouble, is_resizable};
pub(crate) use file::ScenarioFile;
pub(crate) use registry::Registry;
pub use source::Scenario;
pub(crate) use sweep::{Abscissa, ClaimSpec, Formulas, MeasureSpec, PaperFigure, PlotSpec, SweepSpec, Take};
pub(crate) use understood::Understood;
