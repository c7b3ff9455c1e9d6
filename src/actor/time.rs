//! Instants and spans of time, in nanoseconds. Arithmetic saturates.
//!
//! `humantime` writes other text than result files have, and its errors do not give the fix.

use std::borrow::Cow;
use std::fmt;
use std::ops::{Add, AddAssign, Div, Mul, Sub};
use std::str::FromStr;
use std::sync::LazyLock;
use std::time::Instant;

#[cfg(feature = "schema")]
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

const SECOND: u64 = 1_000_000_000;

/// Each unit's length and spellings, longest unit first. The first spelling is the one written.
const UNITS: [(u64, &[&str]); 7] = [
    (86_400 * SECOND, &["d", "day", "days"]),
    (3_600 * SECOND, &["h", "hr", "hour", "hours"]),
    (60 * SECOND, &["m", "min", "mins", "minute", "minutes"]),
    (SECOND, &["s", "sec", "secs", "second", "seconds"]),
    (1_000_000, &["ms"]),
    (1_000, &["us", "µs", "μs"]),
    (1, &["ns"]),
];

/// A span of time. Scenario files write it with a unit: `"250ms"`, `"1.5s"`, `"1h30m"`.
///
/// ```
/// use peerlab::Duration;
///
/// assert_eq!("1m30s".parse(), Ok(Duration::from_secs(90)));
/// assert_eq!(Duration::from_millis(1500).to_string(), "1.5s");
/// ```
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Duration(u64);

/// An instant on a clock. An emulated run starts at [`Time::ZERO`].
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Time(u64);

impl Duration {
    /// No time at all.
    pub const ZERO: Self = Self(0);
    /// The longest span that text may give. Sums of a few of them still fit.
    const LONGEST: Self = Self::from_secs(100 * 365 * 86_400);

    /// So many nanoseconds.
    #[inline]
    pub const fn from_nanos(nanos: u64) -> Self {
        Self(nanos)
    }

    /// So many microseconds.
    pub const fn from_micros(micros: u64) -> Self {
        Self(micros.saturating_mul(1_000))
    }

    /// So many milliseconds.
    pub const fn from_millis(millis: u64) -> Self {
        Self(millis.saturating_mul(1_000_000))
    }

    /// So many seconds.
    pub const fn from_secs(secs: u64) -> Self {
        Self(secs.saturating_mul(SECOND))
    }

    /// So many minutes.
    pub const fn from_mins(mins: u64) -> Self {
        Self(mins.saturating_mul(60 * SECOND))
    }

    /// So many seconds, to the nearest nanosecond. Negative numbers give zero.
    pub fn from_secs_f64(secs: f64) -> Self {
        Self(SECOND).mul_f64(secs)
    }

    /// The span in nanoseconds.
    #[inline]
    pub const fn as_nanos(self) -> u64 {
        self.0
    }

    /// The span in milliseconds.
    pub fn as_millis_f64(self) -> f64 {
        self.0 as f64 / 1e6
    }

    /// The span in seconds.
    pub fn as_secs_f64(self) -> f64 {
        self.0 as f64 / 1e9
    }

    /// The span times `factor`, to the nearest nanosecond.
    #[inline]
    pub fn mul_f64(self, factor: f64) -> Self {
        Self((self.0 as f64 * factor + 0.5) as u64)
    }
}

impl Time {
    /// The start of a run.
    pub const ZERO: Self = Self(0);
    pub(crate) const NEVER: Self = Self(u64::MAX);

    /// How long after [`Time::ZERO`] this is.
    #[inline]
    pub const fn since_start(self) -> Duration {
        Duration(self.0)
    }

    #[inline]
    pub(crate) const fn from_nanos(nanos: u64) -> Self {
        Self(nanos)
    }

    #[inline]
    pub(crate) const fn nanos(self) -> u64 {
        self.0
    }

    pub(crate) fn millis(self) -> f64 {
        self.since_start().as_millis_f64()
    }
}

impl From<std::time::Duration> for Duration {
    fn from(span: std::time::Duration) -> Self {
        Self(span.as_nanos().try_into().unwrap_or(u64::MAX))
    }
}

impl From<Duration> for std::time::Duration {
    fn from(span: Duration) -> Self {
        Self::from_nanos(span.0)
    }
}

/// What [`Time::ZERO`] converts to.
static ORIGIN: LazyLock<Instant> = LazyLock::new(Instant::now);

/// For a crate that is told the time. Only the differences between such instants mean anything.
impl From<Time> for Instant {
    fn from(time: Time) -> Self {
        *ORIGIN + time.since_start().into()
    }
}

/// Takes back an instant that was worked out from converted times, such as a crate's next deadline.
impl From<Instant> for Time {
    fn from(instant: Instant) -> Self {
        Self::ZERO + instant.saturating_duration_since(*ORIGIN).into()
    }
}

