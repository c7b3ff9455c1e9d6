//! Serves a node's user: takes lines, follows each operation to its one end, and words the replies.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Map, Value as Json, json};

use super::Report;
use super::lines::{self, Command, Line, Question};
use super::peer::WiredPeer;
use crate::actor::{Answer, Key, OpId, Operation, Request, Target, Time};
use crate::observe::NoteKind;
use crate::population::Exit;
use crate::runtime::Failure;
use crate::runtime::event::Instruction;
use crate::runtime::group::ActorGroup;

/// Input waits while so many operations are open.
const MOST_OPEN: usize = 64;

struct Open {
    echo: Map<String, Json>,
    question: Question,
    asked: Time,
}

pub(crate) struct Session {
    pub peer: WiredPeer,
    pub reports: Vec<Report>,
    operations: Vec<Operation>,
    lines: u64,
    issued: usize,
    open: BTreeMap<OpId, Open>,
    /// Operations wait until the peer has joined, so that a script can be piped in at the start.
    unbegun: Vec<OpId>,
    has_joined: bool,
    has_warned_of_disk: bool,
    claims: BTreeSet<Key>,
    /// The keys that the protocol has stored, and not discarded.
    pub stored: BTreeSet<Key>,
    /// What to repeat of the line that asked to leave.
    leaving: Option<Map<String, Json>>,
}

impl Open {
    fn deadline(&self) -> Time {
        self.asked + self.question.timeout
    }
}

impl Session {
    pub fn new(peer: WiredPeer, operations: Vec<Operation>) -> Self {
        let (reports, open, unbegun, claims) = Default::default();
        Self {
            peer,
            reports,
            operations,
            lines: 0,
            issued: 0,
            open,
            unbegun,
            has_joined: false,
            has_warned_of_disk: false,
            claims,
            stored: BTreeSet::new(),
            leaving: None,
        }
    }

    pub fn wants_line(&self) -> bool {
        self.open.len() < MOST_OPEN && self.leaving.is_none()
    }

    /// Whether it was asked to leave, and has answered all that came before.
    pub fn is_done(&self) -> bool {
        self.leaving.is_some() && self.open.is_empty()
    }

    pub fn next_due(&self) -> Time {
        self.open.values().map(Open::deadline).fold(self.peer.next_timer(), Time::min)
    }

    pub fn take_line(&mut self, line: &[u8], now: Time) {
        self.lines += 1;
        if line.trim_ascii().is_empty() {
            return;
        }
        let Line { echo, command } = lines::parse(line, &self.operations);
        match command {
            Err(cause) => self.reply(echo, [json!({ "outcome": "refused", "line": self.lines, "error": cause })]),
            Ok(Command::Leave) => self.leaving = Some(echo),
            Ok(Command::Status) => {
                let status = [self.place(), self.counts(now)];
                self.reply(echo, status);
            }
            Ok(Command::Ask(question)) => {
                let op = OpId::new(self.issued, 0);
                self.issued += 1;
                self.open.insert(op, Open { echo, question, asked: now });
                self.unbegun.push(op);
            }
        }
    }

    /// Does all that is due, and reports all that has happened.
    pub fn catch_up(&mut self, now: Time) -> Result<(), Failure> {
        self.peer.fire_timers(now)?;
        self.read_notes(now);
        for id in if self.has_joined { std::mem::take(&mut self.unbegun) } else { Vec::new() } {
            let Some(open) = self.open.get(&id) else { continue };
            let (Question { op, key, value, expected, size, .. }, timeout) = (&open.question, open.deadline() - now);
            let request = Request {
                id,
                op,
                origin: self.peer.me,
                key: *key,
                value: value.clone(),
                expected: expected.clone(),
                size: *size,
                topic: None,
                timeout,
                issued: now,
            };
            self.peer.obey(Instruction::Request(request), now)?;
        }
        self.read_notes(now);
        self.end_all(|open| open.deadline() <= now, "timed_out");
        Ok(())
    }

    pub fn leave(&mut self, now: Time) -> Result<(), Failure> {
        self.peer.is_leaving = true;
        self.peer.obey(Instruction::Depart { exit: Exit::Leave, keeps_disk: true }, now)?;
        self.read_notes(now);
        self.end_all(|_| true, "abandoned");
        Ok(())
    }

    pub fn report_departure(&mut self, now: Time) {
        let (echo, counts) = (self.leaving.take().unwrap_or_default(), self.counts(now));
        let not_handed_over = Some(&self.stored).filter(|keys| !keys.is_empty());
        self.reply(echo, [json!({ "event": "left", "not_handed_over": not_handed_over }), counts]);
    }

