//! `peerlab report`

use std::path::PathBuf;

use super::exit::Status;
use super::{findings, reproduce};
use crate::experiment::Error;
use crate::experiment::reproduce::Reproduction;
use crate::experiment::sweep::Store;
use crate::observe::Summary;
use crate::report::{Folder, OutputError, read_json, write_run_page};

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The folder of a run, a sweep or a reproduction
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// For a sweep: end with status 1 if a run has a caveat
    #[arg(long)]
    strict: bool,
}

pub(super) fn execute(Arguments { folder, strict }: &Arguments) -> Result<Status, Error> {
    if folder.join(Store::MANIFEST).exists() {
        findings::publish(&Store::open(folder)?, true, *strict)
    } else if *strict && folder.is_dir() {
        Err(OutputError::new(folder, "--strict is for the folder of a sweep, and this holds none; leave it out").into())
    } else if folder.join(Reproduction::MARKER).exists() {
        reproduce::publish(&Reproduction::open(folder)?, true)
    } else if folder.join("summary.json").exists() {
        let summary = read_json::<Summary>(&folder.join("summary.json"), Summary::FORMAT)?.with_caveats();
        let folder = Folder::open(folder)?;
        write_run_page(&folder, &summary)?;
        findings::tell_folder(&folder);
        Ok(Status::Fine)
    } else {
        let what = if folder.is_dir() { "the folder holds no results" } else { "there is no such folder" };
        Err(OutputError::new(folder, format!("{what}; name the --out of a run, a sweep or a reproduction")).into())
    }
}
