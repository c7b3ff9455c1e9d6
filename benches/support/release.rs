//! The first release, built from this repository's history, to run side by side with today's program.

use std::path::{Path, PathBuf};
use std::process::Command;

pub const COMMIT: &str = "e704324";

/// Its source. The first call unpacks and builds it, which takes some minutes.
pub fn folder() -> PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(COMMIT);
    if !program_in(&folder).exists() {
        let archive = folder.with_extension("tar");
        std::fs::create_dir_all(&folder).expect("the target folder can be written");
        succeed(Command::new("git").args(["archive", COMMIT, "--output"]).arg(&archive));
        succeed(Command::new("tar").arg("-xf").arg(&archive).current_dir(&folder));
        let build = ["build", "--release", "--locked", "--target-dir", "target"];
        // It lies inside this checkout, whose `.cargo/config.toml` it did not have.
        succeed(Command::new(env!("CARGO")).args(build).env("CFLAGS", "").current_dir(&folder));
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
