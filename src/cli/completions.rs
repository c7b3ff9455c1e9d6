//! `peerlab completions`

use std::path::PathBuf;

use clap_complete::Shell;

use super::exit::Status;
use super::terminal;

#[derive(clap::Args)]
#[command(after_help = "For this session of bash: source <(peerlab completions bash)")]
pub(super) struct Arguments {
    /// The shell to complete in
    shell: Shell,
}

pub(super) fn execute(mut commands: clap::Command, arguments: &Arguments) -> Status {
    // A program with protocols of its own has this command line under its own name.
    let program = PathBuf::from(std::env::args_os().next().unwrap_or_default());
    let name = program.file_stem().map_or("peerlab".into(), |name| name.to_string_lossy());
    let mut script = Vec::new();
    clap_complete::generate(arguments.shell, &mut commands, name, &mut script);
    terminal::print(&String::from_utf8_lossy(&script));
    Status::Fine
}
