//! Overlays on a ring of keys: `shortcut-ring`, `small-world` and `chord`.
//!
//! They share one peer, which joins, keeps the ring whole, routes greedily and stores values.
//! Each [overlay](overlays::Overlay) only says where keys lie and where long links should point.

mod cache;
mod chart;
mod message;
mod observe;
mod overlays;
mod peer;
mod position;
mod settings;
mod space;
#[cfg(test)]
mod tests;

pub(crate) use overlays::{Chord, ShortcutRing, SmallWorld};
pub(crate) use peer::RingPeer;
