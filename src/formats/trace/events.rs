//! The words and flags with which a trace says that a peer comes or goes.

use crate::formats::header::Role;
use crate::formats::vocabulary::{is_among, words};

const JOINS: &str = "join joins joined add added up online connect connected start started arrive arrived arrival \
    login enter";
const LEAVES: &str = "leave leaves left remove removed down offline disconnect disconnected stop stopped end depart \
    departed departure logout exit quit crash crashed fail failed";
const DOWN: &str = "down offline dead unavailable unreachable inactive absent outage failure gone away";

pub(super) const EVENT: Role = Role {
    key: "event",
    names: "event eventtype action online up alive available reachable active offline down dead",
    vague_names: "status state type kind",
    fillers: "is",
    fits: Some(|cell| is_join(cell, true).is_some()),
};

pub(super) fn is_word(cell: &str) -> bool {
    is_among(cell, JOINS) || is_among(cell, LEAVES) || cell == "+"
}

/// Whether a 1 under this name is a join: it is under `is_up`, and is not under `offline`.
pub(super) fn one_is_join(name: &str) -> bool {
    let words = words(name);
    let says_down = |word: &str| is_among(word, DOWN) || is_among(word, LEAVES);
    let is_down = words.iter().any(|word| says_down(word.strip_prefix("is").unwrap_or(word)));
    is_down == words.iter().any(|word| word == "not")
}

pub(super) fn is_join(cell: &str, one_is_join: bool) -> Option<bool> {
    let meanings = [("1 true t yes", one_is_join), ("0 false f no", !one_is_join), (JOINS, true), (LEAVES, false)];
    let mut meanings = meanings.into_iter().chain([("+", true), ("-", false)]);
    meanings.find(|(list, _)| is_among(cell, list)).map(|(_, is_join)| is_join)
}

/// Whether a `cell` beside a session, in the column of this `name`, says that the peer was down then.
pub(super) fn is_outage(name: &str, cell: &str) -> bool {
    // Other words for a leave, such as `crashed`, say how a session ended.
    is_among(cell, DOWN) || !is_word(cell) && cell != "-" && is_join(cell, one_is_join(name)) == Some(false)
}
