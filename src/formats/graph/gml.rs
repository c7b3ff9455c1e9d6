//! The Graph Modelling Language: keys with values, and lists of them in brackets.
//!
//! Peers are named by their labels if each has its own, as NetworkX has it, and else by their ids.

use std::borrow::Cow;

use super::Links;
use crate::formats::error::{Flaw, quoted, too_deep};
use crate::formats::limits;
use crate::formats::names::Names;

/// Whether `graph [` comes near the start, after at most a few keys such as `Creator`.
pub(super) fn opens_graph(text: &str) -> bool {
    let words: Vec<&str> = Tokens { text, offset: 0 }.take(16).collect();
    words.windows(2).any(|pair| pair[0].eq_ignore_ascii_case("graph") && pair[1] == "[")
}

pub(super) fn read(text: &str, links: &mut Links) -> Result<(), Flaw> {
    let mut labels = Some(Names::within(text));
    // An edge may come before its nodes, so the nodes get a pass of their own.
    each_list(text, "node", ["id", "label"], |[id, label]| {
        links.declare(&id.ok_or("this node has no id; add one")?)?;
        let is_new = |labels: &mut Names| {
            label.is_some_and(|label| labels.index(&label).is_ok()) && labels.len() == links.names.len()
        };
        labels = labels.take().and_then(|mut labels| is_new(&mut labels).then_some(labels));
        Ok(())
    })?;
    each_list(text, "edge", ["source", "target"], |ends| match ends {
        [Some(source), Some(target)] => links.link_declared(&source, &target),
        _ => Err("this edge lacks a source or a target; add it".to_owned()),
    })?;
    if let Some(labels) = labels {
        links.names = labels;
    }
    Ok(())
}

/// Visits each list called `name` in the graph, with its values for two `keys`.
fn each_list<'a>(
    text: &'a str,
    name: &str,
    keys: [&str; 2],
    mut visit: impl FnMut([Option<Cow<'a, str>>; 2]) -> Result<(), String>,
) -> Result<(), Flaw> {
    let mut tokens = Tokens { text, offset: 0 };
    // The key of each open list, and where it opened.
    let mut open: Vec<(&str, usize)> = Vec::new();
    let mut values = [None, None];
    let mut graphs = 0;
    while let Some(key) = tokens.next() {
        let offset = tokens.offset;
        let flaw = |cause: String| Flaw::within(text, offset, cause);
        let wanted_since = match open[..] {
            [(graph, _), (list, start)] if graph.eq_ignore_ascii_case("graph") && list.eq_ignore_ascii_case(name) => {
                Some(start)
            }
            _ => None,
        };
        if key == "]" {
            open.pop().ok_or_else(|| flaw("this ] closes nothing; remove it".into()))?;
            if let Some(start) = wanted_since {
                visit(std::mem::take(&mut values)).map_err(|cause| Flaw::within(text, start, cause))?;
            }
            continue;
        } else if !key.starts_with(|c: char| c.is_alphabetic() || c == '_') {
            return Err(flaw(format!("{} stands where GML has a key; look for a missing value or quote", quoted(key))));
        }
        match tokens.next() {
            Some("[") if open.len() == limits::NESTING => return Err(flaw(too_deep())),
            Some("[") => {
                graphs += usize::from(open.is_empty() && key.eq_ignore_ascii_case("graph"));
                if graphs > 1 {
                    return Err(flaw("a second graph starts here; keep one in the file".into()));
                }
                open.push((key, offset));
            }
            Some("]") | None => return Err(flaw(format!("the key {} has no value; add one", quoted(key)))),
            Some(value) => {
                let wanted = keys.iter().position(|name| wanted_since.is_some() && key.eq_ignore_ascii_case(name));
                if wanted.is_some_and(|place| values[place].replace(unquote(value)).is_some()) {
                    return Err(flaw(format!("this {name} has a second {key}; remove one")));
                }
            }
        }
    }
    match open.last() {
        Some(&(_, start)) => {
            Err(Flaw::within(text, start, "this [ is never closed; download or export the file again"))
        }
        None => Ok(()),
    }
}

/// GML writes quotes and letters beyond ASCII as XML does.
fn unquote(value: &str) -> Cow<'_, str> {
    let text = value.trim_matches('"').trim();
    quick_xml::escape::unescape(text).unwrap_or(text.into())
}

/// Brackets, quoted texts and words.
struct Tokens<'a> {
    text: &'a str,
    offset: usize,
}

impl<'a> Iterator for Tokens<'a> {
    type Item = &'a str;

    fn next(&mut self) -> Option<&'a str> {
        let mut rest = self.text[self.offset..].trim_start();
        while rest.starts_with(['#', '`']) {
            rest = rest.split_once('\n')?.1.trim_start();
        }
        let length = match rest.chars().next()? {
            '[' | ']' => Some(1),
            '"' => rest[1..].find('"').map(|inner| inner + 2),
            _ => rest.find(|c: char| c.is_whitespace() || c == '[' || c == ']'),
        };
        let (token, after) = rest.split_at(length.unwrap_or(rest.len()));
        self.offset = self.text.len() - after.len();
        Some(token)
    }
}
