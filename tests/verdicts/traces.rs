//! Random scenarios, each held to the [checker](super::trace_checker).

use peerlab::Rng;
use serde_json::{Value, json};

use super::trace_checker::{World, check};
use crate::support::traced;

const END: f64 = 60e3;

/// A scenario's text, and the same for the checker.
fn draw(seed: u64) -> (String, World) {
    let rng = &mut Rng::new(seed);
    let (peers, protocol) = (4 + 2 * rng.below(4), rng.index(4));
    let mut world = World {
        end: END,
        latency: 1.0 + rng.below(200) as f64,
        jitter: *rng.pick(&[0.0, 30.0]).unwrap(),
        bits_a_milli: rng.chance(0.4).then(|| 1.0 + rng.below(4) as f64),
        has_loss: rng.chance(0.3),
        detector_timeout: 5e3,
        operation_timeout: 4e3,
        waits_for_a_true_answer: protocol == 0,
        ..World::default()
    };
    let workload = |op: &str| {
        format!("workload = [{{ name = 'w', op = '{op}', count = 37, from = '3s', until = '60s', timeout = '4s' }}]")
    };
    let mut lines = vec![
        format!("seed = {seed}\nduration = '60s'\npopulation.peers = {peers}"),
        "detector = { kind = 'heartbeat', interval = '2s', timeout = '5s' }".into(),
        format!(
            "network.latency = {{ kind = 'constant', delay = '{}ms' }}\nnetwork.jitter = '{}ms'",
            world.latency, world.jitter
        ),
        format!(
            "network.loss = {:?}\nnetwork.duplicate = {:?}",
            f64::from(world.has_loss) / 10.0,
            rng.below(2) as f64 / 10.0
        ),
        match protocol {
            0 => format!(
                "protocol.kind = 'flood'\ntopology = {{ kind = 'random-regular', degree = 3 }}\n{}",
                workload("search")
            ),
            1 => format!("protocol.kind = 'soft-hierarchy'\n{}", workload("find-up")),
            2 => "protocol.kind = 'chord'".into(),
            _ => "protocol.kind = 'host-cache'".into(),
        },
    ];
    lines.extend(world.bits_a_milli.map(|rate| format!("network.bandwidth = '{rate}kbit/s'\nnetwork.queue = '1GB'")));
    let session = "{ kind = 'exponential', mean = '40s' }";
    lines.extend(
        rng.chance(0.3).then(|| format!("churn = {{ arrivals = 'rejoin', session = {session}, offline = {session} }}")),
    );
    lines.extend((0..rng.below(7)).map(|_| draw_fault(rng, peers, &mut world)));
    (lines.join("\n"), world)
}

fn draw_fault(rng: &mut Rng, peers: u64, world: &mut World) -> String {
    // Off the round times at which other things happen.
    let (at, length) = (rng.below(45_000) as f64 + 0.125, 1.0 + rng.below(14_000) as f64);
    let (peer, until) = (rng.below(peers.min(3)), at + length);
    let lasting = format!("until = '{until}ms'");
    let keys = match rng.below(7) {
        kind @ 0..=2 => {
            let is_for_good = rng.chance(0.25);
            world.holds.push((at, if is_for_good { END } else { until }, peer.to_string()));
            let restart = if is_for_good { String::new() } else { format!("restart_after = '{length}ms'") };
            format!("kind = '{}'\npeers = [{peer}]\n{restart}", if kind == 0 { "leave" } else { "crash" })
        }
        3 => {
            world.partitions.push((at, until, vec![peer.to_string(), "3".into()]));
            format!("kind = 'partition'\ngroups = [[{peer}, 3]]\n{lasting}")
        }
        4 => {
            world.blackouts.push((at, until));
            format!("kind = 'loss'\nloss = 1.0\n{lasting}")
        }
        5 => {
            world.standstills.push((at, until));
            format!("kind = 'pause'\nshare = 1.0\n{lasting}")
        }
        _ => format!("kind = 'pause'\npeers = [{peer}]\n{lasting}"),
    };
    format!("[[fault]]\nat = '{at}ms'\n{keys}")
}

