//! The `[[fault]]` tables: what goes wrong, for whom, and when.

use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};

use super::names::{Names, PeerName};
use super::{Exit, Population};
use crate::actor::{Duration, PeerId, Probability, SettingError, Time};
use crate::network::{Burst, Hosts, Network};
use crate::text::suggest;

/// One fault on the timeline. At most one of `share`, `count`, `peers` and `highest_degree` says
/// whom it strikes, among all peers or those of `hosts`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct FaultSpec {
    /// What goes wrong.
    pub kind: FaultKind,
    /// When it begins.
    pub at: Duration,
    /// When it ends. Default: never. A `join` is spread up to this time.
    pub until: Option<Duration>,
    /// Whom: this share of the live peers, picked at random.
    pub share: Option<Probability>,
    /// Whom: so many live peers, picked at random. For `join`, how many arrive.
    pub count: Option<usize>,
    /// Whom: these peers or servers.
    pub peers: Option<Vec<PeerName>>,
    /// Whom: so many of the peers with the most links.
    pub highest_degree: Option<usize>,
    /// Whom: this class of hosts, with those who start in it while the fault lasts. A `partition` cuts
    /// it off from all others.
    pub hosts: Option<String>,
    /// For `loss`, `duplicate`, `corrupt` and `delay`: only these kinds of message, as sent by the chosen peers.
    pub messages: Option<Vec<String>>,
    /// For `crash`, `leave` and `wipe`: they start again this much later, with fresh state.
    pub restart_after: Option<Duration>,
    /// For `partition`: the groups, as shares that add up to 1 (servers are in the first), or as
    /// lists of peers (everyone else forms a last group).
    pub groups: Option<GroupsSpec>,
    /// For `partition`: only messages from an earlier group to a later one are dropped.
    pub one_way: Option<bool>,
    /// For `loss`: the chance that a message is lost, on top of the network's own.
    pub loss: Option<Probability>,
    /// For `duplicate`: the chance that a message arrives twice, on top of the network's own.
    pub duplicate: Option<Probability>,
    /// For `corrupt`: the chance that a message of bytes is damaged.
    pub corrupt: Option<Probability>,
    /// For `rare-path`: which of the protocol's rare paths is taken.
    pub rare_path: Option<String>,
    /// For `rare-path`: the chance that it is, each time that a peer comes to it. Default: 1.
    pub chance: Option<Probability>,
    /// For `delay`: added to every message.
    pub delay: Option<Duration>,
    /// For `delay`: a further uniform amount from zero to this, which reorders messages.
    pub jitter: Option<Duration>,
    /// For `clock-drift`: how much faster the clocks run. 0.1 gains 10%, and -0.1 loses 10%.
    pub drift: Option<f64>,
}

/// What goes wrong.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
pub(crate) enum FaultKind {
    /// Peers lose their state, mailbox and timers without a word.
    #[default]
    Crash,
    /// Peers say goodbye and go.
    Leave,
    /// Messages between groups are dropped.
    Partition,
    /// Peers' messages and timers are held, then released.
    Pause,
    /// A burst of loss, on the links of the chosen peers or on all.
    Loss,
    /// A burst of duplication, on the links of the chosen peers or on all.
    Duplicate,
    /// A burst of delay, on the links of the chosen peers or on all.
    Delay,
    /// The clocks of the chosen peers, or of all, run fast or slow.
    ClockDrift,
    /// A flash crowd of new peers.
    Join,
    /// The connections of the chosen peers, or of all, are reset.
    Reset,
    /// Peers crash, and lose their disks.
    Wipe,
    /// A burst of damage to messages of bytes, on the links of the chosen peers or on all.
    Corrupt,
    /// The chosen peers, or all, take one of the protocol's rare paths.
    RarePath,
}

/// The groups of a partition.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(untagged, expecting = "groups are shares such as [0.5, 0.5], or lists of peers such as [[0, 1], [2]]")]
pub(crate) enum GroupsSpec {
    Shares(Vec<f64>),
    Lists(Vec<Vec<PeerName>>),
}

/// A checked fault.
#[derive(Clone, Debug)]
pub(crate) struct Fault {
    pub kind: FaultKind,
    pub at: Time,
    /// When it is lifted, its peers restart, or its crowd is all in.
    pub until: Option<Time>,
    pub whom: Whom,
    /// The index of the class of hosts that `whom` picks from, if not from all peers.
    pub class: Option<usize>,
    /// The kinds of message that it is confined to.
    pub kinds: Option<Vec<u16>>,
    pub action: Action,
}

