//! The `[[hosts]]` tables: classes of peers with links, sites and settings of their own.

use std::collections::BTreeMap;
use std::num::NonZeroU32;

use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};

use super::names::{Names, PeerName};
use super::{BehaviourSpec, Joins};
use crate::actor::{Duration, Probability, Rng, SettingError, Stream, Time};
use crate::network::{Bandwidth, HostClass, Hosts, Network, NetworkSpec};

const MOST_CLASSES: usize = 1_000;
const MOST_JOINING: usize = 10_000_000;

/// A class of peers. One of `share`, `count`, `peers` and `joins` says who is in it. Servers, and peers that
/// are in no class, have the defaults.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct HostsSpec {
    /// What faults, workloads and results call it.
    pub name: String,
    /// Who: this share of the first peers, picked at random, and of all newcomers.
    pub share: Option<Probability>,
    /// Who: so many of the first peers, picked at random.
    pub count: Option<usize>,
    /// Who: these peers.
    pub peers: Option<Vec<PeerName>>,
    /// Who: further peers, on top of `population.peers`.
    pub joins: Option<JoinsSpec>,
    /// With true, `share` or `count` picks the peers with the most links in the `[topology]`.
    pub hubs: Option<bool>,
    /// Makes them adversaries.
    pub behaviour: Option<BehaviourSpec>,
    /// The rate of their uplinks. Default: `network.bandwidth`.
    pub uplink: Option<Bandwidth>,
    /// The rate of their downlinks. Default: `network.downlink`.
    pub downlink: Option<Bandwidth>,
    /// The sites or regions of `network.latency` that they are at, by weight: `{ Paris = 3, Tokyo = 1 }`.
    pub sites: Option<BTreeMap<String, f64>>,
    /// With false they are behind NAT: only those whom they have contacted lately can reach them.
    pub reachable: Option<bool>,
    /// Behind NAT: how long that remembers a contact or a connection while nothing passes. Default: "2m".
    pub nat_timeout: Option<Duration>,
    /// They share so many IP addresses, dealt out in turn. That changes nothing but what `Context::host_of` tells.
    pub addresses: Option<NonZeroU32>,
    /// Keys of `[protocol]` that they have other values for.
    #[cfg_attr(feature = "schema", schemars(with = "Option<serde_json::Map<String, serde_json::Value>>"))]
    pub protocol: Option<toml::Table>,
    /// Keys of `[overlay]` that they have other values for.
    #[cfg_attr(feature = "schema", schemars(with = "Option<serde_json::Map<String, serde_json::Value>>"))]
    pub overlay: Option<toml::Table>,
}

/// Peers that join together. They are numbered after the first peers.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct JoinsSpec {
    /// When the first of them starts.
    pub at: Duration,
    /// How many there are.
    pub count: usize,
    /// They start evenly spread over this long.
    #[serde(default)]
    pub over: Duration,
}

/// The first peers, who are to be dealt to classes.
pub(crate) struct Founders<'a> {
    pub names: &'a Names,
    /// In the topology, if there is one.
    pub degrees: Option<Vec<u32>>,
    pub has_fixed_places: bool,
}

impl JoinsSpec {
    fn check(self, founders: &Founders<'_>, duration: Duration) -> Result<(), SettingError> {
        let (key, cause) = if founders.has_fixed_places {
            ("", "this protocol's peers are all there from the start; give the class a share, count or peers".into())
        } else if self.count > MOST_JOINING {
            ("count", format!("{} are too many; use at most {MOST_JOINING}", self.count))
        } else if self.at >= duration {
            ("at", format!("{} is not before the end of the run at {duration}; make it earlier", self.at))
        } else if self.at + self.over > duration {
            ("over", format!("the last would start after the end of the run at {duration}; shorten it"))
        } else {
            return Ok(());
        };
        Err(SettingError::new(key, cause))
    }
}

impl HostsSpec {
    /// Those that the classes add to the `first` peers.
    pub fn all_joins(specs: &[Self], mut first: usize) -> Vec<Joins> {
        let numbered = |JoinsSpec { at, count, over }| {
            first += count;
            Joins { first: (first - count) as u64, count, from: Time::ZERO + at, until: Time::ZERO + at + over }
        };
        specs.iter().filter_map(|spec| spec.joins).map(numbered).collect()
    }

    pub fn has_links(&self) -> bool {
        self.uplink.or(self.downlink).is_some()
    }

