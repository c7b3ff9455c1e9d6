//! The built-in protocols under drawn faults, and the cases in which `explore` once broke them.

use std::path::{Path, PathBuf};

use peerlab::{ExploreOptions, Lab, Scenario};

fn scenarios_in(folder: &str) -> Vec<(PathBuf, Scenario)> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests").join(folder);
    let mut paths: Vec<PathBuf> = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    assert!(!paths.is_empty());
    paths.into_iter().map(|path| (path.clone(), Scenario::load(path).unwrap())).collect()
}

fn assert_all_survive(runs: usize) {
    let mut options = ExploreOptions::default();
    options.runs = runs;
    let explore = |(_, scenario): (_, Scenario)| Lab::new().explore(&scenario, &options).unwrap();
    let explorations = scenarios_in("schedules").into_iter().map(explore);
    let broken: Vec<String> = explorations.filter(|it| !it.passed()).map(|it| it.to_string()).collect();
    assert!(broken.is_empty(), "{}", broken.join("\n"));
}

#[test]
fn built_in_protocols_survive_a_short_round_of_schedules() {
    assert_all_survive(20);
}

#[test]
#[ignore = "takes minutes"]
fn full_size_built_in_protocols_survive_2000_schedules() {
    assert_all_survive(2_000);
}

#[test]
fn cases_that_once_broke_a_protocol_now_pass() {
    for (path, scenario) in scenarios_in("regressions") {
        let outcome = crate::support::run(&scenario);
        assert!(outcome.passed(), "{}: {:#}", path.display(), outcome.summary()["invariants"]);
    }
}
