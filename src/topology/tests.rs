//! Generators and measures against closed forms.

use super::*;
use crate::actor::{Rng, SettingError};

fn build(table: &str, peers: usize, seed: u64) -> Result<Topology, SettingError> {
    toml::from_str::<TopologySpec>(table).unwrap().build(Some(peers), seed)
}

fn measure(graph: &Graph, effort: Effort) -> Distances {
    distances(graph, &components(graph), effort, &mut Rng::new(1))
}

fn ring(nodes: u32) -> Graph {
    Graph::from_edges(nodes as usize, (0..nodes).map(|node| (node, (node + 1) % nodes)).collect())
}

fn hypercube(dimensions: u32) -> Graph {
    let edges = (0..1 << dimensions).flat_map(|node| (0..dimensions).map(move |bit| (node, node ^ (1 << bit))));
    Graph::from_edges(1 << dimensions, edges.collect())
}

fn mean(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len() as f64;
    values.sum::<f64>() / count
}

#[track_caller]
fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!((found / expected - 1.0).abs() <= tolerance, "{found} is not within {tolerance} of {expected}");
}

#[test]
fn a_graph_drops_loops_and_repeats_and_sorts_its_neighbours() {
    let graph = Graph::from_edges(5, vec![(3, 0), (1, 1), (0, 3), (0, 1), (3, 0), (2, 0)]);
    assert_eq!(graph.edges().collect::<Vec<_>>(), [(0, 1), (0, 2), (0, 3)]);
    assert_eq!((graph.degrees(), graph.edge_count()), (vec![3, 1, 1, 1, 0], 3));
    let parts = components(&graph);
    assert_eq!((parts.count, parts.largest, parts.in_largest), (2, 4, vec![true, true, true, true, false]));
}

#[test]
fn a_graph_has_the_neighbours_that_sets_would_have_whatever_the_order_of_its_edges() {
    let mut rng = Rng::new(1);
    for round in 0..400 {
        let (nodes, count) = (1 + rng.below(12), rng.index(40));
        let mut edges: Vec<_> = (0..count).map(|_| (rng.below(nodes) as u32, rng.below(nodes) as u32)).collect();
        if round % 2 == 0 {
            edges.sort_by_key(|&(from, _)| from);
        }
        let graph = Graph::from_edges(nodes as usize, edges.clone());
        for node in 0..nodes as u32 {
            let is_linked =
                |&other: &u32| other != node && (edges.contains(&(node, other)) || edges.contains(&(other, node)));
            let expected: Vec<usize> = (0..nodes as u32).filter(is_linked).map(|other| other as usize).collect();
            assert_eq!(graph.adjacent(node as usize).collect::<Vec<_>>(), expected, "{edges:?}");
        }
    }
}

#[test]
fn graphs_without_a_pair_of_linked_nodes_have_no_mean_distance() {
    for nodes in [0, 1, 3] {
        let graph = Graph::from_edges(nodes, Vec::new());
        assert_eq!(components(&graph).count, nodes);
        assert_eq!(measure(&graph, Effort::Thorough), Distances { diameter: 0, mean: None, sampled: false });
    }
}

#[test]
fn distances_match_closed_forms() {
    let path = Graph::from_edges(1_003, (0..999).map(|node| (node, node + 1)).chain([(1_001, 1_002)]).collect());
    assert_eq!(
        measure(&path, Effort::Thorough),
        Distances { diameter: 999, mean: Some(1_001.0 / 3.0), sampled: false }
    );
    assert_eq!(measure(&path, Effort::Quick).diameter, 999);
    assert_eq!(measure(&ring(101), Effort::Quick), Distances { diameter: 50, mean: Some(25.5), sampled: false });
    assert!(!measure(&hypercube(12), Effort::Thorough).sampled);
    // From any corner the distances are the same, so even a sample is exact.
    let expected = Distances { diameter: 15, mean: Some(7.5 * 32_768.0 / 32_767.0), sampled: true };
    for effort in [Effort::Quick, Effort::Thorough] {
        assert_eq!(measure(&hypercube(15), effort), expected);
    }
}

#[test]
fn every_possible_regular_graph_is_exactly_regular() {
    let sizes = (2..14).flat_map(|peers| (1..peers).map(move |degree| (peers, degree))).chain([(20_000, 8), (200, 99)]);
    for (peers, degree) in sizes.filter(|(peers, degree)| peers * degree % 2 == 0) {
        for seed in 0..3 {
            let graph = build(&format!("kind = 'random-regular'\ndegree = {degree}"), peers, seed).unwrap().graph;
            assert_eq!(graph.degrees(), vec![degree as u32; peers]);
        }
    }
}

#[test]
fn erdos_renyi_has_poisson_degrees_and_the_giant_component_of_theory() {
    let graph = build("kind = 'erdos-renyi'\nmean_degree = 2", 100_000, 1).unwrap().graph;
    assert_near(graph.edge_count() as f64, 100_000.0, 0.01);
    assert_near(mean(graph.degrees().iter().map(|&degree| f64::from(degree == 0))), libm::exp(-2.0), 0.03);
    // The root of s = 1 - exp(-2s).
    assert_near(components(&graph).largest as f64, 79_681.0, 0.01);
    let edges = |probability| {
        build(&format!("kind = 'erdos-renyi'\nprobability = {probability}"), 50, 1).unwrap().graph.edge_count()
    };
    assert_eq!((edges(0), edges(1)), (0, 1_225));
}

