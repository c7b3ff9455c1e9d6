//! Signals, kills and full disks.

use std::fs;
use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

use super::{Desk, TOKENS, assert_has};
use crate::support::{Call, command};

/// The log of the fault shows that a run is under way.
const LOGGED: &str = "fault = [{ kind = 'crash', at = '10ms', count = 1, restart_after = '0s' }]";

fn under_way(desk: &Desk, line: &str) -> Child {
    let words: Vec<&str> = line.split(' ').chain(["--log", "info"]).collect();
    until_under_way(command(desk.root(), &words))
}

fn until_under_way(mut command: Command) -> Child {
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::with_capacity(1, child.stderr.as_mut().unwrap()).lines().map(Result::unwrap);
    assert!(lines.any(|line| line.contains("crash")));
    drop(lines);
    child
}

fn end(child: Child, signals: &[&str]) -> Call {
    let script: String = signals.iter().map(|signal| format!("kill -{signal} {};", child.id())).collect();
    assert!(Command::new("sh").args(["-c", &script]).status().unwrap().success());
    child.wait_with_output().unwrap().into()
}

fn hidden_files(desk: &Desk) -> Vec<String> {
    desk.contents("out").into_keys().filter(|name| name.starts_with('.')).collect()
}

/// No file may grow past 64 KiB, which a program meets as it does a full disk.
fn with_little_room(desk: &Desk, line: &str) -> Call {
    let mut shell = Command::new("bash");
    shell.args(["-c", &format!("ulimit -f 64; exec \"$0\" {line}"), env!("CARGO_BIN_EXE_peerlab")]);
    shell.current_dir(desk.root()).output().unwrap().into()
}

#[test]
fn sigterm_keeps_the_results_so_far_even_if_it_comes_twice() {
    let desk = Desk::with(&format!("{TOKENS}{LOGGED}"));
    let call = end(under_way(&desk, "run s.toml --set duration=300d --out out"), &["TERM", "TERM"]);
    assert_eq!(call.status, Some(130), "{call:?}");
    assert_has(&desk.read("out/summary.json"), "\"partial\": true");
    assert_eq!(hidden_files(&desk), [""; 0]);
}

#[test]
#[cfg(target_os = "linux")]
fn a_hang_up_keeps_the_results_so_far_unless_it_is_to_be_ignored() {
    let desk = Desk::with(&format!("{TOKENS}{LOGGED}"));
    // The test itself may run under `nohup`.
    let start = |handling: &str| {
        let mut launcher = Command::new("env");
        launcher.args([handling, env!("CARGO_BIN_EXE_peerlab"), "run", "s.toml", "--set", "duration=300d"]);
        launcher.args(["--out", "out", "--force", "--log", "info"]).current_dir(desk.root());
        until_under_way(launcher)
    };
    assert_eq!(end(start("--default-signal=HUP"), &["HUP"]).status, Some(130));
    assert_has(&desk.read("out/summary.json"), "\"partial\": true");
    // After a hang-up that counted, Ctrl-C would be the second signal, and end it without results.
    fs::remove_file(desk.root().join("out/summary.json")).unwrap();
    end(start("--ignore-signal=HUP"), &["HUP", "INT"]);
    assert_has(&desk.read("out/summary.json"), "\"partial\": true");
}

#[test]
#[cfg(target_os = "linux")]
fn results_are_written_even_if_standard_output_cannot_be() {
    for (line, file) in [
        ("run s.toml", "summary.json"),
        ("explore soft-hierarchy-cycle --runs 1 --set population.peers=10", "exploration.json"),
    ] {
        let desk = Desk::with(TOKENS);
        let call = with_little_room(&desk, &format!("{line} --out out >/dev/full"));
        assert!(call.status == Some(2) && format!("{call:?}").contains("standard output cannot be"), "{call:?}");
        assert!(desk.contents("out").contains_key(file) && hidden_files(&desk).is_empty());
    }
}

#[test]
fn the_advice_after_an_interrupted_forced_sweep_keeps_its_runs() {
    let desk = Desk::with(&format!("{TOKENS}{LOGGED}"));
    // The larger network runs first, and is the one that ends.
    let line =
        "sweep s.toml --seeds 1 --threads 1 --together duration=1s,300d --together population.peers=21,20 --out out";
    let child = under_way(&desk, &format!("{line} --force"));
    while !fs::read_dir(desk.path("out/runs"))
        .unwrap()
        .flatten()
        .any(|it| it.path().extension() == Some("json".as_ref()))
    {
        std::thread::sleep(std::time::Duration::from_millis(10));
    }
    let call = end(child, &["TERM"]);
    assert_eq!(call.status, Some(130), "{call:?}");
    assert_has(&call.err, "the same command, without --force, to resume");
    assert_eq!(desk.contents("out/runs").len(), 1);
    let call = end(under_way(&desk, line), &["INT"]);
    assert_has(&call.err, "the same command to resume");
    assert_eq!(desk.contents("out/runs").len(), 1);
}

