//! What the integration tests share.
#![allow(dead_code, reason = "each test program uses its own part")]

pub mod probe;

use std::path::{Path, PathBuf};
use std::process::Output;

use peerlab::{Lab, Outcome, RunOptions, Scenario};

pub fn scenario(text: &str) -> Scenario {
    Scenario::from_toml(text).unwrap_or_else(|error| panic!("{error}"))
}

/// A built-in scenario or a file, with `KEY=VALUE` overrides.
pub fn load(name: &str, overrides: &[&str]) -> Scenario {
    with(Scenario::load(name).unwrap_or_else(|error| panic!("{error}")), overrides)
}

pub fn with(scenario: Scenario, overrides: &[&str]) -> Scenario {
    overrides.iter().fold(scenario, |scenario, assignment| {
        let (key, value) = assignment.split_once('=').expect("KEY=VALUE");
        scenario.with(key, value).unwrap_or_else(|error| panic!("{error}"))
    })
}

pub fn run(scenario: &Scenario) -> Outcome {
    run_in(&Lab::new(), scenario)
}

/// Runs on one thread, since tests run side by side, and checks that every message is accounted for.
pub fn run_in(lab: &Lab, scenario: &Scenario) -> Outcome {
    let mut options = RunOptions::default();
    options.threads = Some(1);
    let outcome = lab.run_with(scenario, &options).unwrap_or_else(|error| panic!("{error}"));
    assert_balanced(&outcome);
    outcome
}

pub fn assert_balanced(outcome: &Outcome) {
    let sum = |fields: &[&str]| fields.iter().map(|field| number(outcome, &format!("messages.{field}"))).sum::<f64>();
    let ends = ["delivered", "in_flight", "dropped.loss", "dropped.partition", "dropped.dead", "dropped.overflow"];
    let by_nat = outcome.metric("messages.stopped_by_nat").unwrap_or(0.0);
    assert_eq!(sum(&["sent", "duplicated"]), sum(&ends) + by_nat, "the accounts do not balance: {outcome:?}");
}

#[track_caller]
pub fn number(outcome: &Outcome, path: &str) -> f64 {
    outcome.metric(path).unwrap_or_else(|| panic!("no number at {path} in {outcome:?}"))
}

#[track_caller]
pub fn assert_near(value: f64, expected: f64, tolerance: f64) {
    assert!((value - expected).abs() <= tolerance, "{value} is not within {tolerance} of {expected}");
}

/// Why the scenario is refused.
#[track_caller]
pub fn refusal(scenario: &Scenario) -> String {
    Lab::new().check(scenario).expect_err("the scenario should be refused").to_string()
}

/// The text of one result file.
pub fn result_file(outcome: &Outcome, name: &str) -> String {
    let folder = tempfile::tempdir().unwrap();
    outcome.write(folder.path()).unwrap();
    std::fs::read_to_string(folder.path().join(name)).unwrap()
}

/// One column of a CSV result file.
pub fn column(outcome: &Outcome, file: &str, name: &str) -> Vec<String> {
    let text = result_file(outcome, file);
    let mut reader = csv::Reader::from_reader(text.as_bytes());
    let index = reader.headers().unwrap().iter().position(|header| header == name).expect("no such column");
    reader.records().map(|record| record.unwrap()[index].to_owned()).collect()
}

/// One of the public data sets that docs/reference/inputs.md lists.
pub fn real_data(path: &str) -> PathBuf {
    let folder = std::env::var_os("PEERLAB_DATA")
        .expect("set PEERLAB_DATA to the folder that docs/reference/inputs.md describes");
    let file = std::path::absolute(Path::new(&folder).join(path)).unwrap();
    assert!(file.is_file(), "{} is missing; docs/reference/inputs.md says where it is published", file.display());
    file
}

pub fn command(folder: &Path, arguments: &[&str]) -> std::process::Command {
    let mut command = std::process::Command::new(env!("CARGO_BIN_EXE_peerlab"));
    command.current_dir(folder).args(arguments).env_remove("RUST_LOG").env_remove("RUST_BACKTRACE");
    command.envs(HOME);
    command
}

/// The program under a resource limit, such as `-v 500000`.
pub fn limited_command(limit: &str, folder: &Path, arguments: &[&str]) -> std::process::Command {
    let mut shell = std::process::Command::new("sh");
    shell.args(["-c", &format!("ulimit {limit} && exec \"$0\" \"$@\""), env!("CARGO_BIN_EXE_peerlab")]);
    shell.current_dir(folder).args(arguments).env_remove("RUST_LOG").env_remove("RUST_BACKTRACE");
    shell.envs(HOME);
    shell
}

/// What a call of the program left.
#[derive(Debug)]
pub struct Call {
    pub status: Option<i32>,
    pub out: String,
    pub err: String,
}

impl From<Output> for Call {
    fn from(output: Output) -> Self {
        let text = |bytes: Vec<u8>| String::from_utf8(bytes).unwrap();
        Self { status: output.status.code(), out: text(output.stdout), err: text(output.stderr) }
    }
}

/// Calls the program in `folder`.
pub fn peerlab(folder: &Path, arguments: &[&str]) -> Call {
    command(folder, arguments).output().unwrap().into()
}

/// Runs the program on a scenario, and gives its summary, its trace and the text of `operations.csv`.
pub fn traced(text_or_path: &str) -> (serde_json::Value, Vec<serde_json::Value>, String) {
    let folder = tempfile::tempdir().unwrap();
    let file = if text_or_path.contains('\n') { "scenario.toml" } else { text_or_path };
    std::fs::write(folder.path().join("scenario.toml"), text_or_path).unwrap();
    let call = peerlab(folder.path(), &["run", file, "--trace", "--out", "out", "--threads", "1"]);
    assert!(matches!(call.status, Some(0 | 1 | 3)), "{call:?}\n{text_or_path}");
    let read = |name: &str| std::fs::read_to_string(folder.path().join("out").join(name)).unwrap();
    let trace = read("trace.jsonl").lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    (serde_json::from_str(&read("summary.json")).unwrap(), trace, read("operations.csv"))
}

/// The kinds of a run's caveats.
pub fn caveats(outcome: &Outcome) -> Vec<&str> {
    outcome.summary()["caveats"].as_array().unwrap().iter().map(|caveat| caveat["kind"].as_str().unwrap()).collect()
}

/// Keeps the secret that nodes make out of the user's own folders.
pub const HOME: [(&str, &str); 2] =
    [("HOME", env!("CARGO_TARGET_TMPDIR")), ("XDG_CONFIG_HOME", env!("CARGO_TARGET_TMPDIR"))];
