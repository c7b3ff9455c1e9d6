//! The commands and links in the README and the docs name things that exist.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use crate::support::peerlab;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

fn pages() -> Vec<PathBuf> {
    let root = Path::new(ROOT);
    let in_folder = |folder| fs::read_dir(root.join(folder)).unwrap().map(|entry| entry.unwrap().path());
    let docs = ["docs", "docs/guide", "docs/protocols", "docs/reference"].into_iter().flat_map(in_folder);
    docs.filter(|path| path.is_file()).chain([root.join("README.md")]).collect()
}

/// A page without its blocks of code.
fn prose(page: &Path) -> String {
    fs::read_to_string(page).unwrap().split("```").step_by(2).collect()
}

/// The anchor that GitHub gives to a line, if that is a heading.
fn anchor_of(line: &str) -> Option<String> {
    let title = line.strip_prefix('#')?.trim_start_matches('#').trim();
    Some(title.to_lowercase().replace(' ', "-").replace(|c: char| !c.is_alphanumeric() && !"-_".contains(c), ""))
}

#[test]
fn every_relative_link_in_the_manual_leads_to_a_file_and_its_heading() {
    let mut broken = Vec::new();
    for page in pages().into_iter().chain([Path::new(ROOT).join("CHANGELOG.md")]) {
        let text = prose(&page);
        let links = text.split("](").skip(1).filter_map(|rest| rest.split(')').next());
        for link in links.filter(|link| !link.contains("://")) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.parent().unwrap().join(file) };
            let has_heading = || prose(&target).lines().filter_map(anchor_of).any(|found| found == anchor);
            if !(target.exists() && (anchor.is_empty() || has_heading())) {
                broken.push(format!("{}: {link}", page.display()));
            }
        }
    }
    assert!(broken.is_empty(), "{broken:#?}");
}

#[test]
fn every_built_in_scenario_and_experiment_that_the_manual_names_exists() {
    let text: String = pages().iter().map(|page| fs::read_to_string(page).unwrap()).collect();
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
