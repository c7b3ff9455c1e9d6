//! The observer: it alone sees every peer, and judges. Looking never changes a run.

mod brief;
mod invariants;
mod ledger;
mod note;
mod observer;
mod overlay;
mod recovery;
mod scene;
mod series;
mod summary;
mod tally;
mod trace;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::actor::{Duration, SettingError};

pub(crate) use brief::Brief;
pub(crate) use ledger::Ending;
pub(crate) use note::{Fact, Note};
pub(crate) use observer::{Observations, Observer};
pub(crate) use overlay::Overlay;
pub(crate) use scene::{Scene, Snapshot};
pub(crate) use series::SeriesRow;
pub(crate) use summary::{ExpectationReport, FaultReport, Summary};
pub(crate) use tally::{Tally, Traffic};
pub(crate) use trace::{Happening, TraceEvent};

/// When the observer looks at the whole network.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct ObserveSpec {
    /// The time between looks. Each adds a row to the time series and checks the invariants.
    /// Default: a round time, at least "1s", that gives about 30 looks. Above 20,000 peers it is at
    /// least "10s" and gives about 6, since each look visits every peer.
    pub every: Option<Duration>,
    /// "Eventually" invariants must hold this long after the last join, departure or fault.
    pub settle: Duration,
}

impl Default for ObserveSpec {
    fn default() -> Self {
        Self { every: None, settle: Duration::from_mins(5) }
    }
}

impl ObserveSpec {
    /// Checks the table, fills in `every` and returns it.
    pub fn check(&mut self, duration: Duration, peers: usize) -> Result<Duration, SettingError> {
        const ROUND_SECONDS: [u64; 15] = [1, 2, 5, 10, 20, 30, 60, 120, 300, 600, 1_200, 1_800, 3_600, 21_600, 86_400];
        const MOST_LOOKS: u64 = 1_000_000;
        let (looks, least) = if peers > 20_000 { (6, Duration::from_secs(10)) } else { (30, Duration::from_secs(1)) };
        let round = ROUND_SECONDS.map(Duration::from_secs).into_iter().rfind(|&every| every * looks <= duration);
        let every = *self.every.get_or_insert(round.unwrap_or(least).max(least));
        if every * MOST_LOOKS < duration {
            let cause = format!("{every} gives more than {MOST_LOOKS} looks in {duration}; look less often");
            return Err(SettingError::new("every", cause));
        }
        Ok(every)
    }
}
