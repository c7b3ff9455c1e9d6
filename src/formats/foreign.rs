//! Text formats that no reader takes, so that a refusal can name them.

use super::error::Flaw;
use super::rows::content_lines;

/// How one of a format's first lines starts, in lower case.
const MARKS: [(&str, &[&str]); 13] = [
    ("XML", &["<?xml", "<graphml"]),
    ("Pajek", &["*vertices"]),
    ("DIMACS", &["p edge", "p sp ", "p col ", "p max ", "p tw "]),
    ("Graphviz DOT", &["digraph", "graph ", "graph{", "strict "]),
    ("a Markdown table", &["|--", "| --", "|:-", "| :-"]),
    ("LEDA", &["leda.graph"]),
    ("graph6", &[">>graph6<<", ">>sparse6<<"]),
    ("GDF", &["nodedef>"]),
    ("Tulip", &["(tlp"]),
    ("UCINET's DL", &["dl n"]),
    ("BRITE", &["topology: ("]),
    ("SQL", &["create table", "insert into"]),
    ("YAML", &["- "]),
];

/// Why a table could not be read: that the `text` is in another format, if it is, and else the `flaw` itself.
pub(super) fn explain(flaw: Flaw, text: &str, wanted: &str) -> Flaw {
    name(text).map_or(flaw, |name| unread(name, wanted))
}

pub(super) fn name(text: &str) -> Option<&'static str> {
    let name_of = |(line, _): (&str, usize)| {
        let start = line[..line.floor_char_boundary(20)].to_lowercase();
        MARKS.iter().find(|(_, marks)| marks.iter().any(|mark| start.starts_with(mark)))
    };
    content_lines(text).take(3).find_map(name_of).map(|(name, _)| *name)
}

pub(super) fn unread(name: &str, wanted: &str) -> Flaw {
    Flaw::new(format!("it looks like {name}, which is not read here; convert it to {wanted}"))
}
