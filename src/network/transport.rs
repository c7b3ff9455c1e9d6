//! The `[network.connections]` table: the constants of the transport.

use serde::{Deserialize, Serialize};

use super::headers::MTU;
use super::link::Bytes;
use crate::actor::{Duration, SettingError};

/// Whose TCP it is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Congestion {
    /// Linux's: CUBIC with HyStart.
    #[default]
    Cubic,
    /// Shadow's: Reno, with a window that grows even while it is not used.
    Reno,
}

impl Congestion {
    /// The IP and TCP headers of a segment. Linux's have timestamps.
    fn header(self) -> u32 {
        if self == Self::Cubic { 52 } else { 40 }
    }
}

/// How connections behave, for protocols that use them.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
pub(crate) struct TransportSpec {
    pub congestion: Congestion,
    /// The round trips until a dial has opened: 1 for TCP or QUIC, and 2 for TCP with Noise as rust-libp2p dials.
    pub handshake_round_trips: u32,
    /// The first congestion window, in segments.
    pub initial_window: u32,
    /// Whether a connection that has been idle for a retransmission timeout starts slowly again.
    /// Default: true with "cubic", and false with "reno".
    pub idle_restart: Option<bool>,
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
            congestion: Congestion::Cubic,
            handshake_round_trips: 1,
            initial_window: 10,
            idle_restart: None,
            buffer: Bytes::new(f64::from(4 << 20)),
            timeout: Duration::from_secs(30),
            keep_alive: Duration::from_secs(30),
        }
    }
}

/// The checked table. Sizes are in bytes.
#[derive(Clone, Copy)]
pub(crate) struct Transport {
    pub congestion: Congestion,
    /// The payload of a full segment.
    pub segment: u32,
    pub handshake_round_trips: u8,
    pub initial_window: u32,
    pub largest_window: u32,
    pub idle_restart: bool,
    pub buffer: u32,
    pub timeout: Duration,
    pub keep_alive: Duration,
}

impl TransportSpec {
    pub(super) fn check(&mut self) -> Result<Transport, SettingError> {
        const SHORTEST: Duration = Duration::from_millis(100);
        let Self { congestion, handshake_round_trips, initial_window, timeout, keep_alive, .. } = *self;
        let (buffer, segment) = (self.buffer.count() as u32, MTU - congestion.header());
        let idle_restart = *self.idle_restart.get_or_insert(congestion == Congestion::Cubic);
        let refuse = |key, cause: String| Err(SettingError::new(key, cause));
        if !(1..=10).contains(&handshake_round_trips) {
            refuse("handshake_round_trips", format!("{handshake_round_trips} is out of range; use 1 to 10"))
        } else if !(2 * segment..=1 << 30).contains(&buffer) {
            refuse("buffer", "it is out of range; use \"3kB\" to \"1GiB\"".into())
        } else if initial_window == Self::default().initial_window && buffer / segment < initial_window {
            let least = initial_window * segment;
            refuse(
                "buffer",
                format!("it cannot hold the first window; use {least} bytes or more, or lower `initial_window`"),
            )
        } else if !(1..=buffer / segment).contains(&initial_window) {
            let most = buffer / segment;
            refuse("initial_window", format!("{initial_window} is out of range; use 1 to {most}, or raise `buffer`"))
        } else if timeout.min(keep_alive) < SHORTEST {
            let key = if timeout < SHORTEST { "timeout" } else { "keep_alive" };
            refuse(key, format!("it is too short; use at least {SHORTEST}"))
        } else {
            let (initial_window, largest_window) = (initial_window * segment, buffer);
            Ok(Transport {
                congestion,
                segment,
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
    /// Refuses what a program's sockets would ignore.
    pub fn check_for_programs(&self) -> Result<(), SettingError> {
        let usual = TransportSpec::default();
        let changed = [("timeout", self.timeout != usual.timeout), ("keep_alive", self.keep_alive != usual.keep_alive)];
        let cause = "a program's sockets have Linux's timeouts, and would ignore it; remove it, and set their options";
        changed.into_iter().find(|it| it.1).map_or(Ok(()), |(key, _)| Err(SettingError::new(key, cause)))
    }

    /// The size of a segment that carries nothing.
    #[inline]
    pub fn header(&self) -> u32 {
        MTU - self.segment
    }

    /// For a node, whose system does the handshake and keeps the window.
    pub fn left_to_the_system(self) -> Self {
        Self {
            congestion: Congestion::Reno,
            handshake_round_trips: 1,
            initial_window: u32::MAX,
            largest_window: u32::MAX,
            idle_restart: false,
            ..self
        }
    }
}
