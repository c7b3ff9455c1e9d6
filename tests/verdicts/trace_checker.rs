//! Holds a trace to the rules of docs/reference/model.md, and works the summary out from it afresh. It uses
//! nothing of peerlab. Times are in milliseconds.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value;

/// What rounding in the trace and in an uplink may add up to.
const SLACK: f64 = 1e-3;

/// What the scenario says.
#[derive(Clone, Debug, Default)]
pub struct World {
    pub end: f64,
    pub latency: f64,
    pub jitter: f64,
    pub bits_a_milli: Option<f64>,
    pub has_loss: bool,
    /// Spans in which every message is lost, and in which every peer is paused.
    pub blackouts: Vec<(f64, f64)>,
    pub standstills: Vec<(f64, f64)>,
    /// Spans in which the listed peers are cut off from the rest.
    pub partitions: Vec<(f64, f64, Vec<String>)>,
    /// Spans in which a crash or leave holds a peer down.
    pub holds: Vec<(f64, f64, String)>,
    pub detector_timeout: f64,
    pub operation_timeout: f64,
    /// Each operation's origin and start.
    pub operations: Vec<(String, f64)>,
    /// Whether an answer that names a peer who is down is passed over, or else wrong.
    pub waits_for_a_true_answer: bool,
    /// Find-ups that are said to have failed, and may have: no trace shows whether a disturbance has left several tops.
    pub among_several_tops: BTreeSet<usize>,
}

#[derive(Default)]
struct Peer {
    is_live: bool,
    lingers: bool,
    pauses: u32,
    resumed: f64,
    lives: u32,
    crashed: f64,
    uplink_free: f64,
    heard: BTreeMap<String, f64>,
}

struct Flight {
    leaves: f64,
    copies: u32,
    is_doomed: bool,
}

struct Checker<'a> {
    world: &'a World,
    peers: BTreeMap<String, Peer>,
    flights: BTreeMap<(String, u64), Flight>,
    ended: BTreeSet<usize>,
    figures: BTreeMap<String, f64>,
}

macro_rules! rule {
    ($holds:expr, $words:literal) => {
        match $holds {
            true => {}
            false => return Err($words.into()),
        }
    };
}

fn within(spans: &[(f64, f64)], time: f64) -> bool {
    spans.iter().any(|&(from, until)| (from..until).contains(&time))
}

/// The figures of the summary by their paths, or the first rule that the trace breaks. The workload is named `w`.
pub fn check(world: &World, trace: &[Value]) -> Result<BTreeMap<String, f64>, String> {
    let (peers, flights, ended, figures) = Default::default();
    let (mut checker, mut before) = (Checker { world, peers, flights, ended, figures }, 0.0);
    for line in trace {
        let now = line["time_ms"].as_f64().unwrap();
        rule!(std::mem::replace(&mut before, now) <= now && now < world.end, "time goes forward, and stops at the end");
        checker.step(line, now).map_err(|rule| format!("{rule}: {line}"))?;
    }
    checker.finish()
}

