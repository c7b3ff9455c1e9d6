//! A peer's uplink or downlink: a rate, and a bounded queue in front of it.

use serde::{Deserialize, Serialize};

use crate::actor::{Duration, Time};

const PREFIXES: [(&str, f64); 8] = [
    ("", 1.0),
    ("k", 1e3),
    ("K", 1e3),
    ("M", 1e6),
    ("G", 1e9),
    ("Ki", 1024.0),
    ("Mi", 1_048_576.0),
    ("Gi", 1_073_741_824.0),
];

/// A rate with its unit: bit/s or B/s, after k, M or G.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(try_from = "String", into = "String")]
#[cfg_attr(feature = "schema", schemars(inline))]
pub(crate) struct Bandwidth {
    bits_a_second: f64,
}

/// A size with its unit: B, after k, M, G, Ki, Mi or Gi.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(try_from = "String", into = "String")]
#[cfg_attr(feature = "schema", schemars(inline))]
pub(crate) struct Bytes(f64);

impl Bytes {
    pub const DEFAULT_QUEUE: Self = Self::new(65_536.0);

    pub const fn new(count: f64) -> Self {
        Self(count)
    }

    pub fn count(self) -> f64 {
        self.0
    }
}

/// Reads a positive number, a prefix and one of `units`, each given with its worth.
fn quantity(text: &str, units: &[(&str, f64)]) -> Option<f64> {
    let (number, unit) = text.split_at(text.find(|c: char| c.is_ascii_alphabetic())?);
    let (prefix, worth) = units.iter().find_map(|(name, worth)| Some((unit.trim().strip_suffix(name)?, worth)))?;
    let (_, factor) = PREFIXES.iter().find(|(name, _)| *name == prefix)?;
    Some(number.trim().parse::<f64>().ok()? * factor * worth).filter(|amount| amount.is_finite() && *amount > 0.0)
}

impl TryFrom<String> for Bandwidth {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        quantity(&text, &[("bit/s", 1.0), ("bps", 1.0), ("B/s", 8.0)])
            .map(|bits_a_second| Self { bits_a_second })
            .ok_or_else(|| {
                format!("{text:?} is not a rate above zero with a unit; write it like \"1Mbit/s\" or \"64kB/s\"")
            })
    }
}

impl From<Bandwidth> for String {
    fn from(rate: Bandwidth) -> Self {
        format!("{}bit/s", rate.bits_a_second)
    }
}

impl TryFrom<String> for Bytes {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        quantity(&text, &[("B", 1.0)]).map(Self).ok_or_else(|| {
            format!("{text:?} is not a size above zero with a unit; write it like \"64KiB\" or \"1500B\"")
        })
    }
}

impl From<Bytes> for String {
    fn from(size: Bytes) -> Self {
        format!("{}B", size.0)
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Link {
    pub rate: Bandwidth,
    /// For datagrams. Connections push back on their senders instead.
    pub queue: Bytes,
}

impl Link {
    pub fn time_for(self, bytes: f64) -> Duration {
        Duration::from_secs_f64(8.0 * bytes / self.rate.bits_a_second)
    }

    /// When a datagram's last byte has crossed, or `None` if the queue has no room. An idle link
    /// takes one of any size; `free` is when it falls idle.
    pub fn departure(self, now: Time, bytes: usize, free: Time) -> Option<Time> {
        let done = now.max(free) + self.time_for(bytes as f64);
        (free <= now || done - now <= self.time_for(self.queue.0)).then_some(done)
    }
}
