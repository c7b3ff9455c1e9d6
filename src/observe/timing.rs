//! The shape of `timing.json`.

use serde::{Deserialize, Serialize};

use crate::stats::Distribution;

/// All of a run that depends on the machine.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Timing {
    pub wall_seconds: f64,
    /// Of the whole process, like `peak_rss_bytes`.
    pub cpu_seconds: Option<f64>,
    pub peak_rss_bytes: Option<u64>,
    pub threads: usize,
    /// The part of `wall_seconds` that went into the observer's observations, judgements and summing up.
    #[serde(default)]
    pub observer_seconds: f64,
    /// The part of `wall_seconds` that the final check took.
    #[serde(default)]
    pub final_check_seconds: f64,
    /// `virtual`, `realtime` or `udp`.
    #[serde(default)]
    pub runtime: String,
    /// On the wall clock: how long after it was due each event before the final check was handled.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lag_ms: Option<Distribution>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sockets: Option<SocketCounts>,
}

/// What crossed the sockets of a run.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct SocketCounts {
    pub datagrams: u64,
    /// Messages that took more than one datagram.
    pub fragmented: u64,
    /// Messages that the system dropped all or part of. They count as `overflow` in the summary.
    pub lost: u64,
    /// Messages past the size limit, which count as `overflow` too.
    pub too_large: u64,
    /// The TCP connections that were opened, and the messages that crossed them.
    pub tcp_connections: u64,
    pub tcp_messages: u64,
}
