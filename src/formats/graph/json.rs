//! Graphs in JSON: lists of nodes and links, as NetworkX, D3 and Lightning nodes write them, and peers with
//! their neighbours, as crawlers do.

use rustc_hash::FxHashSet;

use super::{Links, neighbours};
use crate::formats::columns::LinkColumns;
use crate::formats::error::{Flaw, quoted};
use crate::formats::frames::as_records;
use crate::formats::header::locate;
use crate::formats::json::{self, Node};
use crate::formats::names::whole_number;
use crate::formats::vocabulary::{folded, is_among, link_ends, peer_and_neighbours, peer_column};
use crate::text::counted;

/// A list of links, its key, and the object that holds it.
type Found<'a> = (&'a str, &'a [Node], &'a Node);

pub(super) fn read(text: &str, given: Option<&LinkColumns>, links: &mut Links) -> Result<(), Flaw> {
    let root = as_records(json::parse(text)?, given.map(|it| [&it.from, &it.to])).map_err(Flaw::new)?;
    if let Some(lists) = neighbours::adjacency_data(&root).filter(|_| given.is_none()) {
        return neighbours::read_adjacency_data(lists, links).map_err(Flaw::new);
    }
    let mut found = Vec::new();
    find_lists(("", &root, &Node::Null), given, &mut found);
    let are_neighbours =
        |(_, list): &(Box<str>, Node)| matches!(list, Node::List(items) if items.iter().all(Node::is_scalar));
    match found[..] {
        [(_, records, holder)] => read_records(records, holder, given, links),
        [] if fields(&root, given).is_some() && !root.members().iter().all(are_neighbours) => {
            read_records(std::slice::from_ref(&root), &Node::Null, given, links)
        }
        [] if given.is_none()
            && !root.members().is_empty()
            && root
                .members()
                .iter()
                .all(|member| are_neighbours(member) && !is_among(&member.0, "nodes links edges source target")) =>
        {
            neighbours::read_keyed(&root, links)
        }
        [] => Err(
            "the JSON has no list of links, or of peers with their neighbours; if its records have other names for \
                   these, give them, as in columns = { from = \"caller\", to = \"callee\" }"
                .into(),
        ),
        [(first, ..), (second, ..), ..] => Err(format!(
            "both {} and {} could be the links; name the fields of one with `columns`, or keep one",
            quoted(first),
            quoted(second)
        )),
    }
    .map_err(Flaw::new)
}

/// Cytoscape wraps each record's fields in `data`.
fn unwrapped(record: &Node) -> &Node {
    record
        .get("data")
        .filter(|data| !data.members().is_empty() && record.get("id").or(record.get("source")).is_none())
        .unwrap_or(record)
}

/// Whether this is a node in Cytoscape's flat list of elements, which has the links among them.
fn is_node_element(record: &Node, given: Option<&LinkColumns>) -> bool {
    record.get("data").is_some_and(|data| {
        data.get("id").is_some()
            && record.get("group").is_none_or(|group| group.name() == "nodes")
            && !data.keys().filled().any(|key| is_among(key, "source target from to"))
            && fields(record, given).is_none()
    })
}

/// One end of a link, and the other or a list of others.
fn fields<'a>(record: &'a Node, given: Option<&LinkColumns>) -> Option<[&'a Node; 2]> {
    let record = unwrapped(record);
    let keys = if let Node::List(cells) = record { cells.iter().map(|_| "").collect() } else { record.keys() };
    let places = match (given, record.items()) {
        (Some(columns), _) => locate(&keys, [&columns.from, &columns.to]).ok(),
        (None, [from, to] | [from, to, Node::Object(_)]) if from.is_scalar() && to.is_scalar() => Some([0, 1]),
        (None, _) => link_ends(&keys).or_else(|| peer_and_neighbours(&keys)),
    };
    let [from, to] = places?.map(|place| record.items().get(place).unwrap_or_else(|| &record.members()[place].1));
    // A number of neighbours is no neighbour.
    let is_count =
        given.is_none() && matches!(to, Node::Whole(_)) && record.items().is_empty() && link_ends(&keys).is_none();
    Some([from, to]).filter(|_| !is_count)
}

fn find_lists<'a>(
    (key, node, holder): (&'a str, &'a Node, &'a Node),
    given: Option<&LinkColumns>,
    found: &mut Vec<Found<'a>>,
) {
    // Bare pairs could be anything, such as places, unless they are all there is or are called links.
    let is_link = |record: &Node| {
        (record.items().is_empty() || key.is_empty() || given.is_some() || is_among(&folded(key), "links edges"))
            && fields(record, given).is_some()
    };
    if node.items().iter().filter(|record| !is_node_element(record, given)).take(100).any(is_link) {
        found.push((key, node.items(), holder));
    }
    node.members().iter().for_each(|(key, member)| find_lists((key, member, node), given, found));
}

