//! `kademlia`.

use peerlab::{Outcome, RunVerdict};

use crate::support::{assert_near, column, load, number, refusal, run, scenario, with};

fn network(peers: usize, overrides: &[&str]) -> Outcome {
    let text = format!(
        "duration = '6m'\npopulation = {{ peers = {peers}, join_over = '1m' }}\nprotocol.kind = 'kademlia'\n\
         workload = [{{ op = 'put', from = '2m', until = '150s', count = 50 }}, {{ op = 'get', from = '5m', count = 100 }}, \
         {{ op = 'lookup', from = '5m', count = 100 }}]"
    );
    run(&with(scenario(&text), overrides))
}

fn experiment(name: &str, overrides: &[&str]) -> Outcome {
    run(&load(&format!("{}/scenarios/papers/kademlia/{name}.toml", env!("CARGO_MANIFEST_DIR")), overrides))
}

#[track_caller]
fn assert_all_succeed(outcome: &Outcome) {
    assert!(
        outcome.passed() && column(outcome, "operations.csv", "outcome").iter().all(|it| it == "succeeded"),
        "{outcome:?}"
    );
}

#[test]
fn networks_of_any_size_keep_k_copies() {
    for peers in [1, 2, 3, 21, 200] {
        let outcome = network(peers, &[]);
        assert_all_succeed(&outcome);
        assert_near(number(&outcome, "protocol.records.mean") * peers as f64, 50.0 * peers.min(20) as f64, 1e-6);
    }
}

/// The figures are those of a graph-level model with full random buckets.
#[test]
fn lookups_cost_what_the_model_says() {
    for (k, hops, rounds, requests) in [(20, 1.94, 7.54, 21.5), (8, 2.37, 3.99, 10.9)] {
        let outcome = experiment("1-model", &[&format!("protocol.k={k}"), &format!("protocol.samples={k}")]);
        assert_near(number(&outcome, "operations.greedy.hops.mean") / hops, 1.0, 0.1);
        assert_near(number(&outcome, "operations.get.latency_ms.mean") / 100.0 / rounds, 1.0, 0.1);
        assert_near(number(&outcome, "operations.get.messages_by_kind.get-value") / requests, 1.0, 0.1);
    }
}

#[test]
fn hosts_behind_nat_find_out_and_are_served_without_serving() {
    let hosts = "hosts=[{ name = 'hidden', share = 0.5, reachable = false }]";
    let outcome = network(100, &[hosts, "network.loss=0.02"]);
    assert_all_succeed(&outcome);
    assert_eq!((number(&outcome, "protocol.clients"), number(&outcome, "messages.stopped_by_nat")), (50.0, 0.0));
    let servers = network(100, &[hosts, "protocol.mode=server", "observe.final_check=false"]);
    assert!(number(&servers, "operations.lookup.success_rate") < 0.9);
}

#[test]
fn records_follow_a_network_that_grows_tenfold() {
    assert_all_succeed(&network(
        30,
        &["protocol.k=4", "fault=[{ kind = 'join', at = '3m', until = '4m', count = 300 }]"],
    ));
}

#[test]
fn republishing_outruns_crashes() {
    let crashes = (0..12)
        .map(|wave| format!("{{ kind = 'crash', at = '{}m', share = 0.1 }}", 3 + 3 * wave))
        .collect::<Vec<_>>()
        .join(", ");
    let lost = |republish: &str| {
        let (faults, republish) = (format!("fault=[{crashes}]"), format!("protocol.republish={republish}"));
        number(&network(200, &["duration=40m", "protocol.replicas=4", &faults, &republish]), "final_check.keys_lost")
    };
    assert!(lost("1m") == 0.0 && lost("1h") > 3.0);
}

#[test]
fn more_disjoint_paths_get_past_more_misrouting() {
    let classes = [1, 2, 4, 8].map(|paths| format!("hosts.paths-{paths}.count=50"));
    let overrides = ["population.peers=1000", "protocol.alpha=1", "hosts.liars.behaviour.from=239s"];
    let outcome = experiment("2-disjoint-paths", &[&overrides[..], &classes.each_ref().map(String::as_str)].concat());
    let success = [1, 2, 4, 8].map(|paths| number(&outcome, &format!("operations.paths-{paths}.success_rate")));
    assert!(success.is_sorted() && success[0] < 0.97 && success[3] > 0.99, "{success:?}");
}

#[test]
fn k_sybils_censor_a_record_and_fewer_do_not() {
    let success = |sybils: usize| {
        let outcome =
            experiment("3-censorship", &["population.peers=300", &format!("hosts.sybils.joins.count={sybils}")]);
        number(&outcome, "operations.get.success_rate")
    };
    assert_eq!([success(15), success(30)], [1.0, 0.0]);
}

#[test]
fn a_censor_that_never_had_the_record_proves_nothing() {
    let missed = experiment("3-censorship", &["population.peers=100", "hosts.sybils.behaviour.record=7"]);
    assert_eq!(missed.verdict(), RunVerdict::Inconclusive);
}

#[test]
fn a_lookup_ends_when_its_peer_answers_and_so_names_none_that_has_gone() {
    let outcome = network(
        100,
        &[
            "churn={ session = { kind = 'exponential', mean = '3m' } }",
            "workload.lookup.count=2000",
            "observe.final_check=false",
        ],
    );
    assert!(number(&outcome, "operations.lookup.wrong") < 4.0, "{outcome:?}");
}

#[test]
fn a_lone_server_among_clients_is_asked_only_for_keys_that_exist() {
    assert_all_succeed(&network(100, &["hosts=[{ name = 'hidden', count = 99, reachable = false }]"]));
}

/// A burst of lookups would open the mappings that the workload's find closed.
#[test]
fn the_final_check_does_not_pass_servers_behind_nat_by_its_own_haste() {
    let text = "duration = '6m'\npopulation.peers = 50\nprotocol = { kind = 'kademlia', mode = 'server' }\n\
                hosts = [{ name = 'hidden', share = 0.3, reachable = false }]\n\
                workload = [{ op = 'lookup', from = '3m', until = '5m', count = 300 }]";
    assert_eq!(run(&scenario(text)).verdict(), RunVerdict::Failed);
}

#[test]
fn settings_out_of_range_are_refused() {
    for (setting, words) in [
        ("k=1", "use 2 to 64"),
        ("alpha=0", "use 1 to 64"),
        ("replicas=21", "use 1 to `k`"),
        ("refresh=0s", "too short"),
    ] {
        assert!(refusal(&load("kademlia", &[&format!("protocol.{setting}")])).contains(words), "{setting}");
    }
}
