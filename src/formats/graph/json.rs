//! Graphs in JSON: lists of nodes and links, as NetworkX, D3 and Lightning nodes write them, and peers with
//! their neighbours, as crawlers do.

use serde_json::{Map, Value};

use super::adjacency::LISTS;
use super::links::Links;
use crate::actor::Column;
use crate::formats::error::{Flaw, quoted};
use crate::formats::header::{FROM, TO, named};
use crate::formats::json::{self, Frame, Place, cell, is_scalar, items, name, unwrapped};
use crate::formats::numbers::whole_number;

/// A table of links, and the columns of their ends.
struct Ends<'a> {
    frame: Frame<'a>,
    columns: Vec<usize>,
    /// Whether the second column is known to hold lists.
    are_lists: bool,
}

pub(super) fn read(text: &str, given: Option<&[&Column]>, links: &mut Links) -> Result<(), Flaw> {
    read_root(&json::parse(text)?, given, links).map_err(Flaw::new)
}

fn read_root(root: &Value, given: Option<&[&Column]>, links: &mut Links) -> Result<(), String> {
    if let (Value::Array(lists), Value::Array(_), None) = (&root["adjacency"], &root["nodes"], given) {
        return read_adjacency_data(&declare_nodes(root, links)?, lists, links);
    }
    let has_links = |place: Place<'_>| place.key != "nodes" && place.key != "vertices";
    let found =
        json::find(root, &|place| ends(Frame::of(place.value).filter(|_| has_links(place))?, place.key, given))?;
    if let Some((place, ends)) = found {
        return read_records(&ends, &declare_nodes(place.holder, links)?, links);
    }
    let is_keyed = |peers: &&Map<String, Value>| {
        let is_peer =
            |(key, list): (&String, &Value)| key != "nodes" && list.is_array() && items(list).iter().all(is_scalar);
        given.is_none() && !peers.is_empty() && peers.iter().all(is_peer)
    };
    let advice = || json::advice(root, &[FROM, TO]);
    if let Some(peers) = root.as_object().filter(is_keyed) {
        return refuse_columns(peers).map_err(|cause| cause + &advice()).and_then(|()| read_keyed(peers, links));
    }
    // JSON Lines may have just one line.
    let lone = Frame::of_records(std::slice::from_ref(root)).filter(|_| root.is_object());
    match lone.and_then(|frame| ends(frame, "", given)) {
        Some(ends) => read_records(&ends, &[], links),
        None => Err(format!("the JSON has no list of links; write [{{\"from\": \"a\", \"to\": \"b\"}}]{}", advice())),
    }
}

fn ends<'a>(frame: Frame<'a>, key: &str, given: Option<&[&Column]>) -> Option<Ends<'a>> {
    if let Some(columns) = frame.locate(&[FROM, TO], given) {
        return Some(Ends { frame, columns, are_lists: false });
    } else if let Some(columns) = frame.locate(&LISTS, given) {
        return Some(Ends { frame, columns, are_lists: true });
    }
    // Bare pairs could be anything, such as places, unless they are all there is or are called links.
    let are_bare = given.is_none() && frame.header.width() == 0 && ["", "links", "edges"].contains(&key);
    let width = frame.header.cells.len();
    let are_pairs = are_bare && width > 1 && frame.column(2).iter().all(|more| more.is_null() || more.is_object());
    are_pairs.then(|| Ends { frame, columns: vec![0, 1], are_lists: false })
}

