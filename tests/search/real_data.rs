//! Search on crawled graphs, with latencies measured on PlanetLab.

use peerlab::Outcome;

use super::{SUCCESS, cost, searches_on};
use crate::support::{assert_near, number, real_data, run};

fn on_crawl(file: &str, kind: &str, overrides: &[&str]) -> Outcome {
    let graph = format!("[topology]\nkind = 'file'\npath = '{}'", real_data(&format!("graphs/{file}")).display());
    let matrix = real_data("latency/PlanetLabData_1");
    let latency =
        format!("network.latency={{ kind = 'matrix', path = '{}', unit = 'ms', values = 'rtt' }}", matrix.display());
    run(&searches_on(&graph, kind, &[&[latency.as_str(), "workload.0.count=1000"], overrides].concat()))
}

#[test]
#[ignore = "reads the folder PEERLAB_DATA"]
fn real_data_a_flood_of_the_gnutella_crawl_costs_69113_relays() {
    let outcome = on_crawl("p2p-Gnutella04.txt", "flood", &["workload.0.count=5"]);
    assert_eq!((cost(&outcome, "relay"), number(&outcome, SUCCESS)), (69_113.0, 1.0));
}

#[test]
#[ignore = "reads the folder PEERLAB_DATA"]
fn real_data_percolation_on_the_gnutella_crawl_agrees_with_the_model() {
    for (multiple, hit_rate, traffic) in [("1", 0.70, 7.3e-3), ("1.25", 0.99, 3.0e-2)] {
        let outcome =
            on_crawl("p2p-Gnutella04.txt", "percolation", &[&format!("protocol.threshold_multiple={multiple}")]);
        assert_near(number(&outcome, SUCCESS), hit_rate, 0.04);
        assert_near(cost(&outcome, "relay") / 69_113.0 / traffic, 1.0, 0.15);
    }
}

#[test]
#[ignore = "reads the folder PEERLAB_DATA"]
fn real_data_escalation_succeeds_on_the_internet_graph_where_the_threshold_misleads() {
    let fixed = on_crawl("as20000102.txt", "percolation", &["protocol.threshold_multiple=3"]);
    assert_near(number(&fixed, SUCCESS), 0.65, 0.05);
    let escalating = on_crawl("as20000102.txt", "percolation", &["protocol.escalate=true"]);
    let flood = on_crawl("as20000102.txt", "flood", &["workload.0.count=1"]);
    let messages = |outcome| number(outcome, "operations.search.messages.mean");
    assert!(number(&escalating, SUCCESS) >= 0.98 && messages(&escalating) < messages(&flood) / 5.0);
}
