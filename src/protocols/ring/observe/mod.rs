//! The observer's side of the ring protocols: judges, invariants and figures.

mod figures;
mod invariants;
mod lengths;

pub(super) use self::figures::figures;
pub(super) use self::invariants::invariants;
use super::settings::Rules;
use crate::actor::{Answer, Operation, Request, Target, Truth};

/// Counts starts, restarts and changes of key. Less the live peers, that is the departures.
pub(super) const ARRIVALS: &str = "ring-arrivals";

pub(super) fn operations(rules: Rules) -> Vec<Operation> {
    let names_the_owner = move |truth: &Truth, request: &Request, answer: &Answer| {
        let place = rules.space.place_of(request.key);
        let around = truth.successor(place).into_iter().chain(truth.predecessor(place));
        let owner = around.min_by_key(|&(key, _)| rules.space.remoteness(rules.ownership, key, place));
        owner.zip(answer.peer).is_some_and(|((key, _), found)| truth.holds(found, key))
    };
    vec![
        Operation::new("lookup", Target::Claimed, names_the_owner),
        Operation::new("put", Target::Write, names_the_owner),
        Operation::get(),
    ]
}
