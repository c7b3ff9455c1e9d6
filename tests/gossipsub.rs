//! `gossipsub`, and the judge of broadcasts.

use peerlab::Outcome;

use crate::support::{assert_near, caveats, column, load, number, refusal, result_file, run, scenario, with};

/// Ten messages among 200 peers, with 50 ms between any two.
fn small(overrides: &[&str]) -> Outcome {
    let text = "duration = '2m'\npopulation.peers = 200\nprotocol = { kind = 'gossipsub', connections = 20 }\n\
                network.latency = { kind = 'constant', delay = '50ms' }\nobserve.settle = '1m'\n\
                workload = [{ op = 'publish', from = '20s', until = '80s', count = 10, value_size = 2000 }]";
    run(&with(scenario(text), overrides))
}

fn publish(outcome: &Outcome, field: &str) -> f64 {
    number(outcome, &format!("operations.publish.{field}"))
}

fn sent(outcome: &Outcome, kind: &str) -> f64 {
    number(outcome, &format!("messages.by_kind.{kind}.sent"))
}

#[test]
fn a_further_copy_counts_only_within_the_timeout() {
    // Each of two receivers gets the other's copy after 100 ms, and the observer looks in between.
    let duplicates = |timeout| {
        let overrides =
            ["population.peers=3", "workload.count=1", "workload.from=29980ms", "observe.every=10s", timeout];
        publish(&small(&overrides), "duplicates")
    };
    assert_eq!(["workload.timeout=99ms", "workload.timeout=100ms"].map(duplicates), [0.0, 1.0]);
}

/// The figures are those of waku-org/research, `rln-delay-simulations`.
#[test]
fn wakus_runs_under_shadow_are_met_at_all_three_sizes() {
    for (size, first, mean, p95) in
        [(10_000, 508.0, 508.0, 627.0), (100_000, 1_784.0, 829.0, 1_029.0), (500_000, 6_629.0, 1_769.0, 2_221.0)]
    {
        let sizes = ["first", "warm"].map(|name| format!("workload.{name}.value_size={size}"));
        let outcome = run(&load("gossipsub-waku", &[&sizes[0], &sizes[1]]));
        assert!(outcome.passed() && outcome.caveats().is_empty(), "{outcome:?}");
        assert_near(number(&outcome, "operations.warm.arrival_ms.mean") / mean, 1.0, 0.07);
        assert_near(number(&outcome, "operations.warm.arrival_ms.p95") / p95, 1.0, 0.1);
        assert_near(number(&outcome, "operations.first.arrival_ms.mean") / first, 1.0, 0.2);
    }
}

/// The figures are those of Pop Chunhapanya, Nishant and Chirag Parmar, "Doubling the blob count with Gossipsub v2.0".
fn assert_duplicates_as_under_shadow(rows: &[(u32, u32, f64)]) {
    for &(kib, count, duplicates) in rows {
        let settings = [format!("workload.0.value_size={}", kib * 1024), format!("workload.0.count={count}")];
        let outcome = run(&load("gossipsub-large-messages", &[&settings[0], &settings[1]]));
        assert!(outcome.passed(), "{outcome:?}");
        assert_near(publish(&outcome, "duplicates") / duplicates, 1.0, 0.25);
    }
}

#[test]
fn large_messages_are_duplicated_as_under_shadow() {
    assert_duplicates_as_under_shadow(&[(128, 1, 4.515), (128, 4, 5.658), (2048, 1, 8.909)]);
}

#[test]
#[ignore = "takes minutes"]
fn full_size_large_messages_are_duplicated_as_under_shadow() {
    let by_size = [(256, 4.749), (512, 5.122), (1024, 5.832), (4096, 11.022), (8192, 12.99)];
    let by_count = [(2, 5.492), (8, 5.686), (16, 6.161), (32, 7.394), (64, 9.232)];
    assert_duplicates_as_under_shadow(&by_size.map(|(kib, duplicates)| (kib, 1, duplicates)));
    assert_duplicates_as_under_shadow(&by_count.map(|(count, duplicates)| (128, count, duplicates)));
}

