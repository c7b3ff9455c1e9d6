//! Named states, rare paths, and the search that follows them up.

use peerlab::Error;

use super::explore::planted;
use super::planted_deep::DEEP_BUGS;
use super::{explore, lab, options};
use crate::support::{assert_near, caveats, number, run_in, scenario, with};

#[test]
fn bugs_that_need_three_faults_in_order_are_found_and_shrunk_to_them() {
    for kind in DEEP_BUGS {
        let exploration = explore(&planted(kind, &[]), 2_000);
        let [finding] = &exploration.findings[..] else { panic!("{exploration}") };
        assert!((3..=4).contains(&finding.shrunk.faults) && finding.replays, "{finding}");
        assert!(run_in(&lab(), &with(scenario(&finding.scenario), &["protocol.fixed=true"])).passed());
    }
}

#[test]
#[ignore = "takes a minute"]
fn slow_two_faults_do_not_show_those_bugs_and_the_corrected_protocols_pass() {
    for kind in DEEP_BUGS {
        for setting in ["explore.max_faults=2", "protocol.fixed=true"] {
            let exploration = explore(&planted(kind, &[setting]), 1_000);
            assert!(exploration.passed(), "{kind}, {setting}: {exploration}");
        }
    }
}

#[test]
fn variations_are_the_same_on_any_number_of_threads() {
    let on = |threads| {
        let mut options = options(100);
        options.threads = Some(threads);
        lab().explore(&planted("salvage", &["protocol.fixed=true"]), &options).unwrap()
    };
    let alone = on(1);
    assert!(alone.variations > 20 && alone == on(4), "{alone:?}");
    assert_eq!(explore(&planted("salvage", &["explore.deeper=false"]), 50).variations, 0);
}

#[test]
fn states_never_reached_and_paths_never_taken_are_listed() {
    let report = explore(&planted("salvage", &["explore={ faults = ['restart'], max_faults = 1 }"]), 20).to_string();
    assert!(report.contains("States never reached: salvaging\n") && !report.contains("Rare paths"), "{report}");
    let report = explore(&planted("degraded", &["explore.faults=['loss']"]), 20).to_string();
    assert!(report.contains("States never reached: degraded\nRare paths never taken: flush-fails\n"), "{report}");
}

#[test]
fn a_rare_path_is_taken_only_by_whom_and_when_a_fault_says() {
    let run = |rest: &str| {
        let fault = format!("fault=[{{ kind = 'rare-path', rare_path = 'flush-fails', {rest} }}]");
        run_in(&lab(), &planted("degraded", &[&fault, "population.peers=200"]))
    };
    let taken = |rest| number(&run(rest), "rare_paths.flush-fails");
    assert_eq!(taken("at = '4.5s', until = '30s', peers = [1, 2]"), 6.0);
    assert_near(taken("at = '4.5s', until = '5.5s', chance = 0.25"), 50.0, 20.0);
    assert_eq!(caveats(&run("at = '4.1s', until = '4.2s'")), ["struck-nothing"]);
}

#[test]
fn a_name_that_is_not_declared_is_refused() {
    let fault = "fault=[{ kind = 'rare-path', at = '1s', rare_path = 'flush-fail' }]";
    for (kind, words) in [("degraded", "did you mean `flush-fails`?"), ("salvage", "has no rare paths")] {
        assert!(lab().check(&planted(kind, &[fault])).unwrap_err().to_string().contains(words));
    }
    let stopped = lab().register::<Undeclared>().run(&planted("undeclared", &[]));
    assert!(matches!(stopped, Err(Error::Panic(words)) if words.contains("add it to the protocol's `sometimes`")));
}

struct Undeclared;

impl peerlab::Protocol for Undeclared {
    const KIND: &'static str = "undeclared";
    type Settings = super::planted::Settings;
    type Message = ();
    type Timer = ();

    fn start(cx: &mut peerlab::Context<'_, Self>, _: peerlab::Start) -> Self {
        cx.reach("somewhere");
        Self
    }

    fn on_message(&mut self, _: &mut peerlab::Context<'_, Self>, _: peerlab::PeerId, _: ()) {}
}
