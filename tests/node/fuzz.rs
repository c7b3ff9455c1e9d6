//! Forged messages, which get past the checksum and reach every built-in protocol's handlers.

use peerlab::internals::fuzz;

#[test]
fn no_forged_message_panics_a_node() {
    fuzz(0..10);
}

#[test]
#[ignore = "takes minutes"]
fn full_size_no_forged_message_panics_a_node() {
    fuzz(10..200);
}
