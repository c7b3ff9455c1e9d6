//! Tools for tests that need the insides of the whole library. The feature `internals` makes them a
//! part of it, since as unit tests they would have all of it compiled a second time.

mod fuzz;
mod planting;
#[cfg(test)]
mod views;

pub use fuzz::fuzz;
pub use planting::{Bug, lab_with};
