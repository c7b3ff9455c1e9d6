//! Another commit, built from this repository's history, to run side by side with today's program.

use std::path::{Path, PathBuf};
use std::process::Command;

/// The one that `PEERLAB_BASE` names, or else the last release.
pub fn commit() -> String {
    std::env::var("PEERLAB_BASE").unwrap_or("95a3d22".into())
}

/// Its source. The first call unpacks and builds it, which takes some minutes.
pub fn folder() -> PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(commit());
    if !program_in(&folder).exists() {
        let archive = folder.with_extension("tar");
        std::fs::create_dir_all(&folder).expect("the target folder can be written");
        succeed(Command::new("git").args(["archive", &commit(), "--output"]).arg(&archive));
        succeed(Command::new("tar").arg("-xf").arg(&archive).current_dir(&folder));
        let build = ["build", "--release", "--locked", "--target-dir", "target"];
        succeed(Command::new(env!("CARGO")).args(build).current_dir(&folder));
    }
    folder
}

pub fn program() -> PathBuf {
    program_in(&folder())
}

fn program_in(folder: &Path) -> PathBuf {
    folder.join("target/release/peerlab")
}

fn succeed(command: &mut Command) {
    assert!(command.status().is_ok_and(|status| status.success()), "{command:?} failed");
}
