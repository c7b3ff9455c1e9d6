//! A flaw that only a peer who says two things can bring out.

use std::collections::{BTreeMap, BTreeSet};

use peerlab::{
    Context, Duration, Exploration, ExploreOptions, Footing, Invariant, Lab, PeerId, Protocol, Scenario, SettingError,
    Setup, Start, Violation,
};
use serde::{Deserialize, Serialize};

use crate::support::{run_in, scenario, with};

/// Each second has a leader, who proposes a value. All vote for the first that they get, and a quorum of votes decides.
#[derive(Default)]
struct Voter {
    votes: BTreeMap<(u64, u64), BTreeSet<PeerId>>,
    decided: BTreeMap<u64, u64>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
struct Settings {
    /// The flaw: two majorities may overlap in a liar alone.
    majority: bool,
    peers: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Message {
    Propose { slot: u64, value: u64 },
    Vote { slot: u64, value: u64 },
}

/// Sends it to all, unless the disk has this `act` for `slot` already.
fn say_once(cx: &mut Context<'_, Voter>, act: &str, slot: u64, message: Message) {
    let name = format!("{act}-{slot}");
    if cx.disk().read(&name).is_none() {
        cx.disk().write(&name, []);
        cx.disk().sync();
        (0..cx.settings().peers).for_each(|peer| cx.send(peer.into(), message.clone()));
    }
}

impl Protocol for Voter {
    const KIND: &str = "voter";
    const FOOTING: Footing = Footing::Numbered;
    type Settings = Settings;
    type Message = Message;
    type Timer = ();

    fn start(cx: &mut Context<'_, Self>, _: Start) -> Self {
        cx.set_timer(Duration::from_secs(1), ());
        Self::default()
    }

    fn on_timer(&mut self, cx: &mut Context<'_, Self>, (): ()) {
        cx.set_timer(Duration::from_secs(1), ());
        let (slot, value) = (cx.now().since_start().as_secs_f64() as u64, cx.rng().bits());
        if slot % cx.settings().peers == cx.me().number() {
            say_once(cx, "proposed", slot, Message::Propose { slot, value });
        }
    }

    fn on_message(&mut self, cx: &mut Context<'_, Self>, from: PeerId, message: Message) {
        let Settings { majority, peers } = *cx.settings();
        match message {
            Message::Propose { slot, value } if slot % peers == from.number() => {
                say_once(cx, "voted", slot, Message::Vote { slot, value })
            }
            Message::Propose { .. } => {}
            Message::Vote { slot, value } => {
                let (voters, liars) =
                    (self.votes.entry((slot, value)).or_default(), if majority { 0 } else { (peers - 1) / 3 });
                if voters.insert(from) && 2 * voters.len() as u64 > peers + liars {
                    self.decided.entry(slot).or_insert(value);
                }
            }
        }
    }

    fn prepare(settings: &mut Settings, setup: &Setup<'_>) -> Result<(), SettingError> {
        settings.peers = setup.peers() as u64;
        Ok(())
    }

    fn invariants(_: &Settings) -> Vec<Invariant<Self>> {
        vec![Invariant::always("agreement", |view| {
            let mut first = BTreeMap::new();
            let mut decisions =
                view.peers().flat_map(|(peer, it): (_, &Self)| it.decided.iter().map(move |decision| (peer, decision)));
            decisions.try_for_each(|(peer, (slot, value))| match *first.entry(slot).or_insert((peer, value)) {
                (other, earlier) if earlier != value => {
                    Err(Violation::new([other, peer], format!("slot {slot} has two values")))
                }
                _ => Ok(()),
            })
        })]
    }
}

fn search(overrides: &[&str], runs: usize) -> Exploration {
    let mut options = ExploreOptions::default();
    options.runs = runs;
    let base = scenario("duration = '30s'\npopulation.peers = 7\nprotocol.kind = 'voter'");
    Lab::new().register::<Voter>().explore(&with(base, overrides), &options).unwrap()
}

#[test]
fn twins_find_a_quorum_that_is_too_small_and_crashes_do_not() {
    assert!(search(&["protocol.majority=true"], 1_000).passed());
    let found = search(&["protocol.majority=true", "explore.max_adversaries=0.3"], 200);
    let finding = &found.findings[0];
    assert_eq!(
        (&*finding.name, &finding.faults[..], finding.replays),
        ("agreement", &["twins".to_owned()][..], true),
        "{found}"
    );
    // Among four, a majority is a whole quorum, and three have no room for an adversary.
    assert!(finding.shrunk.peers >= 5, "{found}");
    assert!(!run_in(&Lab::new().register::<Voter>(), &Scenario::from_toml(&finding.scenario).unwrap()).passed());
}

#[test]
fn a_whole_quorum_holds_up_to_a_third_and_no_further() {
    let within = search(&["explore.max_adversaries=0.3"], 1_000);
    assert!(
        within.passed() && ["twins", "withhold", "replay"].iter().all(|&kind| within.faults[kind] > 100),
        "{within}"
    );
    assert!(!search(&["explore.max_adversaries=0.45"], 200).passed());
}
