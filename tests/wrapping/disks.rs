use std::collections::BTreeSet;

use peerlab::{
    Context, Duration, ExploreOptions, Figures, Footing, Invariant, PeerId, Protocol, RunOptions, Start, Testbed, View,
};

use super::{Settings, lab, run, small};
use crate::support::{caveats, number};

/// At its first start it syncs two files, and then changes them without a sync.
struct Scribe {
    found: Vec<(String, String)>,
}

impl Protocol for Scribe {
    const KIND: &'static str = "scribe";
    const FOOTING: Footing = Footing::Numbered;
    type Settings = Settings;
    type Message = ();
    type Timer = ();

    fn start(cx: &mut Context<'_, Self>, _: Start) -> Self {
        let mode = &*cx.settings().mode;
        let mut disk = cx.disk();
        let found =
            disk.names().into_iter().map(|name| (name.clone(), String::from_utf8(disk.read(&name).unwrap()).unwrap()));
        let found: Vec<_> = found.collect();
        if disk.is_empty() && mode != "idle" {
            disk.write(if mode == "escaping" { "../log" } else { "log" }, "a");
            disk.write("state", "old");
            disk.write("temporary", "");
            disk.remove("temporary");
            disk.sync();
            disk.append("log", "bc");
            disk.append("log", "d");
            disk.write("state", "new");
            if mode == "one-file" {
                disk.sync_files(&["log"]);
            }
            assert_eq!(
                (disk.read("log").unwrap(), disk.read("temporary"), disk.names().len()),
                (b"abcd".into(), None, 2)
            );
        }
        Self { found }
    }

    fn on_message(&mut self, _: &mut Context<'_, Self>, _: PeerId, _: ()) {}

    fn on_leave(&mut self, cx: &mut Context<'_, Self>) {
        if cx.settings().mode == "lingering" {
            cx.linger(Duration::from_secs(5));
        }
    }

    fn figures(view: &View<'_, Self>, figures: &mut Figures) {
        figures.set("restored", view.peers().filter(|(_, peer)| !peer.found.is_empty()).count());
    }
}

/// All that peers find on their disks when they restart, after `end` has ended each one's first life.
fn findings(after: Duration, end: fn(&mut Testbed<Scribe>, u64)) -> BTreeSet<String> {
    let mut net = Testbed::<Scribe>::new(300);
    net.run_for(after);
    (0..300).for_each(|peer| end(&mut net, peer));
    (0..300).for_each(|peer| net.restart(peer));
    let contents = |peer: &Scribe| peer.found.iter().map(|(_, contents)| &**contents).collect::<Vec<_>>().join(" ");
    net.view(|view| view.peers().map(|(_, peer)| contents(peer)).collect())
}

#[test]
fn a_sync_of_one_file_leaves_the_others_at_risk() {
    let mut net = Testbed::<Scribe>::builder(100).set("protocol.mode", "one-file").build();
    net.run_for(Duration::from_secs(1));
    (0..100).for_each(|peer| net.restart(peer));
    let found: BTreeSet<_> = net.view(|view| view.peers().flat_map(|(_, peer)| peer.found.clone()).collect());
    assert!(found.iter().map(|(_, contents)| contents).eq(["abcd", "new", "old"]), "{found:?}");
}

#[test]
fn a_crash_keeps_what_was_synced_and_any_beginning_of_the_rest() {
    let logs = ["a", "ab", "abc", "abcd"];
    let possible: BTreeSet<String> =
        logs.iter().flat_map(|log| ["old", "new"].map(|state| format!("{log} {state}"))).collect();
    assert_eq!(findings(Duration::from_secs(1), |net, peer| net.crash(peer)), possible);
}

#[test]
fn a_crash_during_a_sync_keeps_nothing_that_comes_after_it() {
    let found = findings(Duration::from_micros(500), |net, peer| net.crash(peer));
    assert!(["", "a", "old", "a old"].iter().all(|&it| found.contains(it)), "{found:?}");
    assert!(found.iter().all(|it| !it.contains("new") && !it.contains('b')), "{found:?}");
}

#[test]
fn a_leave_keeps_everything_and_a_wipe_nothing() {
    assert_eq!(findings(Duration::from_secs(1), |net, peer| net.leave(peer)), ["abcd new".into()].into());
    assert_eq!(findings(Duration::from_secs(1), |net, peer| net.wipe(peer)), [String::new()].into());
}

#[test]
fn a_restart_that_cuts_a_leave_short_loses_no_write() {
    let lost = |kind: &str| {
        let fault = format!("fault=[{{ kind = '{kind}', at = '1s', share = 1.0, restart_after = '1s' }}]");
        number(&run::<Scribe>(&["protocol.mode=lingering", "population.peers=30", &fault]), "disk.lost_writes")
    };
    assert!(lost("leave") == 0.0 && lost("crash") > 0.0);
}

#[test]
fn a_disk_goes_with_its_peer_and_not_with_its_place() {
    let restored = |overrides: &[&str]| number(&run::<Scribe>(overrides), "protocol.restored");
    let crash = "{ kind = 'crash', at = '1s', peers = [0, 1], restart_after = '5s' }";
    assert_eq!(restored(&[&format!("fault=[{crash}]")]), 2.0);
    let wipe_while_down = "{ kind = 'wipe', at = '2s', peers = [1], restart_after = '1s' }";
    assert_eq!(restored(&[&format!("fault=[{crash}, {wipe_while_down}]")]), 1.0);
    let churn = ["population.peers=20", "churn.session={ kind = 'exponential', mean = '1s' }"];
    assert_eq!(restored(&[&churn[..], &["churn.arrivals=replace"]].concat()), 0.0);
    assert!(
        restored(
            &[&churn[..], &["churn.arrivals=rejoin", "churn.offline={ kind = 'exponential', mean = '100ms' }"]]
                .concat()
        ) > 10.0
    );
}

#[test]
fn the_number_of_threads_changes_no_disk() {
    let scenario = small::<Scribe>(&[
        "population.peers=50",
        "fault=[{ kind = 'crash', at = '1s', share = 0.8, restart_after = '1s' }]",
    ]);
    let [alone, together] = [1, 3].map(|threads| {
        let mut options = RunOptions::default();
        (options.threads, options.force_threads) = (Some(threads), true);
        lab::<Scribe>().run_with(&scenario, &options).unwrap()
    });
    assert!(alone.summary() == together.summary() && number(&alone, "disk.lost_writes") > 40.0, "{alone:?}");
}

#[test]
fn a_wipe_of_no_disk_is_a_caveat_and_a_bad_name_stops_the_run() {
    let wipe = "fault=[{ kind = 'wipe', at = '2s', peers = [1], restart_after = '1s' }]";
    assert_eq!(caveats(&run::<Scribe>(&[wipe])), [""; 0]);
    assert_eq!(caveats(&run::<Scribe>(&[wipe, "protocol.mode=idle"])), ["struck-nothing"]);
    let error = lab::<Scribe>().run(&small::<Scribe>(&["protocol.mode=escaping"])).unwrap_err().to_string();
    assert!(error.contains("\"../log\" is no name for a file") && error.contains("disks.rs"), "{error}");
}

/// Peer 0 counts on disk, and tells peer 1 each number: after the sync or, as a bug, just before it.
struct Counter {
    heard: u8,
    has_heard_twice: bool,
}

impl Protocol for Counter {
    const KIND: &'static str = "counter";
    const FOOTING: Footing = Footing::Numbered;
    type Settings = Settings;
    type Message = (u8, u32);
    type Timer = ();

