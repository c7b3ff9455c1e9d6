//! The network faults that are in force at one moment.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::Selection;
use crate::actor::{Duration, OpenPath, PeerId, Rng, Time, mix};

/// The disruptions in force, each under the number of the fault that caused it.
#[derive(Clone, Default)]
pub(crate) struct Conditions(Vec<(usize, Arc<Disruption>)>);

pub(crate) enum Disruption {
    Partition(Partition),
    /// On every link that has a victim at an end or, with a filter, on the messages of victims that pass it.
    Burst(Burst, Victims, Filter),
    /// The victims take the rare path with this place among the names, with this chance.
    RarePath(u16, f64, Arc<Victims>),
}

pub(crate) enum Victims {
    Everyone,
    Peers(FxHashSet<PeerId>),
    Selected(Selection),
}

impl Victims {
    fn include(&self, peer: PeerId) -> bool {
        match self {
            Self::Everyone => true,
            Self::Peers(peers) => peers.contains(&peer),
            Self::Selected(selection) => selection.includes(peer),
        }
    }
}

/// Narrows a burst to some kinds of message, to some receivers, or both.
#[derive(Clone, Default)]
pub(crate) struct Filter {
    pub kinds: Option<Vec<u16>>,
    pub to: Option<Vec<PeerId>>,
}

impl Filter {
    fn lets_through(&self, to: PeerId, among: Among) -> bool {
        let is_of_kind = match (&self.kinds, among) {
            (None, Among::Link | Among::Both(_)) => true,
            (Some(kinds), Among::Kind(kind) | Among::Both(kind)) => kinds.contains(&kind),
            _ => false,
        };
        is_of_kind && self.to.as_ref().is_none_or(|receivers| receivers.contains(&to))
    }

    pub fn is_open(&self) -> bool {
        self.kinds.is_none() && self.to.is_none()
    }
}

/// Which bursts to take together.
#[derive(Clone, Copy)]
pub(super) enum Among {
    /// Those on the link as a whole.
    Link,
    /// Those on this kind of message alone.
    Kind(u16),
    Both(u16),
}

/// What a fault adds to the network's own behaviour.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Burst {
    pub loss: f64,
    pub duplicate: f64,
    pub corrupt: f64,
    pub delay: Duration,
    pub jitter: Duration,
    /// The most of a further delay, which is even over the three orders of magnitude below that.
    pub tail: Duration,
    pub held_until: Time,
}

impl Burst {
    pub fn is_harmless(&self) -> bool {
        self.loss + self.duplicate + self.corrupt == 0.0 && !self.delays()
    }

    pub fn delays(&self) -> bool {
        self.delay + self.jitter + self.tail > Duration::ZERO || self.held_until > Time::ZERO
    }
}

pub(crate) struct Partition {
    groups: FxHashMap<PeerId, u32>,
    others: Others,
    one_way: bool,
}

/// Where a peer goes that the partition does not list.
enum Others {
    /// By lot, with these running totals of the groups' shares. Servers go to the first group.
    Drawn {
        totals: Vec<f64>,
        salt: u64,
    },
    InGroup(u32),
    /// In the group of the first selection that has it. If none does, it is in this one, or is cut off from nobody.
    Selected(Vec<Selection>, Option<u32>),
}

impl Partition {
    /// Deals `peers` to groups of exactly these shares, as near as whole peers allow.
    pub fn by_shares(shares: &[f64], mut peers: Vec<PeerId>, one_way: bool, rng: &mut Rng) -> Self {
        let totals: Vec<f64> = (1..=shares.len()).map(|groups| shares[..groups].iter().sum()).collect();
        rng.shuffle(&mut peers);
        let group_of = |place: usize| group_at(&totals, (place as f64 + 0.5) / peers.len() as f64);
        let groups = peers.iter().enumerate().map(|(place, &peer)| (peer, group_of(place))).collect();
        Self { groups, others: Others::Drawn { totals, salt: rng.bits() }, one_way }
    }

    /// Everyone who is not listed forms one more group, the last.
    pub fn by_lists(lists: &[Vec<PeerId>], one_way: bool) -> Self {
        let groups = (0..).zip(lists).flat_map(|(group, list)| list.iter().map(move |&peer| (peer, group))).collect();
        Self { groups, others: Others::InGroup(lists.len() as u32), one_way }
    }

