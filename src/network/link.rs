//! A peer's uplink or downlink: a rate, and a queue in front of it.

use serde::{Deserialize, Serialize};

use super::headers::MTU;
use crate::actor::Duration;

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

/// A size such as "64KiB", a time at the link's rate such as "100ms", or "shadow".
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(with = "String", inline))]
pub(crate) enum QueueSpec {
    Size(Bytes),
    Time(Duration),
    Shadow,
}

impl QueueSpec {
    /// RFC 3819 advises a round trip's worth of buffer, and RFC 8289 takes this for the Internet's round trip.
    pub const USUAL_TIME: Duration = Duration::from_millis(100);
}

impl TryFrom<String> for QueueSpec {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let time = || text.parse().ok().filter(|&time| time > Duration::ZERO).map(Self::Time);
        let size = || Bytes::try_from(text.clone()).ok().map(Self::Size);
        (text == "shadow").then_some(Self::Shadow).or_else(size).or_else(time).ok_or_else(|| {
            format!("{text:?} is not a size or a time above zero; write it like \"64KiB\", \"100ms\" or \"shadow\"")
        })
    }
}

impl From<QueueSpec> for String {
    fn from(queue: QueueSpec) -> Self {
        match queue {
            QueueSpec::Size(size) => size.into(),
            QueueSpec::Time(time) => time.to_string(),
            QueueSpec::Shadow => "shadow".into(),
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Link {
    nanos_a_byte: f64,
    /// The bytes that its queue holds. In Shadow's queues, those that are usual for its rate.
    pub room: f64,
    /// Whether its queue is Shadow's, which never fills: an uplink holds all, and a downlink drops by CoDel.
    pub is_shadows: bool,
}

impl Link {
    pub(super) fn new(rate: Bandwidth, queue: QueueSpec) -> Self {
        // However slow the link, its queue takes a first window (RFC 6928).
        let within = |time: Duration| (time.as_secs_f64() * rate.bits_a_second / 8.0).max(f64::from(10 * MTU));
        let room = match queue {
            QueueSpec::Size(size) => size.0,
            QueueSpec::Time(time) => within(time),
            QueueSpec::Shadow => within(QueueSpec::USUAL_TIME),
        };
        Self { nanos_a_byte: 8e9 / rate.bits_a_second, room, is_shadows: matches!(queue, QueueSpec::Shadow) }
    }

    /// The slower of two links, either of which may be unlimited.
    #[inline]
    pub fn slower(first: Option<Self>, second: Option<Self>) -> Option<Self> {
        match (first, second) {
            (Some(first), Some(second)) if first.nanos_a_byte < second.nanos_a_byte => Some(second),
            _ => first.or(second),
        }
    }

    #[inline]
    pub fn time_for(self, bytes: u64) -> Duration {
        // Processors convert signed numbers in one step.
        Duration::from_nanos((bytes as i64 as f64 * self.nanos_a_byte + 0.5) as i64 as u64)
    }

    #[inline]
    pub fn bytes_in(self, time: Duration) -> f64 {
        time.as_nanos().min(i64::MAX as u64) as i64 as f64 / self.nanos_a_byte
    }

    /// How many of a burst's `bytes` get into a drop-tail queue that needs this long to empty. Packets get in
    /// whole, and an idle link takes one however small its queue is.
    #[inline]
    pub fn takes(self, bytes: u64, backlog: Duration) -> u64 {
        let room = self.room - self.bytes_in(backlog);
        if bytes as i64 as f64 <= room {
            return bytes;
        }
        let room = room as u64;
        let room = if backlog == Duration::ZERO { room.max(MTU.into()) } else { room };
        if bytes <= room { bytes } else { room - room % u64::from(MTU) }
    }

    /// Likewise for acknowledgements, which leave room for a packet of data. Those that get in make up for the rest.
    #[inline]
    pub fn takes_of_acks(self, bytes: u64, backlog: Duration) -> u64 {
        let room = (self.room - f64::from(MTU)).max(self.room / 2.0);
        bytes.min((room - self.bytes_in(backlog)) as u64)
    }
}
