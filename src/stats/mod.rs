//! Plain statistics, with no knowledge of peers or runs.

mod estimate;
mod histogram;

pub(crate) use estimate::{Estimate, slope};
pub(crate) use histogram::{Distribution, Histogram};
