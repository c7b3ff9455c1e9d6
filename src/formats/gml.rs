//! The Graph Modelling Language: keys with values, and lists of them in brackets.

use std::borrow::Cow;

use quick_xml::escape::resolve_xml_entity;

use super::error::{Flaw, quoted, too_deep};
use super::limits;

/// Whether `graph [` comes near the start, after at most a few keys such as `Creator`.
pub(super) fn opens_graph(text: &str) -> bool {
    let words: Vec<&str> = Tokens { text, offset: 0 }.take(16).collect();
    words.windows(2).any(|pair| pair[0].eq_ignore_ascii_case("graph") && pair[1] == "[")
}

pub(super) fn is_directed(text: &str) -> bool {
    let mut tokens = Tokens { text, offset: 0 };
    tokens.any(|token| token.eq_ignore_ascii_case("directed")) && tokens.next() == Some("1")
}

/// Visits each list called `name` in the graph, with its values for these `keys`.
pub(super) fn each_list<'a, const N: usize>(
    text: &'a str,
    name: &str,
    keys: [&str; N],
    mut visit: impl FnMut([Option<Cow<'a, str>>; N]) -> Result<(), String>,
) -> Result<(), Flaw> {
    let mut tokens = Tokens { text, offset: 0 };
    // The key of each open list, and where it opened.
    let mut open: Vec<(&str, usize)> = Vec::new();
    let mut values = [const { None }; N];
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
                visit(std::mem::replace(&mut values, [const { None }; N]))
                    .map_err(|cause| Flaw::within(text, start, cause))?;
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

/// GML writes quotes as XML does, and the letters of ISO 8859-1 as HTML does.
fn unquote(value: &str) -> Cow<'_, str> {
    let text = value.trim_matches('"').trim();
    quick_xml::escape::unescape_with(text, |name| resolve_xml_entity(name).or_else(|| latin_letter(name)))
        .unwrap_or(text.into())
}

fn latin_letter(entity: &str) -> Option<&'static str> {
    const LETTERS: &str = "ÀÁÂÃÄÅÆÇÈÉÊËÌÍÎÏÐÑÒÓÔÕÖØÙÚÛÜÝÞßàáâãäåæçèéêëìíîïðñòóôõöøùúûüýþÿ";
    const ENTITIES: &str = "Agrave Aacute Acirc Atilde Auml Aring AElig Ccedil Egrave Eacute Ecirc Euml Igrave Iacute \
        Icirc Iuml ETH Ntilde Ograve Oacute Ocirc Otilde Ouml Oslash Ugrave Uacute Ucirc Uuml Yacute THORN szlig agrave \
        aacute acirc atilde auml aring aelig ccedil egrave eacute ecirc euml igrave iacute icirc iuml eth ntilde ograve \
        oacute ocirc otilde ouml oslash ugrave uacute ucirc uuml yacute thorn yuml";
    // Each of these letters takes two bytes.
    ENTITIES.split(' ').position(|name| name == entity).map(|place| &LETTERS[2 * place..][..2])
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
