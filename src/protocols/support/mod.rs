//! Helpers that several protocols share.

mod census;
mod flow;
mod handover;
mod newest_first;
mod parcel;
mod peer_map;
mod pending;
mod stamp;
mod store;
mod transfers;
mod write;

pub(crate) use census::{Census, Peers};
pub(crate) use handover::Handover;
pub(crate) use newest_first::NewestFirst;
pub(crate) use parcel::{Label, Parcel, Reading, is_large};
pub(crate) use peer_map::PeerMap;
pub(crate) use pending::{Pending, Ticket};
pub(crate) use stamp::Stamp;
pub(crate) use store::{Entry, Keeping, Store, Version, entries_on_disk};
pub(crate) use transfers::{Carrier, Due, Need, Transfer, Transfers};
pub(crate) use write::{Receipt, Stamping, Write};
