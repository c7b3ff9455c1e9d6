//! Helpers that several protocols share.

mod census;
mod flow;
mod handover;
mod parcel;
mod pending;
mod stamp;
mod store;
mod transfers;
mod write;

pub(crate) use census::{Census, Peers};
pub(crate) use handover::Handover;
pub(crate) use parcel::{Label, Parcel, Reading, is_large};
pub(crate) use pending::{Pending, Ticket};
pub(crate) use stamp::Stamp;
pub(crate) use store::{Entry, Keeping, Store, Version, entries_on_disk};
pub(crate) use transfers::{Carrier, Due, Need, Transfer, Transfers};
pub(crate) use write::{Receipt, Stamping, Write};
