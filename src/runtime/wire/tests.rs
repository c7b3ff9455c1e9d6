use std::net::{Ipv4Addr, SocketAddrV4};

use super::reassembly::MOST_HELD;
use super::*;
use crate::actor::{Duration, Rng, Time};

/// Only a name for the sender: these tests open no socket.
const SENDER: SocketAddrV4 = SocketAddrV4::new(Ipv4Addr::LOCALHOST, 1);
const FRAMING: Framing = Framing { fingerprint: 0x0102_0304 };

fn noise(rng: &mut Rng, length: usize) -> Vec<u8> {
    (0..length).map(|_| rng.bits() as u8).collect()
}

fn datagrams(message: u32, payload: &[u8]) -> Vec<Vec<u8>> {
    FRAMING.split(message, payload).unwrap().collect()
}

#[test]
fn a_piece_keeps_its_layout() {
    let payload = WireMessage::<()>::Beat(Beat::Heartbeat { life: 300, insists: true }).encode();
    let expected = b"\x01\x02\x03\x04\x00\x00\x00\x07\x00\x00\x00\x01\x01\x00\xac\x02\x01";
    assert_eq!(datagrams(7, &payload), [expected]);
}

#[test]
fn a_text_has_the_same_key_everywhere() {
    // FNV-1a's published hash of "foobar".
    assert_eq!(hash("foobar"), Key(mix(0x8594_4171_f739_67e8, 0)));
}

#[test]
fn payloads_of_any_size_survive_reordering_doubling_and_interleaving() {
    let mut rng = Rng::new(1);
    let edges = [1, LARGEST_PIECE - 1, LARGEST_PIECE, LARGEST_PIECE + 1, 2 * LARGEST_PIECE, LARGEST_MESSAGE];
    let sizes: Vec<usize> = edges.into_iter().chain((0..50).map(|_| 1 + rng.index(20_000))).collect();
    let payloads: Vec<Vec<u8>> = sizes.into_iter().map(|size| noise(&mut rng, size)).collect();
    let mut all: Vec<Vec<u8>> = (0..).zip(&payloads).flat_map(|(message, it)| datagrams(message, it)).collect();
    all.extend(all.clone().into_iter().step_by(7));
    rng.shuffle(&mut all);
    let (mut reassembly, mut arrived) = (Reassembly::default(), vec![false; payloads.len()]);
    for datagram in &all {
        assert!(datagram.len() + SEAL <= LARGEST_DATAGRAM);
        let piece = FRAMING.read(datagram).unwrap();
        if let Some(payload) = reassembly.add(SENDER, &piece, Time::ZERO).unwrap() {
            assert!(payload == payloads[piece.message as usize]);
            arrived[piece.message as usize] = true;
        }
    }
    assert!(arrived.iter().all(|&it| it));
    assert!(FRAMING.split(0, &vec![0; LARGEST_MESSAGE + 1]).is_none());
}

#[test]
fn any_header_is_handled_in_bounded_memory() {
    let (mut rng, mut reassembly, bytes) = (Rng::new(3), Reassembly::default(), [0; LARGEST_PIECE + 1]);
    let (mut refused, mut most_held) = (0, 0);
    for _ in 0..150_000 {
        let mut small_or_any = || if rng.chance(0.8) { rng.below(6) as u16 } else { rng.bits() as u16 };
        let (index, count) = (small_or_any(), small_or_any());
        let length = *rng.pick(&[0, 1, LARGEST_PIECE, LARGEST_PIECE, LARGEST_PIECE, LARGEST_PIECE + 1]).unwrap();
        let datagram =
            FRAMING.frame(&Piece { message: rng.below(50_000) as u32, index, count, bytes: &bytes[..length] });
        refused += u32::from(FRAMING.read(&datagram).and_then(|it| reassembly.add(SENDER, &it, Time::ZERO)).is_err());
        most_held = most_held.max(reassembly.held());
    }
    assert!(refused > 0 && reassembly.abandoned > 0);
    assert_eq!(most_held, MOST_HELD);
    reassembly.expire(Time::ZERO + Duration::from_mins(1));
    assert_eq!(reassembly.held(), 0);
}
