//! The built-in protocols under drawn faults, and the cases in which `explore` once broke them.

use std::path::{Path, PathBuf};

use peerlab::{ExploreOptions, Lab, Scenario};

pub fn scenarios_in(folder: &str) -> Vec<(PathBuf, Scenario)> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests").join(folder);
    let mut paths: Vec<PathBuf> = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.retain(|path| path.extension().is_some_and(|it| it == "toml"));
    paths.sort();
    assert!(!paths.is_empty());
    paths.into_iter().map(|path| (path.clone(), Scenario::load(path).unwrap())).collect()
}

fn at_the_ends_of_their_ranges() -> Vec<(PathBuf, Scenario)> {
    let scenario = |line: &str| {
        let words: Vec<&str> = line.split(' ').collect();
        let path = format!("{}/tests/schedules/{}.toml", env!("CARGO_MANIFEST_DIR"), words[0]);
        (line.into(), crate::support::load(&path, &words[1..]))
    };
    include_str!("schedules/ends.txt").lines().filter(|line| !line.starts_with('#')).map(scenario).collect()
}

fn assert_all_survive(scenarios: Vec<(PathBuf, Scenario)>, runs: usize) {
    let mut options = ExploreOptions::default();
    options.runs = runs;
    let explore = |(name, scenario): (PathBuf, Scenario)| {
        let exploration = Lab::new().explore(&scenario, &options).unwrap();
        (!exploration.passed()).then(|| format!("{}\n{exploration}", name.display()))
    };
    let broken: Vec<String> = scenarios.into_iter().filter_map(explore).collect();
    assert!(broken.is_empty(), "{}", broken.join("\n"));
}

#[test]
fn built_in_protocols_survive_a_short_round_of_schedules() {
    assert_all_survive(scenarios_in("schedules"), 20);
    assert_all_survive(at_the_ends_of_their_ranges(), 4);
}

#[test]
#[ignore = "takes minutes"]
fn full_size_built_in_protocols_survive_2000_schedules() {
    assert_all_survive(scenarios_in("schedules"), 2_000);
    assert_all_survive(at_the_ends_of_their_ranges(), 200);
}

#[test]
fn cases_that_once_broke_a_protocol_now_pass() {
    for (path, scenario) in scenarios_in("regressions") {
        let outcome = crate::support::run(&scenario);
        assert!(outcome.passed(), "{}: {:#}", path.display(), outcome.summary()["invariants"]);
    }
}