/// Adds the nodes that stand beside the links, and gives their names in order.
fn declare_nodes(holder: &Value, links: &mut Links) -> Result<Vec<String>, String> {
    let name_of = |(place, node): (usize, &Value)| {
        let own = ["id", "pub_key", "key", "name", "label"].iter().find_map(|key| unwrapped(node).get(key));
        own.or(Some(node).filter(|it| is_scalar(it))).map_or(Ok(place.to_string()), |it| name(it).map(String::from))
    };
    let names: Vec<String> = match holder.get("nodes").unwrap_or(&holder["vertices"]) {
        // JSON Graph Format keys its nodes by their names.
        Value::Object(nodes) => nodes.keys().map(|key| key.trim().to_owned()).collect(),
        nodes => items(nodes).iter().enumerate().map(name_of).collect::<Result<_, _>>()?,
    };
    names.iter().try_for_each(|name| links.declare(name))?;
    Ok(names)
}

fn read_records(Ends { frame, columns, are_lists }: &Ends, nodes: &[String], links: &mut Links) -> Result<(), String> {
    // Where no node's name is a number, a number is a place in the list of nodes, as in D3.
    let has_places = nodes.iter().all(|name| whole_number(name).is_none());
    let peer = |end: &Value| match end.as_u64().and_then(|place| nodes.get(place as usize)) {
        Some(name) if has_places => Ok(name.clone()),
        _ => name(end).map(String::from),
    };
    let ids = named(&frame.header, "id").map(|column| frame.column(column));
    let mut add = |place: usize, from: &Value, to: &Value| {
        let others = match (to, &ids) {
            // Cytoscape may list the nodes among the links.
            (Value::Null, Some(ids)) if from.is_null() => return links.names.index(&name(ids[place])?).map(drop),
            (Value::Array(others), _) => &others[..],
            // A crawler that could not reach a peer has no list for it.
            (Value::Null, _) if *are_lists => &[],
            _ if *are_lists => return Err("the neighbours are no list; write them in brackets".to_owned()),
            _ => std::slice::from_ref(to),
        };
        let from = peer(from)?;
        if nodes.is_empty() {
            links.names.index(&from)?;
        }
        let link = if nodes.is_empty() { Links::link } else { Links::link_declared };
        others.iter().try_for_each(|other| link(links, &from, &peer(other)?))
    };
    let mut records = frame.column(columns[0]).into_iter().zip(frame.column(columns[1])).enumerate();
    records
        .try_for_each(|(place, (from, to))| add(place, from, to).map_err(|it| format!("in record {}, {it}", place + 1)))
}

/// NetworkX's `adjacency_data` has a list of neighbours for each of the `nodes`.
fn read_adjacency_data(nodes: &[String], lists: &[Value], links: &mut Links) -> Result<(), String> {
    if nodes.len() != lists.len() || !lists.iter().flat_map(items).all(Value::is_object) {
        return Err("\"adjacency\" is not as NetworkX writes it; give each node one list of {\"id\": ...}".into());
    }
    let mut pairs = nodes.iter().zip(lists).flat_map(|(node, list)| items(list).iter().map(move |other| (node, other)));
    pairs.try_for_each(|(node, other)| links.link_declared(node, &name(other)?))
}

/// Refuses lists of one length under keys that could as well name the columns of a table or a matrix.
fn refuse_columns(peers: &Map<String, Value>) -> Result<(), String> {
    let Some((key, first)) = peers.iter().next() else { return Ok(()) };
    let length = items(first).len();
    let are_listed = peers.values().flat_map(items).any(|other| peers.contains_key(&*cell(other)));
    let are_alike = peers.len() > 1 && length > 0 && peers.values().all(|list| items(list).len() == length);
    if !are_alike || are_listed && length != peers.len() {
        return Ok(());
    }
    let fix = "if they are peers, add a neighbour as a key with an empty list";
    Err(format!("keys such as {} could name the columns of a table or a matrix; {fix}", quoted(key)))
}

/// Reads `{"a": ["b", "c"], "b": ["c"]}`.
fn read_keyed(peers: &Map<String, Value>, links: &mut Links) -> Result<(), String> {
    peers.iter().try_for_each(|(peer, neighbours)| {
        links.names.index(peer.trim())?;
        items(neighbours).iter().try_for_each(|other| links.link(peer.trim(), &name(other)?))
    })
}
