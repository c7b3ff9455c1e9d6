//! Shadow's network graphs: GML whose edges have a `latency`. As there, a message takes the shortest path.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::delays::{Delays, MISSING};
use super::grid::{Grid, check_sites};
use crate::actor::Duration;
use crate::formats::error::{Flaw, quoted};
use crate::formats::gml::{each_list, is_directed};
use crate::formats::limits;
use crate::formats::names::{Name, Names};
use crate::formats::notes::Notes;

pub(super) fn read(text: &str, delays: &mut Delays, notes: &mut Notes) -> Result<Grid, Flaw> {
    let mut ids = Names::within(text);
    each_list(text, "node", ["id"], |[id]| {
        ids.index(&id.ok_or("this node has no id; add one")?)?;
        check_sites(ids.len())
    })?;
    let (sites, is_directed) = (ids.len(), is_directed(text));
    let (mut edges, mut has_loss) = (Vec::new(), false);
    each_list(text, "edge", ["source", "target", "latency", "packet_loss"], |[source, target, latency, loss]| {
        let (Some(source), Some(target), Some(latency)) = (source, target, latency) else {
            return Err("this edge lacks a source, a target or a latency; add it".to_owned());
        };
        if let Some(unknown) = [&source, &target].into_iter().find(|end| !ids.has(end)) {
            return Err(format!("an edge ends at {}, which is no node's id; add the node", quoted(unknown)));
        }
        has_loss |= loss.is_some_and(|loss| loss.parse() != Ok(0.0));
        let delay = delays.parse(&latency, 1)?;
        if delay == MISSING {
            return Err(format!("this edge's latency is {}; give it one above 0", quoted(&latency)));
        }
        edges.push((ids.index(&source)?, ids.index(&target)?, delay));
        Ok(())
    })?;
    if !limits::may_imply(10 * edges.len(), (sites * sites) as u64) || (sites * edges.len()) as u64 > limits::PATH_STEPS
    {
        return Err(Flaw::new(format!(
            "the paths among {sites} sites over {} edges are past the limit; use a part of the file",
            edges.len()
        )));
    }
    delays.check_name("one-way latency", notes).map_err(Flaw::new)?;
    if has_loss {
        notes.warn("its edges' `packet_loss` is not used; set `network.loss` instead");
    }
    let (names, places) = ids.into_sorted();
    let (mut onward, mut cells) = (vec![Vec::new(); sites], vec![MISSING; sites * sites]);
    for &(from, to, delay) in &edges {
        let [from, to] = [from, to].map(|end| places[end as usize] as usize);
        onward[from].push((to, delay));
        onward[to].extend((!is_directed).then_some((from, delay)));
    }
    for (from, row) in cells.chunks_mut(sites.max(1)).enumerate() {
        shortest_paths(&onward, from, row);
        if let Some(to) = (0..sites).find(|&to| to != from && row[to] == MISSING) {
            let [from, to] = [from, to].map(|site| quoted(&names[site].to_string()));
            return Err(Flaw::new(format!(
                "no path leads from node {from} to node {to}; add an edge, or remove a node"
            )));
        }
    }
    Ok(Grid { sites, names: Some(names.iter().map(Name::to_string).collect()), cells })
}

/// Fills `row` by Dijkstra's method. Within a site, a message takes the edge that loops there, if any.
fn shortest_paths(onward: &[Vec<(usize, Duration)>], from: usize, row: &mut [Duration]) {
    let mut nearest = BinaryHeap::from([Reverse((Duration::ZERO, from))]);
    while let Some(Reverse((so_far, site))) = nearest.pop() {
        if so_far > row[site] {
            continue;
        }
        for &(next, delay) in onward[site].iter().filter(|&&(next, _)| next != from) {
            if row[next] == MISSING || so_far + delay < row[next] {
                row[next] = so_far + delay;
                nearest.push(Reverse((row[next], next)));
            }
        }
    }
    row[from] =
        onward[from].iter().filter(|&&(next, _)| next == from).map(|&(_, delay)| delay).min().unwrap_or(MISSING);
}
