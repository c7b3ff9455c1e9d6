//! `no-key-without-holder`, on a store that can be told to be careless.

use std::collections::BTreeSet;

use peerlab::{
    Answer, Context, Duration, Footing, Invariant, Key, Lab, Operation, PeerId, Protocol, Request, Start, Target,
};
use serde::{Deserialize, Serialize};

use crate::support::{run_in, scenario, with};

/// Peer 0 keeps every key, and hands them to peer 1 when it leaves.
struct Vault {
    keys: BTreeSet<Key>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Flaw {
    None,
    NeverStores,
    Discards,
    JustLeaves,
}

#[derive(Clone, Serialize, Deserialize)]
struct Settings {
    flaw: Flaw,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Message {
    Keep(Key),
}

impl Protocol for Vault {
    const KIND: &'static str = "vault";
    const FOOTING: Footing = Footing::Numbered;
    type Settings = Settings;
    type Message = Message;
    type Timer = Key;

    fn start(_: &mut Context<'_, Self>, _: Start) -> Self {
        Self { keys: BTreeSet::new() }
    }

    fn on_request(&mut self, cx: &mut Context<'_, Self>, request: Request) {
        cx.send(PeerId::new(0), Message::Keep(request.key));
        cx.finish(request.id, Answer::after_hops(0));
    }

    fn on_message(&mut self, cx: &mut Context<'_, Self>, _: PeerId, Message::Keep(key): Message) {
        if cx.settings().flaw != Flaw::NeverStores {
            self.keys.insert(key);
            cx.store(key);
            cx.set_timer(Duration::from_secs(5), key);
        }
    }

    fn on_timer(&mut self, cx: &mut Context<'_, Self>, key: Key) {
        if cx.settings().flaw == Flaw::Discards {
            cx.discard(key);
        }
    }

    fn on_leave(&mut self, cx: &mut Context<'_, Self>) {
        if cx.settings().flaw != Flaw::JustLeaves {
            self.keys.iter().for_each(|&key| cx.send(PeerId::new(1), Message::Keep(key)));
        }
    }

    fn links(&self, links: &mut Vec<PeerId>) {
        links.push(PeerId::new(1));
    }

    fn operations(_: &Settings) -> Vec<Operation> {
        vec![Operation::new("put", Target::Write, |_, _, _| true)]
    }

