//! `soft-hierarchy`, against closed forms and the figures of an independent graph-level model.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use crate::support::{assert_near, column, load, number, refusal, run, scenario, with};
use peerlab::{Outcome, Scenario};

/// A network with the ideal detector, and `rest` after its `[protocol]` table.
fn network(peers: u32, join_over: &str, duration: &str, rest: &str) -> Scenario {
    scenario(&format!(
        "duration = '{duration}'
         population = {{ peers = {peers}, join_over = '{join_over}' }}
         detector.kind = 'ideal'
         [protocol]
         kind = 'soft-hierarchy'
         {rest}"
    ))
}

fn seeded(scenario: &Scenario, seed: u32) -> Outcome {
    run(&with(scenario.clone(), &[&format!("seed={seed}")]))
}

/// The model takes arrivals one at a time, so these seldom overlap. Nothing is lost, so links need no renewal.
fn grown(peers: u32, probability: f64, seed: u32) -> Outcome {
    let settings = format!("supernode_probability = {probability}\n refresh = '200h'\n [observe]\n every = '101h'");
    seeded(&network(peers, "100h", "101h", &settings), seed)
}

#[track_caller]
fn assert_within(outcomes: &[Outcome], path: &str, range: RangeInclusive<f64>) {
    let mean = outcomes.iter().map(|outcome| number(outcome, path)).sum::<f64>() / outcomes.len() as f64;
    assert!(range.contains(&mean), "{path} is {mean}, outside {range:?}");
}

#[track_caller]
fn assert_passed(outcome: &Outcome) {
    assert!(outcome.passed(), "{outcome:?}");
}

fn has_cycle(outcome: &Outcome) -> bool {
    let invariants = outcome.summary()["invariants"].as_array().unwrap();
    invariants.iter().find(|invariant| invariant["name"] == "no-uplink-cycle").unwrap()["held"] == false
}

#[test]
fn distances_at_ten_thousand_arrivals_are_the_models() {
    let outcomes = [1, 2, 3].map(|seed| grown(10_000, 0.1, seed));
    outcomes.iter().for_each(assert_passed);
    assert_within(&outcomes, "protocol.supernodes", 940.0..=1060.0);
    assert_within(&outcomes, "protocol.supernode_mean_distance", 2.4..=3.2);
    assert_within(&outcomes, "protocol.tree_diameter", 6.0..=8.0);
}

#[test]
#[ignore = "takes minutes"]
fn full_size_distances_at_a_hundred_thousand_arrivals_are_the_models() {
    let outcomes = [1, 2, 3, 4, 5].map(|seed| grown(100_000, 0.1, seed));
    assert_within(&outcomes, "protocol.supernode_mean_distance", 2.6..=3.4);
    assert_within(&outcomes, "protocol.tree_diameter", 8.0..=9.0);
    assert_within(&outcomes, "protocol.degree_tail_exponent", 1.04..=1.18);
}

#[test]
fn degrees_follow_the_urn_law() {
    let outcome = grown(30_000, 0.3, 1);
    let exponent = 1.0 / (1.0 - 0.3);
    assert_near(number(&outcome, "protocol.degree_tail_exponent"), exponent, 0.2);
    // In the Yule-Simon law, a degree of at least k goes on to k + 1 with probability k / (k + exponent).
    for point in &outcome.summary()["protocol"]["degree_tail"].as_array().unwrap()[..5] {
        let share: f64 = (1..point["degree"].as_u64().unwrap()).map(|k| k as f64 / (k as f64 + exponent)).product();
        assert_near(point["share"].as_f64().unwrap(), share, 4.0 * (share * (1.0 - share) / 9000.0).sqrt());
    }
}

#[test]
fn tree_figures_agree_with_the_overlay_when_every_peer_is_a_supernode() {
    let outcome = run(&network(150, "5m", "6m", "supernode_probability = 0.999999"));
    assert_eq!(number(&outcome, "protocol.supernodes"), 150.0);
    assert_eq!(number(&outcome, "protocol.tree_diameter"), number(&outcome, "overlay.diameter"));
    assert_near(number(&outcome, "protocol.supernode_mean_distance"), number(&outcome, "overlay.mean_distance"), 1e-3);
}

/// Pearson's statistic, and the total variation distance, of 100,000 results among 500 peers.
fn uniformity(rule: &str) -> (f64, f64) {
    let rest = format!("find_up = '{rule}'\n [[workload]]\n op = 'find-up'\n from = '7m'\n count = 100000");
    let outcome = run(&network(500, "2m", "9m", &rest));
    assert_eq!(number(&outcome, "operations.find-up.succeeded"), 100_000.0);
    let mut found: BTreeMap<String, f64> = (0..500).map(|peer| (peer.to_string(), 0.0)).collect();
    column(&outcome, "operations.csv", "result").iter().for_each(|peer| *found.get_mut(peer).unwrap() += 1.0);
    let errors = || found.values().map(|count| count - 200.0);
    (errors().map(|error| error * error / 200.0).sum(), errors().map(f64::abs).sum::<f64>() / 200_000.0)
}

