//! Result files.

mod folder;
mod results;
mod text;

pub use folder::OutputError;
pub(crate) use folder::{Folder, PendingFile};
pub(crate) use results::{Results, Timing, pretty_json};
pub(crate) use text::{for_terminal, grouped, rounded};