#[test]
fn go_libp2p_asks_all_who_tell_of_a_message_and_rust_libp2p_one() {
    let asking = |like: &str| {
        let like = format!("protocol.ask_like={like}");
        small(&[&like, "workload.0.count=1", "workload.0.value_size=500000", "network.bandwidth=20Mbit/s"])
    };
    let (go, rust) = (asking("go-libp2p"), asking("rust-libp2p"));
    assert!(sent(&rust, "iwant") < 200.0 && sent(&go, "iwant") > 2.0 * sent(&rust, "iwant"), "{go:?}{rust:?}");
}

#[test]
fn the_first_of_a_burst_does_not_wait_for_the_validation_of_the_others() {
    let latencies = |count: u32| {
        let burst =
            format!("workload=[{{ op = 'publish', origins = [0], from = '20s', until = '20020ms', count = {count} }}]");
        let outcome = small(&["protocol.validate=100ms", "protocol.flood_publish=false", &burst]);
        ["min", "max"].map(|end| publish(&outcome, &format!("latency_ms.{end}")))
    };
    let ([alone, _], [first, last]) = (latencies(1), latencies(20));
    // Each hop can find a peer in the middle of another validation.
    assert!(first < 2.0 * alone && last < 2.0 * alone + 1_900.0, "{alone}, {first}, {last}");
}

#[test]
fn a_class_is_given_addresses_for_its_own_number_of_connections() {
    let hub = "hosts=[{ name = 'hub', peers = [0], protocol = { connections = 160 } }]";
    let outcome = small(&[hub, "duration=3s", "workload=[]", "protocol.connections=6"]);
    assert!(number(&outcome, "protocol.connections.max") >= 80.0);
}

#[test]
fn every_dial_on_a_quiet_network_is_accounted_for() {
    let outcome = small(&["population.peers=10"]);
    let count = |name: &str| number(&outcome, &format!("connections.{name}"));
    assert!(count("withdrawn") > 0.0);
    assert_eq!(count("dialled"), count("opened") + count("refused") + count("withdrawn"));
}

#[test]
fn a_fault_on_kinds_that_its_peers_do_not_send_meanwhile_has_struck_nothing() {
    for (aim, is_idle) in [("at = '0s', peers = [0]", false), ("at = '0s', peers = [1]", true), ("at = '90s'", true)] {
        let fault = format!("fault=[{{ kind = 'loss', loss = 0.1, messages = ['publish'], {aim} }}]");
        let outcome = small(&["workload.origins=[0]", "population.peers=20", &fault]);
        assert_eq!(caveats(&outcome).contains(&"struck-nothing"), is_idle, "{aim}");
    }
}

#[test]
fn what_a_reset_connection_had_not_sent_leaves_the_uplink_free() {
    let publishes =
        "workload=[{ name = 'warm', op = 'publish', origins = [0], from = '5s', count = 1, value_size = 3000000 },
        { name = 'cut', op = 'publish', origins = [0], from = '60s', count = 1, value_size = 3000000 },
        { op = 'publish', origins = [0], from = '75s', count = 1 }]";
    let reset = "fault=[{ kind = 'reset', at = '60100ms' }]";
    let outcome = small(&["population.peers=2", "network.bandwidth=1Mbit/s", publishes, reset]);
    assert_near(publish(&outcome, "latency_ms.max"), 50.0, 1.0);
}

#[test]
fn peers_have_their_connections_however_they_join() {
    for joining in ["population.join_over=0s", "population.join_over=15s"] {
        let outcome = small(&[joining]);
        assert_near(number(&outcome, "protocol.connections.mean"), 20.0, 0.5);
        assert!(number(&outcome, "protocol.connections.max") < 35.0 && number(&outcome, "protocol.mesh.min") >= 4.0);
    }
}

