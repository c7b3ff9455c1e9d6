//! Wrong answers, operations that are cut off, and invariants that are not judged.

use super::play;
use crate::support::{caveats, column, number};

const SETTLED: &str = "observe.settle=1s";

fn workload(op: &str, keys: &str) -> String {
    format!("[[workload]]\nop = '{op}'\nfrom = '2s'\nuntil = '6s'\ntimeout = '1s'\ncount = 8\n{keys}\n")
}

#[test]
fn an_allowed_wrong_answer_is_a_caveat_and_giving_up_is_none() {
    let wrong = play("", &workload("misjudged", "never_wrong = false\nmin_success = 0"), &[SETTLED]);
    let refused = play("", &workload("refused", "min_success = 0"), &[SETTLED]);
    assert_eq!((caveats(&wrong), caveats(&refused), wrong.passed()), (vec!["wrong-answers"], vec![], true));
    assert_eq!(
        ["wrong", "gave_up", "failed"].map(|it| number(&wrong, &format!("operations.misjudged.{it}"))),
        [8.0, 0.0, 8.0]
    );
    assert_eq!(number(&refused, "operations.refused.gave_up"), 8.0);
    assert_eq!(column(&refused, "operations.csv", "reason"), ["gave_up"; 8]);
}

#[test]
fn one_wrong_answer_fails_the_run_if_the_protocol_or_the_scenario_forbids_it() {
    let passes = |op: &str, keys: &str| {
        play("", &workload(op, keys), &["workload.min_success=0", "observe.final_check=false"]).passed()
    };
    assert!(passes("misjudged", "") && !passes("vouched", "") && !passes("misjudged", "never_wrong = true"));
    assert!(passes("vouched", "never_wrong = false") && passes("refused", "never_wrong = true"));
}

#[test]
fn a_healthy_run_with_a_few_operations_in_flight_has_a_full_rate_and_no_caveat() {
    let outcome = play("", &workload("ping", ""), &[SETTLED, "workload.until=10s", "workload.count=400"]);
    assert_eq!(
        (number(&outcome, "operations.ping.cut_off"), number(&outcome, "operations.ping.success_rate")),
        (5.0, 1.0)
    );
    assert!(caveats(&outcome).is_empty());
}

#[test]
fn an_empty_network_holds_no_invariant_and_can_be_asked_nothing() {
    assert_eq!(
        caveats(&play("", &workload("ping", ""), &[SETTLED, "fault=[{ kind = 'crash', at = '1s', share = 1.0 }]"])),
        ["not-judged", "not-judged", "unasked"]
    );
}

#[test]
fn a_rate_is_kept_as_written() {
    let outcome = play("", "[[workload]]\nop = 'ping'\nfrom = '1s'\nuntil = '6s'\nrate = '1/2s'", &[]);
    assert_eq!(column(&outcome, "operations.csv", "start_ms"), ["1000.0", "3000.0", "5000.0"]);
}

#[test]
fn without_a_final_check_an_invariant_is_held_only_if_it_was_judged_after_the_last_disturbance() {
    let verdict = |script: &str, tables: &str| {
        let outcome = play(
            script,
            &format!("{tables}\n[[expect]]\nmetric = 'invariants.content.held'\nmin = 1"),
            &["observe.settle=3s", "observe.final_check=false"],
        );
        assert_eq!(outcome.passed(), outcome.caveats().is_empty());
        outcome.summary()["invariants"][1]["verdict"].as_str().unwrap().to_owned()
    };
    assert_eq!(verdict("[0, '6s', 'disturb', 0]", ""), "held");
    assert_eq!(verdict("[0, '8s', 'disturb', 0]", ""), "not-judged");
    assert_eq!(verdict("", "[[fault]]\nkind = 'crash'\nat = '8s'\ncount = 1"), "not-judged");
}

#[test]
fn a_disturbance_of_the_protocols_own_puts_off_the_deadline() {
    let passes = |more: &str| {
        play(&format!("[3, '1s', 'sulk', 0], [3, '6s', 'cheer', 0]{more}"), "", &["observe.settle=3s"]).passed()
    };
    assert!(!passes("") && passes(", [0, '2s', 'disturb', 0], [0, '4s', 'disturb', 0]"));
}

#[test]
fn eventually_can_wait_for_the_workload() {
    let passes = |cheer: &str, waits: bool| {
        let script = format!("[3, '1s', 'sulk', 0], [3, '{cheer}', 'cheer', 0]");
        play(&script, &workload("ping", ""), &["observe.settle=2s", &format!("observe.after_workload={waits}")])
            .passed()
    };
    assert!(!passes("7s", false) && passes("7s", true) && !passes("9s", true));
}

#[test]
fn a_lapse_too_brief_to_violate_and_a_fault_without_effect_are_caveats() {
    let lapse = play("[3, '599s', 'sulk', 0], [3, '630s', 'cheer', 0]", "", &["duration=20m"]);
    assert_eq!(caveats(&lapse), ["lapsed"]);
    for keys in ["kind = 'crash', share = 0.01", "kind = 'partition', until = '2s', groups = [[0, 1, 2, 3]]"] {
        assert_eq!(caveats(&play("", "", &[SETTLED, &format!("fault=[{{ at = '1s', {keys} }}]")])), ["struck-nothing"]);
    }
}
