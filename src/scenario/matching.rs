//! Matches the peers of a graph, a churn trace and a latency matrix by their names.

use rustc_hash::FxHashMap;

use crate::actor::SettingError;
use crate::formats::{LatencyMatrix, Sessions};
use crate::topology::Topology;

/// How one list of names lies in another.
enum Overlap<'a> {
    /// The place of each.
    Whole(Vec<u32>),
    Partial {
        found: Vec<&'a str>,
        missing: &'a str,
    },
    None,
}

fn overlap<'a>(names: &'a [String], among: &[String]) -> Overlap<'a> {
    let places: FxHashMap<&str, u32> = among.iter().map(String::as_str).zip(0..).collect();
    let Some(missing) = names.iter().find(|name| !places.contains_key(name.as_str())) else {
        return Overlap::Whole(names.iter().map(|name| places[name.as_str()]).collect());
    };
    let found: Vec<&str> = names.iter().map(String::as_str).filter(|name| places.contains_key(name)).collect();
    if found.is_empty() { Overlap::None } else { Overlap::Partial { found, missing } }
}

/// The names that a graph file gives its peers, which may be their numbers.
pub(super) fn names_in_file(topology: &Topology) -> Option<Vec<String>> {
    let numbers = || (0..topology.graph.len()).map(|number| number.to_string()).collect();
    topology.file.as_ref().map(|_| topology.names.clone().unwrap_or_else(numbers))
}

/// Numbers the peers of `trace` as those of the graph, which has as many, and gives them its names.
pub(super) fn trace_to_graph(trace: &mut Sessions, graph: &[String]) -> Result<(), SettingError> {
    match overlap(&trace.names, graph) {
        Overlap::Whole(places) => {
            trace.sessions.iter_mut().for_each(|session| session.peer = places[session.peer as usize]);
            trace.sessions.sort_by_key(|session| (session.start, session.peer));
            trace.names = graph.to_vec();
        }
        Overlap::Partial { found, missing } => {
            let cause = format!(
                "the trace and the topology share {} of their {} names, such as {:?}, but the topology has no peer \
                 {missing:?}; give both files the same names",
                found.len(),
                graph.len(),
                found[0]
            );
            return Err(SettingError::new("churn.trace", cause));
        }
        Overlap::None => trace.warnings.push(format!(
            "the churn trace and the topology share no name, so their peers are paired in the order of their names \
             ({:?} with {:?}), and go by the trace's",
            trace.names[0], graph[0]
        )),
    }
    Ok(())
}

/// The site of each peer, if the peers have the names of sites.
pub(super) fn peers_to_sites(
    peers: &[String],
    matrix: &LatencyMatrix,
    warnings: &mut Vec<String>,
) -> Result<Option<Vec<u32>>, SettingError> {
    let Some(sites) = &matrix.names else { return Ok(None) };
    match overlap(peers, sites) {
        Overlap::Whole(places) => return Ok(Some(places)),
        // Two files that number their rows are bound to share some numbers, and mean nothing by it.
        Overlap::Partial { found, .. } if found.iter().all(|name| name.parse::<u64>().is_ok()) => warnings.push(
            "the peers and the latency matrix's sites share only some numbers, so peers are dealt to the sites in turn"
                .into(),
        ),
        Overlap::Partial { found, missing } => {
            let cause = format!(
                "{} of the {} peers have the name of a site, such as {:?}, but there is no site {missing:?}; add the \
                 missing sites, or rename the peers",
                found.len(),
                peers.len(),
                found[0]
            );
            return Err(SettingError::new("network.latency.path", cause));
        }
        Overlap::None => {}
    }
    Ok(None)
}
