//! What this machine has, and what this process has used of it. Memory and CPU time are known on
//! Linux only.

use std::fs;

use crate::actor::SettingError;
use crate::formats::limits;

/// A peer's task, mailbox, bookkeeping and a few waiting events, before the protocol's own state.
const BYTES_A_PEER: usize = 600;

pub(crate) fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

fn kibibytes_in(file: &str, field: &str) -> Option<u64> {
    let text = fs::read_to_string(file).ok()?;
    let amount: u64 =
        text.lines().find_map(|line| line.strip_prefix(field))?.split_whitespace().next()?.parse().ok()?;
    Some(amount * 1024)
}

/// The machine's memory, or the container's if that is less.
fn memory() -> Option<u64> {
    let limit_in = |file: &str| fs::read_to_string(file).ok()?.trim().parse::<u64>().ok();
    let limits = ["/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"].map(limit_in);
    limits.into_iter().chain([kibibytes_in("/proc/meminfo", "MemTotal:")]).flatten().min()
}

pub(crate) fn peak_rss_bytes() -> Option<u64> {
    kibibytes_in("/proc/self/status", "VmHWM:")
}

pub(crate) fn cpu_seconds() -> Option<f64> {
    /// Linux reports times to programs in hundredths of a second, whatever its own tick.
    const TICKS_A_SECOND: f64 = 100.0;
    let stat = fs::read_to_string("/proc/self/stat").ok()?;
    let user_and_system = stat.rsplit_once(')')?.1.split_whitespace().skip(11).take(2);
    user_and_system.map(|ticks| ticks.parse::<f64>().ok()).sum::<Option<f64>>().map(|ticks| ticks / TICKS_A_SECOND)
}

/// Refuses a number of peers that is past the limit or cannot fit, naming the setting `key`.
pub(crate) fn check_room(key: &str, peers: usize, state_bytes: usize) -> Result<(), SettingError> {
    /// Any machine holds this many, which spares small runs the look at its files.
    const FEW: usize = 10_000;
    let gibibytes = |bytes: f64| bytes / f64::from(1 << 30);
    let needed = gibibytes(peers as f64 * (BYTES_A_PEER + state_bytes) as f64);
    let obstacle = match (peers > FEW).then(memory).flatten().map(|bytes| gibibytes(bytes as f64)) {
        _ if peers > limits::PEERS => format!("are past the limit of {}", limits::PEERS),
        Some(memory) if needed > memory => format!("this machine has {memory:.1} GiB"),
        _ => return Ok(()),
    };
    let cause = format!("{peers} peers need an estimated {needed:.1} GiB of memory or more, and {obstacle}; use fewer");
    Err(SettingError::new(key, cause))
}