/// The 0.1% and 99.9% points of the chi-square law with 499 degrees of freedom.
const LIKELY_IF_UNIFORM: RangeInclusive<f64> = 407.0..=602.3;

#[test]
fn weighted_find_up_passes_a_chi_square_test() {
    let (statistic, _) = uniformity("weighted");
    assert!(LIKELY_IF_UNIFORM.contains(&statistic), "{statistic}");
}

#[test]
fn sketched_find_up_fails_a_chi_square_test() {
    let (statistic, distance) = uniformity("sketch");
    assert!(statistic > *LIKELY_IF_UNIFORM.end(), "{statistic}");
    assert_near(distance, 0.10, 0.04);
}

#[test]
fn ranked_uplinks_form_no_cycle_in_200_rough_runs_where_the_papers_do() {
    let rough = |rule: &str| {
        let rest = format!(
            "uplink = '{rule}'
             supernode_probability = 0.3
             [network]
             loss = 0.05
             [churn]
             from = '0s'
             arrivals = 'rejoin'
             session = {{ kind = 'exponential', mean = '2m' }}
             offline = {{ kind = 'exponential', mean = '5s' }}
             graceful = 0.5
             [observe]
             every = '2s'"
        );
        network(120, "20s", "2m", &rest)
    };
    let (ranked, paper) = (rough("ranked"), rough("paper"));
    assert_eq!((1..=200).find(|&seed| has_cycle(&seeded(&ranked, seed))), None);
    assert!((1..=200).any(|seed| has_cycle(&seeded(&paper, seed))));
}

#[test]
fn the_cycle_scenario_cuts_supernodes_off_only_under_the_papers_rule() {
    let paper = run(&load("soft-hierarchy-cycle", &[]));
    assert!(has_cycle(&paper) && number(&paper, "protocol.cut_off_supernodes") > 0.0, "{paper:?}");
    assert_passed(&run(&load("soft-hierarchy-cycle", &["protocol.uplink=ranked"])));
}

#[test]
fn doubled_requests_do_not_multiply_in_a_cycle() {
    let doubling = [
        "fault=[{ kind = 'duplicate', at = '9m', duplicate = 0.5 }]",
        "workload=[{ op = 'find-up', from = '9m', count = 2000 }]",
        "limits.pending_events=200000",
    ];
    let outcome = run(&load("soft-hierarchy-cycle", &doubling));
    assert!(has_cycle(&outcome) && number(&outcome, "operations.find-up.timed_out") > 0.0, "{outcome:?}");
    assert!(number(&outcome, "operations.find-up.messages.mean") < 100.0);
}

#[test]
fn find_ups_and_gets_succeed_under_churn_and_loss() {
    assert_passed(&run(&load("soft-hierarchy-churn", &[])));
}

#[test]
fn one_tree_returns_after_a_dead_top_and_after_a_partition() {
    let outcome = run(&load("soft-hierarchy-recovery", &[]));
    assert_passed(&outcome);
    assert!(number(&outcome, "protocol.fallbacks") > 0.0);
}

#[test]
#[ignore = "takes minutes"]
fn full_size_five_thousand_peers_survive_churn_a_dead_top_and_a_partition() {
    let churn = ["churn.session={ kind = 'exponential', mean = '1h' }", "churn.graceful=0.5", "population.peers=5000"];
    for seed in 1..=3 {
        assert_passed(&seeded(&load("soft-hierarchy-churn", &["population.peers=5000", "duration=1h"]), seed));
        let outcome = seeded(&load("soft-hierarchy-recovery", &churn), seed);
        assert!(number(&outcome, "operations.after-crash.success_rate") >= 0.99);
        assert!(number(&outcome, "operations.after-partition.success_rate") >= 0.99);
    }
}

#[test]
fn attached_peers_replace_the_only_supernode() {
    let rest = "supernode_probability = 0.000001\n [[fault]]\n kind = 'crash'\n at = '3m'\n peers = [0]";
    let outcome = run(&network(40, "1m", "9m", rest));
    assert_passed(&outcome);
    assert_eq!(number(&outcome, "protocol.tops"), 1.0);
    assert_eq!(number(&outcome, "overlay.components"), 1.0);
}

#[test]
fn supernodes_backtrack_when_the_network_shrinks() {
    let growing = run(&network(3000, "10m", "12m", ""));
    assert!(number(&growing, "protocol.improvements") > 0.0);
    assert_eq!(number(&growing, "protocol.backtracks"), 0.0);
    let shrinking = run(&network(3000, "10m", "17m", "[[fault]]\n kind = 'leave'\n at = '11m'\n share = 0.4"));
    assert!(number(&shrinking, "protocol.backtracks") > 0.0);
    assert_passed(&shrinking);
}

