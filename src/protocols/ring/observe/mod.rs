//! The observer's side of the ring protocols: judges, invariants and figures.

mod figures;
mod invariants;
mod lengths;

pub(super) use self::figures::figures;
pub(super) use self::invariants::invariants;
use super::settings::Parameters;
use crate::actor::{Answer, Operation, Request, Target, Truth};

pub(super) fn operations(parameters: Parameters) -> Vec<Operation> {
    let names_the_owner = move |truth: &Truth, request: &Request, answer: &Answer| {
        let place = parameters.space.place_of(request.key);
        let around = truth.successor(place).into_iter().chain(truth.predecessor(place));
        let owner = around.min_by_key(|&(key, _)| parameters.space.remoteness(parameters.ownership, key, place));
        owner.zip(answer.peer).is_some_and(|((key, _), found)| truth.holds(found, key))
    };
    vec![Operation::new("lookup", Target::Claimed, names_the_owner), Operation::put(), Operation::get()]
}