    /// With `has_rest`, everyone else forms one more group, the last.
    pub fn by_selections(selections: &[Selection], has_rest: bool, one_way: bool) -> Self {
        let others = Others::Selected(selections.to_vec(), has_rest.then_some(selections.len() as u32));
        Self { groups: FxHashMap::default(), others, one_way }
    }

    pub fn group(&self, peer: PeerId) -> Option<u32> {
        self.groups.get(&peer).copied().or_else(|| match &self.others {
            Others::Drawn { .. } if peer.is_server() => Some(0),
            Others::Drawn { totals, salt } => Some(group_at(totals, Rng::new(mix(*salt, peer.number())).unit())),
            Others::InGroup(group) => Some(*group),
            Others::Selected(selections, rest) => {
                selections.iter().position(|it| it.includes(peer)).map(|group| group as u32).or(*rest)
            }
        })
    }

    fn cuts(&self, from: PeerId, to: PeerId) -> bool {
        self.group(from).zip(self.group(to)).is_some_and(|(from, to)| if self.one_way { from < to } else { from != to })
    }
}

fn group_at(totals: &[f64], point: f64) -> u32 {
    totals.partition_point(|&total| total <= point).min(totals.len() - 1) as u32
}

impl Conditions {
    pub fn impose(&mut self, fault: usize, disruption: Disruption) {
        self.0.push((fault, Arc::new(disruption)));
    }

    pub fn lift(&mut self, fault: usize) {
        self.0.retain(|(cause, _)| *cause != fault);
    }

    /// The faults with a filter that apply to a message of this kind, or to a packet that is of none.
    pub fn filtered_faults(&self, (from, to, kind): (PeerId, PeerId, Option<u16>)) -> impl Iterator<Item = usize> {
        self.0.iter().filter_map(move |(fault, disruption)| {
            let Disruption::Burst(_, victims, filter) = &**disruption else { return None };
            let applies = filter.lets_through(to, kind.map_or(Among::Link, Among::Both)) && victims.include(from);
            (applies && !filter.is_open()).then_some(*fault)
        })
    }

    pub fn open_paths(&self) -> Vec<OpenPath> {
        let open = |(_, disruption): &(usize, Arc<Disruption>)| {
            let Disruption::RarePath(path, chance, ref victims) = **disruption else { return None };
            let victims = Arc::clone(victims);
            Some(OpenPath { path, chance, is_open_to: Box::new(move |peer| victims.include(peer)) })
        };
        self.0.iter().filter_map(open).collect()
    }

    /// The chance that a message of this kind is damaged.
    pub fn corruption(&self, (from, to, kind): (PeerId, PeerId, u16)) -> f64 {
        self.burst(from, to, Among::Both(kind)).corrupt
    }

    #[inline]
    pub fn is_calm(&self) -> bool {
        self.0.is_empty()
    }

    pub fn has_partition(&self) -> bool {
        self.0.iter().any(|(_, disruption)| matches!(**disruption, Disruption::Partition(_)))
    }

    /// The partition that this fault has in force.
    pub fn partition(&self, fault: usize) -> Option<&Partition> {
        self.0.iter().find_map(|(cause, disruption)| match &**disruption {
            Disruption::Partition(partition) if *cause == fault => Some(partition),
            _ => None,
        })
    }

    #[inline]
    pub fn is_cut(&self, from: PeerId, to: PeerId) -> bool {
        self.0.iter().any(|(_, it)| matches!(&**it, Disruption::Partition(partition) if partition.cuts(from, to)))
    }

    /// The bursts on this link, taken together: chances are independent, and delays add up.
    #[inline(always)]
    pub(super) fn burst(&self, from: PeerId, to: PeerId, among: Among) -> Burst {
        if self.is_calm() { Burst::default() } else { self.sum_of_bursts(from, to, among) }
    }

    fn sum_of_bursts(&self, from: PeerId, to: PeerId, among: Among) -> Burst {
        let mut total = Burst::default();
        for (_, disruption) in &self.0 {
            if let Disruption::Burst(burst, victims, filter) = &**disruption
                && filter.lets_through(to, among)
                && (victims.include(from) || (filter.is_open() && victims.include(to)))
            {
                total.loss += (1.0 - total.loss) * burst.loss;
                total.duplicate += (1.0 - total.duplicate) * burst.duplicate;
                total.corrupt += (1.0 - total.corrupt) * burst.corrupt;
                total.delay += burst.delay;
                total.jitter += burst.jitter;
                total.tail += burst.tail;
                total.held_until = total.held_until.max(burst.held_until);
            }
        }
        total
    }
}
