//! Result files.

mod failures;
mod folder;
mod judgement;
mod results;
mod text;

pub(crate) use failures::failures;
pub use folder::OutputError;
pub(crate) use folder::{Folder, PendingFile};
pub(crate) use judgement::{Judgement, Ruling, with_interval};
pub(crate) use results::{Results, Timing, pretty_json, read_json};
pub(crate) use text::{for_csv, for_terminal, grouped, rounded, span};
