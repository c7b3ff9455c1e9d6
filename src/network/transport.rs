//! The `[network.connections]` table: the constants of the transport.

use serde::{Deserialize, Serialize};

use super::link::Bytes;
use crate::actor::{Duration, SettingError};

/// The payload of a full TCP segment on Ethernet, in bytes.
pub(crate) const SEGMENT: u32 = 1460;

/// How connections behave, for protocols that use them.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
pub(crate) struct TransportSpec {
    /// The round trips until a dial has opened: 1 for TCP or QUIC, 3 for TCP with Noise and a multiplexer.
    pub handshake_round_trips: u32,
    /// The first congestion window, in segments of 1,460 bytes.
    pub initial_window: u32,
    /// Whether a connection that has been idle for a retransmission timeout starts slowly again.
    pub idle_restart: bool,
    /// How much each end holds of what is not yet acknowledged, and of what is not yet handled. It
    /// bounds the window, and a sender that fills it is pushed back.
    pub buffer: Bytes,
    /// A dial or connection is given up once all that it sends has been lost for this long.
    pub timeout: Duration,
    /// A connection that has heard nothing for this long sends a probe.
    pub keep_alive: Duration,
}

impl Default for TransportSpec {
    fn default() -> Self {
        Self {
            handshake_round_trips: 1,
            initial_window: 10,
            idle_restart: false,
            buffer: Bytes::new(f64::from(4 << 20)),
            timeout: Duration::from_secs(30),
            keep_alive: Duration::from_secs(30),
        }
    }
}

/// The checked table. Sizes are in bytes.
#[derive(Clone, Copy)]
pub(crate) struct Transport {
    pub handshake_round_trips: u8,
    pub initial_window: u32,
    pub largest_window: u32,
    pub idle_restart: bool,
    pub buffer: u32,
    pub timeout: Duration,
    pub keep_alive: Duration,
}

impl TransportSpec {
    pub(super) fn check(self) -> Result<Transport, SettingError> {
        const SHORTEST: Duration = Duration::from_millis(100);
        let Self { handshake_round_trips, initial_window, idle_restart, timeout, keep_alive, .. } = self;
        let buffer = self.buffer.count() as u32;
        let refuse = |key, cause: String| Err(SettingError::new(key, cause));
        if !(1..=10).contains(&handshake_round_trips) {
            refuse("handshake_round_trips", format!("{handshake_round_trips} is out of range; use 1 to 10"))
        } else if !(2 * SEGMENT..=1 << 30).contains(&buffer) {
            refuse("buffer", "it is out of range; use \"3kB\" to \"1GiB\"".into())
        } else if initial_window == Self::default().initial_window && buffer / SEGMENT < initial_window {
            let least = initial_window * SEGMENT;
            refuse(
                "buffer",
                format!("it cannot hold the first window; use {least} bytes or more, or lower `initial_window`"),
            )
        } else if !(1..=buffer / SEGMENT).contains(&initial_window) {
            let most = buffer / SEGMENT;
            refuse("initial_window", format!("{initial_window} is out of range; use 1 to {most}, or raise `buffer`"))
        } else if timeout.min(keep_alive) < SHORTEST {
            let key = if timeout < SHORTEST { "timeout" } else { "keep_alive" };
            refuse(key, format!("it is too short; use at least {SHORTEST}"))
        } else {
            let (initial_window, largest_window) = (initial_window * SEGMENT, buffer);
            Ok(Transport {
                handshake_round_trips: handshake_round_trips as u8,
                initial_window,
                largest_window,
                idle_restart,
                buffer,
                timeout,
                keep_alive,
            })
        }
    }
}

impl Transport {
    /// For a node, whose system does the handshake and keeps the window.
    pub fn left_to_the_system(self) -> Self {
        Self {
            handshake_round_trips: 1,
            initial_window: u32::MAX,
            largest_window: u32::MAX,
            idle_restart: false,
            ..self
        }
    }
}
