//! Tells what the peers of a violation last said to each other.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use super::FindingKind;
use super::breach::Breach;
use super::trial;
use crate::experiment::Error;
use crate::network::DropCause;
use crate::observe::{EventKind, TraceEvent};
use crate::scenario::Plan;

const LINES: usize = 20;
const LONGEST_DETAIL: usize = 160;

pub(super) fn is_heartbeat(kind: &str) -> bool {
    matches!(kind, "heartbeat" | "heartbeat-ack")
}

#[derive(Default)]
struct Story {
    /// The messages on their way, by sender and number, with how many copies are.
    sent: FxHashMap<(String, u32), (String, usize)>,
    among: VecDeque<String>,
    have_talked: bool,
    /// With the messages to and from other peers too, for when the peers never spoke to each other.
    around: VecDeque<String>,
}

/// Replays the case with tracing, and gives the last events up to the breach, oldest first. There
/// are none to give if the replay takes another course.
pub(super) fn last_events(
    plan: &Plan,
    breach: &Breach,
    gives_up: &dyn Fn() -> bool,
) -> Result<Option<Vec<String>>, Error> {
    let mut story = Story::default();
    // A microsecond covers the rounding of times in milliseconds.
    let until_ms = breach.at.as_millis_f64() + 1e-3;
    let mut listen = |event: TraceEvent| {
        if event.time_ms <= until_ms {
            story.add(event, &breach.peers);
        }
    };
    // The trace of a storm would take many times the memory that its limit allows.
    let listener = (breach.kind != FindingKind::Limit).then_some(&mut listen as _);
    let again = trial::run(plan, gives_up, listener)?.breach;
    let lines = if story.have_talked && breach.peers.len() != 1 { story.among } else { story.around };
    Ok((again.is_some_and(|again| again.words == breach.words) || gives_up()).then(|| lines.into()))
}

impl Story {
    fn add(&mut self, event: TraceEvent, peers: &[String]) {
        let concerns = |peer: &String| peers.is_empty() || peers.contains(peer);
        let ends = [&event.from, &event.to].map(|end| concerns(end.as_ref().unwrap_or(&event.peer)));
        if ends == [false; 2] || event.kind.as_deref().is_some_and(is_heartbeat) {
            return;
        }
        let (time_ms, is_message) = (event.time_ms, event.from.is_some());
        let Some(words) = (if is_message { self.message(event) } else { other(&event, peers.len() == 1) }) else {
            return;
        };
        let line = format!("{:>10.3}s  {words}", time_ms / 1e3);
        if ends == [true; 2] {
            self.have_talked |= is_message;
            keep_last(&mut self.among, line.clone());
        }
        keep_last(&mut self.around, line);
    }

    /// A message is told once, when its fate is known.
    fn message(&mut self, event: TraceEvent) -> Option<String> {
        let key = (event.from?, event.seq?);
        if event.event == EventKind::Send {
            self.sent.insert(key, (clipped(event.detail.as_deref()?), 1));
            return None;
        }
        let (detail, copies) = self.sent.get_mut(&key)?;
        if event.event == EventKind::Corrupt {
            *detail += &format!("  (damaged: {})", event.detail?);
            return None;
        }
        let fate = match (event.event, event.cause) {
            (EventKind::Duplicate, _) => "  (doubled)",
            (_, None) => "",
            (_, Some(DropCause::Loss)) => "  (lost)",
            (_, Some(DropCause::Partition)) => "  (cut off)",
            (_, Some(DropCause::Dead)) => "  (one end is down)",
            (_, Some(DropCause::Overflow)) => "  (queue full)",
            (_, Some(DropCause::Nat)) => "  (stopped by NAT)",
        };
        let words = format!("{} -> {}  {detail}{fate}", key.0, event.to?);
        *copies = if event.event == EventKind::Duplicate { *copies + 1 } else { *copies - 1 };
        if *copies == 0 {
            self.sent.remove(&key);
        }
        Some(words)
    }
}

/// Several peers' timers would crowd out their messages.
fn other(event: &TraceEvent, with_timers: bool) -> Option<String> {
    let words =
        format!("{} {} {}", event.peer, event.event.verb(), clipped(event.detail.as_deref().unwrap_or_default()));
    (with_timers || event.event != EventKind::Timer).then(|| words.trim_end().to_owned())
}

fn clipped(detail: &str) -> String {
    match detail.char_indices().nth(LONGEST_DETAIL) {
        Some((end, _)) => format!("{}...", &detail[..end]),
        None => detail.to_owned(),
    }
}

fn keep_last(lines: &mut VecDeque<String>, line: String) {
    if lines.len() == LINES {
        lines.pop_front();
    }
    lines.push_back(line);
}
