//! The contents that a sweep's input files had when it began, which all of its runs must be of.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufReader, Read};
use std::path::Path;
use std::time::SystemTime;

use toml::Value;

use super::Manifest;
use crate::actor::mix;
use crate::observe::Summary;
use crate::report::OutputError;
use crate::scenario::{Scenario, for_each_path};

/// The hash of each file, by its path.
#[derive(Default)]
pub(super) struct Inputs(BTreeMap<String, u64>);

impl Inputs {
    /// Of a filled scenario. Files count by their names and contents, not by their folders, so that a sweep can move with them.
    pub fn fingerprint(&mut self, scenario: &str) -> u64 {
        let mut settings = Value::Table(scenario.parse().expect("a filled scenario is TOML"));
        for_each_path("", &mut settings, &mut |path| {
            let content = *self.0.entry(path.clone()).or_insert_with(|| hash_of_file(path));
            *path = format!("{} {content}", Path::new(path).file_name().unwrap_or_default().display());
        });
        hash(format!("{} {} {settings}", Manifest::RELEASE, Summary::ENGINE).as_bytes())
    }

    /// The result of `run`, which reads the files of `scenario`, unless one of them has changed.
    pub fn unchanged_in<T>(&self, scenario: &Scenario, run: impl Fn() -> T) -> Result<T, OutputError> {
        let mut paths = Vec::new();
        for_each_path("", &mut scenario.table().clone(), &mut |path| paths.extend(self.0.get_key_value(path)));
        let times = || -> Vec<Option<SystemTime>> {
            paths.iter().map(|(path, _)| std::fs::metadata(path).and_then(|it| it.modified()).ok()).collect()
        };
        loop {
            let (before, result) = (times(), run());
            if let Some((path, _)) = paths.iter().find(|&&(path, &content)| hash_of_file(path) != content) {
                let cause = "it has changed since the sweep began, and runs of both contents would be mixed; to resume, \
                             put the earlier one back, or else sweep the new one into another folder";
                return Err(OutputError::new(Path::new(path), cause));
            } else if times() == before {
                return Ok(result);
            }
            // It may have been changed and changed back while the run read it.
        }
    }
}

fn hash(content: impl Read) -> u64 {
    BufReader::new(content).bytes().map_while(Result::ok).fold(0, |state, byte| mix(state, byte.into()))
}

fn hash_of_file(path: &str) -> u64 {
    File::open(path).map_or(0, hash)
}