#[test]
fn the_power_law_graph_has_the_threshold_of_an_independent_model() {
    // The few hubs make one graph's threshold vary by several percent.
    let graph = |seed| build("kind = 'power-law'\nmax_degree = 350", 30_000, seed).unwrap().graph;
    let degrees: Vec<u32> = (0..10).flat_map(|seed| graph(seed).degrees()).collect();
    let moment = |power| mean(degrees.iter().map(|&degree| f64::from(degree.pow(power))));
    assert_near(moment(1) / (moment(2) - moment(1)), 0.0166, 0.03);
    let total: f64 = (2..=350).map(|k| 1.0 / f64::from(k * k)).sum();
    assert_near(mean(degrees.iter().map(|&degree| f64::from(degree == 2))), 0.25 / total, 0.03);
    assert!(degrees.iter().all(|&degree| degree <= 350));
}

#[test]
fn the_poissonian_graph_follows_its_capacities() {
    let topology = build("kind = 'poissonian'\nalpha = 1.5", 2_000, 3).unwrap();
    let capacities = topology.capacities.unwrap();
    assert_near(mean(capacities.iter().map(|&capacity| f64::from(capacity > 4.0))), 0.125, 0.15);
    let total: f64 = capacities.iter().sum();
    let expected_degree = |own: f64| capacities.iter().map(|other| -libm::expm1(-own * other / total)).sum::<f64>();
    for is_large in [false, true] {
        let group = || capacities.iter().zip(topology.graph.degrees()).filter(|&(&own, _)| (own > 4.0) == is_large);
        let expected = group().map(|(&own, _)| expected_degree(own)).sum();
        assert_near(group().map(|(_, degree)| f64::from(degree)).sum(), expected, 0.05);
    }
}

const MIXED: &str = "kind = 'mixed'
    classes = [
        { name = 'heavy', share = 0.1667, degrees = { kind = 'power-law', exponent = 2 } },
        { name = 'light', share = 0.8333, degrees = { kind = 'poisson', mean_degree = 3 } },
    ]";

#[test]
fn each_class_of_a_mixed_graph_has_its_share_and_its_law() {
    let topology = build(MIXED, 24_000, 1).unwrap();
    let degrees = |class| -> Vec<f64> {
        let members = (0..24_000).filter(|&node| topology.class_of(node) == Some(class));
        members.map(|node| topology.graph.neighbours(node).len() as f64).collect()
    };
    assert_eq!((degrees("heavy").len(), degrees("light").len()), (4_001, 19_999));
    assert_near(mean(degrees("light").into_iter()), 3.0, 0.02);
    assert_near(mean(degrees("light").into_iter().map(|degree| (degree - 3.0).powi(2))), 3.0, 0.05);
    assert!(degrees("heavy").iter().any(|&degree| degree > 150.0));
}

#[test]
fn a_table_written_back_gives_the_same_graph_and_another_seed_another() {
    for table in [
        "kind = 'power-law'",
        "kind = 'random-regular'",
        "kind = 'poissonian'",
        "kind = 'erdos-renyi'\nmean_degree = 4",
        MIXED,
    ] {
        let written = toml::to_string(&toml::from_str::<TopologySpec>(table).unwrap()).unwrap();
        let graph = |table, seed| build(table, 500, seed).unwrap().graph;
        assert_eq!(graph(table, 1), graph(&written, 1));
        assert_ne!(graph(table, 1), graph(table, 2));
    }
}

#[test]
fn impossible_settings_are_refused_at_their_key() {
    let cases = [
        ("kind = 'power-law'\nexponent = -2", 100, "topology.exponent"),
        ("kind = 'power-law'\nexponent = nan", 100, "topology.exponent"),
        ("kind = 'power-law'\nmin_degree = 0", 100, "topology.min_degree"),
        ("kind = 'power-law'\nmin_degree = 9\nmax_degree = 3", 100, "topology.min_degree"),
        ("kind = 'power-law'\nmax_degree = 100", 100, "topology.max_degree"),
        ("kind = 'power-law'\nmin_degree = 1000", 1_000_000, "topology"),
        ("kind = 'power-law'", 0, "population.peers"),
        ("kind = 'power-law'", 4_000_000_000, "population.peers"),
        ("kind = 'random-regular'\ndegree = 3", 101, "topology.degree"),
        ("kind = 'random-regular'", 1, "topology.degree"),
        ("kind = 'erdos-renyi'", 100, "topology"),
        ("kind = 'erdos-renyi'\nmean_degree = 3\nprobability = 0.1", 100, "topology.probability"),
        ("kind = 'erdos-renyi'\nprobability = 0.5", 1_000_000, "topology.probability"),
        ("kind = 'poissonian'\nalpha = 2", 100, "topology.alpha"),
        (&MIXED.replace("0.8333", "0.5"), 100, "topology.classes"),
        (&MIXED.replace("light", "heavy"), 100, "topology.classes.1.name"),
        (&MIXED.replace("= 3", "= 0"), 100, "topology.classes.1.degrees.mean_degree"),
    ];
    for (table, peers, key) in cases {
        assert_eq!(build(table, peers, 1).unwrap_err().key, key, "{table}");
    }
    assert!(toml::from_str::<TopologySpec>("kind = 'power-law'\nexponnent = 2").is_err());
}
