//! What operations promise, what replaces that, and what is not held against a protocol.

use peerlab::{
    Answer, Context, Duration, Footing, Key, Lab, Operation, Outcome, PeerId, Protocol, Request, RunVerdict, Start,
    Target, Testbed,
};
use serde::{Deserialize, Serialize};

use super::final_check::{broken, case};
use crate::support::{caveats, number, refusal, run, run_in, scenario, with};

const TOPIC: Key = Key(7);

/// Answers a draw with some chance, and sends a broadcast to the even peers, which subscribe to it.
struct Station;

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
struct Settings {
    failure: f64,
    /// Peer 2 subscribes until then, but takes nothing in.
    deaf_until: Option<Duration>,
    /// Each message is taken in again so much later.
    echo: Option<Duration>,
}

impl Protocol for Station {
    const KIND: &'static str = "station";
    const FOOTING: Footing = Footing::Numbered;
    type Settings = Settings;
    type Message = Key;
    type Timer = Option<Key>;

    fn start(cx: &mut Context<'_, Self>, _: Start) -> Self {
        if cx.me().number() % 2 == 0 {
            cx.claim(TOPIC);
        }
        cx.settings().deaf_until.filter(|_| cx.me().number() == 2).inspect(|&until| cx.set_timer(until, None));
        Self
    }

    fn on_request(&mut self, cx: &mut Context<'_, Self>, request: Request) {
        let failure = cx.settings().failure;
        match request.op {
            "draw" if cx.rng().chance(failure) => cx.fail(request.id),
            "draw" => cx.finish(request.id, Answer::after_hops(0)),
            _ => [0, 2, 4].into_iter().for_each(|peer| cx.send(PeerId::new(peer), request.key)),
        }
    }

    fn on_message(&mut self, cx: &mut Context<'_, Self>, _: PeerId, key: Key) {
        if cx.settings().deaf_until.is_none() || cx.me().number() != 2 {
            cx.accept(key, 1);
            cx.settings().echo.inspect(|&after| cx.set_timer(after, Some(key)));
        }
    }

    fn on_timer(&mut self, cx: &mut Context<'_, Self>, echo: Option<Key>) {
        match echo {
            Some(key) => cx.accept(key, 1),
            None => cx.release(TOPIC),
        }
    }

    fn operations(_: &Settings) -> Vec<Operation> {
        vec![
            Operation::new("draw", Target::Keyless, |_, _, _| true),
            Operation::broadcast("shout"),
            Operation::broadcast("publish").audience(|truth, _, peer| truth.holds(peer, TOPIC)).at_most_once(),
        ]
    }
}

fn station(op: &str, overrides: &[&str]) -> Outcome {
    let text = format!(
        "duration = '2m'\npopulation.peers = 6\nprotocol.kind = 'station'\nobserve.settle = '5s'\n\
         workload = [{{ op = '{op}', from = '10s', until = '20s', count = 10 }}]"
    );
    run_in(&Lab::new().register::<Station>(), &with(scenario(&text), overrides))
}

#[test]
fn nothing_in_time_fails_unless_the_scenario_says_that_it_may() {
    let outcome = run(&case("verdicts/nothing-in-time", &[]));
    assert!(broken(&outcome)[0].starts_with("lookup.success: 0 of 200 lookup operations"), "{outcome:?}");
    for allowed in ["workload.min_success=0", "expect=[{ metric = 'operations.lookup.success_rate', max = 0.1 }]"] {
        assert!(run(&case("verdicts/nothing-in-time", &[allowed])).passed(), "{allowed}");
    }
    let both = ["workload.min_success=0.5", "expect=[{ metric = 'operations.lookup.success_rate', min = 0 }]"];
    assert!(!run(&case("verdicts/nothing-in-time", &both)).passed());
}

#[test]
fn a_small_sample_neither_fails_a_sound_protocol_nor_passes_a_poor_one() {
    let failed = |failure: f64, min_success: f64| {
        let settings = [format!("protocol.failure={failure}"), format!("workload.min_success={min_success}")];
        (0..200)
            .filter(|seed| !station("draw", &[&format!("seed={seed}"), &settings[0], &settings[1]]).passed())
            .count()
    };
    assert_eq!([failed(0.004, 0.99), failed(0.07, 0.9), failed(0.45, 0.5)], [0; 3]);
    assert_eq!([failed(0.1, 0.99), failed(0.2, 0.9), failed(0.6, 0.5)], [200; 3]);
}

#[test]
fn what_the_graph_cuts_off_is_not_held_against_a_protocol() {
    let store = "duration = '8m'\npopulation.peers = 300\ntopology.kind = 'poissonian'\nprotocol.kind = 'power-law-dht'\n\
                 workload = [{ op = 'put', from = '5m', until = '6m', count = 200 }, { op = 'get', from = '6m', count = 200 }]";
    let search = "duration = '8m'\npopulation.peers = 300\ntopology = { kind = 'erdos-renyi', mean_degree = 1.5 }\n\
                  protocol.kind = 'flood'\nworkload = [{ op = 'search', from = '5m', count = 200, min_success = 1 }]";
    for (text, op) in [(store, "get"), (search, "search")] {
        let outcome = run(&scenario(text));
        assert_eq!((outcome.verdict(), outcome.caveats()), (RunVerdict::Passed, vec![]), "{:?}", broken(&outcome));
        assert!(number(&outcome, &format!("operations.{op}.success_rate")) < 0.9);
    }
}

