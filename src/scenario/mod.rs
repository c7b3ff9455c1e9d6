//! From a scenario file to a checked plan.

mod behaviours;
mod builtin;
mod check;
mod error;
mod expect;
mod explore;
mod file;
mod matching;
mod overrides;
mod path;
mod promises;
mod purpose;
#[cfg(feature = "cli")]
mod reference;
mod registry;
#[cfg(feature = "cli")]
mod schema;
mod source;
mod sweep;
mod typed;
#[cfg(feature = "cli")]
mod understood;

pub(crate) use builtin::BUILT_IN;
pub(crate) use check::Plan;
pub use error::ScenarioError;
pub(crate) use expect::metric;
pub(crate) use explore::{ExploreSpec, is_resizable};
pub(crate) use file::ScenarioFile;
pub(crate) use purpose::Purpose;
#[cfg(feature = "cli")]
pub(crate) use reference::settings_reference;
pub(crate) use registry::Registry;
#[cfg(feature = "cli")]
pub(crate) use schema::json_schema;
pub use source::Scenario;
pub(crate) use source::for_each_path;
pub(crate) use sweep::{Abscissa, ClaimSpec, Formulas, MeasureSpec, PaperFigure, PlotSpec, SweepSpec, Take};
#[cfg(feature = "cli")]
pub(crate) use understood::{LatencyFacts, TopologyFacts, TraceFacts, Understood};
