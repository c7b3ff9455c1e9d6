//! `format-1/` holds result folders as the first release wrote them. Every later release must open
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

    desk.call("report old/papers/small-world/tokens", 0);
    let runs = desk.rows("old/papers/small-world/tokens/runs.csv");
    assert_eq!(runs.iter().map(|row| &*row["sent"]).collect::<Vec<_>>(), ["2000", "2000", "4000", "4000"]);
    assert_has(&desk.call("report old/papers", 0).out, "1 of 1 claim holds");
    assert_has(&desk.read("old/papers/report.html"), "<title>20: 4,000");
}

#[test]
fn force_replaces_the_results_of_format_1_and_nothing_beside_them() {
    let old = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/results/format-1");
    let desk = Desk::with(super::TOKENS);
    copy(&old, &desk.path("old"));
    desk.call("run s.toml --out old/run --force", 0);
    assert!(!desk.path("old/run/trace.jsonl").exists());
    assert_has(&desk.read("old/run/scenario.toml"), "relay");
    desk.call("sweep s.toml --seeds 1 --out old/papers/small-world/tokens --force", 0);

    for name in ["scenario.toml", "overlay.edges", "operations.csv", "report.html", "trace.jsonl"] {
        let folder = format!("with-own-{name}");
        copy(&old.join("run"), &desk.path(&folder));
        desk.write(&format!("{folder}/{name}"), "# mine\n");
        assert_has(&desk.call(&format!("run s.toml --trace --out {folder} --force"), 2).err, name);
        assert_eq!(desk.read(&format!("{folder}/{name}")), "# mine\n");
    }
}

#[test]
fn a_result_of_format_1_that_has_been_edited_is_the_users() {
    let old = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/results/format-1/run");
    let desk = Desk::with(super::TOKENS);
    copy(&old, &desk.path("column"));
    desk.write("column/operations.csv", &desk.read("column/operations.csv").replace('\n', ",note\n"));
    assert_has(&desk.call("run s.toml --out column --force", 2).err, "operations.csv");

    copy(&old, &desk.path("later"));
    let file = fs::File::options().write(true).open(desk.path("later/scenario.toml")).unwrap();
    file.set_modified(std::time::SystemTime::now() + std::time::Duration::from_mins(10)).unwrap();
    assert_has(&desk.call("run s.toml --out later --force", 2).err, "scenario.toml");
}