fn play(seed: u64) -> (String, World, Value, Vec<Value>) {
    let (text, mut world) = draw(seed);
    let (summary, trace, operations) = traced(&text);
    let cells = operations.lines().skip(1).map(|line| line.split(',').collect::<Vec<_>>());
    if text.contains("find-up") && (world.has_loss || text.contains("[[fault]]") || text.contains("churn")) {
        let is_left_open = |cells: &Vec<&str>| ["timed_out", "abandoned"].contains(&cells[4]);
        world.among_several_tops = cells.clone().filter(is_left_open).map(|cells| cells[0].parse().unwrap()).collect();
    }
    world.operations = cells.map(|cells| (cells[2].to_owned(), cells[3].parse().unwrap())).collect();
    (text, world, summary, trace)
}

fn compare(world: &World, summary: &Value, trace: &[Value]) -> Result<(), String> {
    let mut figures = check(world, trace)?;
    let groups = [
        ("messages", &["sent", "duplicated", "delivered", "dropped.loss", "dropped.partition", "dropped.dead"][..]),
        ("peers", &["left", "crashed"]),
        ("detector", &["suspicions"]),
        ("operations.w", &["succeeded", "wrong", "gave_up", "timed_out", "abandoned"]),
    ];
    for (group, names) in groups {
        names.iter().for_each(|name| *figures.entry(format!("{group}.{name}")).or_default() += 0.0);
    }
    for (path, figure) in figures {
        let reported = summary.pointer(&format!("/{}", path.replace('.', "/"))).and_then(Value::as_f64).unwrap_or(0.0);
        if (reported - figure).abs() > 1e-6 {
            return Err(format!("{path} is {reported} in the summary, and {figure} by the trace"));
        }
    }
    Ok(())
}

fn assert_all_agree(seeds: std::ops::Range<u64>) {
    for seed in seeds {
        let (text, world, summary, trace) = play(seed);
        compare(&world, &summary, &trace).unwrap_or_else(|error| panic!("{error}\n{text}"));
    }
}

#[test]
fn traces_keep_the_rules_and_add_up_to_their_summaries() {
    assert_all_agree(0..100);
}

#[test]
#[ignore = "takes minutes"]
fn full_size_traces_keep_the_rules_and_add_up_to_their_summaries() {
    assert_all_agree(100..3_000);
}

#[test]
fn the_checker_notices_a_forged_trace_or_summary() {
    let seed = (0..).find(|&seed| draw(seed).1.holds.is_empty() && draw(seed).1.standstills.is_empty()).unwrap();
    let (_, world, summary, trace) = play(seed);
    let delivery = trace.iter().position(|line| line["event"] == "deliver").unwrap();
    let forged = |forge: &dyn Fn(&mut World, &mut Value, &mut Vec<Value>)| {
        let (mut world, mut summary, mut trace) = (world.clone(), summary.clone(), trace.clone());
        forge(&mut world, &mut summary, &mut trace);
        compare(&world, &summary, &trace).unwrap_err()
    };
    assert!(forged(&|_, summary, _| summary["messages"]["bytes"] = json!(1)).contains("messages.bytes is 1"));
    assert!(forged(&|_, _, trace| drop(trace.remove(delivery))).contains("no message vanishes"));
    assert!(forged(&|_, _, trace| trace.insert(delivery, trace[delivery].clone())).contains("one fate"));
    assert!(forged(&|world, _, _| world.latency += 50.0).contains("its latency"));
    assert!(forged(&|world, _, _| world.blackouts.push((0.0, END))).contains("never arrives"));
    assert!(forged(&|world, _, _| world.standstills.push((0.0, END))).contains("paused"));
    assert!(forged(&|world, _, _| world.holds.push((0.0, END, "0".into()))).contains("no fault holds it"));
}
