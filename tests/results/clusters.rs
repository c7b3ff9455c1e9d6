//! The recipes of docs/reference/sweeps.md, as they are printed there, against stand-ins for ssh and Slurm.
#![cfg(unix)]

use std::os::unix::fs::symlink;
use std::process::Command;

use super::sweeps::assert_same_tables;
use super::{Desk, TOKENS};

/// Runs the command on this machine. Like a login, it starts in the home folder and sets `SHELL`, without which
/// GNU parallel runs no job and reports success.
const SSH: &str = r#"#!/bin/sh
while [ "$1" != -- ]; do shift; done
shift
cd "$HOME" && SHELL=/bin/sh exec sh -c "$*"
"#;

/// Runs jobs at once. Like a site with several clusters, it names the cluster after the job's number.
const SBATCH: &str = r#"#!/bin/sh -e
case "$1 $2" in
"--parsable "*)
    tasks=$(sed -n 's/^#SBATCH --array=1-//p' "$2")
    for task in $(seq "$tasks"); do
        SLURM_CPUS_PER_TASK=1 SLURM_ARRAY_TASK_ID=$task SLURM_ARRAY_TASK_COUNT=$tasks sh "$2" >&2
    done
    echo '4711;north' ;;
"--dependency=afterany:4711 --wrap") sh -c "$3" ;;
*) echo "sbatch: error: Job dependency problem: $1" >&2; exit 1 ;;
esac
"#;

fn recipe_with(words: &str) -> &'static str {
    let mut blocks =
        include_str!("../../docs/reference/sweeps.md").split("```").filter_map(|block| block.strip_prefix("sh\n"));
    blocks.find(|block| block.contains(words)).expect("the page has the recipe")
}

fn assert_gives_the_tables_of_one_piece(recipe: &str) {
    let (desk, home) = (Desk::with(TOKENS), tempfile::tempdir().unwrap());
    desk.write("study.toml", &format!("{TOKENS}network.loss = 0.1\nsweep.seeds = 10"));
    desk.write("machines", "4/stand-in.invalid\n");
    desk.write("sweep.sh", recipe_with("#SBATCH"));
    desk.call("sweep study.toml --out whole", 0);
    symlink(env!("CARGO_BIN_EXE_peerlab"), home.path().join("peerlab")).unwrap();
    desk.write("ssh", SSH);
    desk.write("sbatch", SBATCH);
    // A file that this process wrote could still be open in another test's child, and then cannot be run.
    let script = format!("install ssh sbatch \"$HOME\"; PATH=$HOME:$PATH; export PARALLEL_SSH=$HOME/ssh\n{recipe}");
    let mut shell = Command::new("sh");
    shell.env_clear().env("HOME", home.path()).env("PATH", std::env::var_os("PATH").unwrap());
    let output = shell.args(["-ec", &script]).current_dir(desk.root()).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    assert_same_tables(&desk, "whole", "results");
}

#[test]
#[ignore = "needs GNU parallel"]
fn tool_gnu_parallel_over_ssh_gives_the_tables_of_one_piece() {
    assert_gives_the_tables_of_one_piece(recipe_with("| parallel"));
}

#[test]
fn a_slurm_job_array_gives_the_tables_of_one_piece() {
    assert_gives_the_tables_of_one_piece(recipe_with("--parsable"));
}
