//! Plain statistics, with no knowledge of peers or runs.

pub(crate) mod binomial;
mod estimate;
mod histogram;

pub(crate) use estimate::{Estimate, share, slope};
pub(crate) use histogram::{Distribution, Histogram};
