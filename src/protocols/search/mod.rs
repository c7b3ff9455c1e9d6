//! Search for content in a network with no structure: percolation search, and its baselines.
//!
//! [`Searcher`] is the protocol. It does what every search does, and leaves it to a
//! [`Method`](searcher::Method) to say where content lists and queries go.

mod clock;
mod expiring;
mod figures;
mod flood;
mod message;
mod neighbourhood;
mod node;
mod percolation;
mod prefetch;
mod random_walk;
mod searcher;
mod searches;
mod settings;
mod ultra_peer;

use searcher::Searcher;

pub(crate) type Flood = Searcher<flood::Flooding>;
pub(crate) type Percolation = Searcher<percolation::Percolating>;
pub(crate) type RandomWalk = Searcher<random_walk::Walking>;
pub(crate) type UltraPeer = Searcher<ultra_peer::TwoTiers>;
