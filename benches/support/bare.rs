//! The `relay` workload as a bare calendar-queue loop: no tasks, mailboxes, faults or metrics.
//! No emulator can be faster.

use std::time::Instant;

const MIN_MICROS: u64 = 10_000;
const MAX_MICROS: u64 = 100_000;
const BUCKET_MICROS: u64 = 100;
const BUCKETS: usize = 1024;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Token {
    at: u64,
    from: u32,
    to: u32,
}

struct Peer {
    random: u64,
    received: u64,
}

/// SplitMix64, scaled to `0..bound`.
pub fn below(state: &mut u64, bound: u64) -> u64 {
    *state = state.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let mixed = (*state ^ (*state >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    ((u128::from(mixed ^ (mixed >> 31)) * u128::from(bound)) >> 64) as u64
}

/// Delivers about `deliveries` tokens in order of time, and returns how many a second.
pub fn rate(peers: u32, deliveries: u64) -> f64 {
    let began = Instant::now();
    let mut states: Vec<Peer> = (0..peers).map(|peer| Peer { random: u64::from(peer) << 32, received: 0 }).collect();
    let mut calendar: Vec<Vec<Token>> = vec![Vec::new(); BUCKETS];
    let pass = |calendar: &mut [Vec<Token>], peer: &mut Peer, from: u32, now: u64| {
        let to = below(&mut peer.random, peers.into()) as u32;
        let at = now + MIN_MICROS + below(&mut peer.random, MAX_MICROS - MIN_MICROS + 1);
        calendar[(at / BUCKET_MICROS) as usize % BUCKETS].push(Token { at, from, to });
    };
    (0..).zip(&mut states).for_each(|(number, peer)| pass(&mut calendar, peer, number, 0));
    let (mut delivered, mut due) = (0, Vec::new());
    for bucket in (0..BUCKETS).cycle() {
        std::mem::swap(&mut due, &mut calendar[bucket]);
        due.sort_unstable_by_key(|token| (token.at, token.from));
        delivered += due.len() as u64;
        for token in due.drain(..) {
            let peer = &mut states[token.to as usize];
            peer.received += 1;
            pass(&mut calendar, peer, token.to, token.at);
        }
        if delivered >= deliveries {
            break;
        }
    }
    assert_eq!(states.iter().map(|peer| peer.received).sum::<u64>(), delivered);
    delivered as f64 / began.elapsed().as_secs_f64()
}