    fn start(cx: &mut Context<'_, Self>, _: Start) -> Self {
        if cx.me().number() == 0 {
            cx.set_timer(Duration::from_micros(333_333), ());
        }
        Self { heard: 0, has_heard_twice: false }
    }

    fn on_timer(&mut self, cx: &mut Context<'_, Self>, _: ()) {
        let number = cx.disk().read("count").map_or(1, |bytes| bytes[0] + 1);
        cx.disk().write("count", [number]);
        if cx.settings().mode != "hasty" {
            cx.disk().sync();
        }
        cx.send(1.into(), (number, cx.life()));
        cx.disk().sync();
        cx.set_timer(Duration::from_micros(333_333), ());
    }

    fn on_message(&mut self, _: &mut Context<'_, Self>, _: PeerId, (number, _): (u8, u32)) {
        self.has_heard_twice |= std::mem::replace(&mut self.heard, number) == number;
    }

    fn invariants(_: &Settings) -> Vec<Invariant<Self>> {
        vec![Invariant::<Self>::each_peer(
            "new",
            |peer, _| if peer.has_heard_twice { Err("it is not".into()) } else { Ok(()) },
        )]
    }
}

#[test]
fn the_search_crashes_a_peer_between_its_send_and_its_sync() {
    let explore = |mode| {
        let scenario = small::<Counter>(&[mode, "explore.faults=['restart', 'pause', 'loss', 'partition']"]);
        lab::<Counter>().explore(&scenario, &ExploreOptions::default()).unwrap()
    };
    let finding = &explore("protocol.mode=hasty").findings[0];
    assert!(finding.faults.iter().all(|fault| fault == "restart") && finding.first_run < 60, "{finding}");
    assert!(explore("protocol.mode=careful").passed());
}

#[test]
fn durable_built_in_stores_keep_their_values_when_all_peers_crash_at_once() {
    for kind in ["chord", "shortcut-ring", "small-world", "soft-hierarchy", "power-law-dht"] {
        let topology = if kind == "power-law-dht" { "topology.kind = 'poissonian'" } else { "" };
        let gets = |durable: bool, fault: &str| {
            let text = format!(
                "duration = '14m'\npopulation.peers = 30\nprotocol = {{ kind = '{kind}', durable = {durable} }}\n{topology}
                 workload = [{{ op = 'put', count = 30, from = '2m', until = '3m' }}, {{ op = 'get', count = 60, from = '12m' }}]
                 fault = [{{ kind = '{fault}', at = '4m', share = 1.0, restart_after = '10s' }}]"
            );
            let outcome = crate::support::run(&crate::support::scenario(&text));
            assert_eq!(outcome.passed(), durable && fault == "crash", "{kind}: {outcome:?}");
            number(&outcome, "operations.get.success_rate")
        };
        // Some peers of a Poissonian graph have no links.
        let least = if topology.is_empty() { 1.0 } else { 0.6 };
        assert!(gets(true, "crash") >= least, "{kind}");
        assert_eq!([gets(false, "crash"), gets(true, "wipe")], [0.0; 2], "{kind}");
    }
}
