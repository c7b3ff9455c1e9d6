//! Tests that need the insides of several folders at once.

mod fuzz;
