//! Classes of hosts, the faults and workloads that name them, and the accounts of each peer.

use peerlab::{Outcome, Scenario};

use crate::connections::{pipes, times};
use crate::support::{assert_near, caveats, column, load, number, refusal, result_file, run, scenario, with};

fn relay(overrides: &[&str]) -> Scenario {
    with(scenario("duration = '10s'\npopulation.peers = 100\nprotocol.kind = 'relay'"), overrides)
}

fn ring(overrides: &[&str]) -> Scenario {
    let text =
        "duration = '10m'\npopulation.peers = 60\nprotocol.kind = 'chord'\nworkload = [{ op = 'lookup', count = 100 }]";
    with(scenario(text), overrides)
}

fn sum(outcome: &Outcome, name: &str) -> f64 {
    column(outcome, "peers.csv", name).iter().map(|cell| cell.parse::<f64>().unwrap()).sum()
}

#[test]
fn the_first_peers_are_dealt_exactly_and_newcomers_by_share() {
    let classes = "hosts=[{ name = 'a', share = 0.3 }, { name = 'b', count = 7 }, { name = '=c', peers = [4, 9] }]";
    let outcome = run(&relay(&[classes]));
    assert_eq!(
        ["a", "b", "=c", "default"].map(|name| number(&outcome, &format!("hosts.{name}.live"))),
        [30.0, 7.0, 2.0, 61.0]
    );
    assert_eq!(column(&outcome, "peers.csv", "hosts")[9], "'=c");
    let crowd =
        run(&ring(&[classes, "duration=1m", "fault=[{ kind = 'join', at = '10s', until = '50s', count = 500 }]"]));
    assert_near(number(&crowd, "hosts.a.live"), 168.0, 35.0);
    assert_eq!(number(&crowd, "hosts.b.live"), 7.0);
}

#[test]
fn peers_csv_has_a_row_for_each_life_and_adds_up_to_the_summary() {
    let churn =
        "churn={ session = { kind = 'exponential', mean = '3m' }, offline = { kind = 'exponential', mean = '20s' } }";
    let outcome = run(&ring(&[churn, "workload.1={ op = 'put', count = 50 }", "hosts=[{ name = 'a', share = 0.5 }]"]));
    assert!(result_file(&outcome, "peers.csv").starts_with("peer,hosts,sent,received,bytes_sent,bytes_received,"));
    assert_eq!(column(&outcome, "peers.csv", "peer").len() as f64, number(&outcome, "peers.joined"));
    for (name, total) in [("sent", "sent"), ("received", "delivered"), ("bytes_sent", "bytes")] {
        assert_eq!(sum(&outcome, name), number(&outcome, &format!("messages.{total}")));
        assert_eq!(
            sum(&outcome, name),
            ["a", "default"].map(|it| number(&outcome, &format!("hosts.{it}.{name}"))).iter().sum::<f64>()
        );
    }
    let crashes = column(&outcome, "peers.csv", "exit").iter().filter(|exit| *exit == "crash").count();
    assert_eq!(crashes as f64, number(&outcome, "peers.crashed"));
}

#[test]
fn a_peers_bytes_are_counted_past_four_gigabytes() {
    let outcome = pipes("[1, 0, '0s', 9, 999999994]", &["network.connections.buffer=1GiB"]);
    assert_eq!((sum(&outcome, "bytes_sent"), sum(&outcome, "bytes_received")), (9e9, 9e9));
}

#[test]
fn a_class_has_its_own_links_and_settings() {
    let classes = "hosts=[{ name = 'slow', peers = [1], uplink = '1Mbit/s' }, { name = 'deaf', peers = [2], downlink = '100kbit/s' }, \
                   { name = 'busy', peers = [3], protocol = { work = '1s' } }]";
    let settings = [classes, "network.bandwidth=10Mbit/s", "protocol.as_datagrams=true"];
    let outcome = pipes("[1, 0, '0s', 1, 1219], [4, 2, '0s', 1, 1219], [5, 3, '0s', 2, 1219]", &settings);
    assert_eq!([0, 2, 3].map(|peer| times(&outcome, peer, "block")), [vec![60.0], vec![151.0], vec![51.0, 1_051.0]]);
    assert_eq!(number(&outcome, "hosts.slow.offered_bits_per_second"), 8.0 * 1_222.0 / 300.0);
}

