//! Plain statistics, with no knowledge of peers or runs.

mod histogram;

pub(crate) use histogram::{Distribution, Histogram};