#[test]
fn every_copy_is_an_arrival_or_a_duplicate() {
    let outcome = small(&["protocol.sign=7ms", "protocol.validate=3ms"]);
    assert_eq!(
        (publish(&outcome, "coverage"), publish(&outcome, "succeeded"), publish(&outcome, "arrival_ms.count")),
        (1.0, 10.0, 1_990.0)
    );
    assert_near(
        1_990.0 * (1.0 + publish(&outcome, "duplicates")),
        sent(&outcome, "publish") + sent(&outcome, "relay"),
        1e-6,
    );
    assert_eq!(
        (publish(&outcome, "arrival_ms.min"), publish(&outcome, "arrival_ms.max")),
        (60.0, publish(&outcome, "latency_ms.max"))
    );
    assert_eq!(publish(&outcome, "arrival_ms.max"), 7.0 + 53.0 * publish(&outcome, "hops.max"));
}

#[test]
fn coverage_is_of_the_peers_that_were_live_throughout() {
    let cut = ["workload.0.origins=[0]", "hosts=[{ name = 'far', count = 49 }, { name = 'origin', peers = [0] }]"];
    let partition = "fault.0={ kind = 'partition', at = '15s', hosts = 'far' }";
    let outcome = small(&[cut[0], cut[1], partition]);
    assert_eq!((publish(&outcome, "coverage"), publish(&outcome, "timed_out")), (150.0 / 199.0, 10.0));
    assert_eq!(["far", "default"].map(|class| publish(&outcome, &format!("by_hosts.{class}.coverage"))), [0.0, 1.0]);
    assert_eq!(outcome.metric("operations.publish.by_hosts.origin.coverage"), None);
    assert!(column(&outcome, "operations.csv", "coverage").iter().all(|it| it.starts_with("0.7537")));
    let curve = result_file(&outcome, "arrivals.csv");
    assert!(curve.lines().rfind(|line| line.starts_with("publish,,")).unwrap().contains(",0.7537"), "{curve}");
    // Those who crash before the timeout, and those who then come back, are not counted.
    let crash = "fault.1={ kind = 'crash', at = '25s', hosts = 'far', restart_after = '1s' }";
    let first = small(&[cut[0], cut[1], partition, crash, "workload.0.count=1"]);
    assert_eq!((publish(&first, "coverage"), publish(&first, "latency_ms.max")), (1.0, 5_000.0));
}

#[test]
fn a_broadcast_outlives_its_origin_unless_it_never_left() {
    let crashing = |at: &str| {
        let crash = format!("fault=[{{ kind = 'crash', at = '{at}', peers = [0] }}]");
        small(&["workload.0.origins=[0]", "workload.0.count=1", "protocol.sign=1s", &crash])
    };
    assert_eq!(publish(&crashing("21001ms"), "succeeded"), 1.0);
    let early = crashing("20500ms");
    assert_eq!((publish(&early, "origin_departed"), early.metric("operations.publish.coverage")), (1.0, None));
}

#[test]
fn gossip_makes_up_for_a_mesh_of_free_riders() {
    let riders = [
        "hosts=[{ name = 'riders', share = 0.6 }]",
        "fault=[{ kind = 'loss', loss = 1.0, at = '0s', hosts = 'riders', messages = ['relay', 'ihave'] }]",
    ];
    let (with_gossip, without) = (small(&riders), small(&[riders[0], riders[1], "protocol.d_lazy=0"]));
    assert!(
        publish(&with_gossip, "coverage") > 0.995 && publish(&without, "coverage") < 0.97,
        "{with_gossip:?}{without:?}"
    );
    assert!(sent(&with_gossip, "iwant") > 0.0 && sent(&without, "ihave") == 0.0);
}