/// What a fault can name.
pub(crate) struct FaultTargets<'a> {
    pub population: &'a Population,
    pub names: &'a Names,
    pub network: &'a Network,
    /// The kinds of message.
    pub kinds: &'a [String],
    /// Whether any of them is bytes.
    pub has_bytes: bool,
    pub rare_paths: &'a [&'static str],
    /// It bounds the counts that a fault can ask for.
    pub most_peers: usize,
}

#[derive(Clone, Debug)]
pub(crate) enum Action {
    Depart(Exit),
    Partition { groups: Groups, one_way: bool },
    Pause,
    Burst(Burst),
    Drift(f64),
    Join(usize),
    Reset,
    RarePath { path: u16, chance: f64 },
}

impl Action {
    /// Whether it is done as soon as it has begun.
    pub fn is_instant(&self) -> bool {
        matches!(self, Self::Depart(_) | Self::Join(_) | Self::Reset)
    }
}

#[derive(Clone, Debug)]
pub(crate) enum Groups {
    Shares(Vec<f64>),
    Lists(Vec<Vec<PeerId>>),
    /// The fault's class of hosts, and all others.
    ByClass,
}

#[derive(Clone, Debug)]
pub(crate) enum Whom {
    Everyone,
    Share(f64),
    Count(usize),
    Peers(Vec<PeerId>),
    HighestDegree(usize),
}

const WHOM: [&str; 4] = ["share", "count", "peers", "highest_degree"];

impl Fault {
    /// How it will do less than it says, if that is known before the run.
    pub fn warning(&self, hosts: &Hosts, end: Time) -> Option<String> {
        let (kind, at) = (self.kind.name(), self.at);
        if matches!(self.action, Action::Depart(_)) && self.until.is_some_and(|restart| restart >= end) {
            return Some(format!(
                "the peers of the {kind} at {at} do not restart before the run ends, but only for its final check"
            ));
        }
        let (Whom::Count(count) | Whom::HighestDegree(count)) = self.whom else { return None };
        let class = self.class.filter(|_| hosts.has_classes())?;
        let (name, size) =
            (&hosts.classes[class].name, hosts.founders.iter().filter(|it| usize::from(it.0) == class).count());
        (count > size)
            .then(|| format!("the {kind} at {at} is for {count} peers, but the class {name:?} starts with {size}"))
    }
}

impl Whom {
    /// Such a fault also strikes those who start while it lasts.
    pub fn is_everyone(&self) -> bool {
        matches!(self, Self::Everyone | Self::Share(1.0))
    }
}

impl FaultKind {
    /// Whether it can keep a live peer's messages from another for a while.
    pub fn hinders_messages(self) -> bool {
        matches!(self, Self::Partition | Self::Pause | Self::Loss | Self::Delay | Self::Reset | Self::Corrupt)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Crash => "crash",
            Self::Leave => "leave",
            Self::Partition => "partition",
            Self::Pause => "pause",
            Self::Loss => "loss",
            Self::Duplicate => "duplicate",
            Self::Delay => "delay",
            Self::ClockDrift => "clock-drift",
            Self::Join => "join",
            Self::Reset => "reset",
            Self::Wipe => "wipe",
            Self::Corrupt => "corrupt",
            Self::RarePath => "rare-path",
        }
    }

    /// The keys that it takes besides `kind` and `at`.
    fn keys(self) -> Vec<&'static str> {
        let own: &[&str] = match self {
            Self::Partition => return vec!["until", "groups", "hosts", "one_way"],
            Self::Join => return vec!["until", "count"],
            Self::Crash | Self::Leave | Self::Wipe => &["restart_after"],
            Self::Corrupt => &["until", "corrupt", "messages"],
            Self::RarePath => &["until", "rare_path", "chance"],
            Self::Pause => &["until"],
            Self::Loss => &["until", "loss", "messages"],
            Self::Duplicate => &["until", "duplicate", "messages"],
            Self::Delay => &["until", "delay", "jitter", "messages"],
            Self::Reset => &[],
            Self::ClockDrift => &["until", "drift"],
        };
        [own, &WHOM, &["hosts"]].concat()
    }
}

impl FaultSpec {
    /// How many peers it adds.
    pub fn crowd(&self) -> Option<usize> {
        self.count.filter(|_| self.kind == FaultKind::Join)
    }

    pub fn is_departure(&self) -> bool {
        matches!(self.kind, FaultKind::Crash | FaultKind::Leave | FaultKind::Wipe)
    }

