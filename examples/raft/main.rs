//! The published `raft` crate as a key-value store, under peerlab's command line:
//!
//! ```sh
//! cargo run --release --example raft -- explore examples/raft/raft.toml --runs 2000
//! cargo run --release --example raft -- explore examples/raft/raft.toml --set protocol.stale_reads=true
//! cargo run --release --example raft -- explore examples/raft/raft.toml --set protocol.skip_sync=true
//! ```
//!
//! To stay short, it writes its whole state to one file at every change, and never compacts its log.

mod wrapper;

#[cfg(test)]
mod tests;

use std::sync::LazyLock;

use peerlab::{Context, Invariant, Operation, PeerId, SettingError, Setup, Target};
use raft::eraftpb::MessageType;
use raft::storage::MemStorage;
use raft::{Config, Ready, StateRole, Storage};
use serde::{Deserialize, Serialize};
use wrapper::Raft;

const STATES: [&str; 2] = ["leader-replaced", "entries-overwritten"];

const KINDS: [&str; 12] = [
    "propose",
    "append",
    "appended",
    "ask-vote",
    "vote",
    "snapshot",
    "beat",
    "beat-ack",
    "pre-vote",
    "read-index",
    "transfer",
    "local",
];

/// It has no catch-all, so a type that raft gains does not compile.
fn kind_of(kind: MessageType) -> &'static str {
    use MessageType::*;
    match kind {
        MsgPropose => "propose",
        MsgAppend => "append",
        MsgAppendResponse => "appended",
        MsgRequestVote => "ask-vote",
        MsgRequestVoteResponse => "vote",
        MsgSnapshot => "snapshot",
        MsgHeartbeat => "beat",
        MsgHeartbeatResponse => "beat-ack",
        MsgRequestPreVote | MsgRequestPreVoteResponse => "pre-vote",
        MsgReadIndex | MsgReadIndexResp => "read-index",
        MsgTransferLeader | MsgTimeoutNow => "transfer",
        // raft sends none of these, but a damaged message can read as one.
        MsgHup | MsgBeat | MsgUnreachable | MsgSnapStatus | MsgCheckQuorum => "local",
    }
}

static SILENCE: LazyLock<slog::Logger> = LazyLock::new(|| slog::Logger::root(slog::Discard, slog::o!()));

/// The keys of `[protocol]`. Both are bugs.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Settings {
    /// A peer answers a get from what it has applied, and not through the log.
    stale_reads: bool,
    /// Votes and entries are written, but not synced.
    skip_sync: bool,
    #[serde(skip)]
    peers: u64,
}

impl Settings {
    fn prepare(&mut self, setup: &Setup<'_>) -> Result<(), SettingError> {
        if setup.has_detector() {
            return Err(SettingError::new("kind", "raft has heartbeats of its own; remove [detector]"));
        }
        self.peers = setup.peers() as u64;
        Ok(())
    }
}

/// raft draws its election timeout from the thread's generator, which no seed replays. A range of one
/// value leaves that nothing to decide.
fn config(me: PeerId) -> Config {
    Config {
        // raft keeps 0 for nobody.
        id: me.number() + 1,
        heartbeat_tick: 3,
        election_tick: 10,
        min_election_tick: 10,
        max_election_tick: 11,
        max_size_per_msg: 1 << 20,
        ..Config::default()
    }
}

fn operations() -> Vec<Operation> {
    vec![Operation::linearizable("put", Target::Write), Operation::linearizable("get", Target::Read)]
}

fn invariants() -> Vec<Invariant<Raft>> {
    vec![
        Invariant::one_leader_a_term(|Raft(node, _)| (node.raft.state == StateRole::Leader).then_some(node.raft.term)),
        Invariant::logs_agree(|Raft(_, applied)| (0, applied)),
    ]
}

fn note_states(cx: &mut Context<'_, Raft>, ready: &Ready, log: &MemStorage) {
    let last = log.last_index().unwrap_or(0);
    if last > 0 && ready.ss().is_some_and(|state| state.raft_state == StateRole::Leader) {
        cx.reach("leader-replaced");
    }
    if ready.entries().first().is_some_and(|entry| entry.index <= last) {
        cx.reach("entries-overwritten");
    }
}

fn main() -> std::process::ExitCode {
    peerlab::Lab::new().register::<Raft>().main()
}
