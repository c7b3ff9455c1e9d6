//! Instants and spans within a run.

use crate::actor::{Duration, SettingError, Time};

/// The instant that a setting names, if it lies within the run.
pub(super) fn within_run(key: &str, offset: Duration, duration: Duration) -> Result<Time, SettingError> {
    if offset > duration {
        let cause = format!("{offset} is past the end of the run at {duration}; make it earlier, or raise `duration`");
        return Err(SettingError::new(key, cause));
    }
    Ok(Time::ZERO + offset)
}

/// The span from `start` to `until`, if it runs forward and lies within the run.
pub(super) fn span(start: (&str, Duration), until: Duration, duration: Duration) -> Result<(Time, Time), SettingError> {
    let (from, to) = (within_run(start.0, start.1, duration)?, within_run("until", until, duration)?);
    if to < from {
        let cause = format!("it ends at {to}, before it starts at {from}; make `until` later than `{}`", start.0);
        return Err(SettingError::new("until", cause));
    } else if start.1 == duration {
        let cause = format!("it starts at {from}, when the run ends; make it earlier, or raise `duration`");
        return Err(SettingError::new(start.0, cause));
    }
    Ok((from, to))
}

/// Instant number `index` of `count`, spread evenly from `from` to just before `until`.
pub(super) fn spread(from: Time, until: Time, index: usize, count: usize) -> Time {
    let offset = u128::from((until - from).as_nanos()) * index as u128 / count.max(1) as u128;
    from + Duration::from_nanos(offset as u64)
}
