//! The commands in the README and the docs name things that exist.

use std::collections::BTreeSet;
use std::path::Path;

use crate::support::peerlab;

#[test]
fn every_built_in_scenario_and_experiment_that_the_manual_names_exists() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let in_folder = |folder| std::fs::read_dir(root.join(folder)).unwrap().map(|entry| entry.unwrap().path());
    let pages = ["docs", "docs/guide", "docs/protocols", "docs/reference"]
        .into_iter()
        .flat_map(in_folder)
        .filter(|path| path.is_file());
    let text: String =
        pages.chain([root.join("README.md")]).map(|page| std::fs::read_to_string(page).unwrap()).collect();
    let mut named = BTreeSet::new();
    for line in text.split(['\n', '`']) {
        if let ["peerlab", command @ ("run" | "sweep" | "explore" | "reproduce"), name, ..] =
            line.split_whitespace().collect::<Vec<_>>()[..]
            && name.starts_with(|first: char| first.is_ascii_lowercase())
            && !name.ends_with(".toml")
        {
            named.insert((command == "reproduce", name));
        }
    }
    assert!(named.len() > 20, "{named:?}");
    let folder = tempfile::tempdir().unwrap();
    for (is_experiment, name) in named {
        let arguments: &[&str] =
            if is_experiment { &["reproduce", name, "--prepare", "--out", "papers"] } else { &["check", name] };
        let call = peerlab(folder.path(), arguments);
        assert_eq!(call.status, Some(0), "{}", call.err);
    }
}