#[test]
fn a_class_sits_at_its_sites_by_weight() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("matrix.csv");
    std::fs::write(&path, ",Oslo,Lima,Baku\nOslo,1,10,20\nLima,10,1,30\nBaku,20,30,1\n").unwrap();
    let latency =
        format!("network.latency={{ kind = 'matrix', path = '{}', unit = 'ms', values = 'one-way' }}", path.display());
    let classes = "hosts=[{ name = 'one', peers = [0], sites = { Baku = 1 } }, { name = 'far', count = 8, sites = { Oslo = 3, Lima = 1 } }, \
                   { name = 'near', count = 3, sites = { Baku = 1 } }]";
    let flows = (1..12).map(|from| format!("[{from}, 0, '0s', 1, 1]")).collect::<Vec<_>>().join(", ");
    let outcome = pipes(&flows, &[&latency, classes, "protocol.as_datagrams=true"]);
    assert_eq!(times(&outcome, 0, "block"), [[1.0; 3].as_slice(), &[20.0; 6], &[30.0; 2]].concat());
    let words = refusal(&relay(&[&latency, "hosts=[{ name = 'a', share = 1, sites = { Olso = 1 } }]"]));
    assert!(words.contains("hosts.0.sites.Olso") && words.contains("did you mean `Oslo`?"), "{words}");
}

#[test]
fn a_written_scenario_gives_the_same_run_with_its_overrides() {
    let class = "hosts=[{ name = 'a', share = 0.5, protocol = { d = 4 }, reachable = false }]";
    let gossip = load("gossipsub-waku", &["population.peers=60", class]);
    let search = load(
        "percolation-on-host-cache",
        &[
            "population.peers=60",
            "hosts=[{ name = 'a', share = 0.5, overlay = { capacity = 20 }, protocol = { escalate = false } }]",
        ],
    );
    for first in [gossip, search].map(|it| run(&it)) {
        assert_eq!(run(&scenario(&result_file(&first, "scenario.toml"))).summary(), first.summary());
    }
}

#[test]
fn a_fault_strikes_a_class_or_some_of_it() {
    let class = "hosts=[{ name = 'a', share = 0.3 }]";
    for (whom, left) in [("", 0.0), (", share = 0.5", 15.0), (", count = 4", 26.0)] {
        let outcome = run(&relay(&[class, &format!("fault=[{{ kind = 'crash', at = '1s', hosts = 'a' {whom} }}]")]));
        assert_eq!((number(&outcome, "hosts.a.live"), number(&outcome, "hosts.default.live")), (left, 70.0));
    }
    let cut = run(&ring(&[class, "fault=[{ kind = 'partition', at = '2m', hosts = 'a' }]"]));
    assert_eq!((number(&cut, "overlay.largest_component"), number(&cut, "faults.0.peers")), (42.0, 60.0));
}

#[test]
fn a_fault_for_more_peers_than_its_class_has_is_warned_of() {
    let warnings = |count: u32| {
        let fault = format!("fault=[{{ kind = 'crash', at = '1s', hosts = 'a', count = {count} }}]");
        let check = ["check", "relay", "--set", "hosts=[{ name = 'a', count = 3 }]", "--set", &fault];
        crate::support::peerlab(&std::env::temp_dir(), &check).err
    };
    assert!(warnings(4).contains("is for 4 peers, but the class \"a\" starts with 3") && warnings(3).is_empty());
}

#[test]
fn a_fault_on_kinds_of_message_strikes_only_what_its_peers_send() {
    for datagrams in ["protocol.as_datagrams=true", "protocol.as_datagrams=false"] {
        let blocks = |fault: &str| {
            let fault = format!("fault=[{{ at = '0s', hosts = 'a', {fault} }}]");
            let outcome = pipes(
                "[1, 0, '1s', 1, 1], [0, 1, '1s', 1, 1]",
                &[datagrams, "hosts=[{ name = 'a', peers = [1] }]", &fault],
            );
            ([0, 1].map(|peer| times(&outcome, peer, "block")), caveats(&outcome).contains(&"struck-nothing"))
        };
        let ([usual, _], struck_nothing) = blocks("kind = 'loss', loss = 1.0, messages = ['done']");
        assert!(struck_nothing);
        assert_eq!(blocks("kind = 'loss', loss = 1.0, messages = ['block']"), ([vec![], usual.clone()], false));
        assert_eq!(blocks("kind = 'delay', delay = '1s', messages = ['block']").0, [vec![usual[0] + 1_000.0], usual]);
        assert_eq!(blocks("kind = 'loss', loss = 1.0").0.concat(), [0.0; 0], "without kinds it is on their links");
    }
}

#[test]
fn a_fault_on_a_class_strikes_its_newcomers() {
    let faults = "fault=[{ kind = 'loss', loss = 1.0, at = '0s', hosts = 'a' }, { kind = 'join', at = '10s', until = '20s', count = 60 }]";
    let outcome = run(&ring(&["hosts=[{ name = 'a', share = 0.3 }]", faults, "duration=2m"]));
    assert!(number(&outcome, "hosts.a.live") > 25.0);
    assert_eq!(
        (number(&outcome, "hosts.a.received"), number(&outcome, "faults.0.peers")),
        (0.0, number(&outcome, "hosts.a.live"))
    );
}

