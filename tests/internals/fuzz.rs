//! A seeded mutation fuzzer for the decoder and for every built-in protocol's handlers behind it.
//!
//! A few nodes talk through a queue, with no sockets and a made-up clock. Their own traffic is
//! altered and framed again, as a node with the secret could, so that it meets peers in real states.

use std::collections::{BTreeSet, VecDeque};
use std::net::{Ipv4Addr, SocketAddrV4};

use serde_json::json;

use crate::actor::{Duration, Footing, PeerId, Rng, Target, Time};
use crate::runtime::Failure;
use crate::runtime::node::{News, NodeConfig, NodeError, Session, begin};
use crate::runtime::packet::{Cargo, Content, Flight};
use crate::runtime::wire::Framing;
use crate::scenario::{Plan, Registry, Scenario};

const NODES: usize = 8;
const STEPS: usize = 4_000;
const MOST_QUEUED: usize = 500;

/// A name only: nothing is bound or sent.
fn address(node: usize) -> SocketAddrV4 {
    SocketAddrV4::new(Ipv4Addr::LOCALHOST, node as u16 + 1)
}

fn plans() -> Vec<(String, Plan)> {
    let registry = Registry::built_in();
    let plan = |(kind, overlay): (&str, Option<&str>)| {
        let name = overlay.map_or(kind.to_string(), |overlay| format!("{kind} on {overlay}"));
        let overlay = overlay.map_or(String::new(), |overlay| format!("overlay.kind = '{overlay}'\n"));
        let text = format!("duration = '1h'\npopulation.peers = 200\nprotocol.kind = '{kind}'\n{overlay}");
        let with = |more: &str| Plan::new(&Scenario::from_toml(&format!("{text}{more}")).unwrap(), &registry);
        let plan = with("").or_else(|_| with("topology = { kind = 'poissonian', alpha = 1.2 }"));
        let plan = plan.or_else(|_| with("protocol.ultra_degree = 4"));
        (name, plan.unwrap_or_else(|error| panic!("{kind}: {error}")))
    };
    registry
        .entries
        .iter()
        .map(|entry| plan((entry.kind, entry.overlay)))
        .filter(|(_, plan)| plan.program.footing() != Footing::Numbered)
        .collect()
}

fn mutate(payload: &mut Vec<u8>, other: &[u8], rng: &mut Rng) {
    let varint = |number: u64| postcard::to_stdvec(&number).unwrap();
    // Most fields are varints. Picking one of those, and not a byte, gives a small counter the
    // same chance as a key of ten bytes.
    let fields: Vec<usize> = payload.split_inclusive(|&byte| byte < 0x80).map(<[u8]>::len).collect();
    let field = rng.index(fields.len());
    let start: usize = fields[..field].iter().sum();
    let end = start + fields[field];
    let extremes = [0, 1, 255, u16::MAX.into(), u32::MAX.into(), u64::MAX >> 1, u64::MAX];
    let floats = [f64::NAN, f64::INFINITY, f64::NEG_INFINITY, -1.0, 0.0, f64::MAX];
    let (range, bytes) = match rng.below(11) {
        0 => (start..start + 1, vec![payload[start] ^ 1 << rng.below(8)]),
        1 => (start..start + 1, vec![rng.below(24) as u8]),
        2 | 3 | 8.. => (start..end, varint(*rng.pick(&extremes).unwrap())),
        4 => (start..end, varint(PeerId::at(address(rng.index(NODES + 1))).number())),
        5 => (start..payload.len().min(start + 8), rng.pick(&floats).unwrap().to_le_bytes().into()),
        6 => (start..payload.len(), other[rng.index(other.len())..].into()),
        _ => (start..end, (0..=rng.below(4)).map(|_| rng.bits() as u8).collect()),
    };
    payload.splice(range, bytes);
}

/// Carries what the nodes have sent on connections, and alters some of it.
fn carry_packets(nodes: &mut [Session], now: Time, rng: &mut Rng, counts: &mut [u64; 2]) -> Result<(), Failure> {
    let packets: Vec<_> = nodes.iter_mut().flat_map(|node| node.peer.packets.drain(..)).collect();
    for (to, sealed) in packets {
        let Some(node) = nodes.iter_mut().find(|node| node.peer.me == to) else { continue };
        let (is_altered, refused) = (rng.chance(0.2), node.peer.rejected(now).undecodable);
        let (packet, message) = (sealed.packet, sealed.message);
        match packet.content {
            Content::Data(Flight { number, cargo: Some(Cargo::Message(_)), .. }) => {
                let message = message.expect("a packet is sealed with its message");
                let (mut bytes, other) = (message.encode(), message.encode());
                (0..u8::from(is_altered)).for_each(|_| mutate(&mut bytes, &other, rng));
                node.peer.hear(packet.connection, News::Frame(number, bytes), now)?;
                counts[usize::from(node.peer.rejected(now).undecodable > refused)] += u64::from(is_altered);
            }
            Content::Ack(_) => {}
            content => node.peer.hear(packet.connection, News::Packet(content), now)?,
        }
    }
    Ok(())
}

