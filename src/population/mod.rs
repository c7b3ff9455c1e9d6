//! What the scenario does to peers: joins, churn, faults and workloads.

mod churn;
mod fault;
mod hosts;
mod lengths;
mod names;
mod peer_set;
mod roster;
mod workload;

use serde::{Deserialize, Serialize};

use crate::actor::{Duration, SettingError, Time};

pub(crate) use churn::ChurnSpec;
pub(crate) use fault::{Action, Fault, FaultKind, FaultSpec, FaultTargets, Groups, GroupsSpec, Whom};
pub(crate) use hosts::HostsSpec;
pub(crate) use names::{Names, PeerName};
pub(crate) use peer_set::{PeerSet, PeersSpec, pick_where};
pub(crate) use roster::{Change, Exit, Population, Roster, Struck, Turnover};
pub(crate) use workload::{LARGEST_BROADCAST, LARGEST_VALUE, Workload, WorkloadSpec, Workloads};

/// The peers that the run starts with.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct PopulationSpec {
    /// How many there are. Leave it out when a topology file or a churn trace decides it.
    pub peers: Option<usize>,
    /// They start evenly spread over this long. Default: a tenth of the run, at most "1m", for
    /// overlays that build themselves, but "0s" for gossipsub. With a `[topology]` all start at 0.
    pub join_over: Option<Duration>,
    /// How many live peers a newcomer is told of, in overlays that build themselves. Default: 5,
    /// or for gossipsub as many as its `connections`.
    pub contacts: Option<usize>,
}

/// The instant that a setting names, if it lies within the run.
fn within_run(key: &str, offset: Duration, duration: Duration) -> Result<Time, SettingError> {
    if offset > duration {
        let cause = format!("{offset} is past the end of the run at {duration}; make it earlier, or raise `duration`");
        return Err(SettingError::new(key, cause));
    }
    Ok(Time::ZERO + offset)
}

/// The span from `start` to `until`, if it runs forward and lies within the run.
fn span(start: (&str, Duration), until: Duration, duration: Duration) -> Result<(Time, Time), SettingError> {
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
fn spread(from: Time, until: Time, index: usize, count: usize) -> Time {
    let offset = u128::from((until - from).as_nanos()) * index as u128 / count.max(1) as u128;
    from + Duration::from_nanos(offset as u64)
}
