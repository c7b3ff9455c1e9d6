//! That a verdict says no more than was checked, and that the checks can fail.

mod cases;
mod caveats;
mod false_alarms;
mod figures;
mod final_check;
mod planted;
mod promises;
mod storage;
mod trace_checker;
mod traces;
