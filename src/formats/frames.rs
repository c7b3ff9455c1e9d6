//! Tables of links that JSON stores by columns, or as pandas' `columns`, `index` and `data`.

use super::error::quoted;
use super::header::locate;
use super::json::Node;
use super::table::Row;
use super::vocabulary::{column, folded, is_among, link_ends, words};
use crate::actor::Column;

/// Names for the two ends that say so only at the head of a whole column.
const SHORT_ENDS: [[&str; 2]; 4] = [["u", "v"], ["i", "j"], ["row", "col"], ["rows", "cols"]];

type Given<'a> = Option<[&'a Column; 2]>;

/// Turns each such table within `node` into a list of records, and leaves all else alone.
pub(super) fn as_records(node: Node, given: Given) -> Result<Node, String> {
    let (split, by_columns) = (split_header(&node, given), columns_header(&node, given)?);
    let Node::Object(members) = node else { return Ok(node) };
    let items = |node| if let Node::List(items) = node { items.into_vec() } else { Vec::new() };
    let record = |names: &[Box<str>], cells: Vec<Node>| Node::Object(names.iter().cloned().zip(cells).collect());
    let members = members.into_vec().into_iter();
    if let Some(names) = by_columns {
        let mut columns: Vec<_> = members.map(|(_, cells)| items(cells).into_iter()).collect();
        let rows = std::iter::from_fn(|| columns.iter_mut().map(Iterator::next).collect());
        return Ok(Node::List(rows.map(|cells| record(&names, cells)).collect()));
    }
    let converted = members.map(|(key, member)| match &split {
        Some(names) if &*key == "data" => {
            Ok((key, Node::List(items(member).into_iter().map(|row| record(names, items(row))).collect())))
        }
        _ => Ok((key, as_records(member, given)?)),
    });
    converted.collect::<Result<_, String>>().map(Node::Object)
}

/// Whether a key is also in one of the lists, as a peer is and the name of a column is not.
pub(super) fn lists_its_keys(node: &Node) -> bool {
    let keys: rustc_hash::FxHashSet<&str> = node.members().iter().map(|(key, _)| key.trim()).collect();
    node.members().iter().flat_map(|(_, list)| list.items()).any(|item| keys.contains(&*item.name()))
}

/// The places of the two ends, and the names that the records' fields get.
fn ends(header: &Row, given: Given) -> Option<([usize; 2], Vec<Box<str>>)> {
    let mut names: Vec<Box<str>> = header.cells.iter().map(|name| (**name).into()).collect();
    if let Some(given) = given {
        return Some((locate(header, given).ok()?, names));
    } else if let Some(ends) = link_ends(header) {
        return Some((ends, names));
    }
    let [from, to] = SHORT_ENDS.iter().find_map(|[from, to]| Some([column(header, from)?, column(header, to)?]))?;
    (names[from], names[to]) = ("from".into(), "to".into());
    Some(([from, to], names))
}

/// The header of `{"from": [...], "to": [...]}`.
fn columns_header(node: &Node, given: Given) -> Result<Option<Vec<Box<str>>>, String> {
    let columns = node.members();
    let is_column = |(key, list): &(Box<str>, Node)| {
        matches!(list, Node::List(cells) if cells.iter().all(Node::is_scalar)) && &**key != "nodes"
    };
    if !columns.iter().all(is_column) || given.is_none() && lists_its_keys(node) {
        return Ok(None);
    }
    let Some(([from, _], names)) = ends(&node.keys(), given) else { return Ok(None) };
    let (first, cells) = &columns[from];
    match columns.iter().find(|(_, other)| other.items().len() != cells.items().len()) {
        None => Ok(Some(names)),
        Some(_) if given.is_none() && could_be_peer(first) => Ok(None),
        Some((other, _)) => {
            Err(format!("the columns {} and {} differ in length; give each a cell a row", quoted(first), quoted(other)))
        }
    }
}

/// The header of `{"columns": [...], "data": [[...]]}`, unless that is a matrix.
fn split_header(node: &Node, given: Given) -> Option<Vec<Box<str>>> {
    let (columns, rows) = (node.get("columns")?.items(), node.get("data")?.items());
    let mut header = Row::default();
    header.cells.extend(columns.iter().map(Node::name));
    let ([from, _], names) = ends(&header, given)?;
    let is_matrix = given.is_none()
        && rows.len() == columns.len()
        && could_be_peer(header.cell(from))
        && !names_a_value(header.filled());
    Some(names).filter(|_| !is_matrix && rows.iter().all(|row| row.items().len() == columns.len()))
}

/// Peers may be called `node1`, `site_a` or `u`, but hardly `from`.
fn could_be_peer(name: &str) -> bool {
    name.len() == 1 || folded(name).ends_with(['1', 'a'])
}

pub(super) fn names_a_value<'a>(names: impl Iterator<Item = &'a str>) -> bool {
    names.flat_map(words).any(|word| is_among(&word, "rtt latency delay ping owd value weight"))
}
