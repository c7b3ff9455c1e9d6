//! What a process and its threads are made of. All of the package's `unsafe` is here.
//!
//! Peers' code, the *guest*, runs in a second copy of the program's own executable. That copy's imports from the C library
//! lead to the kernel, and its statics are exchanged for each peer's. All else in the process is the *host*, and is as it was.

#![allow(unsafe_code, reason = "it takes the place of the system's loader, threads and memory")]

mod address;
mod allocator;
mod clocks;
mod fiber;
mod image;
mod launch;
mod natives;
mod space;
mod spares;
mod statics;
mod traps;

pub(crate) use address::{Address, Loan, zeroed};
pub(crate) use clocks::{MONOTONIC_AT_START, WALL_AT_START, observed_time, with_clocks_at};
pub(crate) use fiber::{Args, Call, Fiber, Job, aside};
pub(crate) use image::Image;
pub(crate) use launch::command_that_calls;
pub(crate) use natives::{Heap, OWN_CALL, REAL_PATH, call_kernel, stream_at};
pub(crate) use space::Segment;
pub(crate) use statics::Statics;
pub(crate) use traps::set_counter;
