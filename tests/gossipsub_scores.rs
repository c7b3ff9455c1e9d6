//! What version 1.1 adds to `gossipsub`, and its topics.

use peerlab::{Outcome, Scenario};

use crate::support::{number, refusal, run, scenario, with};

/// Two messages a second among 100 peers.
fn small(overrides: &[&str]) -> Scenario {
    let text = "duration = '3m'\npopulation.peers = 100\nprotocol = { kind = 'gossipsub', connections = 20 }\n\
                network.latency = { kind = 'constant', delay = '25ms' }\nobserve.final_check = false\n\
                workload = [{ op = 'publish', from = '10s', until = '150s', rate = '2/s' }]";
    with(scenario(text), overrides)
}

/// With 300 sybils that are there from the start, and have these further keys.
fn attacked(class: &str, behaviour: &str, overrides: &[&str]) -> Outcome {
    let hosts = format!(
        "hosts=[{{ name = 'sybils', joins = {{ at = '0s', count = 300 }}, {class} behaviour = {{ {behaviour} kind = 'sybil' }} }}]"
    );
    run(&small(&[&[&*hosts], overrides].concat()))
}

fn negative_shares(outcome: &Outcome) -> [f64; 2] {
    ["honest", "adversaries"].map(|whom| number(outcome, &format!("protocol.negative_share_of_{whom}")))
}

#[test]
fn a_topic_reaches_its_subscribers_alone_also_from_a_stranger_to_it() {
    let hosts = "hosts=[{ name = 'readers', count = 50, protocol = { topics = ['all', 'news'] } }, { name = 'writer', count = 1, protocol = { topics = [] } }]";
    for (floods, first_copies) in [(true, 7.0..=20.0), (false, 6.0..=6.0)] {
        let floods = format!("protocol.flood_publish={floods}");
        let outcome = run(&small(&[
            hosts,
            &floods,
            "workload.0.topic=news",
            "workload.0.origins=writer",
            "observe.final_check=true",
        ]));
        assert!(outcome.passed(), "{outcome:?}");
        assert_eq!(number(&outcome, "operations.publish.arrival_ms.count"), 280.0 * 50.0);
        assert!(first_copies.contains(&number(&outcome, "operations.publish.messages_by_kind.publish")), "{outcome:?}");
        assert!(number(&outcome, "hosts.default.received") < number(&outcome, "hosts.readers.received") / 20.0);
    }
    assert!(refusal(&small(&[hosts, "workload.0.topic=new"])).contains("there is no topic \"new\""));
}

#[test]
fn subscribers_that_are_too_few_to_meet_are_named() {
    let hosts = "hosts=[{ name = 'few', count = 6, protocol = { topics = ['all', 'rare'] } }]";
    let outcome = run(&small(&[hosts, "observe.settle=1m"]));
    assert!(outcome.summary()["invariants"][0]["words"].as_str().unwrap().contains("of the 6 subscribers of \"rare\""));
}

#[test]
fn both_twins_may_take_a_message_in() {
    let hosts = "hosts=[{ name = 'bad', peers = [6], behaviour = { kind = 'twins' } }]";
    assert!(run(&small(&[hosts, "observe.final_check=true"])).passed());
}

#[test]
fn the_quota_of_dialled_peers_keeps_peers_from_being_eclipsed_at_the_start() {
    let eclipsed = |d_out: &str| {
        number(
            &attacked("", "", &[d_out, "protocol.refuse_when_full=false", "duration=1m", "workload=[]"]),
            "adversary.eclipsed",
        )
    };
    assert!(eclipsed("protocol.d_out=0") > 0.5);
    assert_eq!(eclipsed("protocol.d_out=2"), 0.0);
}

#[test]
fn p3_empties_the_meshes_of_those_who_deliver_nothing() {
    let p3 = "protocol.score={ mesh_message_deliveries_weight = -900, mesh_failure_penalty_weight = -900, mesh_message_deliveries_threshold = 0.2, mesh_message_deliveries_activation = '10s' }";
    let [without, with] = ["protocol.score={}", p3].map(|score| {
        number(&attacked("", "", &[score, "duration=10m", "workload.0.until=9m"]), "adversary.link_share")
    });
    assert!(without > 0.6 && with < 0.2, "{without}, {with}");
}

#[test]
fn each_penalty_strikes_its_own_offence_and_no_honest_peer() {
    let all = "protocol.score={ behaviour_penalty_weight = -1, ip_colocation_factor_weight = -10 }";
    assert_eq!(negative_shares(&attacked("", "drop = 0,", &[all])), [0.0, 0.0]);
    for (class, spam) in
        [("addresses = 5,", ""), ("", "spam = 'invalid',"), ("", "spam = 'ihave',"), ("", "spam = 'graft',")]
    {
        let [honest, sybils] = negative_shares(&attacked(class, &format!("drop = 0, {spam}"), &[all]));
        assert!(honest == 0.0 && sybils > 0.7, "{class}{spam}: {honest}, {sybils}");
    }
}

#[test]
fn below_the_thresholds_a_peer_gets_no_gossip_and_is_not_heard() {
    let shunned = |score: i32| {
        let score = format!("protocol.score={{ app_specific_scores = [[0, {score}]] }}");
        let outcome = |more: &[&str]| number(&run(&small(&[&[&*score], more].concat())), "operations.publish.coverage");
        [outcome(&["workload.0.audience=[0]", "workload.0.origins=[1]"]), outcome(&["workload.0.origins=[0]"])]
    };
    assert_eq!([shunned(-3_000), shunned(-6_000), shunned(-20_000)], [[1.0, 1.0], [0.0, 1.0], [0.0, 0.0]]);
}

#[test]
fn a_poor_mesh_grafts_better_peers() {
    let grafts = |threshold: u32| {
        let score = format!("protocol.score={{ opportunistic_graft_threshold = {threshold} }}");
        number(
            &attacked("", "", &[&score, "protocol.d_out=0", "protocol.refuse_when_full=false"]),
            "adversary.link_share",
        )
    };
    assert!(grafts(10) < grafts(0) - 0.1, "{} against {}", grafts(10), grafts(0));
}

#[test]
fn a_pruned_peer_dials_those_that_it_is_offered_if_it_trusts_the_pruner() {
    let dials = |more: &str| {
        number(&run(&small(&["protocol.d_high=6", "protocol.peer_exchange=true", more])), "connections.dialled")
    };
    let without = dials("protocol.peer_exchange=false");
    assert!(dials("protocol.score={}") > without + 100.0);
    assert_eq!(dials("protocol.score={ accept_px_threshold = 1e6 }"), without);
}

#[test]
fn settings_against_the_specification_are_refused() {
    for (setting, words) in [
        ("d_out=4", "below `d_low`"),
        ("topics=['a', 'a']", "listed twice"),
        ("score.gossip_threshold=1", "is positive"),
        ("score.publish_threshold=-1", "above gossip_threshold"),
        ("score.behaviour_penalty_decay=1", "less than 1"),
        ("score.time_in_mesh_quantum=0s", "too short"),
    ] {
        assert!(refusal(&small(&[&format!("protocol.{setting}")])).contains(words), "{setting}");
    }
}
