//! Experiments on a crawl of a real network, which the user has to name.

use std::path::Path;

use crate::formats::read_graph;
use crate::scenario::ScenarioError;

/// Stands for the crawl in an experiment as it ships.
const PLACEHOLDER: &str = "path = \"CRAWL\"";

/// A graph file that has been read without fault.
pub(crate) struct Crawl {
    /// The line of an experiment that names it.
    line: String,
}

impl Crawl {
    pub fn new(path: &Path) -> Result<Self, ScenarioError> {
        let refuse = |cause: String| ScenarioError::new("--crawl", cause);
        read_graph(path, None, None).map_err(|error| refuse(error.to_string()))?;
        let whole = path.canonicalize().map_err(|error| refuse(format!("{}: {error}", path.display())))?;
        let text = whole.to_str().filter(|text| !text.contains(char::is_control));
        let text = text.ok_or_else(|| refuse("a scenario cannot hold this path as text; rename the file".into()))?;
        Ok(Self { line: format!("path = {}", toml::Value::from(text)) })
    }

    pub fn is_needed_by(shipped: &str) -> bool {
        shipped.contains(PLACEHOLDER)
    }

    pub(super) fn fill_in(&self, shipped: &str) -> String {
        shipped.replace(PLACEHOLDER, &self.line)
    }

    pub(super) fn is_named_in(&self, text: &str) -> bool {
        text.lines().any(|line| line == self.line)
    }
}

/// Whether `found` is the experiment as it ships, on whichever crawl.
pub(super) fn is_as_shipped(found: &str, shipped: &str) -> bool {
    let is_same =
        |(found, shipped): (&str, &str)| found == shipped || shipped == PLACEHOLDER && found.starts_with("path = ");
    found.lines().count() == shipped.lines().count() && found.lines().zip(shipped.lines()).all(is_same)
}
