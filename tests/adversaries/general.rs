//! `withhold`, `replay` and `twins`, on datagrams and on connections.

use std::collections::BTreeSet;

use peerlab::Outcome;
use serde_json::Value;

use super::with_behaviour;
use crate::support::{assert_near, number};

const KINDS: [&str; 2] = ["protocol.kind=ledger", "protocol.kind=streamed-ledger"];

fn field(notes: &Value, name: &str) -> Vec<u64> {
    notes.as_array().unwrap().iter().map(|note| note[name].as_u64().unwrap()).collect()
}

fn heard_from_nine(outcome: &Outcome, peer: usize, name: &str) -> Vec<u64> {
    field(&outcome.summary()["protocol"]["from_nine"][peer], name)
}

#[test]
fn what_is_withheld_is_never_sent_and_blocks_no_connection() {
    for kind in KINDS {
        let all = with_behaviour(
            "{ kind = 'withhold', from = '20.5s' }",
            &[kind, "network.connections.buffer=15kB"][..if kind.contains("stream") { 2 } else { 1 }],
        );
        assert_eq!(heard_from_nine(&all, 0, "number"), (1..=20).collect::<Vec<_>>());
        assert_eq!(number(&all, "adversary.acts.bad"), 2.0 * 9.0 * 40.0);
        assert_eq!(number(&all, "messages.sent"), 10.0 * 9.0 * 60.0 - 720.0);
        let some = with_behaviour("{ kind = 'withhold', chance = 0.25, messages = ['note'] }", &[kind]);
        assert_near(number(&some, "adversary.acts.bad") / 1_080.0, 0.25, 0.04);
    }
}

#[test]
fn old_messages_come_again_at_their_rate_be_they_the_peers_own_or_others() {
    for kind in KINDS {
        let outcome = with_behaviour("{ kind = 'replay', every = '100ms', from = '30s' }", &[kind]);
        let replayed = number(&outcome, "adversary.acts.bad");
        assert_near(replayed, 2.0 * 305.0, 30.0);
        assert_eq!(number(&outcome, "messages.sent"), 5_400.0 + replayed);
        let all = |name| (0..8).flat_map(|peer| heard_from_nine(&outcome, peer, name)).collect::<Vec<_>>();
        assert!(all("identity").into_iter().collect::<BTreeSet<_>>().len() > 5);
        assert!(all("number").iter().filter(|&&number| number <= 10).count() > 8 * 10 + 20);
    }
}

#[test]
fn each_part_meets_one_twin_and_both_have_one_identity() {
    for (kind, share, second_meets) in KINDS.into_iter().flat_map(|kind| [(kind, 0.5, 4), (kind, 0.25, 2)]) {
        let outcome = with_behaviour(&format!("{{ kind = 'twins', share = {share} }}"), &[kind]);
        let of = |peer, name| heard_from_nine(&outcome, peer, name).into_iter().collect::<BTreeSet<_>>();
        for peer in 0..9 {
            assert_eq!(heard_from_nine(&outcome, peer, "number"), (1..=60).collect::<Vec<_>>(), "{kind} at {peer}");
            assert_eq!((of(peer, "identity"), of(peer, "mood").len()), (of(0, "identity"), 1));
        }
        // The first copy of 8 hears the first of 9, which in turn hears just its own part.
        let with_first: Vec<String> =
            (0..9).filter(|&peer| of(peer, "mood") == of(8, "mood")).map(|it| it.to_string()).collect();
        assert_eq!(9 - with_first.len(), second_meets);
        assert_eq!(
            outcome.summary()["protocol"]["at_nine"].as_object().unwrap().keys().cloned().collect::<Vec<_>>(),
            with_first
        );
    }
}

#[test]
fn a_twin_that_starts_later_takes_over_its_part_from_scratch() {
    for kind in KINDS {
        let outcome = with_behaviour("{ kind = 'twins', from = '20.5s' }", &[kind]);
        let taken_over: Vec<u64> = (1..=20).chain(1..=39).collect();
        assert_eq!((0..8).filter(|&peer| heard_from_nine(&outcome, peer, "number") == taken_over).count(), 4, "{kind}");
    }
}
