use std::fs;

use super::{Desk, TOKENS, assert_has};
use crate::support::Call;

const OWN: &str = r#"
[sweep]
seeds = 2
vary."population.peers" = [10, 20]
[[sweep.claim]]
says = "Messages grow | as the square"
source = "Theorem 0"
paper = 2
measure = { of = "messages.sent", slope = "population.peers", log = true }
within = 0.1
"#;

/// Runs an experiment of a user's own, in the folder of one of the papers.
pub fn quick(desk: &Desk, folder: &str) -> Call {
    desk.call(&format!("reproduce small-world --prepare --out {folder}"), 0);
    desk.write(&format!("{folder}/small-world/own.toml"), &format!("{TOKENS}{OWN}"));
    desk.call(&format!("reproduce small-world/own --out {folder}"), 0)
}

/// The edges of a graph in which every peer is linked to the first three.
fn hubs(peers: u32) -> String {
    (3..peers).flat_map(|peer| (0..3).map(move |hub| format!("{peer} {hub}\n"))).collect()
}

#[test]
fn every_experiment_that_ships_is_sound_and_has_claims() {
    let desk = Desk::with("");
    desk.write("crawl.txt", &hubs(40));
    desk.call("reproduce --prepare --crawl crawl.txt --out out", 0);
    for paper in ["percolation", "host-cache", "shortcut-ring", "small-world", "soft-hierarchy"] {
        for file in fs::read_dir(desk.path("out").join(paper)).expect(paper) {
            assert_has(&fs::read_to_string(file.unwrap().path()).unwrap(), "[[sweep.claim]]");
        }
    }
}

#[test]
fn a_claim_that_does_not_hold_is_said_plainly_everywhere() {
    let desk = Desk::with("");
    let out = quick(&desk, "out").out;
    assert_has(&out, "does not hold  Messages grow | as the square (Theorem 0)");
    assert_has(&out, "paper 2; measured 1");
    assert_has(&desk.read("out/report.html"), "0 of 1 claim hold, 1 does not");
    assert_has(&desk.read("out/claims.md"), "| Messages grow \\| as the square (Theorem 0) | 2 | 1");
    assert_eq!(desk.rows("out/claims.csv")[0]["verdict"], "does not hold");
    assert_eq!(desk.call("report out", 0).out, out);
}

#[test]
fn an_edited_experiment_is_kept_and_run() {
    let desk = Desk::with("");
    desk.call("reproduce small-world --prepare --out out", 0);
    let file = fs::read_dir(desk.path("out/small-world")).unwrap().next().unwrap().unwrap().path();
    let command = format!("reproduce small-world/{} --out out", file.file_stem().unwrap().display());
    fs::write(&file, format!("{TOKENS}{OWN}")).unwrap();
    assert_has(&desk.call(&command, 0).err, "is not as it ships");
    fs::write(&file, format!("{TOKENS}{}", OWN.replace("[10, 20]", "[10, 30]").replace("paper = 2", "paper = 1")))
        .unwrap();
    let call = desk.call(&command, 0);
    assert_has(&call.err, "Runs to make: 2; 2 are already done");
    assert_has(&call.out, "1 of 1 claim holds");
}

#[test]
fn an_unknown_paper_or_a_folder_of_something_else_is_refused() {
    let desk = Desk::with("");
    assert_has(&desk.call("reproduce small-word --out out", 2).err, "did you mean `small-world`?");
    assert!(!desk.path("out").exists());
    assert_has(&desk.call("reproduce --out .", 2).err, "holds no reproduction");
}

#[test]
fn experiments_on_a_crawl_wait_for_one_and_then_keep_to_it() {
    let desk = Desk::with("");
    let table = "reproduce percolation/table-4 --out out";
    assert_has(&desk.call(table, 2).err, "name one with --crawl");
    assert_has(&desk.call(&format!("{table} --crawl absent.txt"), 2).err, "absent.txt");
    desk.write("a.txt", &hubs(40));
    desk.write("b.txt", &hubs(50));
    assert_has(&desk.call("reproduce small-world --crawl a.txt --out out", 2).err, "none of these experiments");
    assert!(!desk.path("out").exists());

    let first = desk.call(&format!("{table} --crawl a.txt --seeds 1"), 0);
    assert_has(&first.out, "On the crawl");
    assert!(!first.err.contains("not as it ships"), "{first:?}");
    assert_has(&desk.call(&format!("{table} --seeds 1"), 0).err, "Runs to make: 0");
    assert_has(&desk.call(&format!("{table} --crawl b.txt"), 2).err, "runs on another crawl");
}

#[test]
fn another_first_seed_gives_other_runs() {
    let desk = Desk::with("");
    quick(&desk, "out");
    desk.call("reproduce small-world/own --seed 101 --out out", 0);
    let seeds: Vec<String> = desk.rows("out/small-world/own/runs.csv").iter().map(|row| row["seed"].clone()).collect();
    assert_eq!(seeds, ["101", "102", "101", "102"]);
}

#[test]
fn an_experiment_without_claims_shows_its_means() {
    let desk = Desk::with("");
    desk.call("reproduce side-by-side --prepare --out out", 0);
    desk.write("out/side-by-side/own.toml", &format!("{TOKENS}[sweep]\nmetrics.twice = '2 * peers.live'"));
    assert_has(&desk.call("reproduce side-by-side/own --out out", 0).out, "twice");
    assert_has(&desk.read("out/claims.md"), "| twice |\n| --- |\n");
}
