//! `peerlab schema`

use super::exit::Status;
use super::terminal;
use crate::experiment::Lab;
use crate::report::pretty_json;
use crate::scenario::{json_schema, settings_reference};

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// Print the reference of all settings instead, as Markdown
    #[arg(long)]
    markdown: bool,
}

pub(super) fn execute(lab: &Lab, arguments: &Arguments) -> Status {
    let schema = json_schema(&lab.registry);
    terminal::print(&if arguments.markdown { settings_reference(&schema) } else { pretty_json(&schema) });
    Status::Fine
}