#[test]
fn a_workload_asks_only_its_origins() {
    let origins = |given: &str| {
        let outcome = run(&ring(&["hosts=[{ name = 'a', peers = [5, 6] }]", &format!("workload.0.origins={given}")]));
        std::collections::BTreeSet::from_iter(column(&outcome, "operations.csv", "origin"))
            .into_iter()
            .collect::<Vec<_>>()
    };
    assert_eq!((origins("[3, 7]"), origins("a")), (vec!["3".to_owned(), "7".into()], vec!["5".to_owned(), "6".into()]));
    let gone = run(&ring(&["workload.0.origins=[3]", "fault=[{ kind = 'crash', at = '0s', peers = [3] }]"]));
    assert_eq!(number(&gone, "operations.lookup.unasked"), 100.0);
}

#[test]
fn a_class_that_differs_in_nothing_changes_nothing() {
    for name in ["percolation", "host-cache", "shortcut-ring", "soft-hierarchy"] {
        let digest = |classes: &str| run(&load(name, &["population.peers=400", classes])).summary()["digest"].clone();
        assert_eq!(digest("hosts=[{ name = 'a', share = 0.4 }]"), digest("hosts=[]"), "{name}");
    }
}

#[test]
fn bad_classes_and_names_are_refused_with_their_place_and_a_fix() {
    let cases = [
        ("hosts=[{ name = 'a', share = 0.7 }, { name = 'b', share = 0.4 }]", "hosts.1.share: the shares add up to 1.1"),
        (
            "hosts=[{ name = 'a', share = 0.9 }, { name = 'b', count = 7 }]",
            "hosts.1.count: the classes come to 61 peers",
        ),
        (
            "hosts=[{ name = 'a', peers = [1, 2] }, { name = 'b', peers = [2] }]",
            "hosts.1.peers: peer 2 is already in the class \"a\"",
        ),
        ("hosts=[{ name = 'a', peers = [60] }]", "hosts.0.peers: there is no peer \"60\""),
        ("hosts=[{ name = 'a' }]", "hosts.0: nobody is in this class"),
        ("hosts=[{ name = 'a', share = 0.1, count = 1 }]", "hosts.0.count: `share` already says"),
        ("hosts=[{ name = 'a', count = 1 }, { name = 'a', count = 1 }]", "hosts.1.name: another class"),
        ("hosts=[{ name = 'default', count = 1 }]", "hosts.0.name"),
        ("hosts=[{ name = 'a', count = 1, nat_timeout = '1s' }]", "add reachable = false"),
        ("hosts=[{ name = 'a', count = 1, sites = { x = 1 } }]", "hosts.0.sites: only a latency matrix"),
        (
            "hosts=[{ name = 'a', count = 1, protocol = { refrsh = '1m' } }]",
            "hosts.0.protocol.refrsh: there is no key `refrsh` here; did you mean",
        ),
        ("hosts=[{ name = 'a', count = 1, protocol = { replicas = 0 } }]", "hosts.0.protocol.replicas"),
        (
            "hosts=[{ name = 'a', count = 1, protocol = { replicas = 2 } }]",
            "hosts.0.protocol.replicas: all peers must agree",
        ),
        ("hosts=[{ name = 'a', count = 1, protocol = { kind = 'flood' } }]", "hosts.0.protocol.kind"),
        (
            "hosts=[{ name = 'a', count = 1, overlay = { capacity = 20 } }]",
            "hosts.0.overlay: the scenario has no [overlay]",
        ),
        ("fault=[{ kind = 'crash', at = '1s', hosts = 'a' }]", "fault.0.hosts: there is no class of hosts \"a\""),
        (
            "fault=[{ kind = 'loss', loss = 1.0, at = '1s', messages = ['rout'] }]",
            "fault.0.messages: there is no kind of message \"rout\"; did you mean `route`?",
        ),
        (
            "fault=[{ kind = 'crash', count = 1, at = '1s', messages = ['route'] }]",
            "fault.0.messages: there is no key `messages` here",
        ),
        ("fault=[{ kind = 'reset', at = '1s' }]", "this protocol uses no connections"),
        ("workload.0.origins=home", "workload.0.origins: there is no class of hosts"),
        ("workload.0.origins=[]", "workload.0.origins: the list is empty"),
        ("network.connections.initial_window=4", "network.connections: this protocol uses no connections"),
        ("explore.faults=['reset']", "uses no connections"),
    ];
    for (setting, expected) in cases {
        let words = refusal(&ring(&[setting]));
        assert!(words.contains(expected) && words.contains("; "), "{setting}: {words}");
    }
}
