//! What this machine has, and what this process has used of it. Memory and CPU time are known on
//! Linux only.

use std::fs;

pub(crate) fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// The bytes that a line such as `MemTotal:  1024 kB` gives.
pub(super) fn bytes_in(text: &str, field: &str) -> Option<u64> {
    let amount: u64 =
        text.lines().find_map(|line| line.strip_prefix(field))?.split_whitespace().next()?.parse().ok()?;
    amount.checked_mul(1024)
}

pub(crate) fn peak_rss_bytes() -> Option<u64> {
    bytes_in(&fs::read_to_string("/proc/self/status").ok()?, "VmHWM:")
}

pub(crate) fn cpu_seconds() -> Option<f64> {
    /// Linux reports times to programs in hundredths of a second, whatever its own tick.
    const TICKS_A_SECOND: f64 = 100.0;
    let stat = fs::read_to_string("/proc/self/stat").ok()?;
    let user_and_system = stat.rsplit_once(')')?.1.split_whitespace().skip(11).take(2);
    user_and_system.map(|ticks| ticks.parse::<f64>().ok()).sum::<Option<f64>>().map(|ticks| ticks / TICKS_A_SECOND)
}
