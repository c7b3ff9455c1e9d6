use foca::{AccumulatingRuntime, Foca, PostcardCodec};
use peerlab::{ExploreOptions, Lab, PeerId, Rng, Scenario};

use super::{Id, Settings, Swim};

fn lab() -> Lab {
    Lab::new().register::<Swim>()
}

fn scenario(name: &str) -> Scenario {
    Scenario::load(format!("examples/foca/{name}.toml")).unwrap()
}

#[test]
fn members_are_found_and_a_seed_replays_that() {
    let outcome = lab().run(&scenario("foca")).unwrap();
    assert!(outcome.passed() && outcome.caveats().is_empty(), "{outcome:?}");
    assert!(lab().check_determinism(&scenario("stall")).unwrap().passed());
}

#[test]
fn the_bytes_counted_are_those_that_foca_makes() {
    let [first, second] = [0, 1].map(|peer| Id(PeerId::new(peer), 0, 0));
    let new = |id| Foca::new(id, Settings::default().config(), Rng::new(1), PostcardCodec);
    let mut runtime = AccumulatingRuntime::new();
    new(second).announce(first.clone(), &mut runtime).unwrap();
    let (_, announcement) = runtime.to_send().unwrap();
    new(first).handle_data(&announcement, &mut runtime).unwrap();
    let (_, feed) = runtime.to_send().unwrap();

    let pair = "duration = '180ms'\npopulation = { peers = 2, join_over = '100ms' }\nprotocol.kind = 'foca'";
    let outcome = lab().run(&Scenario::from_toml(pair).unwrap()).unwrap();
    assert_eq!(outcome.metric("messages.by_kind.join.sent"), Some(2.0));
    assert_eq!(outcome.metric("messages.by_kind.join.bytes"), Some((announcement.len() + feed.len()) as f64));
}

#[test]
fn the_stall_is_found_and_shrunk_to_one_burst_of_delay() {
    let finding = lab().explore(&scenario("foca"), &ExploreOptions::default()).unwrap().findings.remove(0);
    assert!(finding.name == "members-are-live-peers" && finding.shrunk.peers <= 3, "{finding}");
    assert_eq!(finding.faults, ["delay"]);
}

#[test]
fn in_the_stall_all_renew_and_then_fall_silent_for_ever() {
    let until = |end| lab().run(&scenario("stall").with("duration", end).unwrap()).unwrap();
    let (early, late) = (until("30s"), until("10h"));
    assert_eq!(
        (late.passed(), late.metric("sometimes.renewed"), late.metric("overlay.edges")),
        (false, Some(3.0), Some(0.0))
    );
    assert_eq!(early.metric("messages.sent"), late.metric("messages.sent"));
}

#[test]
fn announcing_again_mends_the_stall() {
    let mended = |name| scenario(name).with("protocol.keep_announcing", true).unwrap();
    assert!(lab().run(&mended("stall")).unwrap().passed());
    let exploration = lab().explore(&mended("foca"), &ExploreOptions::default()).unwrap();
    assert!(exploration.passed() && exploration.sometimes["renewed"] > 0, "{exploration}");
}

fn with_fault(fault: &str, duration: &str) -> peerlab::Outcome {
    let scenario = scenario("foca").with("fault", format!("[{fault}]")).unwrap().with("duration", duration).unwrap();
    lab().run(&scenario).unwrap()
}

#[test]
fn a_leave_is_known_at_once_and_a_crash_is_not() {
    let downs = |kind| {
        with_fault(&format!("{{ kind = '{kind}', at = '1m', count = 1 }}"), "61s").metric("sometimes.member-down")
    };
    assert_eq!([downs("leave"), downs("crash")], [Some(4.0), Some(0.0)]);
}

#[test]
fn errors_are_counted() {
    let errors = |fault| with_fault(fault, "1m").metric("protocol.errors").unwrap();
    assert!(errors("") == 0.0 && errors("{ kind = 'corrupt', at = '10s', until = '20s', corrupt = 0.5 }") > 0.0);
}
