//! The order of a file's rows never changes a run.

use peerlab::Rng;

use crate::support::{number, result_file, run, scenario};

const PEERS: usize = 12;

/// A header, and rows that may come in any order.
type File = (String, Vec<String>);

fn graph(rng: &mut Rng, form: usize) -> File {
    let others = |peer: usize, rng: &mut Rng| [(peer + 1) % PEERS, (peer + 2 + rng.index(PEERS - 3)) % PEERS];
    let row = |peer| match (form, others(peer, rng)) {
        (0, [a, b]) => format!("p{peer},p{a}\np{b},p{peer}"),
        (1, [a, b]) => format!("p{peer}: p{a} p{b}"),
        (_, [a, b]) => format!(r#"{{"PeerID": "p{peer}", "NeighborIDs": ["p{a}", "p{b}"]}}"#),
    };
    (String::new(), (0..PEERS).map(row).collect())
}

/// Its sites are not named after the peers, which are therefore dealt to them in turn.
fn latencies(rng: &mut Rng, form: usize) -> File {
    let sites = ["Oslo", "Bern", "Rome", "Lima", "Kiel"];
    let row = |from| {
        let cells = sites.map(|to| (to, if to == from { 0 } else { 5 + rng.below(200) }));
        match form {
            0 => cells.map(|(to, ms)| format!("{from},{to},{ms}")).join("\n"),
            1 => format!("{from},{}", cells.map(|(_, ms)| ms.to_string()).join(",")),
            _ => cells.map(|(to, ms)| format!(r#"{{"from": "{from}", "to": "{to}", "ms": {ms}}}"#)).join("\n"),
        }
    };
    (if form == 1 { format!(",{}", sites.join(",")) } else { String::new() }, sites.map(row).into())
}

/// Many sessions start at one instant, so that ties have to be broken.
fn trace(rng: &mut Rng, form: usize) -> File {
    let row = |peer| {
        let (start, end) = (rng.below(2), 20 + rng.below(3));
        match form {
            0 => format!("p{peer},{start},{end}\np{peer},{end},"),
            1 => format!("p{peer} 2 {start} {end} 25 40"),
            _ => format!("{start},p{peer},join\n{end},p{peer},leave\n{end},p{peer},join"),
        }
    };
    (String::new(), (0..PEERS).map(row).collect())
}

#[test]
fn shuffling_the_rows_of_a_graph_a_matrix_and_a_trace_changes_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let paths = ["graph", "latencies", "trace"].map(|name| folder.path().join(name));
    let [graph_path, latency_path, trace_path] = paths.each_ref().map(|path| path.display());
    let text = format!(
        "duration = '30s'
        protocol.kind = 'flood'
        topology = {{ kind = 'file', path = '{graph_path}' }}
        network.latency = {{ kind = 'matrix', path = '{latency_path}', unit = 'ms', values = 'one-way' }}
        churn.trace = '{trace_path}'
        workload = [{{ op = 'search', count = 30, from = '5s', until = '15s' }}]"
    );
    for seed in 0..6 {
        let (rng, form) = (&mut Rng::new(seed), seed as usize % 3);
        let files = [graph(rng, form), latencies(rng, form), trace(rng, form)];
        let [first, second] = [(); 2].map(|()| {
            for (path, (header, rows)) in paths.iter().zip(&files) {
                let mut rows: Vec<&str> = rows.iter().flat_map(|rows| rows.lines()).collect();
                rng.shuffle(&mut rows);
                std::fs::write(path, format!("{header}\n{}\n", rows.join("\n"))).unwrap();
            }
            let outcome = run(&scenario(&text));
            assert!(number(&outcome, "messages.delivered") > 50.0);
            ["summary.json", "operations.csv", "peers.csv"].map(|name| result_file(&outcome, name))
        });
        assert_eq!(first, second, "seed {seed}");
    }
}