    /// Checks the tables, fills in their defaults, and deals the first peers to their classes.
    pub fn check_all(
        specs: &mut [Self],
        (spec, network): (&NetworkSpec, &Network),
        first: &Founders<'_>,
        (seed, duration): (u64, Duration),
        warnings: &mut Vec<String>,
    ) -> Result<Hosts, SettingError> {
        if specs.len() > MOST_CLASSES {
            return Err(SettingError::new("", format!("there are too many classes; use at most {MOST_CLASSES}")));
        }
        let mut classes = network.hosts.classes.clone();
        for (index, class) in specs.iter_mut().enumerate() {
            let within = |error: SettingError| error.within(&index.to_string());
            class
                .joins
                .map_or(Ok(()), |joins| joins.check(first, duration))
                .map_err(|it| within(it.within("joins")))?;
            classes.push(class.check(&classes, spec, network).map_err(within)?);
        }
        let mut rng = Rng::stream(seed, Stream::Hosts, 0);
        let (members, names) = (deal(specs, &classes, first, &mut rng)?, first.names);
        let mut founders = vec![(0, 0.0); names.peers];
        for ((class, mut members), index) in specs.iter().zip(members).zip(1..) {
            if let Some(JoinsSpec { count, .. }) = class.joins {
                members.extend(founders.len()..founders.len() + count);
                founders.resize(founders.len() + count, (0, 0.0));
                rng.shuffle(&mut members);
            }
            if members.is_empty() && class.joins.is_some() {
                warnings.push(format!("nobody joins the class {:?}", class.name));
            } else if members.is_empty() {
                warnings.push(format!("none of the first {} peers is in the class {:?}", names.peers, class.name));
            }
            // Spread evenly, they fill the class's sites as exactly as whole peers allow.
            for (place, &number) in members.iter().enumerate() {
                founders[number] = (index, (place as f32 + 0.5) / members.len() as f32);
            }
        }
        Ok(Hosts { classes, founders, salt: rng.bits() })
    }

    fn check(
        &mut self,
        earlier: &[HostClass],
        spec: &NetworkSpec,
        network: &Network,
    ) -> Result<HostClass, SettingError> {
        let refuse = |key, cause: &str| Err(SettingError::new(key, cause));
        let given = [
            ("share", self.share.is_some()),
            ("count", self.count.is_some()),
            ("peers", self.peers.is_some()),
            ("joins", self.joins.is_some()),
        ];
        match given.iter().filter(|(_, is_given)| *is_given).collect::<Vec<_>>()[..] {
            [] => return refuse("", "nobody is in this class; add share = 0.2, count = 10 or peers = [0, 1]"),
            [(first, _), (second, _), ..] => {
                return refuse(second, &format!("`{first}` already says who is in it; keep one of the two"));
            }
            [_] => {}
        }
        if self.name.is_empty() {
            return refuse("name", "it is empty; give the class a name");
        } else if self.name == HostClass::DEFAULT_NAME {
            return refuse("name", "results call the peers that are in no class so; choose another name");
        } else if earlier.iter().any(|class| class.name == self.name) {
            return refuse("name", &format!("another class is already named {:?}; choose another name", self.name));
        }
        let nat_timeout = match (self.reachable, self.nat_timeout) {
            (Some(false), Some(Duration::ZERO)) => {
                return refuse("nat_timeout", "no reply could get in; use more than 0s");
            }
            (Some(false), _) => Some(*self.nat_timeout.get_or_insert(Duration::from_mins(2))),
            (_, Some(_)) => return refuse("nat_timeout", "these hosts are not behind NAT; add reachable = false"),
            (_, None) => None,
        };
        let sites = self.sites.as_ref().map_or(Ok(Vec::new()), |weights| find_sites(weights, network));
        Ok(HostClass {
            name: self.name.clone(),
            share: self.share.map_or(0.0, Probability::get),
            uplink: spec.link(self.uplink.or(spec.bandwidth)),
            downlink: spec.link(self.downlink.or(spec.downlink)),
            nat_timeout,
            sites: sites.map_err(|error| error.within("sites"))?,
            addresses: self.addresses,
            is_honest: self.behaviour.is_none(),
        })
    }
}

