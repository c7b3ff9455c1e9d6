//! Connections: ordered, reliable messages, modelled by the flight and not by the packet.
//!
//! Each `End` is a state machine, with an `outbox` under a congestion `window`, and an `inbox`. A peer's `table` has its
//! ends. Its [`Stack`] passes them the packets that arrive and the `orders` of its protocol. In each such `turn`,
//! an end can send packets and tell the protocol.

mod backoff;
mod cubic;
mod end;
mod ends;
mod half_open;
mod inbox;
mod orders;
mod outbox;
mod presumed;
mod stack;
mod table;
mod turn;
mod window;

pub(super) use half_open::half_open_links;
pub(super) use orders::Parting;
pub(super) use stack::Stack;
pub(super) use table::ConnectionLayer;