    /// Whether it stays in force until it is ended.
    pub fn lasts(&self) -> bool {
        !self.is_departure() && !matches!(self.kind, FaultKind::Join | FaultKind::Reset)
    }

    pub fn check(&self, targets: &FaultTargets<'_>, duration: Duration) -> Result<Fault, SettingError> {
        let FaultTargets { population, names, network, most_peers, .. } = *targets;
        let (kind, keys) = (self.kind, self.kind.keys());
        if let Some(key) = self.given_keys().find(|key| !keys.contains(key)) {
            let cause = format!("a {} fault has no `{key}`; it takes {}", kind.name(), keys.join(", "));
            return Err(SettingError::new(key, cause));
        }
        let (at, until) = super::span(("at", self.at), self.until.unwrap_or(duration), duration)?;
        if at == until && kind != FaultKind::Join {
            return Err(SettingError::new(
                "until",
                format!("it ends at {at}, as it starts; make `until` later than `at`"),
            ));
        }
        let needs = |what: &str| SettingError::new("", format!("a {} fault lacks a setting; add {what}", kind.name()));
        let burst = Burst::default();
        let action = match kind {
            FaultKind::Crash | FaultKind::Wipe => Action::Depart(Exit::Crash),
            FaultKind::Leave => Action::Depart(Exit::Leave),
            FaultKind::Pause => Action::Pause,
            FaultKind::Partition => {
                let groups = match (&self.groups, &self.hosts) {
                    (Some(groups), None) => groups.check(names).map_err(|cause| SettingError::new("groups", cause))?,
                    (None, Some(_)) => Groups::ByClass,
                    (None, None) => return Err(needs("groups = [0.5, 0.5]")),
                    _ => {
                        return Err(SettingError::new(
                            "hosts",
                            "`groups` already says who is cut off; keep one of the two",
                        ));
                    }
                };
                Action::Partition { groups, one_way: self.one_way.unwrap_or(false) }
            }
            FaultKind::Loss => {
                Action::Burst(Burst { loss: self.loss.ok_or_else(|| needs("loss = 0.2"))?.get(), ..burst })
            }
            FaultKind::Duplicate => Action::Burst(Burst {
                duplicate: self.duplicate.ok_or_else(|| needs("duplicate = 0.2"))?.get(),
                ..burst
            }),
            FaultKind::Delay => {
                self.delay.or(self.jitter).ok_or_else(|| needs("delay = \"200ms\", jitter = \"200ms\" or both"))?;
                Action::Burst(Burst {
                    delay: self.delay.unwrap_or_default(),
                    jitter: self.jitter.unwrap_or_default(),
                    ..burst
                })
            }
            FaultKind::ClockDrift => match self.drift.ok_or_else(|| needs("drift = 0.05"))? {
                drift if (-0.99..=100.0).contains(&drift) => Action::Drift(drift),
                drift => return Err(SettingError::new("drift", format!("{drift} is out of range; use -0.99 to 100"))),
            },
            FaultKind::Join if population.fixed_places => {
                let cause = "a given topology has no places for new peers; use an overlay that builds itself";
                return Err(SettingError::new("kind", cause));
            }
            FaultKind::Join => Action::Join(self.count.ok_or_else(|| needs("count = 1000"))?),
            FaultKind::Reset if network.transport.is_none() => {
                return Err(SettingError::new("kind", "this protocol has no connections to reset; use another fault"));
            }
            FaultKind::Reset => Action::Reset,
            FaultKind::Corrupt if !targets.has_bytes => {
                let cause = "only `Encoded` messages can be corrupted, and this protocol has none; use another fault";
                return Err(SettingError::new("kind", cause));
            }
            FaultKind::Corrupt => {
                Action::Burst(Burst { corrupt: self.corrupt.ok_or_else(|| needs("corrupt = 0.2"))?.get(), ..burst })
            }
            FaultKind::RarePath => {
                let Some(first) = targets.rare_paths.first() else {
                    return Err(SettingError::new("kind", "this protocol has no rare paths; use another fault"));
                };
                let name = self.rare_path.as_ref().ok_or_else(|| needs(&format!("rare_path = {first:?}")))?;
                let path = find("rare path", name, targets.rare_paths)
                    .map_err(|cause| SettingError::new("rare_path", cause))?;
                Action::RarePath { path, chance: self.chance.map_or(1.0, Probability::get) }
            }
        };
        let whom = if kind == FaultKind::Join { Whom::Everyone } else { self.whom(names, most_peers)? };
        let class = self.hosts.as_ref().map(|name| network.hosts.find(name)).transpose();
        let class = class.map_err(|cause| SettingError::new("hosts", cause))?;
        if matches!((&action, &whom, class), (Action::Depart(_) | Action::Pause, Whom::Everyone, None)) {
            return Err(needs("whom it strikes: share, count, peers, highest_degree or hosts"));
        } else if matches!((&whom, class), (Whom::Peers(_), Some(_))) {
            return Err(SettingError::new("hosts", "`peers` already says whom it strikes; keep one of the two"));
        }
        let kinds = self.messages.as_ref().map(|wanted| find_kinds(wanted, targets.kinds)).transpose();
        let kinds = kinds.map_err(|cause| SettingError::new("messages", cause))?;
        let until = self.restart_after.map(|after| at + after).or(self.until.map(|_| until));
        Ok(Fault { kind, at, until, whom, class, kinds, action })
    }

