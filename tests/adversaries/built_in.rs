//! The built-in protocols among adversaries.

use peerlab::{Outcome, RunVerdict};

use crate::schedules::scenarios_in;
use crate::support::{assert_near, load, number, run, with};

fn attack(name: &str, overrides: &[&str]) -> Outcome {
    run(&load(&format!("{}/scenarios/papers/under-attack/{name}.toml", env!("CARGO_MANIFEST_DIR")), overrides))
}

#[test]
fn adversaries_that_do_no_harm_fail_no_check() {
    let hosts = "hosts=[{ name = 'idle', share = 0.4, behaviour = { kind = 'withhold', chance = 0 } }]";
    for ((path, scenario), seed) in scenarios_in("schedules").iter().flat_map(|it| (1..=3).map(move |seed| (it, seed)))
    {
        let outcome = run(&with(scenario.clone(), &[hosts, &format!("seed={seed}")]));
        assert_eq!(outcome.verdict(), RunVerdict::Inconclusive, "{}: {outcome:?}", path.display());
    }
}

#[test]
fn no_behaviour_makes_a_built_in_protocol_panic_or_storm() {
    for (path, scenario) in scenarios_in("schedules") {
        for kind in ["withhold", "replay", "twins"] {
            let hosts = format!("hosts=[{{ name = 'bad', share = 0.2, behaviour = {{ kind = '{kind}' }} }}]");
            let outcome = run(&with(scenario.clone(), &[&hosts, "observe.final_check=false"]));
            assert!(number(&outcome, "adversary.acts.bad") > 0.0, "{}, {kind}", path.display());
        }
    }
}

#[test]
fn askers_draw_result_6s_shortcuts_to_themselves() {
    let small = ["population.peers=300", "hosts.adversaries.share=0.02"];
    let [asking, dropping] = ["1", "0"]
        .map(|rate| attack("result-6", &[&small[..], &[&format!("hosts.adversaries.behaviour.rate={rate}")]].concat()));
    assert!(number(&asking, "adversary.link_share") > 4.0 * number(&dropping, "adversary.link_share"));
    assert!(
        number(&asking, "operations.lookup.success_rate") < number(&dropping, "operations.lookup.success_rate") - 0.2
    );
}

#[test]
fn overstated_subtrees_get_their_claimed_share_of_the_draws() {
    // Two adversaries that each claim 500 more peers, among 500. They turn late, or newcomers too would be drawn to them.
    let outcome = attack(
        "find-up",
        &[
            "population.peers=500",
            "hosts.adversaries.share=0.004",
            "hosts.adversaries.behaviour={ kind = 'overstate', by = 500, from = '6m' }",
        ],
    );
    assert_near(number(&outcome, "adversary.named.find-up"), 1_002.0 / 1_500.0, 0.08);
}

#[test]
fn squatters_come_to_hold_the_links_also_under_a_search() {
    let overlay = ["protocol={ kind = 'flood' }", "overlay={ kind = 'host-cache' }"];
    for layers in [&[][..], &overlay] {
        let outcome = attack("host-cache", &[&["population.peers=300", "hosts.adversaries.count=30"], layers].concat());
        assert!(
            number(&outcome, "adversary.link_share") > 0.8 && number(&outcome, "overlay.degree.max") > 17.0,
            "{outcome:?}"
        );
    }
}