    pub fn read_notes(&mut self, now: Time) {
        if self.peer.has_synced_in_vain && !std::mem::replace(&mut self.has_warned_of_disk, true) {
            let words = "the protocol uses its disk, which is lost when this node ends; give it a folder with --disk";
            self.reports.push(Report::Warning(words.into()));
        }
        for note in self.peer.take_notes() {
            match note.kind {
                NoteKind::Joined | NoteKind::Started { has_joined: true } => {
                    self.has_joined = true;
                    self.reports.push(Report::Line(json!({ "event": "joined" })));
                }
                NoteKind::Claimed(key) => self.claims.extend([key]),
                NoteKind::Released(key) => self.claims.retain(|&claim| claim != key),
                NoteKind::Stored(key) => self.stored.extend([key]),
                NoteKind::Discarded(key) => _ = self.stored.remove(&key),
                NoteKind::Finished(op, answer) => self.finish(op, answer.map(|answer| *answer), now),
                NoteKind::Rejected(op) => self.finish(op, None, now),
                NoteKind::Accepted(key, Some(hops)) => self.accepted(key, hops, now),
                NoteKind::Suspected { peer, .. } => tracing::info!("{peer} is suspected to have gone"),
                NoteKind::Broke(_, words) => self.reports.push(Report::Warning(format!("an invariant broke: {words}"))),
                _ => {}
            }
        }
    }

    /// Nobody here can see a broadcast spread, so its origin's acceptance is its answer.
    fn accepted(&mut self, key: Key, hops: u32, now: Time) {
        let is_own = |open: &Open| open.question.target == Target::Everyone && open.question.key == key;
        match self.open.iter().find(|(op, open)| is_own(open) && !self.unbegun.contains(op)) {
            Some((&op, _)) => self.finish(op, Some(Answer::after_hops(hops)), now),
            None => self.reports.push(Report::Unasked(json!({ "event": "accepted", "key": key, "hops": hops }))),
        }
    }

    /// Nobody here can judge an answer, so the first one ends the operation.
    fn finish(&mut self, op: OpId, answer: Option<Answer>, now: Time) {
        let Some(Open { echo, question, asked }) = self.open.remove(&op) else { return };
        let Some(Answer { hops, peer, value, swapped, .. }) = answer else {
            return self.reply(echo, [json!({ "outcome": "failed" })]);
        };
        let outcome = if question.target == Target::Read && value.is_none() { "not_found" } else { "answered" };
        let (peer, latency_ms) = (peer.map(|peer| peer.to_string()), ((now - asked).as_nanos() / 1_000) as f64 / 1e3);
        self.reply(
            echo,
            [
                json!({ "outcome": outcome, "value": value, "swapped": swapped }),
                json!({ "peer": peer, "hops": hops, "latency_ms": latency_ms }),
            ],
        );
    }

    fn end_all(&mut self, which: impl Fn(&Open) -> bool, outcome: &str) {
        for (op, open) in self.open.extract_if(.., |_, open| which(open)).collect::<Vec<_>>() {
            self.unbegun.retain(|&other| other != op);
            self.reply(open.echo, [json!({ "outcome": outcome })]);
        }
    }

    fn place(&self) -> Json {
        let mut links = Vec::new();
        ActorGroup::show(&[&self.peer.group], &mut |snapshot| {
            snapshot.each_peer(&mut |peer| links.extend(peer.links.iter().map(ToString::to_string)));
        });
        json!({ "address": self.peer.me.to_string(), "joined": self.has_joined, "links": links, "keys": self.claims })
    }

    fn counts(&mut self, now: Time) -> Json {
        let total = self.peer.group.env.mail.accounts.tally.traffic.total();
        json!({
            "sent": total.sent,
            "received": total.delivered,
            "unsent": self.peer.unsent,
            "rejected": self.peer.rejected(now),
            "pieces_held": self.peer.pieces_held(),
        })
    }

    /// Reports one line, made of `echo` and of those fields of `parts` that have a value.
    fn reply(&mut self, mut echo: Map<String, Json>, parts: impl IntoIterator<Item = Json>) {
        for part in parts {
            if let Json::Object(fields) = part {
                echo.extend(fields.into_iter().filter(|(_, value)| !value.is_null()));
            }
        }
        self.reports.push(Report::Line(echo.into()));
    }
}