    fn invariants(_: &Settings) -> Vec<Invariant<Self>> {
        vec![Invariant::no_key_without_holder()]
    }
}

fn verdict(flaw: &str, faults: &[&str]) -> serde_json::Value {
    let text = "duration = '1m'\npopulation.peers = 4\nprotocol.kind = 'vault'\n\
                workload = [{ op = 'put', count = 1, from = '1s' }]";
    let faults: Vec<String> = faults.iter().map(|fault| format!("{{ {fault} }}")).collect();
    let scenario = with(scenario(text), &[&format!("protocol.flaw={flaw}"), &format!("fault=[{}]", faults.join(","))]);
    run_in(&Lab::new().register::<Vault>(), &scenario).summary()["invariants"][0].clone()
}

/// The words of the violation, or none.
fn violation(flaw: &str, faults: &[&str]) -> String {
    verdict(flaw, faults)["words"].as_str().unwrap_or("").into()
}

const LEAVE: &str = "kind = 'leave', at = '20s', peers = [0]";

#[test]
fn a_key_that_could_have_been_kept_violates_it() {
    assert!(violation("never-stores", &[]).contains("no peer stored it"));
    assert!(violation("discards", &[]).contains("discarded it"));
    assert!(violation("just-leaves", &[LEAVE]).contains("could have handed it on"));
}

#[test]
fn departures_of_peers_that_never_held_the_key_excuse_nothing() {
    let others = "kind = 'crash', at = '5s', peers = [2, 3]";
    assert!(!violation("discards", &[others]).is_empty() && !violation("just-leaves", &[others, LEAVE]).is_empty());
}

#[test]
fn a_key_that_is_kept_or_could_not_be_does_not() {
    let cut_off = "kind = 'partition', at = '19s', until = '21s', groups = [[0]]";
    let (cut_off_after, link_gone_after) =
        (cut_off.replace("19s", "20001ms"), "kind = 'crash', at = '20001ms', peers = [1]");
    for faults in [[LEAVE, &cut_off_after], [LEAVE, link_gone_after], [LEAVE, &LEAVE.replace("[0]", "[1]")]] {
        assert_eq!(violation("none", &faults), "", "{faults:?}");
    }
    let link_gone = "kind = 'crash', at = '10s', peers = [1]";
    for faults in
        [&[][..], &[LEAVE], &["kind = 'crash', at = '20s', peers = [0]"], &[cut_off, LEAVE], &[link_gone, LEAVE]]
    {
        assert_eq!(violation("none", faults), "", "{faults:?}");
    }
}

#[test]
fn every_built_in_store_keeps_its_keys_when_most_peers_leave_at_once() {
    for protocol in ["chord", "shortcut-ring", "small-world", "soft-hierarchy"] {
        let text = format!(
            "duration = '9m'\npopulation = {{ peers = 80, join_over = '20s' }}\nprotocol.kind = '{protocol}'\n\
             fault = [{{ kind = 'leave', at = '3m', share = 0.4 }}]\n\
             workload = [{{ op = 'put', from = '1m', until = '2m', count = 100 }}, {{ op = 'get', from = '8m', count = 300 }}]"
        );
        let outcome = run_in(&Lab::new(), &with(scenario(&text), &["protocol.replicas=1"]));
        assert_eq!((outcome.passed(), outcome.metric("operations.get.success_rate")), (true, Some(1.0)), "{outcome:?}");
    }
}

#[test]
fn the_final_check_waits_for_a_key_that_may_still_be_on_its_way() {
    let late = LEAVE.replace("20s", "55s");
    assert_eq!(
        [verdict("just-leaves", &[&late]), verdict("none", &[&late])].map(|it| it["verdict"].clone()),
        ["violated", "held"]
    );
}

/// Three of twelve peers leave at 5m, each with some 25 values that take a second each to send.
const SLOW_LEAVE: &str = "
    duration = '12m'
    population = { peers = 12, join_over = '48s' }
    protocol = { kind = 'chord', replicas = 1 }
    network.bandwidth = '20kbit/s'
    workload = [{ op = 'put', from = '1m', until = '4m', count = 300, value_size = 2000 }]
    fault = [{ kind = 'leave', at = '5m', peers = [1, 2, 3] }]";

#[test]
fn a_handover_gets_through_a_slow_uplink() {
    for (seed, kind) in (0..12).zip(["chord", "shortcut-ring"].into_iter().cycle()) {
        let text = SLOW_LEAVE.replace("chord", kind);
        let outcome = run_in(&Lab::new(), &with(scenario(&text), &[&format!("seed={seed}")]));
        assert_eq!(outcome.metric("protocol.keys_lost"), Some(0.0), "{kind}, seed {seed}");
    }
}

#[test]
fn a_crash_or_a_partition_strikes_a_peer_that_is_handing_over() {
    for keys in ["kind = 'crash', peers = [1, 2, 3]", "kind = 'partition', until = '6m', groups = [[1, 2, 3]]"] {
        let text = SLOW_LEAVE.replace("3] }]", &format!("3] }}, {{ at = '300.1s', {keys} }}]"));
        let allowed = "expect=[{ metric = 'final_check.keys_lost', min = 1 }]";
        let outcome = run_in(&Lab::new(), &with(scenario(&text), &[allowed]));
        assert!(outcome.passed() && outcome.caveats().is_empty(), "{keys}: {:?}", outcome.caveats());
        assert!(
            outcome.metric("protocol.keys_lost") > Some(0.0) && outcome.metric("faults.1.peers") > Some(0.0),
            "{keys}"
        );
    }
}
