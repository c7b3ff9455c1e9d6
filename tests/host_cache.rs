//! The host-cache overlay: its rules, the cases that the paper leaves open, and its invariants.

use crate::support::{assert_near, load, number, refusal, run, scenario, with};
use peerlab::Outcome;

/// 200 peers that join over 20 seconds, with these `tables` added, and time to settle.
fn overlay(tables: &str, overrides: &[&str]) -> Outcome {
    let text = format!(
        r#"
        duration = "9m"
        population = {{ peers = 200, join_over = "20s" }}
        protocol.kind = "host-cache"
        {tables}
        "#
    );
    run(&with(scenario(&text), overrides))
}

#[track_caller]
fn assert_sound(outcome: &Outcome) {
    let invariants = &outcome.summary()["invariants"];
    let is_proved = |it: &serde_json::Value| it["held"] == true && it["checked"] == true && it["holds_at_end"] == true;
    assert!(invariants.as_array().unwrap().iter().all(is_proved), "{invariants:#}");
    assert!(outcome.passed(), "{:#}", outcome.summary()["expectations"]);
}

#[track_caller]
fn assert_violates(outcome: &Outcome, invariant: &str) {
    assert_eq!(number(outcome, &format!("invariants.{invariant}.held")), 0.0, "{:#}", outcome.summary()["invariants"]);
}

#[test]
fn slow_growth_gives_each_newcomer_d_links_and_each_seat_c_minus_d() {
    let outcome =
        overlay("detector.kind = 'ideal'", &["population.peers=1000", "population.join_over=2h", "duration=126m"]);
    assert_sound(&outcome);
    assert_eq!((number(&outcome, "overlay.degree.p50"), number(&outcome, "overlay.degree.max")), (4.0, 16.0));
    assert_near(number(&outcome, "overlay.edges"), 4000.0, 10.0);
    assert_near(number(&outcome, "protocol.d_node_share"), 1.0 - 4.0 / 12.0, 0.015);
    assert_near(number(&outcome, "protocol.server_contacts_per_arrival"), 1.0, 0.05);
    assert_eq!(number(&outcome, "protocol.cache_nodes"), 16.0);
}

#[test]
fn networks_of_up_to_d_plus_one_peers_become_complete_graphs() {
    for peers in 1..=5 {
        let outcome = overlay("", &[&format!("population.peers={peers}")]);
        assert_sound(&outcome);
        assert_eq!(number(&outcome, "overlay.edges"), f64::from(peers * (peers - 1) / 2));
    }
}

#[test]
fn a_crowd_that_joins_in_one_instant_overfills_no_cache_node() {
    let outcome = overlay("", &["population.peers=500", "population.join_over=0s"]);
    assert_sound(&outcome);
    assert!(number(&outcome, "messages.by_kind.refuse.sent") > 100.0);
    assert!(number(&outcome, "messages.by_kind.decline.sent") > 0.0, "no two seats claimed one d-node");
}

#[test]
fn the_cache_refills_without_arrivals_after_its_nodes_crash() {
    // In a network of K peers, those that are there first are the cache.
    let faults = r#"fault = [
        { kind = "join", at = "30s", count = 20 },
        { kind = "crash", at = "1m", peers = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15] },
    ]"#;
    let outcome = overlay(faults, &["population.peers=16"]);
    assert_sound(&outcome);
    assert!(number(&outcome, "protocol.cache_nodes") >= 8.0);
}

#[test]
fn c_nodes_serve_again_when_the_d_nodes_run_out() {
    let cut =
        |minute| format!("{{ kind = 'partition', at = '{minute}m', until = '{minute}m40s', groups = [0.5, 0.5] }}");
    let cuts: Vec<String> = (1..=8).map(cut).collect();
    let outcome = overlay(&format!("fault = [{}]", cuts.join(", ")), &["duration=15m"]);
    assert_sound(&outcome);
    assert_eq!(number(&outcome, "protocol.d_node_share"), 0.0);
    assert!(number(&outcome, "protocol.failed_replacements") > 0.0);
}

#[test]
fn a_cache_node_with_no_d_node_neighbour_searches_back_along_its_chain() {
    let outcome = run(&load("host-cache-preferred", &["population.peers=500"]));
    assert!(number(&outcome, "messages.by_kind.candidates.delivered") > 0.0);
    assert!(number(&outcome, "protocol.examined_per_replacement") > 1.0);
    assert!(number(&outcome, "protocol.failed_replacements") < number(&outcome, "messages.by_kind.examine.sent") / 2.0);
}

const ONE_WAY_CUT: &str =
    "fault = [{ kind = 'partition', at = '1m', until = '2m', groups = [0.5, 0.5], one_way = true },
    { kind = 'loss', at = '1m', until = '2m', loss = 0.3 },
    { kind = 'loss', at = '1m', until = '150s', loss = 1.0, messages = ['unlink'] }]";

