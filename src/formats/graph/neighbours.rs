//! Graphs in JSON that hold a list of neighbours for each peer, and no records of links.

use super::Links;
use crate::formats::error::quoted;
use crate::formats::frames::lists_its_keys;
use crate::formats::json::Node;

/// Reads `{"a": ["b", "c"], "b": ["c"]}`.
pub(super) fn read_keyed(root: &Node, links: &mut Links) -> Result<(), String> {
    let lists = root.members();
    let all_have = |length| lists.len() > 1 && length > 1 && lists.iter().all(|(_, list)| list.items().len() == length);
    if all_have(lists.len()) && is_matrix(root) {
        return Err("it is an adjacency matrix, which is not read; give each peer its neighbours' names instead".into());
    } else if all_have(lists[0].1.items().len()) && !lists_its_keys(root) {
        links.notes.warn(format!(
            "keys such as {} were taken as peers; if they name columns, set columns = {{ from = 1, to = 2 }}",
            quoted(&lists[0].0)
        ));
    }
    lists.iter().try_for_each(|(peer, neighbours)| {
        links.names.index(peer.trim())?;
        neighbours.items().iter().try_for_each(|other| links.link(peer.trim(), &other.name()))
    })
}

/// Whether a square holds weights or flags. As neighbours, they would make each peer's own a loop, or all be alike.
fn is_matrix(root: &Node) -> bool {
    let rows = root.members();
    let is_zero = |cell: &Node| ["0", "false", ""].contains(&&*cell.name());
    let is_weight =
        |cell: &Node| !matches!(cell, Node::Text(_)) || ["0", "1", "true", "false"].contains(&&*cell.name());
    let cells = || rows.iter().flat_map(|(_, row)| row.items());
    cells().all(is_weight)
        && (rows.iter().enumerate().all(|(own, (_, row))| is_zero(&row.items()[own]))
            || cells().all(|cell| is_zero(cell) || ["1", "true"].contains(&&*cell.name()))
                && (rows.len() > 2 || !lists_its_keys(root)))
}

/// The nodes and their lists of neighbours, if this is NetworkX's `adjacency_data`.
pub(super) fn adjacency_data(root: &Node) -> Option<[&[Node]; 2]> {
    let (nodes, lists) = (root.get("nodes")?.items(), root.get("adjacency")?.items());
    let has_ids = |list: &[Node]| list.iter().all(|node| node.get("id").is_some());
    let is_list = |list: &Node| matches!(list, Node::List(others) if has_ids(others));
    (!lists.is_empty() && has_ids(nodes) && lists.iter().all(is_list)).then_some([nodes, lists])
}

pub(super) fn read_adjacency_data([nodes, lists]: [&[Node]; 2], links: &mut Links) -> Result<(), String> {
    if nodes.len() != lists.len() {
        return Err("\"nodes\" and \"adjacency\" differ in length; give each node one list of neighbours".into());
    }
    let id = |node: &Node| node.get("id").map(|id| id.name().into_owned()).unwrap_or_default();
    nodes.iter().try_for_each(|node| links.declare(&id(node)))?;
    nodes.iter().zip(lists).try_for_each(|(node, list)| {
        list.items().iter().try_for_each(|other| links.link_declared(&id(node), &id(other)))
    })
}
