//! `format-1/` holds result folders as e704324 wrote them, and `behind-nat` as 95a3d22 did. Every later release must open
//! them, so never write them again: add a folder for each new format.

use std::fs;
use std::path::Path;

use super::{Desk, assert_has};

fn copy(from: &Path, to: &Path) {
    fs::create_dir(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        match entry.path().is_dir() {
            true => copy(&entry.path(), &to.join(entry.file_name())),
            false => drop(fs::copy(entry.path(), to.join(entry.file_name())).unwrap()),
        }
    }
}

#[test]
fn report_opens_the_folders_of_format_1() {
    let desk = Desk::with("");
    copy(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/results/format-1"), &desk.path("old"));

    desk.call("report old/run", 0);
    let page = desk.read("old/run/report.html");
    for part in [
        "<strong>Passed with caveats</strong>",
        "were not judged",
        "<title>crash</title>",
        "The ring and its shortcuts",
        "The slowest success",
    ] {
        assert_has(&page, part);
    }

    desk.call("report old/behind-nat", 0);
    assert_has(&desk.read("old/behind-nat/report.html"), " 2 stopped by a partition, 10 stopped by NAT");

    desk.call("report old/papers/small-world/tokens", 0);
    let runs = desk.rows("old/papers/small-world/tokens/runs.csv");
    assert_eq!(runs.iter().map(|row| &*row["sent"]).collect::<Vec<_>>(), ["2000", "2000", "4000", "4000"]);
    assert_has(&desk.call("report old/papers", 0).out, "1 of 1 claim holds");
    assert_has(&desk.read("old/papers/report.html"), "<title>20: 4,000");
}

#[test]
fn nothing_in_a_folder_without_a_ledger_is_lost() {
    let desk = Desk::with(super::TOKENS);
    copy(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/results/format-1"), &desk.path("old"));
    let summary = desk.read("old/run/summary.json");
    assert_has(&desk.call("run s.toml --out old/run --force", 2).err, "choose another folder, or move the file");
    assert_eq!(desk.read("old/run/summary.json"), summary);

    for (folder, name) in [("old/run", "report.html"), ("old/papers/small-world/tokens", "runs.csv")] {
        desk.write(&format!("{folder}/{name}"), "edited\n");
        for _ in 0..2 {
            desk.call(&format!("report {folder}"), 0);
            assert_eq!(desk.read(&format!("{folder}/old-{name}")), "edited\n");
            assert!(desk.read(&format!("{folder}/{name}")).len() > 100);
        }
    }
}
