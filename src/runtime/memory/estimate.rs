//! The least memory that a run needs. Every figure is a lower bound, so no run that fits is refused.

use super::in_words;
use super::limits::MemoryLimits;
use crate::actor::{PeerId, SettingError};
use crate::formats::limits;
use crate::observe::OperationRow;
use crate::population::Workload;

/// A peer's task, mailbox, bookkeeping and a few waiting events, before the protocol's own state.
const BYTES_A_PEER: usize = 600;
/// What a mailbox and a task that cross threads add to that, and then a socket.
const BYTES_ON_THE_WALL_CLOCK: usize = 1500;
const BYTES_A_SOCKET: usize = 500;
/// The observer keeps every write to the end, since it judges reads by them. This is without the value.
const BYTES_A_WRITE: usize = 64;
/// Any process may have so much, which spares small runs the look at the limits.
const LITTLE: u64 = 10 << 20;

/// What one setting asks for.
#[derive(Clone)]
struct Part {
    key: String,
    bytes: u64,
    what: String,
    fix: &'static str,
}

#[derive(Clone, Default)]
pub(crate) struct Estimate(Vec<Part>);

impl Estimate {
    fn add(&mut self, key: &str, (count, each): (usize, usize), what: &str, fix: &'static str) {
        let bytes = (count as u64).saturating_mul(each as u64);
        self.0.push(Part { key: key.into(), bytes, what: format!("{count} {what}"), fix });
    }

    /// Refuses a number that is past the limit for any machine, naming the setting `key`.
    pub fn of_peers(key: &str, peers: usize, state_bytes: usize) -> Result<Self, SettingError> {
        let mut estimate = Self::default();
        estimate.add(key, (peers, BYTES_A_PEER + state_bytes), "peers", "use fewer");
        if peers > limits::PEERS {
            return Err(estimate.refusal(&format!("are past the limit of {}", limits::PEERS)));
        }
        Ok(estimate)
    }

    pub fn add_edges(&mut self, edges: usize) {
        self.add("topology", (edges, 2 * size_of::<PeerId>()), "edges", "use fewer peers or lower degrees");
    }

    pub fn add_workloads(&mut self, workloads: &[Workload]) {
        for (index, &Workload { count, target, value_size, .. }) in workloads.iter().enumerate() {
            let (key, row) = (format!("workload.{index}"), size_of::<OperationRow>());
            if target.writes() {
                let (each, what) = (row + BYTES_A_WRITE + value_size, "writes and their values");
                self.add(&key, (count, each), what, "use fewer, or a smaller `value_size`");
            } else {
                self.add(&key, (count, row), "operations", "use fewer");
            }
        }
    }

    pub fn add_wall_clock(&mut self, peers: usize, has_sockets: bool) {
        let each = BYTES_ON_THE_WALL_CLOCK + if has_sockets { BYTES_A_SOCKET } else { 0 };
        self.add("--runtime", (peers, each), "peers on the wall clock", "use fewer, or virtual time");
    }

    pub fn bytes(&self) -> u64 {
        self.0.iter().map(|part| part.bytes).fold(0, u64::saturating_add)
    }

    /// Refuses a run that cannot fit, naming the setting that asks for most.
    pub fn check(&self) -> Result<(), SettingError> {
        let limit = (self.bytes() > LITTLE).then(|| MemoryLimits::of_this_process().tightest()).flatten();
        limit.filter(|limit| self.bytes() > limit.bytes).map_or(Ok(()), |limit| Err(self.refusal(&limit.to_string())))
    }

    /// How many such runs may go side by side. Those that will be refused take no memory.
    #[cfg(feature = "cli")]
    pub fn side_by_side(&self) -> usize {
        match MemoryLimits::of_this_process().tightest() {
            Some(limit) if self.bytes() <= limit.bytes => (limit.bytes / 4 * 3 / self.bytes().max(1)).max(1) as usize,
            _ => usize::MAX,
        }
    }

    fn refusal(&self, obstacle: &str) -> SettingError {
        let Part { key, bytes, what, fix } = self.0.iter().max_by_key(|part| part.bytes).expect("it counts the peers");
        let (own, all) = (in_words(*bytes), in_words(self.bytes()));
        let in_all = if own == all { String::new() } else { format!(", the whole run {all}") };
        SettingError::new(
            key,
            format!("{what} need an estimated {own} of memory or more{in_all}, and {obstacle}; {fix}"),
        )
    }
}
