//! What IPv4 and UDP add to a datagram. The link layer's own framing is not counted.

/// The largest IP packet on Ethernet.
pub(crate) const MTU: u32 = 1500;
const IP_HEADER: u64 = 20;
const UDP_HEADER: u64 = 8;
const IN_A_FRAGMENT: u64 = MTU as u64 - IP_HEADER;

/// Into how many packets IP cuts a datagram with this payload.
#[inline]
pub(crate) fn fragments(payload: u64) -> u64 {
    if payload + UDP_HEADER <= IN_A_FRAGMENT { 1 } else { (payload + UDP_HEADER).div_ceil(IN_A_FRAGMENT) }
}

/// The bytes that a datagram with this payload takes on a link.
#[inline]
pub(crate) fn datagram_on_wire(payload: u64) -> u64 {
    payload + UDP_HEADER + IP_HEADER * fragments(payload)
}

/// The chance that a datagram loses a fragment, given that for one packet.
#[inline]
pub(super) fn chance_for_datagram(chance: f64, payload: u64) -> f64 {
    match fragments(payload) {
        1 => chance,
        count => 1.0 - libm::pow(1.0 - chance, count as f64),
    }
}
