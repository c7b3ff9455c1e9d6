//! Churn models against queueing theory, and the replay of traces.

use peerlab::Outcome;

use super::play;
use crate::support::{assert_near, column, load, number, run};

fn churned(keys: &str) -> Outcome {
    play("", &format!("[churn]\n{keys}"), &["population.peers=2000", "duration=10h", "observe.every=30m"])
}

fn live(outcome: &Outcome) -> Vec<f64> {
    column(outcome, "timeseries.csv", "peers").iter().map(|count| count.parse().unwrap()).collect()
}

fn departures(outcome: &Outcome) -> f64 {
    number(outcome, "peers.left") + number(outcome, "peers.crashed")
}

#[test]
fn every_session_law_turns_peers_over_at_the_rate_of_its_mean_from_the_start() {
    // Each has a mean of one hour: Γ(1 + 1/0.5) = 2, 3 / (3 - 1) = 1.5, and e^(σ²/2) = 2.
    for session in [
        "kind = 'exponential', mean = '1h'",
        "kind = 'weibull', shape = 0.5, scale = '30m'",
        "kind = 'pareto', shape = 3.0, scale = '40m'",
        "kind = 'log-normal', median = '30m', sigma = 1.17741",
    ] {
        let outcome = churned(&format!("arrivals = 'replace'\nsession = {{ {session} }}"));
        assert_near(departures(&outcome) / 20_000.0, 1.0, 0.04);
        assert!(live(&outcome).iter().all(|&count| count == 2000.0), "{session}");
    }
}

#[test]
fn poisson_arrivals_of_new_peers_keep_the_population_steady_whatever_the_law() {
    let churn = "churn={ from = '1m', graceful = 0.25, session = { kind = 'weibull', shape = 0.5, scale = '30s' } }";
    let ring = [
        "population.peers=400",
        "population.join_over=30s",
        "duration=6m",
        "workload=[]",
        "expect=[]",
        "observe.every=1m",
        churn,
    ];
    let outcome = run(&load("chord", &ring));
    live(&outcome).iter().for_each(|&count| assert_near(count, 400.0, 4.0 * 20.0));
    assert_near(number(&outcome, "peers.joined"), 400.0 + 2000.0, 4.0 * 45.0);
    assert_near(number(&outcome, "peers.left") / departures(&outcome), 0.25, 0.04);
    assert_eq!(number(&outcome, "peers.live"), number(&outcome, "peers.joined") - departures(&outcome));
}

#[test]
fn rejoining_peers_are_live_for_their_share_of_the_time() {
    let outcome =
        churned("session = { kind = 'exponential', mean = '15m' }\noffline = { kind = 'exponential', mean = '45m' }");
    let settled = &live(&outcome)[4..];
    assert_near(settled.iter().sum::<f64>() / settled.len() as f64, 500.0, 20.0);
}

#[test]
fn the_kad_preset_has_the_published_mean_session() {
    // 169.5385 minutes times Γ(1 + 1/0.61511) is 247 minutes.
    assert_near(departures(&churned("preset = 'kad'\narrivals = 'replace'")) / (2000.0 * 600.0 / 247.0), 1.0, 0.08);
}

#[test]
fn nobody_comes_or_goes_outside_the_span_of_churn() {
    let live = live(&churned("from = '2h'\nuntil = '5h'\nsession = { kind = 'exponential', mean = '1h' }"));
    assert_eq!(live[..4], [2000.0; 4]);
    assert!(live[9] < 2000.0 && live[9..].iter().all(|&count| count == live[9]));
}

#[test]
fn a_trace_is_replayed_to_the_second_and_a_restart_respects_it() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("trace.csv");
    std::fs::write(&path, "peer,start,end\nash,0,3.5\nbeech,1.5,20\nash,5.5,7.5\ncedar,2.5,4.5\nelm,0,20\n").unwrap();
    let trace = format!("[churn]\ntrace = '{}'\n", path.display());
    assert_eq!(live(&play("", &trace, &[])), [2.0, 3.0, 4.0, 3.0, 2.0, 3.0, 3.0, 2.0, 2.0, 2.0]);
    let crash = "[[fault]]\nkind = 'crash'\nat = '3.2s'\npeers = ['cedar', 'elm']\nrestart_after = '5s'";
    assert_eq!(live(&play("", &(trace + crash), &[])), [2.0, 3.0, 4.0, 1.0, 1.0, 2.0, 2.0, 1.0, 2.0, 2.0]);
}
