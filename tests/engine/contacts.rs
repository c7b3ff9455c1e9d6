//! The bootstrap service.

use std::collections::BTreeSet;

use peerlab::{Context, Duration, Figures, Lab, Outcome, PeerId, Protocol, RunOptions, Start, View};
use serde::{Deserialize, Serialize};

use crate::support::{number, run_in, scenario};

/// Asks for contacts every ten seconds, and greets them.
#[derive(Default)]
struct Asker {
    asked_ms: f64,
    waits_ms: BTreeSet<u64>,
    latest: Vec<PeerId>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Message {
    Hello,
}

#[derive(Clone, Serialize, Deserialize)]
struct Settings {}

impl Protocol for Asker {
    const KIND: &'static str = "asker";
    type Settings = Settings;
    type Message = Message;
    type Timer = ();

    fn start(cx: &mut Context<'_, Self>, _: Start) -> Self {
        cx.set_timer(Duration::from_secs(10), ());
        Self::default()
    }

    fn on_timer(&mut self, cx: &mut Context<'_, Self>, (): ()) {
        self.asked_ms = cx.now().since_start().as_millis_f64();
        cx.ask_for_contacts();
        cx.set_timer(Duration::from_secs(10), ());
    }

    fn on_contacts(&mut self, cx: &mut Context<'_, Self>, contacts: Vec<PeerId>) {
        assert!(!contacts.contains(&cx.me()) && BTreeSet::from_iter(&contacts).len() == contacts.len());
        self.waits_ms.insert((cx.now().since_start().as_millis_f64() - self.asked_ms).round() as u64);
        contacts.iter().for_each(|&peer| cx.send(peer, Message::Hello));
        self.latest = contacts;
    }

    fn on_message(&mut self, _: &mut Context<'_, Self>, _: PeerId, _: Message) {}

    fn figures(view: &View<'_, Self>, figures: &mut Figures) {
        let given = || view.peers().flat_map(|(_, it)| it.latest.iter().copied());
        figures.set("given", given().count());
        figures.set("dead", given().filter(|&peer| view.get(peer).is_none()).count());
        figures.set("highest", given().map(PeerId::number).max());
        figures.set("longest_wait_ms", view.peers().filter_map(|(_, it)| it.waits_ms.last().copied()).max());
    }
}

const COMMON: &str = "duration = '1m5s'\nprotocol.kind = 'asker'\nobserve.final_check = false\n";

fn run(text: &str) -> Outcome {
    run_in(&Lab::new().register::<Asker>(), &scenario(&format!("{COMMON}{text}")))
}

#[test]
fn contacts_are_live_others_and_requests_are_counted() {
    let outcome = run(
        "population = { peers = 100, join_over = '0s', contacts = 7 }\nfault = [{ kind = 'crash', at = '35s', share = 0.8 }]",
    );
    let figures = ["peers.contact_requests", "protocol.given", "protocol.dead", "protocol.longest_wait_ms"];
    assert_eq!(figures.map(|path| number(&outcome, path)), [3.0 * 100.0 + 3.0 * 20.0, 20.0 * 7.0, 0.0, 100.0]);
}

#[test]
fn no_contact_is_behind_nat() {
    let hidden: Vec<u64> = (5..20).collect();
    let outcome =
        run(&format!("population.peers = 20\nhosts = [{{ name = 'home', peers = {hidden:?}, reachable = false }}]"));
    assert_eq!(number(&outcome, "protocol.highest"), 4.0);
}

#[test]
fn contacts_under_churn_depend_neither_on_threads_nor_on_observations() {
    let churn = "population.peers = 3000\nchurn.session = { kind = 'exponential', mean = '20s' }\n";
    let digest = |threads: usize, every: &str| {
        let mut options = RunOptions::default();
        options.threads = Some(threads);
        let scenario = scenario(&format!("{COMMON}{churn}observe.every = '{every}'"));
        Lab::new().register::<Asker>().run_with(&scenario, &options).unwrap().summary()["digest"].clone()
    };
    assert!(digest(1, "30s") == digest(3, "30s") && digest(1, "30s") == digest(1, "1003ms"));
}
