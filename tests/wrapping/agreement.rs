use peerlab::{Context, Duration, Footing, Invariant, Outcome, PeerId, Protocol, Start};

use super::{Settings, run};
use crate::support::caveats;

/// Every 100 ms, all add an entry to their logs, and the next of three peers leads the next term.
/// The bugs strike at tick 42, between two looks.
struct Clockwork {
    leads: Option<u64>,
    first: u64,
    log: Vec<u64>,
    members: Vec<PeerId>,
}

impl Protocol for Clockwork {
    const KIND: &'static str = "clockwork";
    const FOOTING: Footing = Footing::Numbered;
    type Settings = Settings;
    type Message = ();
    type Timer = ();

    fn start(cx: &mut Context<'_, Self>, _: Start) -> Self {
        cx.set_timer(Duration::from_millis(100), ());
        let count = if cx.settings().mode == "short-sighted" { 2 } else { 3 };
        Self { leads: None, first: 0, log: Vec::new(), members: (0..count).map(PeerId::new).collect() }
    }

    fn on_message(&mut self, _: &mut Context<'_, Self>, _: PeerId, _: ()) {}

    fn on_timer(&mut self, cx: &mut Context<'_, Self>, _: ()) {
        let (tick, me, mode) = (self.first + self.log.len() as u64, cx.me().number(), &*cx.settings().mode);
        if mode != "idle" {
            cx.set_timer(Duration::from_millis(100), ());
            self.leads = (tick % 3 == me).then_some(tick);
            self.log.push(tick * 10);
        }
        match mode {
            "usurping" if (tick, me) == (42, 1) => self.leads = Some(12),
            "forging" if (tick, me) == (42, 1) => self.log[42] = 7,
            "forging" if (tick, me) == (43, 1) => self.log[42] = 420,
            "rewriting" if (tick, me) == (42, 1) => self.log[40] = 7,
            "rewriting" if (tick, me) == (43, 1) => self.first += self.log.drain(..).count() as u64,
            // Peer 2 is to crash before this is over.
            "hesitating" if (tick, me) == (42, 2) => {
                cx.spend(Duration::from_secs(3));
                (self.leads, self.log[42]) = (Some(12), 7);
            }
            "revising" if tick == 42 => self.log[3] = 7,
            "compacting" if self.log.len() as u64 > 3 + me => self.first += self.log.drain(..2).count() as u64,
            _ => {}
        }
    }

    fn invariants(_: &Settings) -> Vec<Invariant<Self>> {
        vec![
            Invariant::<Self>::one_leader_a_term(|peer| peer.leads),
            Invariant::<Self>::logs_agree(|peer| (peer.first, &peer.log)),
            Invariant::<Self>::members_are_live_peers(|peer| peer.members.clone()),
        ]
    }
}

fn run_with(setting: &str) -> Outcome {
    run::<Clockwork>(&["observe.settle=2s", setting])
}

fn violations(setting: &str) -> Vec<String> {
    let outcome = run_with(setting);
    outcome.summary()["invariants"]
        .as_array()
        .unwrap()
        .iter()
        .filter_map(|it| Some(it["words"].as_str()?.to_owned()))
        .collect()
}

#[test]
fn sound_peers_agree_whatever_part_of_the_log_each_has_kept() {
    for setting in ["protocol.mode=sound", "protocol.mode=compacting"] {
        let outcome = run_with(setting);
        assert!(outcome.passed() && outcome.caveats().is_empty(), "{outcome:?}");
    }
}

#[test]
fn a_disagreement_is_caught_between_looks_and_across_time() {
    assert_eq!(violations("protocol.mode=usurping"), ["peer 1 leads term 12, which peer 0 led at 1.3s"]);
    let forged = violations("protocol.mode=forging");
    assert!(
        forged.len() == 1 && forged[0].starts_with("entry 42 is ") && forged[0].contains("7 at peer 1"),
        "{forged:?}"
    );
    assert!(violations("protocol.mode=revising")[0].starts_with("entry 3 is 7 at peer "));
    assert!(violations("protocol.mode=rewriting")[0].starts_with("entry 40 is 7 at peer 1, but was 400"));
}

#[test]
fn what_a_crash_has_undone_was_never_held() {
    let crash_at = |at: &str| {
        let fault = format!("fault=[{{ kind = 'crash', at = '{at}', peers = [2], restart_after = '1s' }}]");
        let outcome = run::<Clockwork>(&["protocol.mode=hesitating", "observe.final_check=false", &fault]);
        ["one-leader-a-term", "logs-agree"].map(|name| outcome.metric(&format!("invariants.{name}.held")))
    };
    assert_eq!([crash_at("7.2s"), crash_at("7.4s")], [[Some(1.0); 2], [Some(0.0); 2]]);
}

#[test]
fn members_must_be_all_the_live_peers_and_no_others() {
    assert_eq!(violations("protocol.mode=short-sighted"), ["peer 0 does not take peer 2 for a member, which is live"]);
    let crash = "fault=[{ kind = 'crash', at = '1s', peers = [1] }]";
    assert_eq!(violations(crash), ["peer 0 takes peer 1 for a member, which is down"]);
}

#[test]
fn with_no_leader_and_no_entry_nothing_is_said_to_hold() {
    let outcome = run_with("protocol.mode=idle");
    assert!(
        caveats(&outcome) == ["not-judged"]
            && !outcome.passed()
            && outcome.caveats()[0].contains("one-leader-a-term, logs-agree"),
        "{outcome:?}"
    );
}