/// Runs one small network, and returns how many altered messages reached a handler and how many did not.
fn round(plan: &Plan, seed: u64) -> Result<[u64; 2], Failure> {
    let (program, mut world, mut rng) = (&*plan.program, plan.world.clone(), Rng::new(seed));
    world.facts.seed = seed;
    let (framing, operations) = (Framing::new(program.name(), &program.kinds()), program.operations());
    let mut now = Time::ZERO + Duration::from_secs(1_800_000_000);
    let mut nodes = Vec::new();
    for node in 0..NODES {
        let has_server = program.servers() > 0;
        let known = if program.footing() == Footing::Graph { NODES } else { node.min(2) };
        let config = NodeConfig {
            listen: address(node),
            contacts: (0..known).filter(|_| !has_server).map(address).collect(),
            servers: Vec::from_iter(has_server.then(|| address(0))),
            is_server: has_server && node == 0,
            capacity: Some(f64::from(1 << node)),
            patience: Duration::ZERO,
        };
        nodes.push(begin(program, &world, &config, None, (address(node), 1), now)?);
    }
    let (mut queue, mut seen, mut counts) = (VecDeque::new(), Vec::<Vec<u8>>::new(), [0, 0]);
    for step in 0..STEPS {
        now = now + Duration::from_millis(if queue.is_empty() { 300 } else { 1 });
        if let Some(operation) = rng.pick(&operations).filter(|_| step % 20 == 0) {
            let mut line = json!({ "op": operation.name, "key": format!("key {}", rng.below(12)) });
            if operation.target == Target::Write {
                line["value"] = format!("value {step}").into();
            }
            nodes[1 + rng.index(NODES - 1)].take_line(line.to_string().as_bytes(), now);
        }
        if step == STEPS / 2 {
            nodes[rng.index(NODES)].leave(now)?;
        }
        for (from, node) in nodes.iter_mut().enumerate() {
            node.catch_up(now)?;
            node.reports.clear();
            queue.extend(
                node.peer.outgoing.drain(..).map(|(to, datagram)| (from, usize::from(to.port()) - 1, datagram)),
            );
        }
        carry_packets(&mut nodes, now, &mut rng, &mut counts)?;
        queue.truncate(MOST_QUEUED);
        let Some((from, to, datagram)) = queue.pop_front().filter(|&(_, to, _)| to < NODES) else { continue };
        let payload = datagram[12..].to_vec();
        // Heartbeats would crowd out the protocol's own messages.
        if payload[0] == 0 {
            seen.push(payload.clone());
        }
        // Half of the rounds let the overlay form first.
        for _ in 0..if seed.is_multiple_of(2) && step < STEPS / 8 { 0 } else { rng.below(3) } {
            let other = rng.pick(&seen).unwrap_or(&payload);
            let mut altered = if rng.chance(0.5) { payload.clone() } else { other.clone() };
            (0..rng.below(3)).for_each(|_| mutate(&mut altered, other, &mut rng));
            let (from, to) = if rng.chance(0.7) { (from, to) } else { (rng.index(NODES + 1), rng.index(NODES)) };
            for forged in framing.split(rng.bits() as u32, &altered).unwrap() {
                counts[usize::from(!nodes[to].peer.receive(address(from), &forged, now)?)] += 1;
            }
        }
        nodes[to].peer.receive(address(from), &datagram, now)?;
    }
    Ok(counts)
}

/// Panics if a forged message panics a node in any of these rounds.
pub fn fuzz(seeds: std::ops::Range<u64>) {
    let mut panics = BTreeSet::new();
    for (name, plan) in plans() {
        let (mut handled, mut refused) = (0, 0);
        for seed in seeds.clone() {
            match round(&plan, seed) {
                Ok([taken, dropped]) => (handled, refused) = (handled + taken, refused + dropped),
                Err(failure) => panics.extend([format!("{name}: {}", NodeError::from(failure))]),
            }
        }
        println!("{name}: {handled} forged messages handled, {refused} undecodable");
        assert!(!panics.is_empty() || (handled > 0 && refused > 0), "{name} was not put to the test");
    }
    assert!(panics.is_empty(), "{panics:#?}");
}
