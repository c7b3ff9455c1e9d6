//! How the timeouts of a connection grow (RFC 6298, with Linux's bounds).

use crate::actor::Duration;

pub(super) const FIRST_TIMEOUT: Duration = Duration::from_secs(1);
const LONGEST_TIMEOUT: Duration = Duration::from_mins(2);

/// A `timeout` after it has run out so many times.
pub(super) fn backed_off(timeout: Duration, times: u8) -> Duration {
    (timeout * (1 << times.min(20))).min(LONGEST_TIMEOUT)
}