#[test]
fn what_a_kill_leaves_is_cleared_by_the_next_command_and_a_live_runs_files_are_not() {
    let desk = Desk::with(&format!("{TOKENS}{LOGGED}"));
    let child = under_way(&desk, "run s.toml --set duration=300d --out out");
    let pending = hidden_files(&desk);
    assert!(!pending.is_empty());
    for command in ["run s.toml", "run s.toml --force", "sweep s.toml", "sweep s.toml --force"] {
        assert_has(&desk.call(&format!("{command} --out out"), 2).err, "another command is writing");
    }
    assert_eq!(hidden_files(&desk), pending);
    end(child, &["KILL"]);
    desk.call("sweep s.toml --seeds 1 --out out", 0);
    assert_eq!(hidden_files(&desk), [""; 0]);

    fs::remove_dir_all(desk.path("out")).unwrap();
    end(under_way(&desk, "run s.toml --set duration=300d --out out"), &["KILL"]);
    desk.call("run s.toml --out out", 0);
    assert_eq!(hidden_files(&desk), [""; 0]);
}

#[test]
fn a_file_that_the_user_edits_during_a_run_costs_only_itself() {
    let desk = Desk::with(&format!("{TOKENS}{LOGGED}"));
    desk.call("run s.toml --out out", 0);
    let child = under_way(&desk, "run s.toml --set duration=300d --out out --force");
    desk.write("out/scenario.toml", "# the next variant");
    assert_has(&end(child, &["TERM"]).err, "changed since");
    assert_has(&desk.read("out/summary.json"), "\"partial\": true");
    assert_eq!(desk.read("out/scenario.toml"), "# the next variant");
}

#[test]
fn another_machines_pending_file_is_cleared_only_when_it_is_old() {
    let desk = Desk::with(TOKENS);
    desk.call("run s.toml --out out", 0);
    desk.write("out/.partial-00000001-Ab3dE9", "");
    desk.call("report out", 0);
    let file = fs::File::options().write(true).open(desk.path("out/.partial-00000001-Ab3dE9")).unwrap();
    file.set_modified(std::time::UNIX_EPOCH).unwrap();
    desk.call("report out", 0);
    assert_eq!(hidden_files(&desk), [""; 0]);
}

#[test]
fn a_file_that_does_not_fit_costs_only_itself() {
    for (flags, lost) in [("--trace", "trace.jsonl"), ("--set population.peers=3000 --set duration=50ms", "peers.csv")]
    {
        let desk = Desk::with(TOKENS);
        let call = with_little_room(&desk, &format!("run s.toml --out out {flags}"));
        assert_eq!(call.status, Some(2), "{call:?}");
        assert!(call.err.contains("it cannot be written") && call.err.contains("are kept"), "{call:?}");
        let kept = desk.contents("out");
        assert!(!kept.contains_key(lost) && kept.contains_key("timeseries.csv") && hidden_files(&desk).is_empty());
        desk.call("report out", 0);

        desk.call(&format!("run s.toml --out out --force {flags}"), 0);
        assert_eq!(desk.contents("out")["summary.json"], kept["summary.json"], "the run went to its end");
        assert!(desk.path("out").join(lost).exists());
    }
}

#[test]
#[ignore = "needs strace"]
fn tool_every_file_is_synced_before_it_gets_its_name() {
    let desk = Desk::with(TOKENS);
    let mut strace = Command::new("strace");
    strace.args(["-f", "-y", "-o", "calls", "-e", "trace=/sync|rename|link", env!("CARGO_BIN_EXE_peerlab")]);
    assert!(
        strace
            .args(["run", "s.toml", "--trace", "--out", "out"])
            .current_dir(desk.root())
            .output()
            .unwrap()
            .status
            .success()
    );
    let (calls, mut synced, mut named) = (desk.read("calls"), Vec::new(), 0);
    for (line, start) in calls.lines().filter_map(|line| Some((line, line.find(".partial-")?))) {
        let file = &line[start..][..".partial-00000001-Ab3dE9".len()];
        if line.contains("fsync(") {
            synced.push(file);
        } else if !line.contains("unlink") {
            assert!(synced.contains(&file), "{line}");
            named += 1;
        }
    }
    assert_eq!(named, desk.contents("out").len());
}

#[test]
fn a_sweep_stops_when_an_input_changes_and_keeps_no_run_of_the_new_one() {
    let desk = Desk::with(&format!(
        "duration = '1s'\nprotocol.kind = 'flood'\ntopology = {{ kind = 'file', path = 'g.txt' }}\n{LOGGED}"
    ));
    desk.write("g.txt", "0 1\n1 2\n");
    // Its log fills the pipe long before its end.
    let child = under_way(&desk, "sweep s.toml --seeds 3000 --out out");
    assert_has(&desk.call("run s.toml --out out --force", 2).err, "another command is writing");
    desk.write("g.txt", "0 1\n1 2\n2 0\n");
    let call = end(child, &[]);
    assert!(call.status == Some(2) && call.err.contains("g.txt: it has changed since the sweep began"), "{call:?}");
    assert_has(&desk.call("sweep s.toml --seeds 3000 --out out", 2).err, "other settings or input files");
    desk.write("g.txt", "0 1\n1 2\n");
    desk.call("sweep s.toml --seeds 3000 --shard 1/100 --out out", 0);
    desk.call("report out", 1);
    assert!(desk.rows("out/runs.csv").iter().all(|row| row["overlay.edges"] == "2"));
}
