//! Classes of hosts that lie, and the observer's judging for the honest.

mod built_in;
mod general;
mod ledger;
mod quorum;

use peerlab::{Lab, Outcome, RunOptions, RunVerdict, Scenario};

use crate::support::{column, number, refusal, result_file, run, run_in, scenario, with};
use ledger::Ledger;

/// Ten peers that each send a numbered note to all others each second, for a minute.
fn ledgers(overrides: &[&str]) -> Scenario {
    let text = "duration = '60.5s'\npopulation.peers = 10\nprotocol.kind = 'ledger'\nobserve.final_check = false\n\
                network.latency = { kind = 'constant', delay = '10ms' }";
    with(scenario(text), overrides)
}

fn lab() -> Lab {
    Lab::new().register::<Ledger<false>>().register::<Ledger<true>>()
}

fn with_behaviour(behaviour: &str, overrides: &[&str]) -> Outcome {
    let hosts = format!("hosts=[{{ name = 'bad', peers = [8, 9], behaviour = {behaviour} }}]");
    run_in(&lab(), &ledgers(&[&[&*hosts], overrides].concat()))
}

fn chord(overrides: &[&str]) -> Scenario {
    with(scenario("duration = '5m'\npopulation.peers = 30\nprotocol.kind = 'chord'"), overrides)
}

#[test]
fn a_protocols_own_behaviour_begins_on_time_and_breaks_only_what_honest_peers_hold() {
    let lied_to = with_behaviour("{ kind = 'inflate', from = '30.5s' }", &[]);
    assert_eq!(lied_to.verdict(), RunVerdict::Failed);
    let violated: Vec<_> =
        lied_to.summary()["invariants"].as_array().unwrap().iter().filter(|it| it["held"] == false).collect();
    assert_eq!((violated.len(), violated[0]["time_ms"].as_f64()), (1, Some(31_010.0)));
    assert!(result_file(&lied_to, "scenario.toml").contains("by = 1000"), "its default is written back");
    // Lies among adversaries break nothing.
    assert!(with_behaviour("{ kind = 'inflate', only_to_accomplices = true }", &[]).passed());
    assert_eq!(
        with_behaviour("{ kind = 'inflate' }", &["protocol.kind=streamed-ledger"]).verdict(),
        RunVerdict::Failed
    );
}

#[test]
fn an_altered_message_counts_with_its_new_size() {
    for kind in ["protocol.kind=ledger", "protocol.kind=streamed-ledger"] {
        let bytes =
            |by| number(&with_behaviour(&format!("{{ kind = 'inflate', by = {by} }}"), &[kind]), "messages.bytes");
        // Each of 60 numbers that two peers send to nine others takes a second byte.
        assert_eq!(bytes(200) - bytes(0), 60.0 * 2.0 * 9.0, "{kind}");
    }
}

#[test]
fn until_they_turn_adversaries_leave_the_run_as_it_was() {
    let honest = result_file(&run_in(&lab(), &ledgers(&["observe.every=10s"])), "timeseries.csv");
    let sent =
        |text: &str| text.lines().take(5).map(|line| line.split(',').nth(10).unwrap().to_owned()).collect::<Vec<_>>();
    for kind in ["withhold", "replay", "twins", "inflate"] {
        let outcome = with_behaviour(&format!("{{ kind = '{kind}', from = '50s' }}"), &["observe.every=10s"]);
        assert_eq!(sent(&result_file(&outcome, "timeseries.csv")), sent(&honest), "{kind}");
    }
}

#[test]
fn capture_counts_the_links_of_honest_peers() {
    // Each of eight honest peers links to the next two peers. Only 6 and 7 reach 8 or 9, and 7 nobody else.
    let outcome = with_behaviour("{ kind = 'withhold' }", &[]);
    assert_eq!(number(&outcome, "adversary.link_share"), 3.0 / 16.0);
    assert_eq!(number(&outcome, "adversary.eclipsed"), 1.0 / 8.0);
    assert_eq!(number(&outcome, "adversary.live"), 2.0);
    assert_eq!(column(&outcome, "timeseries.csv", "eclipsed").last().unwrap(), "0.125");
    let page = result_file(&outcome, "report.html");
    assert!(page.contains("Captured by adversaries") && page.matches("class=\"adversary\"").count() == 2);
    let honest = run_in(&lab(), &ledgers(&[]));
    assert!(honest.summary().get("adversary").is_none() && !result_file(&honest, "report.html").contains("Captured"));
}

#[test]
fn workloads_ask_honest_peers_about_honest_peers_keys() {
    let hosts = "hosts=[{ name = 'bad', peers = [1, 2, 3, 4, 5, 6, 7, 8, 9, 10], behaviour = { kind = 'replay' } }]";
    let outcome = run(&chord(&[hosts, "workload=[{ op = 'lookup', from = '3m', count = 200 }]"]));
    assert!(outcome.passed(), "{outcome:?}");
    for name in ["origin", "result"] {
        assert!(column(&outcome, "operations.csv", name).iter().all(|peer| !(1..=10).contains(&peer.parse().unwrap())));
    }
    assert_eq!(number(&outcome, "adversary.named.lookup"), 0.0);
}