    fn given_keys(&self) -> impl Iterator<Item = &'static str> {
        let keys = [
            ("until", self.until.is_some()),
            ("share", self.share.is_some()),
            ("count", self.count.is_some()),
            ("peers", self.peers.is_some()),
            ("highest_degree", self.highest_degree.is_some()),
            ("hosts", self.hosts.is_some()),
            ("messages", self.messages.is_some()),
            ("restart_after", self.restart_after.is_some()),
            ("groups", self.groups.is_some()),
            ("one_way", self.one_way.is_some()),
            ("loss", self.loss.is_some()),
            ("duplicate", self.duplicate.is_some()),
            ("corrupt", self.corrupt.is_some()),
            ("rare_path", self.rare_path.is_some()),
            ("chance", self.chance.is_some()),
            ("delay", self.delay.is_some()),
            ("jitter", self.jitter.is_some()),
            ("drift", self.drift.is_some()),
        ];
        keys.into_iter().filter_map(|(key, given)| given.then_some(key))
    }

    fn whom(&self, names: &Names, most_peers: usize) -> Result<Whom, SettingError> {
        if let [first, second, ..] = self.given_keys().filter(|key| WHOM.contains(key)).collect::<Vec<_>>()[..] {
            return Err(SettingError::new(
                second,
                format!("`{first}` already says whom it strikes; keep one of the two"),
            ));
        }
        let counted = |key: &str, count: usize| match (1..=most_peers).contains(&count) {
            true => Ok(count),
            false => {
                Err(SettingError::new(key, format!("{count} is not a number of these peers; use 1 to {most_peers}")))
            }
        };
        Ok(match self {
            Self { share: Some(share), .. } => Whom::Share(share.get()),
            Self { count: Some(count), .. } => Whom::Count(counted("count", *count)?),
            Self { highest_degree: Some(count), .. } => Whom::HighestDegree(counted("highest_degree", *count)?),
            Self { peers: Some(peers), .. } => Whom::Peers(
                names.find_all(peers, &mut FxHashSet::default()).map_err(|cause| SettingError::new("peers", cause))?,
            ),
            _ => Whom::Everyone,
        })
    }
}

impl GroupsSpec {
    fn check(&self, names: &Names) -> Result<Groups, String> {
        match self {
            Self::Shares(shares) => {
                let total: f64 = shares.iter().sum();
                if shares.len() < 2 || !shares.iter().all(|&share| share > 0.0) {
                    Err("a partition needs two or more shares above zero; write it like [0.5, 0.5]".into())
                } else if (total - 1.0).abs() > 0.0015 {
                    Err(format!("the shares add up to {}, not 1; write them like [0.7, 0.3]", total as f32))
                } else {
                    Ok(Groups::Shares(shares.iter().map(|share| share / total).collect()))
                }
            }
            Self::Lists(lists) => {
                let mut seen = FxHashSet::default();
                lists.iter().map(|list| names.find_all(list, &mut seen)).collect::<Result<_, _>>().map(Groups::Lists)
            }
        }
    }
}

fn find_kinds(wanted: &[String], kinds: &[String]) -> Result<Vec<u16>, String> {
    if wanted.is_empty() {
        return Err("the list is empty; name at least one kind of message".into());
    }
    wanted.iter().map(|name| find("kind of message", name, kinds)).collect()
}

/// The place of `name` among `names`, which are each a `noun`.
fn find(noun: &str, name: &str, names: &[impl AsRef<str>]) -> Result<u16, String> {
    let unknown = || format!("there is no {noun} {name:?}; {}", suggest(name, names.iter().map(AsRef::as_ref)));
    names.iter().position(|known| known.as_ref() == name).map(|index| index as u16).ok_or_else(unknown)
}
