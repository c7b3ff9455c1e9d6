//! The `[explore]` table: the bounds within which `explore` draws faults.

use serde::{Deserialize, Serialize};

use crate::actor::{Duration, Probability, SettingError};
use crate::observe::RunFacts;
use crate::population::{FaultKind, FaultSpec};
use crate::runtime::World;

const MOST_FAULTS: usize = 1_000;
/// The finest step of a drawn time.
pub(crate) const GRAIN: Duration = Duration::from_millis(10);

/// The bounds of the fault schedules that `peerlab explore` draws. Other commands draw none.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
pub(crate) struct ExploreSpec {
    /// The kinds of fault to draw. Default: all that suit the scenario, but for "wipe" and "corrupt".
    pub faults: Option<Vec<Trouble>>,
    /// The most faults in one schedule, besides the scenario's own. With 0, only the seed varies.
    pub max_faults: usize,
    /// No fault begins before this.
    pub from: Duration,
    /// Every fault is over by this time. Default: `duration`. If the protocol has "eventually"
    /// invariants, each run goes on for at least `observe.settle` after its last fault.
    pub until: Option<Duration>,
    /// The longest that one fault lasts.
    pub max_length: Duration,
    /// The largest share of the peers that is down at once, or that one fault pauses or adds.
    /// One peer is always allowed, but the only one never departs.
    pub max_share: Probability,
    /// The most peers that go for good in one schedule. Default: a quarter of the peers, but at
    /// most 4 and fewer than `population.contacts`; on a `[topology]` none, unless `faults` lists
    /// "crash".
    pub max_gone: Option<usize>,
    /// The highest chance of loss, or of corruption, in a burst.
    pub max_loss: Probability,
    /// The longest that a `delay` or `reorder` fault holds a message back.
    pub max_delay: Duration,
    /// The most that a clock runs fast or slow: 0.1 is 10%.
    pub max_drift: Probability,
    /// Each run draws its number of peers, from this to `population.peers`. Default: all have that many.
    pub min_peers: Option<usize>,
    /// Whether a missed `[[expect]]` is a finding. Turn it off where the figures are only promised
    /// without faults.
    pub expectations: bool,
    /// Whether each schedule has only some of the kinds of fault, and those that reach something rare
    /// are varied further. Without it, all are drawn alike and independently.
    pub deeper: bool,
}

impl Default for ExploreSpec {
    fn default() -> Self {
        Self {
            faults: None,
            max_faults: 6,
            from: Duration::ZERO,
            until: None,
            max_length: Duration::from_mins(2),
            max_share: Probability::new(0.3),
            max_gone: None,
            max_loss: Probability::new(0.5),
            max_delay: Duration::from_secs(5),
            max_drift: Probability::new(0.1),
            min_peers: None,
            expectations: true,
            deeper: true,
        }
    }
}

/// A kind of fault that `explore` can draw.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Trouble {
    /// Peers crash, for good.
    Crash,
    /// Peers or a server crash, and start again with fresh state.
    Restart,
    /// Peers say goodbye, and may come back.
    Leave,
    /// Two groups cannot reach each other.
    Partition,
    /// One group cannot reach the other, but hears it.
    OneWayPartition,
    /// Peers or a server stand still.
    Pause,
    /// Messages are lost.
    Loss,
    /// Messages arrive twice.
    Duplicate,
    /// All messages take longer.
    Delay,
    /// Messages take longer by different amounts, and overtake each other.
    Reorder,
    /// Clocks run fast or slow.
    ClockDrift,
    /// A crowd of new peers arrives.
    Join,
    /// Peers' connections are reset.
    Reset,
    /// Peers or a server crash, and start again with empty disks.
    Wipe,
    /// Messages of bytes are damaged.
    Corrupt,
    /// Peers take one of the protocol's rare paths.
    RarePath,
}

impl Trouble {
    pub const ALL: [Self; 16] = [
        Self::Crash,
        Self::Restart,
        Self::Leave,
        Self::Partition,
        Self::OneWayPartition,
        Self::Pause,
        Self::Loss,
        Self::Duplicate,
        Self::Delay,
        Self::Reorder,
        Self::ClockDrift,
        Self::Join,
        Self::Reset,
        Self::Wipe,
        Self::Corrupt,
        Self::RarePath,
    ];

    pub fn of(fault: &FaultSpec) -> Self {
        match fault.kind {
            FaultKind::Crash if fault.restart_after.is_some() => Self::Restart,
            FaultKind::Crash => Self::Crash,
            FaultKind::Leave => Self::Leave,
            FaultKind::Partition if fault.one_way == Some(true) => Self::OneWayPartition,
            FaultKind::Partition => Self::Partition,
            FaultKind::Pause => Self::Pause,
            FaultKind::Loss => Self::Loss,
            FaultKind::Duplicate => Self::Duplicate,
            FaultKind::Delay if fault.jitter.is_some() => Self::Reorder,
            FaultKind::Delay => Self::Delay,
            FaultKind::ClockDrift => Self::ClockDrift,
            FaultKind::Join => Self::Join,
            FaultKind::Reset => Self::Reset,
            FaultKind::Wipe => Self::Wipe,
            FaultKind::Corrupt => Self::Corrupt,
            FaultKind::RarePath => Self::RarePath,
        }
    }