/// The sites by number, each with the running total of their shares.
fn find_sites(weights: &BTreeMap<String, f64>, network: &Network) -> Result<Vec<(u32, f64)>, SettingError> {
    let refuse = |cause: &str| Err(SettingError::new("", cause));
    let known = network.sites().map_err(|cause| SettingError::new("", cause))?;
    if !known.by_name.is_empty() {
        return refuse("the peers already sit at the sites that have their names; remove this setting");
    } else if weights.is_empty() {
        return refuse("it names no site; name one, or remove it");
    }
    let (sum, mut total, mut sites) = (weights.values().sum::<f64>(), 0.0, Vec::new());
    for (name, &weight) in weights {
        if weight <= 0.0 || !sum.is_finite() {
            return Err(SettingError::new(name, format!("{weight} is no weight; use a modest number above 0")));
        }
        total += weight / sum;
        sites.push((known.find(name).map_err(|cause| SettingError::new(name, cause))?, total));
    }
    Ok(sites)
}

/// The numbers of the first peers in each class, in random order.
fn deal(
    specs: &[HostsSpec],
    classes: &[HostClass],
    &Founders { names, ref degrees, has_fixed_places }: &Founders<'_>,
    rng: &mut Rng,
) -> Result<Vec<Vec<usize>>, SettingError> {
    let refuse = |index: usize, key: &str, cause: String| Err(SettingError::new(format!("{index}.{key}"), cause));
    let (mut members, mut listed) = (vec![Vec::new(); specs.len()], FxHashSet::default());
    for (index, list) in specs.iter().enumerate().filter_map(|(index, spec)| Some((index, spec.peers.as_ref()?))) {
        let peers = names.find_all(list, &mut FxHashSet::default());
        for peer in peers.map_err(|cause| SettingError::new(format!("{index}.peers"), cause))? {
            let number = peer.number() as usize;
            if peer.is_server() {
                return refuse(index, "peers", format!("{peer} is a server, which is in no class; remove it"));
            } else if !listed.insert(number) {
                let other = &specs[members.iter().position(|list| list.contains(&number)).unwrap_or(0)].name;
                let cause = format!("peer {} is already in the class {other:?}; remove it from one", names.of(peer));
                return refuse(index, "peers", cause);
            }
            members[index].push(number);
        }
        rng.shuffle(&mut members[index]);
    }
    let mut free: Vec<usize> = (0..names.peers).filter(|number| !listed.contains(number)).collect();
    rng.shuffle(&mut free);
    let size = |spec: &HostsSpec| {
        spec.share.map_or(0.0, Probability::get) * names.peers as f64 + spec.count.unwrap_or(0) as f64
    };
    for (index, spec) in specs.iter().enumerate().filter(|(_, spec)| spec.hubs == Some(true)) {
        let Some(degrees) = degrees.as_ref().filter(|_| spec.peers.is_none()) else {
            return refuse(index, "hubs", "it needs a [topology], and a `share` or a `count`; remove it".into());
        };
        free.sort_by_key(|&number| degrees[number]);
        let Some(rest) = free.len().checked_sub(size(spec).round() as usize) else {
            return refuse(
                index,
                "hubs",
                format!("only {} peers are left for this class; make it smaller", free.len()),
            );
        };
        members[index] = free.split_off(rest);
        listed.extend(&members[index]);
        [&mut free, &mut members[index]].into_iter().for_each(|peers| rng.shuffle(peers));
    }
    let (mut shares, mut wanted, mut ends) = (0.0, 0.0, Vec::new());
    for (index, spec) in specs.iter().enumerate() {
        shares += spec.share.map_or(0.0, Probability::get);
        wanted += if spec.hubs == Some(true) { 0.0 } else { size(spec) };
        if shares > 1.0 + 1e-9 {
            return refuse(
                index,
                "share",
                format!("the shares add up to {}, which is more than 1; lower them", shares as f32),
            );
        } else if wanted.round() > free.len() as f64 {
            let (all, peers) = (wanted.round() + listed.len() as f64, names.peers);
            let key = if spec.share.is_some() { "share" } else { "count" };
            return refuse(
                index,
                key,
                format!("the classes come to {all} peers, and there are only {peers}; make them smaller"),
            );
        }
        ends.push(wanted.round() as usize);
    }
    // The first peer founds the network, and is everyone's first contact.
    let can_found = |place: &usize| {
        let class = &classes[(ends.partition_point(|end| end <= place) + 1) % classes.len()];
        class.nat_timeout.is_none() && (class.is_honest || has_fixed_places)
    };
    if let Some(first) = free.iter().position(|&number| number == 0).filter(|place| !can_found(place))
        && let Some(other) = (0..free.len()).find(can_found)
    {
        free.swap(first, other);
    }
    for (index, &end) in ends.iter().enumerate() {
        members[index].extend(&free[index.checked_sub(1).map_or(0, |before| ends[before])..end]);
    }
    Ok(members)
}
