//! Plain helpers that several protocols share. None of them sends a message.

mod census;
mod handover;
mod pending;
mod store;
mod write;

pub(crate) use census::Census;
pub(crate) use handover::Handover;
pub(crate) use pending::{Pending, Ticket};
pub(crate) use store::{Entry, Keeping, Store, Version, entries_on_disk};
pub(crate) use write::{Receipt, Stamping, Write};
