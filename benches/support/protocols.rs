//! Ten protocols, each on 100,000 peers for 150 virtual seconds.

/// Each kind, with the overrides that make the scenario `relay` into its run.
pub fn at_100k() -> [(&'static str, Vec<String>); 10] {
    const JOINING: &str = "population.join_over=1m";
    const GRAPH: &str = "topology={ kind = 'power-law', exponent = 2, min_degree = 2, max_degree = 600 }";
    let work =
        |op: &str, count: u32| format!("workload=[{{ op = '{op}', count = {count}, from = '70s', timeout = '50s' }}]");
    [
        ("percolation", GRAPH, work("search", 3_000)),
        ("flood", GRAPH, work("search", 20)),
        ("random-walk", GRAPH, work("search", 20_000)),
        ("ultra-peer", GRAPH, work("search", 50)),
        ("host-cache", JOINING, "protocol.cache_size=256".into()),
        ("shortcut-ring", JOINING, work("lookup", 10_000)),
        ("small-world", JOINING, work("lookup", 100_000)),
        ("chord", JOINING, work("lookup", 100_000)),
        ("soft-hierarchy", JOINING, work("find-up", 100_000)),
        ("power-law-dht", "topology={ kind = 'poissonian', alpha = 1.2 }", work("put", 100_000)),
    ]
    .map(|(kind, network, more)| {
        (kind, vec![format!("protocol.kind={kind}"), "duration=150s".into(), network.into(), more])
    })
}