#[test]
fn flood_publishing_uses_every_connection_and_idontwant_saves_copies() {
    let slow = ["protocol.validate=100ms", "network.latency={ kind = 'geo' }"];
    let usual = small(&[slow[0], slow[1], "protocol.idontwant=false"]);
    let to_mesh = small(&["protocol.flood_publish=false"]);
    assert!(sent(&usual, "publish") > 170.0 && sent(&to_mesh, "publish") < 110.0);
    let thrifty = small(&slow);
    assert!(
        publish(&thrifty, "duplicates") < 0.6 * publish(&usual, "duplicates") && publish(&thrifty, "coverage") == 1.0
    );
    assert_eq!(sent(&small(&["workload.0.value_size=999"]), "idontwant"), 0.0);
}

#[test]
fn a_pruned_peer_backs_off() {
    // The hubs want everyone, and the others will have only three.
    let classes = "hosts=[{ name = 'hubs', count = 20, protocol = { d = 20, d_low = 20, d_high = 40 } }]";
    let [brief, usual] = ["1s", "1m"]
        .map(|it| small(&[classes, "protocol.d=2", "protocol.d_high=3", &format!("protocol.prune_backoff={it}")]));
    assert!(sent(&brief, "prune") > 4.0 * sent(&usual, "prune"));
    assert!(brief.passed() && usual.passed(), "grafts that are always refused break no invariant");
}

#[test]
fn the_sides_of_a_long_partition_find_each_other_again() {
    let outcome = small(&[
        "duration=20m",
        "fault=[{ kind = 'partition', groups = [0.5, 0.5], at = '10s', until = '10m' }]",
        "workload.0.until=19m",
        "workload.0.from=15m",
    ]);
    assert!(outcome.passed() && number(&outcome, "connections.timed_out") > 1_000.0, "{outcome:?}");
    assert!(
        publish(&outcome, "coverage") == 1.0 && number(&outcome, "protocol.connections.mean") < 23.0,
        "{outcome:?}"
    );
}

#[test]
fn peers_behind_nat_dial_again_those_that_left_and_came_back() {
    let outcome = small(&[
        "population.peers=60",
        "duration=8m",
        "observe.settle=5m",
        "hosts=[{ name = 'hidden', count = 57, reachable = false }]",
        "fault=[{ kind = 'leave', at = '10s', hosts = 'default', restart_after = '2s' }]",
        "workload.0.until=7m",
        "workload.0.from=6m",
    ]);
    assert!(outcome.passed() && publish(&outcome, "coverage") == 1.0, "{outcome:?}");
}

#[test]
fn a_total_outage_is_not_told_as_one_stray_peer() {
    let outcome = small(&["network.loss=1.0", "duration=4m"]);
    let told = format!("{outcome:?}");
    assert!(told.contains("199 of the 200 subscribers") && told.contains("the largest of 200 parts"), "{told}");
}

#[test]
fn doubling_on_connections_is_said_to_strike_nothing() {
    let outcome = small(&["fault=[{ kind = 'duplicate', at = '0s', until = '30s', duplicate = 1.0 }]"]);
    assert!(outcome.caveats().concat().contains("struck nothing"), "{outcome:?}");
}

#[test]
fn bad_settings_are_refused() {
    let cases = [
        ("protocol.d_low=7", "protocol.d_low: 7 is out of range"),
        ("protocol.d_high=5", "protocol.d_high"),
        ("protocol.connections=4", "protocol.d: 6 is out of range"),
        ("hosts=[{ name = 'a', count = 1, protocol = { d = 3 } }]", "hosts.0.protocol.d_low: 4 is out of range"),
        ("workload.first.keys={ kind = 'zipf' }", "each publish has a new key"),
        ("workload.first.value_size=40000000", "use at most 33554432"),
        ("network.connections.handshake_round_trips=0", "use 1 to 10"),
        ("network.connections.buffer=5kB", "buffer: it cannot hold the first window"),
        ("detector.kind=ideal", "would ignore [detector]"),
    ];
    for (setting, expected) in cases {
        let words = refusal(&load("gossipsub-waku", &[setting]));
        assert!(words.contains(expected), "{setting}: {words}");
    }
}