impl Checker<'_> {
    fn add(&mut self, path: &str, amount: f64) {
        *self.figures.entry(path.into()).or_default() += amount;
    }

    fn is_cut(&self, from: &str, to: &str, time: f64) -> bool {
        let parts = |group: &[String]| group.iter().any(|it| it == from) != group.iter().any(|it| it == to);
        self.world.partitions.iter().any(|(at, until, group)| (*at..*until).contains(&time) && parts(group))
    }

    fn step(&mut self, line: &Value, now: f64) -> Result<(), String> {
        let (event, name) = (line["event"].as_str().unwrap(), line["peer"].as_str().unwrap());
        let peer = self.peers.entry(name.into()).or_default();
        if matches!(event, "send" | "deliver" | "timer" | "request" | "finish" | "fail" | "suspect") {
            rule!(peer.is_live || peer.lingers, "only a peer that is there does anything");
        }
        if matches!(event, "deliver" | "timer" | "request" | "suspect") && !peer.lingers {
            let stands_still = within(&self.world.standstills, now) && !name.starts_with("server");
            rule!(peer.pauses == 0 && !stands_still, "a paused peer handles nothing");
        }
        match event {
            "start" => {
                let is_held =
                    self.world.holds.iter().any(|(at, until, held)| held == name && (*at..*until).contains(&now));
                rule!(!peer.is_live && !is_held, "a peer starts only when it is down, and no fault holds it");
                *peer = Peer { is_live: true, lives: peer.lives + 1, uplink_free: peer.uplink_free, ..Peer::default() };
                self.add("peers.joined", f64::from(!name.starts_with("server")));
            }
            "leave" if peer.lingers => peer.lingers = false,
            "crash" if peer.lingers => {}
            "crash" | "leave" | "linger" => self.depart(name, event, now)?,
            "pause" => peer.pauses += 1,
            "resume" => (peer.pauses, peer.resumed) = (peer.pauses - 1, now),
            "suspect" => {
                let suspect = line["detail"].as_str().unwrap();
                let silence = now - peer.heard.get(suspect).unwrap_or(&f64::NEG_INFINITY);
                let has_restarted = self.peers.get(suspect).is_some_and(|it| it.lives > 1);
                rule!(
                    has_restarted || silence >= self.world.detector_timeout - SLACK,
                    "no suspicion before the timeout"
                );
                self.add("detector.suspicions", 1.0);
            }
            "request" => {
                let (origin, start) = &self.world.operations[line["op"].as_u64().unwrap() as usize];
                rule!(origin == name && (now == *start || now == peer.resumed), "a request comes when it is due");
            }
            "finish" | "fail" => self.answer(line, now),
            "send" => self.send(line, now),
            "duplicate" | "deliver" | "drop" => self.fate(line, now)?,
            _ => {}
        }
        Ok(())
    }

    fn depart(&mut self, name: &str, event: &str, now: f64) -> Result<(), String> {
        let peer = self.peers.get_mut(name).unwrap();
        rule!(peer.is_live, "only a live peer departs");
        (peer.is_live, peer.lingers, peer.pauses) = (false, event == "linger", 0);
        if event == "crash" {
            (peer.crashed, peer.uplink_free) = (now, 0.0);
            let own = self.flights.iter_mut().filter(|((from, _), flight)| from == name && flight.leaves > now + SLACK);
            own.for_each(|(_, flight)| flight.is_doomed = true);
        }
        self.add(if event == "crash" { "peers.crashed" } else { "peers.left" }, 1.0);
        for (op, _) in self.world.operations.iter().enumerate().filter(|(_, it)| it.0 == name && it.1 <= now) {
            self.end_operation(op, now, "abandoned");
        }
        Ok(())
    }

    fn send(&mut self, line: &Value, now: f64) {
        let (from, bytes) = (line["from"].as_str().unwrap(), line["bytes"].as_f64().unwrap());
        let on_wire = bytes + 8.0 + 20.0 * ((bytes + 8.0) / 1_480.0).ceil();
        let free = &mut self.peers.get_mut(from).unwrap().uplink_free;
        *free = self.world.bits_a_milli.map_or(now, |rate| free.max(now) + 8.0 * on_wire / rate);
        let flight = Flight { leaves: *free, copies: 1, is_doomed: within(&self.world.blackouts, *free) };
        self.flights.insert((from.into(), line["seq"].as_u64().unwrap()), flight);
        for prefix in ["messages".to_owned(), format!("messages.by_kind.{}", line["kind"].as_str().unwrap())] {
            self.add(&format!("{prefix}.sent"), 1.0);
            self.add(&format!("{prefix}.bytes"), bytes);
        }
        if !line["op"].is_null() {
            self.add("operations.w.messages.mean", 1.0 / self.world.operations.len() as f64);
        }
    }

    fn fate(&mut self, line: &Value, now: f64) -> Result<(), String> {
        let [event, from, to, kind] = ["event", "from", "to", "kind"].map(|field| line[field].as_str().unwrap());
        let key = (from.to_owned(), line["seq"].as_u64().unwrap());
        let flight = self.flights.get_mut(&key).filter(|it| it.copies > 0).ok_or("each copy has one fate")?;
        flight.copies = if event == "duplicate" { flight.copies + 1 } else { flight.copies - 1 };
        let Flight { leaves, is_doomed, .. } = *flight;
        let (is_cut_now, was_cut) = (self.is_cut(from, to, now), self.is_cut(from, to, leaves));
        let has_just_crashed = self.peers[from].crashed == now;
        let receiver = self.peers.entry(to.into()).or_default();
        match (event, line["cause"].as_str()) {
            ("duplicate", _) => self.add("messages.duplicated", 1.0),
            ("deliver", _) => {
                let (was_held, due) = (receiver.resumed == now, leaves + self.world.latency);
                rule!(!is_doomed, "what meets a blackout, or is still queued at a crash, never arrives");
                rule!(!was_cut && (was_held || !is_cut_now), "nothing crosses a partition");
                rule!(
                    now >= due - SLACK && (was_held || now <= due + self.world.jitter + SLACK),
                    "it takes its latency"
                );
                if kind.starts_with("heartbeat") {
                    receiver.heard.insert(from.into(), now);
                }
                self.add("messages.delivered", 1.0);
                self.add(&format!("messages.by_kind.{kind}.delivered"), 1.0);
            }
            (_, cause) => {
                let has_cause = match cause.unwrap() {
                    "dead" => !receiver.is_live || has_just_crashed || receiver.pauses > 0,
                    "partition" => is_cut_now,
                    "loss" => (self.world.has_loss || is_doomed) && (now - leaves).abs() <= SLACK,
                    _ => false,
                };
                rule!(has_cause, "a drop has its cause");
                self.add(&format!("messages.dropped.{}", cause.unwrap()), 1.0);
            }
        }
        Ok(())
    }

    fn answer(&mut self, line: &Value, now: f64) {
        let op = line["op"].as_u64().unwrap() as usize;
        let found = line["detail"].as_str().and_then(|detail| detail.split_once("peer: Some(")?.1.split_once(')'));
        match found.map(|(peer, _)| self.peers[peer].is_live) {
            None => self.end_operation(op, now, "gave_up"),
            Some(true) if self.world.among_several_tops.contains(&op) => {}
            Some(true) => self.end_operation(op, now, "succeeded"),
            Some(false) if self.world.waits_for_a_true_answer => {}
            Some(false) => self.end_operation(op, now, "wrong"),
        }
    }

    fn end_operation(&mut self, op: usize, now: f64, how: &str) {
        let (origin, start) = &self.world.operations[op];
        if self.ended.insert(op) {
            let is_late = now - start > self.world.operation_timeout && !origin.is_empty();
            self.add(&format!("operations.w.{}", if is_late { "timed_out" } else { how }), 1.0);
        }
    }

    fn finish(mut self) -> Result<BTreeMap<String, f64>, String> {
        let (world, is_anyone_paused) = (self.world, self.peers.values().any(|peer| peer.pauses > 0));
        let open: Vec<&Flight> = self.flights.values().filter(|flight| flight.copies > 0).collect();
        let is_overdue = |flight: &&Flight| flight.leaves + world.latency + world.jitter + SLACK < world.end;
        rule!(is_anyone_paused || !open.iter().any(is_overdue), "no message vanishes");
        self.add("messages.in_flight", open.iter().map(|flight| f64::from(flight.copies)).sum());
        let live = self.peers.iter().filter(|(name, peer)| peer.is_live && !name.starts_with("server"));
        self.add("peers.live", live.count() as f64);
        (0..world.operations.len()).for_each(|op| self.end_operation(op, world.end, "abandoned"));
        Ok(self.figures)
    }
}
