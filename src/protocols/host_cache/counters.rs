//! The names under which peers count events for the observer's figures.

pub(super) const ARRIVALS: &str = "arrivals";
pub(super) const SERVER_CONTACTS: &str = "server contacts";
pub(super) const REPLACEMENTS: &str = "replacements";
pub(super) const FAILED_REPLACEMENTS: &str = "failed replacements";
pub(super) const EXAMINED: &str = "nodes examined";
pub(super) const EXAMINED_IN_VAIN: &str = "examined in vain";