#[test]
fn a_class_joins_on_time_with_numbers_of_its_own_and_churn_spares_adversaries() {
    let hosts =
        "hosts=[{ name = 'late', joins = { at = '1m', count = 5, over = '10s' }, behaviour = { kind = 'replay' } }]";
    let outcome =
        run(&chord(&[hosts, "churn={ session = { kind = 'exponential', mean = '1m' } }", "observe.final_check=false"]));
    let rows: Vec<_> =
        column(&outcome, "peers.csv", "peer").into_iter().zip(column(&outcome, "peers.csv", "hosts")).collect();
    let mut late: Vec<&str> = rows.iter().filter(|row| row.1 == "late").map(|row| &*row.0).collect();
    late.sort_unstable();
    assert_eq!(late, ["30", "31", "32", "33", "34"]);
    assert_eq!((number(&outcome, "adversary.live"), number(&outcome, "hosts.late.joined")), (5.0, 5.0));
    let peers = column(&run(&chord(&[hosts, "observe.every=55s"])), "timeseries.csv", "peers");
    assert_eq!(peers[..2], ["30", "35"]);
}

#[test]
fn hubs_are_the_peers_with_the_most_links() {
    let text = "duration = '10s'\npopulation.peers = 500\nprotocol.kind = 'flood'\ntopology.kind = 'power-law'\n\
                hosts = [{ name = 'hubs', count = 5, hubs = true }]";
    let outcome = run(&scenario(text));
    let edges = result_file(&outcome, "overlay.edges");
    let degree = |peer: &String| edges.split_whitespace().filter(|end| end == peer).count();
    let rows = column(&outcome, "peers.csv", "peer").into_iter().zip(column(&outcome, "peers.csv", "hosts"));
    let (hubs, rest): (Vec<_>, Vec<_>) = rows.partition(|row| row.1 == "hubs");
    assert!(
        hubs.len() == 5 && hubs.iter().map(|row| degree(&row.0)).min() >= rest.iter().map(|row| degree(&row.0)).max()
    );
}

#[test]
fn a_behaviour_that_did_nothing_leaves_the_run_inconclusive() {
    let idle = with_behaviour("{ kind = 'withhold', messages = ['never-sent'] }", &[]);
    assert_eq!(idle.verdict(), RunVerdict::Inconclusive, "{idle:?}");
}

#[test]
fn threads_change_nothing_and_a_seed_replays() {
    for (kind, behaviour) in [
        ("chord", "twins"),
        ("gossipsub", "twins"),
        ("gossipsub", "sybil"),
        ("kademlia", "misroute"),
        ("kademlia", "replay"),
    ] {
        let hosts =
            format!("hosts=[{{ name = 'bad', share = 0.2, behaviour = {{ kind = '{behaviour}', from = '20s' }} }}]");
        let faults = "fault=[{ kind = 'crash', at = '40s', share = 0.5, restart_after = '5s' }]";
        let case =
            chord(&[&format!("protocol.kind={kind}"), &hosts, faults, "duration=90s", "observe.final_check=false"]);
        let mut options = RunOptions::default();
        (options.threads, options.force_threads) = (Some(2), true);
        assert_eq!(
            Lab::new().run_with(&case, &options).unwrap().summary(),
            run(&case).summary(),
            "{kind}, {behaviour}"
        );
    }
}

#[test]
fn mistakes_are_refused_at_their_keys() {
    for (class, words) in [
        ("count = 1, behaviour = { kind = 'withold' }", "withhold"),
        ("count = 1, behaviour = 'twins'", "a table with a kind"),
        ("count = 1, behaviour = { kind = 'withhold', chanse = 0.5 }", "there is no key `chanse`"),
        ("count = 1, behaviour = { kind = 'withhold', chance = 2 }", "behaviour.chance"),
        ("count = 1, behaviour = { kind = 'withhold', messages = ['heartbeat'] }", "no kind of message"),
        ("count = 1, behaviour = { kind = 'withhold', messages = [] }", "the list is empty"),
        ("count = 1, behaviour = { kind = 'withhold', targets = 'default' }", "treats all peers alike"),
        ("count = 1, behaviour = { kind = 'replay', every = '0s' }", "too short"),
        ("count = 1, behaviour = { kind = 'twins', share = 1 }", "would meet nobody"),
        ("count = 1, behaviour = { kind = 'twins', from = '5m' }", "not before the end"),
        ("count = 1, behaviour = { kind = 'pester', rat = 2 }", "there is no key `rat`"),
        ("count = 1, behaviour = { kind = 'pester', rate = -1 }", "behaviour.rate"),
        ("count = 1, behaviour = { kind = 'pester', targets = 'bad' }", "adversaries too"),
        ("count = 1, joins = { at = '1m', count = 1 }", "already says who"),
        ("joins = { at = '5m', count = 1 }", "not before the end"),
        ("joins = { at = '4m', count = 2, over = '2m' }", "after the end"),
        ("count = 1, hubs = true", "needs a [topology]"),
    ] {
        let said = refusal(&chord(&[&format!("hosts=[{{ name = 'bad', {class} }}]")]));
        assert!(said.contains(words), "{class}: {said}");
    }
    let hosts = "hosts=[{ name = 'bad', count = 1, behaviour = { kind = 'twins' } }]";
    assert!(
        refusal(&chord(&[hosts, "workload=[{ op = 'lookup', count = 1, origins = 'bad' }]"]))
            .contains("for honest peers")
    );
    assert!(refusal(&chord(&["explore.max_adversaries=0.01"])).contains("less than one"));
    assert!(
        refusal(&chord(&["explore={ max_adversaries = 0.1, behaviours = ['censor'] }"]))
            .contains("no behaviour to draw")
    );
}
