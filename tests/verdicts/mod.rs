//! That a verdict says no more than was checked, and that the checks can fail.

mod cases;
mod caveats;
mod planted;
mod storage;
mod trace_checker;
mod traces;
