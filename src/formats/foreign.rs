//! Text formats that no reader takes, by name.

use super::error::Flaw;
use super::json::is_json;
use super::separator::{content_lines, is_comment, is_decimal};

/// Why a table could not be read: that the `text` is in another format, if it is, and else the `flaw` itself.
pub(super) fn explain(flaw: Flaw, text: &str, wanted: &str) -> Flaw {
    if is_json(text) {
        return flaw;
    }
    let is_xml = text.trim_start().starts_with('<') && text.trim_end().ends_with('>');
    match is_xml.then_some("XML").or_else(|| name(text)) {
        Some(name) => Flaw::new(format!("it looks like {name}, which is not read here; convert it to {wanted}")),
        None => flaw,
    }
}

pub(super) fn name(text: &str) -> Option<&'static str> {
    let lines: Vec<&str> = content_lines(text).take(20).map(|(line, _)| line).collect();
    let name_at = |(place, line): (usize, &&str)| {
        let line = line[..line.floor_char_boundary(200)].to_lowercase();
        let opens_block = line.contains('{') || lines.get(place + 1).is_some_and(|next| next.starts_with('{'));
        match line.split_whitespace().collect::<Vec<_>>()[..] {
            ["*vertices", ..] => Some("Pajek"),
            ["p", "edge" | "edges" | "sp" | "col" | "max" | "tw", peers, _] if is_decimal(peers) => Some("DIMACS"),
            ["graph" | "digraph" | "strict" | "graph{" | "digraph{", ..] if opens_block => Some("Graphviz DOT"),
            [first, second, ..] if second.starts_with('{') && !first.contains([':', ',', ';', '{']) => {
                Some("a multiline adjacency list")
            }
            _ if line.contains('|') && line.contains("--") && line.chars().all(|c| "|-: ".contains(c)) => {
                Some("a Markdown table")
            }
            ["leda.graph"] => Some("LEDA"),
            [only] if only.starts_with(">>graph6<<") || only.starts_with(">>sparse6<<") => Some("graph6"),
            [first, ..] if first.starts_with("nodedef>") => Some("GDF"),
            [first, ..] if first.starts_with("(tlp") => Some("Tulip"),
            ["dl", size, ..] if size.starts_with('n') && line.contains('=') => Some("UCINET's DL"),
            ["topology:", "(", ..] => Some("BRITE"),
            ["create" | "insert", "table" | "into", _, ..] => Some("SQL"),
            [only] if only.starts_with("[[") || only.starts_with('[') && lines.iter().any(|it| it.contains(" = ")) => {
                Some("TOML or INI")
            }
            _ => None,
        }
    };
    lines.iter().enumerate().find_map(name_at).or_else(|| is_yaml(text).then_some("YAML"))
}

/// Whether a key without a value has keys or items nested under it.
fn is_yaml(text: &str) -> bool {
    let is_content = |line: &&str| !line.trim().is_empty() && !is_comment(line.trim());
    let lines: Vec<&str> = text.lines().filter(is_content).take(40).map(str::trim_end).collect();
    let indent = |line: &str| line.len() - line.trim_start().len();
    let nests = |pair: &[&str]| {
        let is_key = |line: &str| line.split_once(':').is_some_and(|(key, _)| !is_decimal(key.trim()));
        let has_nested_key =
            pair[0].ends_with(':') && is_key(pair[0]) && is_key(pair[1]) && indent(pair[1]) > indent(pair[0]);
        pair[0].contains(':') && pair[1].trim_start().starts_with("- ") || has_nested_key
    };
    lines.windows(2).any(nests)
}