#[test]
fn every_store_confirms_a_put_across_a_partition_by_one_rule() {
    for kind in ["chord", "shortcut-ring", "small-world", "soft-hierarchy"] {
        let outcome = run(&scenario(&format!(
            "duration = '9m'\npopulation.peers = 40\nprotocol.kind = '{kind}'\n\
             fault = [{{ kind = 'partition', at = '2m', groups = [0.5, 0.5] }}]\n\
             workload = [{{ op = 'put', from = '7m', count = 50 }}]"
        )));
        assert_eq!(
            (outcome.verdict(), number(&outcome, "final_check.keys_confirmed")),
            (RunVerdict::Passed, 50.0),
            "{kind}"
        );
    }
}

#[test]
fn a_find_up_among_several_tops_is_no_success() {
    let outcome = run(&scenario(
        "duration = '9m'\npopulation.peers = 40\nprotocol.kind = 'soft-hierarchy'\n\
         fault = [{ kind = 'partition', at = '2m', groups = [0.5, 0.5] }]\nworkload = [{ op = 'find-up', from = '7m', count = 50 }]",
    ));
    assert_eq!(["protocol.tops", "operations.find-up.success_rate"].map(|it| number(&outcome, it)), [2.0, 0.0]);
    assert_eq!(number(&outcome, "final_check.operations.find-up.succeeded"), 100.0);
}

#[test]
fn a_broadcast_must_reach_its_audience_and_nobody_else() {
    let coverage =
        |outcome: &Outcome, op: &str| (outcome.passed(), number(outcome, &format!("operations.{op}.coverage")));
    assert_eq!(coverage(&station("shout", &["workload.origins=[1]"]), "shout"), (false, 0.6));
    assert_eq!(coverage(&station("shout", &["workload.audience=[0, 4]"]), "shout"), (true, 1.0));
    assert_eq!(coverage(&station("publish", &[]), "publish"), (true, 1.0));
    assert_eq!(coverage(&station("publish", &["protocol.deaf_until=25s"]), "publish"), (true, 1.0));
    assert!(broken(&station("publish", &["protocol.deaf_until=1h"]))[0].contains("did not reach peer 2"));
    assert!(refusal(&case("verdicts/nothing-in-time", &["workload.audience=[0]"])).contains("lookup is no broadcast"));
}

#[test]
fn a_message_is_taken_in_once_a_life_however_late_it_comes_again() {
    assert!(broken(&station("publish", &["protocol.echo=90s"]))[0].starts_with("publish.at-most-once"));
    let allowed = station("publish", &["protocol.echo=90s", "workload.never_wrong=false"]);
    assert_eq!((allowed.verdict(), caveats(&allowed)), (RunVerdict::Passed, vec!["wrong-answers"]));
    assert!(station("shout", &["protocol.echo=90s", "workload.audience=[0]"]).passed());
    let endless = broken(&run(&case("verdicts/endless-broadcast", &["duration=30m"])));
    assert!(endless.iter().any(|it| it.starts_with("publish.at-most-once")), "{endless:?}");
}

#[test]
#[should_panic(expected = "took in a publish that it already had")]
fn a_second_acceptance_fails_a_testbed() {
    let mut net = Testbed::<Station>::builder(6).set("protocol.echo", "1s").build();
    net.request(1, "publish");
    net.run_for(Duration::from_secs(2));
}

#[test]
fn duplicates_are_null_unless_the_protocol_tells_of_any() {
    let duplicates = |more: &[&str]| station("publish", more).metric("operations.publish.duplicates");
    assert_eq!([duplicates(&[]), duplicates(&["protocol.echo=1s"])], [None, Some(1.0)]);
}

#[test]
fn puts_that_one_peer_has_open_at_once_get_versions_of_their_own() {
    // Peer 1's clock is behind, so all of its puts must beat the one version that they meet.
    let text = "duration = '3m'\npopulation.peers = 10\nprotocol.kind = 'soft-hierarchy'\nnetwork.loss = 0.1\n\
        observe.final_check = false\n\
        fault = [{ kind = 'clock-drift', at = '1m', until = '100s', peers = [1], drift = -0.5 }]\n\
        [[workload]]\nop = 'put'\nfrom = '2m'\nuntil = '140s'\ncount = 100\norigins = [1, 2]\n\
        keys = { kind = 'uniform', count = 1 }";
    for seed in 0..60 {
        let outcome = run(&with(scenario(text), &[&format!("seed={seed}")]));
        assert_eq!(number(&outcome, "operations.put.wrong"), 0.0, "seed {seed}");
    }
}
