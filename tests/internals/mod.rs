//! Tools for tests that need the insides of the whole library. The feature `internals` makes them a
//! part of it, since as unit tests they would have all of it compiled a second time.

mod fuzz;

pub use fuzz::fuzz;