#[test]
fn audits_clear_the_half_open_links_that_fail_links_two_sided_without_them() {
    assert_sound(&overlay(ONE_WAY_CUT, &[]));
    assert_violates(&overlay(ONE_WAY_CUT, &["protocol.audit=1h"]), "links-two-sided");
}

#[test]
fn networks_that_grew_round_different_servers_merge() {
    let side: Vec<String> = (0..20).map(|peer| (2 * peer).to_string()).collect();
    let cut = format!(
        "fault = [{{ kind = 'partition', at = '0s', until = '2m', groups = [['server-1', {}]] }}]",
        side.join(", ")
    );
    let outcome = overlay(&cut, &["population.peers=40", "protocol.servers=2"]);
    assert_eq!(number(&outcome, "looks.min_joined_connected"), 0.5);
    assert_sound(&outcome);
}

#[test]
fn without_any_server_the_eventual_invariants_fail_and_a_second_server_saves_them() {
    let faults =
        "fault = [{ kind = 'crash', at = '1m', peers = ['server-0'] }, { kind = 'crash', at = '2m', share = 0.7 }]";
    let outcome = overlay(faults, &[]);
    for invariant in ["connected", "min-degree", "preferred-path"] {
        assert_violates(&outcome, invariant);
    }
    assert_sound(&overlay(faults, &["protocol.servers=2"]));
}

#[test]
fn a_network_that_dies_out_is_a_result() {
    let outcome = overlay("fault = [{ kind = 'crash', at = '1m', share = 1 }]", &[]);
    assert_eq!(number(&outcome, "peers.live"), 0.0);
    assert_eq!(outcome.verdict(), peerlab::RunVerdict::Inconclusive);
}

#[test]
fn the_built_in_scenarios_of_churn_and_faults_end_sound() {
    for name in ["host-cache", "host-cache-mass-failure", "host-cache-partition", "host-cache-server-outage"] {
        assert_sound(&run(&load(name, &["population.peers=400"])));
    }
}

#[test]
fn preferred_links_are_what_holds_a_sparse_overlay_together() {
    let components = |name| number(&run(&load(name, &[])), "overlay.components");
    assert_eq!(components("host-cache-preferred"), 1.0);
    assert!(components("host-cache-no-preferred") >= 40.0);
}

/// Poisson churn for 5.7 mean sessions, with the model's instant knowledge of departures.
fn model_row(overrides: &[&str]) -> Outcome {
    let churn = ["duration=10h1m", "population.join_over=30m", "churn.until=10h", "churn.session.mean=100m"];
    run(&load("host-cache-preferred", &[&churn[..], &["protocol.audit=1h"], overrides].concat()))
}

fn assert_first_model_row(peers: &str, diameters: std::ops::RangeInclusive<f64>) {
    let outcome = model_row(&[peers, "protocol.min_degree=4", "protocol.capacity=16", "protocol.cache_size=16"]);
    assert_eq!(number(&outcome, "looks.min_joined_connected"), 1.0);
    assert!(diameters.contains(&number(&outcome, "overlay.diameter")));
    assert_near(number(&outcome, "protocol.d_node_share"), 0.31, 0.04);
    assert_near(number(&outcome, "protocol.server_contacts_per_arrival"), 4.8, 0.3);
    assert_near(number(&outcome, "protocol.examined_per_replacement"), 1.0, 0.05);
}

#[test]
fn a_thousand_peers_under_poisson_churn_agree_with_the_model() {
    assert_first_model_row("population.peers=1000", 5.0..=6.0);
}

#[test]
#[ignore = "takes minutes"]
fn full_size_ten_thousand_peers_agree_with_both_rows_of_the_model() {
    assert_first_model_row("population.peers=10000", 6.0..=7.0);
    let components = |preferred| number(&model_row(&["population.peers=10000", preferred]), "overlay.components");
    assert_eq!(components("protocol.preferred=true"), 1.0);
    assert_near(components("protocol.preferred=false"), 400.0, 80.0);
}

#[test]
#[ignore = "takes minutes"]
fn full_size_two_thousand_peers_survive_churn_mass_failure_and_partition() {
    assert_sound(&run(&load("host-cache", &["churn.until=151m", "duration=157m"])));
    assert_sound(&run(&load("host-cache-mass-failure", &[])));
    assert_sound(&run(&load("host-cache-partition", &[])));
}

#[test]
fn settings_that_cannot_keep_the_degree_bounds_are_refused() {
    let cases = [
        ("protocol.min_degree=0", "at least 1"),
        ("protocol.capacity=9", "at least 10"),
        ("protocol.cache_size=4", "at least 5"),
        ("protocol.servers=0", "use 1 to 64"),
        ("protocol.lease=0s", "too short"),
    ];
    for (setting, fix) in cases {
        let why = refusal(&load("host-cache", &[setting]));
        assert!(why.contains(fix), "{setting}: {why}");
    }
}