#[test]
fn provider_backed_supernodes_outlast_churn() {
    let keeps_first_peer = |count: u32| {
        let rest = format!("provider_backed = {count}\n [churn]\n session = {{ kind = 'exponential', mean = '1m' }}");
        let edges = crate::support::result_file(&run(&network(200, "1m", "12m", &rest)), "overlay.edges");
        edges.split_whitespace().any(|peer| peer == "0")
    };
    assert!(keeps_first_peer(5));
    assert!(!keeps_first_peer(0));
}

/// One copy of each key and no republishing, so that only a hand-over can move an entry.
const FRAGILE_KEYS: &str = "
    replicas = 1
    republish = '1h'
    [[workload]]
    op = 'put'
    from = '2m'
    until = '3m'
    count = 1000
    [[workload]]
    op = 'get'
    from = '9m'
    count = 1000
";

#[test]
fn newcomers_take_over_only_their_own_keys() {
    let rest = format!("{FRAGILE_KEYS} [[fault]]\n kind = 'join'\n at = '4m'\n until = '8m'\n count = 200");
    let outcome = run(&network(1000, "2m", "10m", &rest));
    assert_eq!(number(&outcome, "operations.get.success_rate"), 1.0);
    // With equal intervals, each of the twenty new supernodes would move most keys under its uplink.
    let passed_on = number(&outcome, "messages.by_kind.kept.sent");
    assert!((1.0..1000.0).contains(&passed_on), "{passed_on}");
}

#[test]
fn peers_that_leave_hand_their_keys_over_and_those_that_crash_cannot() {
    let found = |graceful: u8| {
        let churn = "[churn]\n from = '4m'\n until = '8m'\n session = { kind = 'exponential', mean = '20m' }";
        let outcome = run(&network(1000, "2m", "10m", &format!("{FRAGILE_KEYS} {churn}\n graceful = {graceful}")));
        number(&outcome, "operations.get.success_rate")
    };
    let (leaving, crashing) = (found(1), found(0));
    assert!(leaving >= 0.99 && crashing < 0.95, "{leaving} and {crashing}");
}

#[test]
fn the_last_put_wins_whatever_the_writers_clocks_say() {
    let rest = "
        [network]
        loss = 0.02
        duplicate = 0.05
        [[fault]]
        kind = 'clock-drift'
        at = '1m'
        share = 0.5
        drift = 0.5
        [[workload]]
        op = 'put'
        from = '2m'
        count = 500
        keys = { kind = 'uniform', count = 20 }
        [[workload]]
        op = 'get'
        from = '3m'
        count = 2000";
    let outcome = run(&network(200, "1m", "8m", rest));
    assert_eq!(number(&outcome, "operations.put.success_rate"), 1.0);
    assert_eq!(number(&outcome, "operations.get.success_rate"), 1.0);
}

#[test]
fn settings_that_cannot_work_are_refused_with_the_cause() {
    for (setting, cause) in [
        ("supernode_probability = 0", "outside (0, 1)"),
        ("supernode_probability = 1", "outside (0, 1)"),
        ("supernode_probability = -0.5", "outside (0, 1)"),
        ("supernode_probability = nan", "supernode_probability"),
        ("provider_backed = 3", "no peer departs"),
        ("replicas = 0", "use 1 to 8"),
        ("retry = '0s'", "too short"),
        ("refresh = '3s'", "at least 8s"),
        ("uplink = 'oldest'", "ranked"),
    ] {
        let words = refusal(&network(10, "1m", "2m", setting));
        assert!(words.contains(cause), "{setting}: {words}");
    }
}

#[test]
fn by_the_papers_history_a_supernode_goes_forward_where_the_default_samples_again() {
    let churning = |history: &str| {
        let rest = format!(
            "history = '{history}'\n supernode_probability = 0.2\n [churn]\n from = '10m'\n \
             until = '3h'\n session = {{ kind = 'exponential', mean = '30m' }}"
        );
        seeded(&network(500, "10m", "190m", &rest), 1)
    };
    let (paper, forget) = (churning("paper"), churning("forget"));
    assert_passed(&paper);
    assert!(number(&paper, "protocol.advances") > 10.0 && number(&forget, "protocol.advances") == 0.0);
    assert!(number(&paper, "protocol.samples") < 0.7 * number(&forget, "protocol.samples"));
}

#[test]
fn degrees_by_age_and_first_uplinks_follow_the_urns_closed_forms() {
    let outcomes = [1, 2, 3].map(|seed| grown(10_000, 0.2, seed));
    assert_within(&outcomes, "protocol.degree_age_exponent", 0.72..=0.88);
    // A large degree is exponential about its mean: e^-0.5 - e^-2 lie within a factor of two.
    assert_within(&outcomes, "protocol.degrees_near_their_law", 0.38..=0.58);
    // One sample finds the largest supernode in proportion to its share, which was a little larger then.
    assert_within(&outcomes, "protocol.uplink_law.0.m_largest", 0.9..=1.6);
}