    pub fn kind(self) -> FaultKind {
        match self {
            Self::Crash | Self::Restart => FaultKind::Crash,
            Self::Leave => FaultKind::Leave,
            Self::Partition | Self::OneWayPartition => FaultKind::Partition,
            Self::Pause => FaultKind::Pause,
            Self::Loss => FaultKind::Loss,
            Self::Duplicate => FaultKind::Duplicate,
            Self::Delay | Self::Reorder => FaultKind::Delay,
            Self::ClockDrift => FaultKind::ClockDrift,
            Self::Join => FaultKind::Join,
            Self::Reset => FaultKind::Reset,
            Self::Wipe => FaultKind::Wipe,
            Self::Corrupt => FaultKind::Corrupt,
            Self::RarePath => FaultKind::RarePath,
        }
    }

    /// What the protocol lacks for it to mean anything.
    pub fn lack(self, facts: &RunFacts) -> Option<&'static str> {
        match self {
            Self::Reset if !facts.uses_connections => Some("this protocol uses no connections"),
            Self::Corrupt if !facts.has_bytes => Some("this protocol has no `Encoded` messages"),
            Self::RarePath if facts.marks.rare_paths.is_empty() => Some("this protocol has no rare paths"),
            _ => None,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Restart => "restart",
            Self::OneWayPartition => "one-way-partition",
            Self::Reorder => "reorder",
            _ => self.kind().name(),
        }
    }
}

impl ExploreSpec {
    /// Checks the table against the rest of the scenario, and returns the kinds of fault to draw.
    pub fn check(&self, world: &World) -> Result<Vec<Trouble>, SettingError> {
        let refuse = |key: &str, cause: String| Err(SettingError::new(key, cause).within("explore"));
        let (duration, peers) = (world.facts.end.since_start(), world.population.peers);
        let until = self.until.unwrap_or(duration);
        if until > duration {
            return refuse("until", format!("{until} is past the end of the run at {duration}; make it earlier"));
        } else if self.from + GRAIN > until && self.max_faults > 0 {
            return refuse("from", format!("no fault fits between {} and {until}; widen the span", self.from));
        } else if self.max_faults > MOST_FAULTS {
            return refuse("max_faults", format!("{} is too many; use at most {MOST_FAULTS}", self.max_faults));
        } else if self.max_length < GRAIN {
            return refuse("max_length", format!("{} is too short; use at least {GRAIN}", self.max_length));
        } else if self.max_drift.get() > 0.99 {
            return refuse("max_drift", "a clock would stand still; use at most 0.99".into());
        } else if self.max_gone.is_some_and(|gone| gone >= peers) {
            return refuse("max_gone", format!("none of the {peers} peers would be left; use fewer"));
        } else if self.min_peers.is_some() && !is_resizable(world) {
            return refuse("min_peers", "a file decides the number of peers; remove this setting".into());
        } else if self.min_peers.is_some_and(|least| !(1..=peers).contains(&least)) {
            return refuse("min_peers", format!("it is out of range; use 1 to population.peers, which is {peers}"));
        }
        let obstacle = |trouble: Trouble| match trouble {
            Trouble::Join if world.population.fixed_places => Some("these peers have no places for newcomers"),
            _ if let Some(lack) = trouble.lack(&world.facts) => Some(lack),
            Trouble::Crash if self.most_gone(world, peers) == 0 => Some("`max_gone` is 0"),
            Trouble::Partition
            | Trouble::OneWayPartition
            | Trouble::Restart
            | Trouble::Leave
            | Trouble::Crash
            | Trouble::Wipe
                if peers < 2 =>
            {
                Some("there is only one peer")
            }
            Trouble::Loss | Trouble::Corrupt if self.max_loss.get() == 0.0 => Some("`max_loss` is 0"),
            Trouble::Delay | Trouble::Reorder if self.max_delay == Duration::ZERO => Some("`max_delay` is 0"),
            Trouble::ClockDrift if self.max_drift.get() == 0.0 => Some("`max_drift` is 0"),
            _ => None,
        };
        let Some(listed) = &self.faults else {
            // Many a correct protocol relies on its disk, and on checksums beneath it.
            let is_usual = |trouble: &Trouble| !matches!(trouble, Trouble::Wipe | Trouble::Corrupt);
            return Ok(Trouble::ALL
                .into_iter()
                .filter(is_usual)
                .filter(|&trouble| obstacle(trouble).is_none())
                .collect());
        };
        match listed.iter().find_map(|&trouble| Some((trouble.name(), obstacle(trouble)?))) {
            Some((name, why)) => refuse("faults", format!("no {name} can be drawn, as {why}; take it off the list")),
            None => Ok(listed.clone()),
        }
    }

    /// How many of `peers` may go for good. More could leave a newcomer without a live contact, or
    /// cut a given graph in two, and no protocol could mend that.
    pub fn most_gone(&self, world: &World, peers: usize) -> usize {
        const FEW: usize = 4;
        let is_asked_for = self.faults.as_ref().is_some_and(|listed| listed.contains(&Trouble::Crash));
        let fair = match world.population.contacts {
            0 if world.facts.topology.is_some() && !is_asked_for => 0,
            0 => FEW,
            contacts => FEW.min(contacts - 1),
        };
        self.max_gone.unwrap_or(fair.min(peers / 4).max(is_asked_for.into())).min(peers - 1)
    }
}

/// Whether the number of peers is the scenario's to choose, and not a file's.
pub(crate) fn is_resizable(world: &World) -> bool {
    world.facts.topology.as_ref().is_none_or(|topology| topology.file.is_none())
        && world.population.churn.as_ref().is_none_or(|churn| churn.trace().is_none())
}
