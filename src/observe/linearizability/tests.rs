use std::collections::BTreeMap;
use std::path::PathBuf;

use super::conflict::narrow;
use super::search::{Action, Call, Held, NOTHING, is_linearizable};
use crate::actor::Rng;

const STEPS: u64 = 20_000_000;

fn verdict(calls: &[Call]) -> Option<bool> {
    is_linearizable(calls, &mut { STEPS })
}

/// Tries every order, straight from the definition.
fn by_definition(calls: &[Call], held: Held) -> bool {
    let can_be_first = |index: usize| {
        let after = match calls[index].action {
            Action::Read(value) => (value == held).then_some(held),
            Action::FailedSwap(value) => (value != held).then_some(held),
            Action::Write(value) => Some(value),
            Action::Swap { from, to } => (from == held).then_some(to),
        };
        calls.iter().all(|other| other.ended.is_none_or(|ended| ended >= calls[index].began))
            && after.is_some_and(|held| by_definition(&[&calls[..index], &calls[index + 1..]].concat(), held))
    };
    calls.iter().all(|call| call.ended.is_none()) || (0..calls.len()).any(can_be_first)
}

/// A true register's history, in which each call takes effect up to `slack` from either of its ends.
fn true_history(length: u64, slack: u64, values: Option<u64>, has_swaps: bool, rng: &mut Rng) -> Vec<Call> {
    let (mut held, mut earlier) = (NOTHING, NOTHING);
    let call = |time: u64| {
        let fresh = 1 + values.map_or(time, |values| rng.below(values)) as Held;
        let from = if rng.chance(0.7) { held } else { earlier };
        let action = match rng.below(if has_swaps { 3 } else { 2 }) {
            0 => Action::Read(held),
            1 => Action::Write(fresh),
            _ if from == held => Action::Swap { from, to: fresh },
            _ => Action::FailedSwap(from),
        };
        let ended = rng.chance(0.85).then(|| time + slack + rng.below(slack + 1));
        if let Some(value) = action.makes().filter(|_| ended.is_some() || rng.chance(0.5)) {
            (held, earlier) = (value, held);
        }
        Call { began: time + rng.below(slack + 1), ended, action }
    };
    (0..length).map(call).collect()
}

#[test]
fn verdicts_and_conflicts_agree_with_the_definition_on_random_histories() {
    let (rng, mut counts) = (&mut Rng::new(1), [0; 2]);
    for round in 0..30_000 {
        let (length, slack) = (2 + rng.below(7), rng.below(4));
        let mut calls = true_history(length, slack, (round % 3 == 0).then_some(3), round % 2 == 0, rng);
        for _ in 0..rng.below(4) {
            let (index, other) = (rng.index(calls.len()), rng.index(4));
            if let Action::Read(value) | Action::FailedSwap(value) | Action::Swap { from: value, .. } =
                &mut calls[index].action
            {
                *value = other;
            }
        }
        let expected = by_definition(&calls, NOTHING);
        assert_eq!(verdict(&calls), Some(expected), "{calls:?}");
        counts[usize::from(expected)] += 1;
        if !expected {
            let shown = narrow(&calls, STEPS).calls;
            let first = calls[shown[0]].began;
            let has_failed_swap = shown.iter().any(|&call| matches!(calls[call].action, Action::FailedSwap(_)));
            let loosened = |(index, &call): (usize, &Call)| Call {
                ended: call.ended.filter(|&at| shown.contains(&index) || (has_failed_swap && at < first)),
                ..call
            };
            assert!(!by_definition(&calls.iter().enumerate().map(loosened).collect::<Vec<_>>(), NOTHING), "{calls:?}");
        }
    }
    assert!(counts.iter().all(|&count| count > 5_000), "{counts:?}");
}

#[test]
fn one_stale_read_among_thousands_of_overlapping_calls_is_narrowed_to_a_few() {
    for (slack, has_swaps) in [(100, false), (4, true)] {
        let mut calls = true_history(3_000, slack, None, has_swaps, &mut Rng::new(2));
        assert_eq!(verdict(&calls), Some(true));
        let has_ended = |call: &&Call| call.ended.is_some() && matches!(call.action, Action::Write(_));
        let old = calls[1_000..].iter().find(has_ended).and_then(|call| call.action.makes()).unwrap();
        calls.push(Call { began: 2_000, ended: Some(2_001), action: Action::Read(old) });
        assert_eq!(verdict(&calls), Some(false));
        let conflict = narrow(&calls, STEPS);
        assert!(
            conflict.at == 2_001 && conflict.calls.len() <= 4 && conflict.calls.contains(&3_000),
            "{:?}",
            conflict.calls
        );
    }
}

/// A log of Jepsen's, whose lines end like `3 :ok :cas [1 2]`.
fn read_jepsen(text: &str) -> Vec<Call> {
    let (mut calls, mut open) = (Vec::<Call>::new(), BTreeMap::new());
    for (time, line) in (0..).zip(text.lines()) {
        let words: Vec<&str> = line.split_whitespace().skip(3).collect();
        let value = |place: usize| words[place].trim_matches(['[', ']']).parse().map_or(NOTHING, |it: Held| it + 1);
        if words[1] == ":invoke" {
            let action = match words[2] {
                ":read" => Action::Read(NOTHING),
                ":write" => Action::Write(value(3)),
                _ => Action::Swap { from: value(3), to: value(4) },
            };
            open.insert(words[0], calls.len());
            calls.push(Call { began: time, ended: None, action });
        } else if words[3] != ":timed-out" {
            let call = &mut calls[open[words[0]]];
            call.ended = Some(time);
            match (words[1], words[2]) {
                (":ok", ":read") => call.action = Action::Read(value(3)),
                (":fail", ":cas") => call.action = Action::FailedSwap(value(3)),
                (outcome, _) => assert_eq!(outcome, ":ok"),
            }
        }
    }
    calls
}

#[test]
#[ignore = "reads the folder PEERLAB_DATA"]
fn real_data_jepsens_histories_of_etcd_get_their_published_verdicts() {
    let folder = PathBuf::from(std::env::var_os("PEERLAB_DATA").expect("set PEERLAB_DATA")).join("histories");
    let read = |name: &str| std::fs::read_to_string(folder.join(name)).unwrap();
    let (mut counts, mut longest) = ([0; 2], 0);
    for (file, published) in read("verdicts.tsv").lines().skip(1).map(|line| line.split_once('\t').unwrap()) {
        let (calls, published) = (read_jepsen(&read(file)), published.parse().unwrap());
        assert_eq!(verdict(&calls), Some(published), "{file}");
        counts[usize::from(published)] += 1;
        if !published {
            longest = longest.max(narrow(&calls, STEPS).calls.len());
        }
    }
    println!("the longest conflict has {longest} operations");
    assert!(counts == [79, 23] && longest <= 12, "{counts:?}, {longest}");
}
