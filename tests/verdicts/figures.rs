//! Figures and words that must not mislead.

use std::fs;

use peerlab::{Context, Footing, Invariant, Lab, PeerId, Protocol, Start, Violation};
use serde::{Deserialize, Serialize};

use super::final_check::case;
use crate::support::{caveats, column, load, number, refusal, run, run_in, scenario, with};

#[test]
fn recovery_while_joining_is_at_once() {
    let outcome = run(&case("verdicts/recovery-while-joining", &[]));
    assert_eq!(["reconnected_ms", "recovery_ms"].map(|it| number(&outcome, &format!("faults.0.{it}"))), [1.0; 2]);
}

#[test]
fn a_recovery_that_churn_would_stretch_is_not_given() {
    let text = "duration = '12m'\npopulation.peers = 400\nprotocol.kind = 'chord'\n\
                churn = { until = '9m', session = { kind = 'exponential', mean = '15m' } }\n\
                fault = [{ kind = 'pause', at = '4m', until = '241s', count = 1 }]";
    for from in ["churn.from=1m", "churn.from=235s"] {
        let outcome = run(&with(scenario(text), &[from]));
        let fault = &outcome.summary()["faults"][0];
        assert!(
            fault["recovery"] == "obscured" && fault["recovery_ms"].is_null() || fault["recovery_ms"] == 1.0,
            "{fault}"
        );
        assert_eq!(fault["reconnected_ms"], 1.0);
    }
}

#[test]
fn a_slow_spell_is_no_outage_in_the_time_series() {
    let outcome = run(&scenario(
        "duration = '3m'\npopulation.peers = 30\ntopology = { kind = 'random-regular', degree = 4 }\nprotocol.kind = 'flood'\n\
         observe.every = '5s'\nnetwork.loss = 0.4\nworkload = [{ op = 'search', from = '0s', until = '140s', rate = '20/s' }]\n\
         fault = [{ kind = 'delay', at = '1m', until = '90s', delay = '4s' }]",
    ));
    let (rates, begun) =
        (column(&outcome, "timeseries.csv", "success_rate"), column(&outcome, "timeseries.csv", "operations"));
    assert!(begun[..28].iter().all(|it| it == "100") && begun[28..].iter().all(|it| it == "0"), "{begun:?}");
    assert!(rates[..28].iter().all(|rate| (0.25..0.75).contains(&rate.parse::<f64>().unwrap())), "{rates:?}");
}

#[test]
fn a_protocol_without_links_has_no_figures_of_an_overlay() {
    let outcome = run(&load("relay", &["population.peers=10"]));
    for path in ["overlay.components", "overlay.diameter", "overlay.degree.mean", "looks.max_components"] {
        assert_eq!(outcome.metric(path), None, "{path}");
    }
    assert_eq!(number(&outcome, "overlay.peers"), 10.0);
}

/// Breaks an invariant of each kind, in words that name peer 1.
struct Tattler(PeerId, String);

#[derive(Clone, Serialize, Deserialize)]
struct Settings {}

impl Protocol for Tattler {
    const KIND: &'static str = "tattler";
    const FOOTING: Footing = Footing::Graph;
    type Settings = Settings;
    type Message = ();
    type Timer = ();

    fn start(cx: &mut Context<'_, Self>, _: Start) -> Self {
        Self(cx.me(), cx.me().to_string())
    }

    fn on_message(&mut self, _: &mut Context<'_, Self>, _: PeerId, _: ()) {}

    fn invariants(_: &Settings) -> Vec<Invariant<Self>> {
        let one = PeerId::new(1);
        vec![
            Invariant::always("at-looks", move |_| Err(Violation::new([one], format!("{one} and {one:?}")))),
            Invariant::each_peer("each", move |it: &Self, _| if it.0 == one { Err(format!("{one}!")) } else { Ok(()) }),
            Invariant::one_leader_a_term(|_| Some(1)),
            Invariant::<Self>::always("as-text", |view| {
                match view.peers().all(|(peer, it)| peer.to_string() == it.1) {
                    true => Ok(()),
                    false => Err(Violation::new([], "a peer prints otherwise than in its handlers")),
                }
            }),
        ]
    }
}

#[test]
fn violations_name_peers_as_the_users_files_do() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("graph.txt"), "Bern Oslo\n").unwrap();
    let path = format!("topology.path={}", folder.path().join("graph.txt").display());
    let text = "duration = '1s'\nprotocol.kind = 'tattler'\ntopology.kind = 'file'";
    let outcome = run_in(&Lab::new().register::<Tattler>(), &with(scenario(text), &[&path]));
    let words = [0, 1, 2, 3].map(|index| outcome.summary()["invariants"][index]["words"].as_str());
    let leaders = "peer Oslo leads term 1, which peer Bern led at 0s";
    assert_eq!(words, [Some("Oslo and Oslo"), Some("Oslo!"), Some(leaders), None]);
    assert_eq!(PeerId::new(1).to_string(), "1");
}

#[test]
fn a_trace_that_hardly_churns_says_so_and_a_window_of_it_can_be_picked() {
    let folder = tempfile::tempdir().unwrap();
    let rows: String =
        (0..30).map(|peer| format!("p{peer},0,{}\n", if peer < 20 { 99_000 } else { 7_000 + 10 * peer })).collect();
    fs::write(folder.path().join("trace.csv"), format!("peer,start,end\n{rows}late,7300,99000\n")).unwrap();
    let trace = format!("churn.trace={}", folder.path().join("trace.csv").display());
    let early = with(scenario("duration = '10m'\nprotocol.kind = 'chord'"), &[&trace]);
    let outcome = run(&early);
    assert!(caveats(&outcome) == ["little-churn"] && outcome.caveats()[0].contains("churn.from"), "{outcome:?}");
    let outcome = run(&with(early.clone(), &["churn.from=7245s"]));
    assert_eq!(["joined", "live"].map(|it| number(&outcome, &format!("peers.{it}"))), [26.0, 21.0]);
    assert!(outcome.caveats().is_empty() && column(&outcome, "peers.csv", "start_ms").contains(&"55000.0".into()));
    assert!(refusal(&with(early.clone(), &["churn.from=30h"])).contains("comes or goes after"));
    assert!(refusal(&with(early, &["churn.from=2h", "churn.until=3h"])).contains("a time in the run"));
}
