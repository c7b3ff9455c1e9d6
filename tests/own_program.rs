//! A user's program, with a protocol that panics. It calls itself to see what its user would see.

mod support;

use std::process::{Command, ExitCode};

const AS_USER: &str = "PEERLAB_TEST_AS_USER";

fn main() -> ExitCode {
    if std::env::var_os(AS_USER).is_some() {
        return peerlab::Lab::new().register::<support::probe::Probe>().main();
    } else if std::env::args().any(|argument| argument == "--list" || argument == "--ignored") {
        return ExitCode::SUCCESS;
    }
    let folder = tempfile::tempdir().unwrap();
    let scenario =
        "duration = '1m'\npopulation.peers = 3\nprotocol = { kind = 'probe', script = [[2, '1500ms', 'panic', 0]] }";
    std::fs::write(folder.path().join("my scenario.toml"), scenario).unwrap();
    let call = |command: &mut Command| -> support::Call {
        command.current_dir(folder.path()).env(AS_USER, "").env_remove("RUST_BACKTRACE").output().unwrap().into()
    };
    let first = call(Command::new(std::env::current_exe().unwrap()).args(["run", "my scenario.toml", "--seed", "9"]));
    assert_eq!(first.status, Some(1));
    assert!(
        first.err.starts_with("error: peer 2 panicked at virtual time 1.5s: the script said so (tests"),
        "{first:?}"
    );

    let replay = first.err.split_once("To replay it: ").expect("a replay command").1;
    assert!(replay.ends_with("--seed 9\n"), "{replay}");
    if cfg!(unix) {
        assert_eq!(call(Command::new("sh").args(["-c", replay])).err, first.err);
    }
    println!("a panic names its peer, its time and a command that replays it ... ok");
    ExitCode::SUCCESS
}