impl FromStr for Duration {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let is_digit = |c: char| c.is_ascii_digit() || c == '.';
        let malformed = || format!("{text:?} is not a duration; write it like \"250ms\", \"30s\" or \"1h30m\"");
        let mut rest = text.trim();
        if rest.starts_with('-') {
            return Err(format!("{text:?} is negative; a duration is zero or more"));
        }
        let mut total = Self::ZERO;
        loop {
            let (number, tail) = rest.split_at(rest.find(|c| !is_digit(c)).unwrap_or(rest.len()));
            let (unit, tail) = tail.split_at(tail.find(is_digit).unwrap_or(tail.len()));
            let amount: f64 = number.parse().map_err(|_| malformed())?;
            if unit.trim().is_empty() {
                return Err(missing_unit(number));
            }
            let &(length, _) = UNITS.iter().find(|(_, names)| names.contains(&unit.trim())).ok_or_else(malformed)?;
            // Whole and fraction go apart, since a float cannot hold days to the nanosecond.
            let fraction = number.find('.').and_then(|dot| number[dot..].parse().ok()).unwrap_or(0.0);
            total += Self(length) * amount as u64 + Self(length).mul_f64(fraction);
            rest = tail;
            if total > Self::LONGEST {
                return Err(format!("{text:?} is longer than the limit of 100 years"));
            } else if rest.is_empty() {
                return Ok(total);
            }
        }
    }
}

fn missing_unit(number: impl fmt::Display) -> String {
    format!("the duration {number} has no unit; write \"{number}ms\" or \"{number}s\" (units: ns, us, ms, s, m, h, d)")
}

/// Exact: the text parses back to the same span.
impl fmt::Display for Duration {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = String::new();
        let mut rest = self.0;
        for (length, names) in UNITS {
            if rest < length {
                continue;
            }
            let whole = rest / length;
            rest %= length;
            if length > SECOND || rest == 0 {
                text += &format!("{whole}{}", names[0]);
            } else {
                let fraction = format!("{rest:0digits$}", digits = length.ilog10() as usize);
                text += &format!("{whole}.{}{}", fraction.trim_end_matches('0'), names[0]);
                break;
            }
        }
        f.pad(if text.is_empty() { "0s" } else { &text })
    }
}

impl fmt::Debug for Duration {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.since_start(), f)
    }
}

impl fmt::Debug for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// Text in files, and nanoseconds in messages.
impl Serialize for Duration {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() { serializer.collect_str(self) } else { serializer.serialize_u64(self.0) }
    }
}

impl<'de> Deserialize<'de> for Duration {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if deserializer.is_human_readable() {
            deserializer.deserialize_any(WithUnit)
        } else {
            u64::deserialize(deserializer).map(Self)
        }
    }
}

struct WithUnit;

impl de::Visitor<'_> for WithUnit {
    type Value = Duration;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a duration such as \"30s\"")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Duration, E> {
        text.parse().map_err(E::custom)
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> Result<Duration, E> {
        Err(E::custom(missing_unit(number)))
    }

    fn visit_u64<E: de::Error>(self, number: u64) -> Result<Duration, E> {
        Err(E::custom(missing_unit(number)))
    }

    fn visit_f64<E: de::Error>(self, number: f64) -> Result<Duration, E> {
        Err(E::custom(missing_unit(number)))
    }
}

#[cfg(feature = "schema")]
impl JsonSchema for Duration {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> Cow<'static, str> {
        "Duration".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": "string", "title": "duration", "pattern": "^ *([0-9.]+ *[a-zµμ]+ *)+$" })
    }
}

impl Add for Duration {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl AddAssign for Duration {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl Sub for Duration {
    type Output = Self;

    #[inline]
    fn sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

impl Mul<u64> for Duration {
    type Output = Self;

    #[inline]
    fn mul(self, times: u64) -> Self {
        Self(self.0.saturating_mul(times))
    }
}

impl Div<u64> for Duration {
    type Output = Self;

    #[inline]
    fn div(self, parts: u64) -> Self {
        Self(self.0 / parts)
    }
}

impl Add<Duration> for Time {
    type Output = Self;

    #[inline]
    fn add(self, span: Duration) -> Self {
        Self(self.0.saturating_add(span.0))
    }
}

impl Sub<Duration> for Time {
    type Output = Self;

    #[inline]
    fn sub(self, span: Duration) -> Self {
        Self(self.0.saturating_sub(span.0))
    }
}

impl Sub for Time {
    type Output = Duration;

    #[inline]
    fn sub(self, earlier: Self) -> Duration {
        Duration(self.0.saturating_sub(earlier.0))
    }
}