/// What is in a list of peers is a name, or a record with one.
fn name_of(peer: &Node) -> std::borrow::Cow<'_, str> {
    peer.get("id").or_else(|| Some(&peer.members()[peer_column(&peer.keys())?].1)).unwrap_or(peer).name()
}

fn read_records(records: &[Node], holder: &Node, given: Option<&LinkColumns>, links: &mut Links) -> Result<(), String> {
    let is_node_list = |(key, list): &&(Box<str>, Node)| {
        is_among(&folded(key), "nodes vertices peers")
            && !(list.items().is_empty() && list.members().is_empty())
            && !std::ptr::eq(list.items(), records)
    };
    let (mut ends, mut nodes) = (Vec::new(), Vec::new());
    for (record, number) in records.iter().zip(1..) {
        if is_node_element(record, given) {
            nodes.push(record);
            continue;
        }
        let missing =
            || format!("record {number} lacks the fields of a link, which others have; complete or remove it");
        let [from, to] = fields(record, given).ok_or_else(missing)?;
        // A crawler that could not reach a peer has no list for it.
        let is_list =
            matches!(to, Node::List(_)) || matches!(to, Node::Null) && link_ends(&unwrapped(record).keys()).is_none();
        let others = if is_list { to.items() } else { std::slice::from_ref(to) };
        ends.push((number, name_of(from), others.iter().map(name_of).collect::<Vec<_>>()));
    }
    let named: FxHashSet<&str> =
        ends.iter().flat_map(|(_, from, others)| others.iter().chain([from])).map(|it| &**it).collect();
    let node_lists = || holder.members().iter().filter(is_node_list).map(|(_, list)| list);
    nodes.extend(node_lists().map(Node::items).find(|list| !list.is_empty()).unwrap_or_default());
    // JSON Graph Format keys its nodes by their names.
    let keyed = node_lists().map(Node::members).find(|it| it.iter().any(|(key, _)| named.contains(key.trim())));
    let (declared, are_places) = match keyed.filter(|_| nodes.is_empty()) {
        Some(keyed) => (keyed.iter().map(|(key, _)| key.trim().to_owned()).collect(), false),
        None => node_names(&nodes, &named)?,
    };
    declared.iter().try_for_each(|name| links.declare(name))?;
    let resolved = |name| whole_number(name).filter(|_| are_places).map_or(name, |place| &*declared[place as usize]);
    for (number, from, others) in &ends {
        let in_record = |cause| format!("in record {number}, {cause}");
        links.names.index(resolved(from)).map_err(in_record)?;
        others.iter().try_for_each(|other| links.link(resolved(from), resolved(other))).map_err(in_record)?;
    }
    if links.names.len() > declared.len() && !declared.is_empty() {
        links.notes.warn(format!(
            "links name {} that the list of nodes lacks; each was added",
            counted(links.names.len() - declared.len(), "peer")
        ));
    }
    Ok(())
}

/// The names of the `nodes`, and whether links refer to them by their places, as older D3 files do.
fn node_names(nodes: &[&Node], named: &FxHashSet<&str>) -> Result<(Vec<String>, bool), String> {
    let Some(first) = nodes.first() else { return Ok((Vec::new(), false)) };
    let by_field = |key: Option<&str>| {
        let name = |node| key.map_or(Some(node), |key| unwrapped(node).get(key)).map(|it| it.name().into_owned());
        let names: Vec<String> =
            nodes.iter().copied().map(name).map(|it| it.filter(|it| !it.is_empty())).collect::<Option<_>>()?;
        (names.iter().collect::<FxHashSet<_>>().len() == names.len()).then_some(names)
    };
    let keys = unwrapped(first).keys();
    let own_first =
        ["id", "pub_key", "name", "label"].into_iter().chain(keys.filled().take(20)).map(Some).chain([None]);
    let candidates: Vec<Vec<String>> = own_first.filter_map(by_field).collect();
    let covered = |names: &&Vec<String>| names.iter().filter(|name| named.contains(name.as_str())).count();
    let best = candidates.iter().rev().max_by_key(covered);
    let could_be_places = named.iter().all(|name| whole_number(name).is_some_and(|place| place < nodes.len() as u64));
    match best {
        Some(names) if covered(&names) == named.len() => Ok((names.clone(), false)),
        _ if could_be_places => {
            let places = || (0..nodes.len()).map(|place| place.to_string()).collect();
            Ok((candidates.into_iter().next().unwrap_or_else(places), true))
        }
        Some(names) if 2 * covered(&names) >= named.len() => Ok((names.clone(), false)),
        _ => {
            Err("no field of the nodes has the names that the links use, each once; give each node such an `id`".into())
        }
    }
}
