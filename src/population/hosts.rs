//! The `[[hosts]]` tables: classes of peers with links, sites and settings of their own.

use std::collections::BTreeMap;

use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};

use super::names::{Names, PeerName};
use crate::actor::{Duration, Probability, Rng, SettingError, Stream};
use crate::network::{Bandwidth, HostClass, Hosts, Network, NetworkSpec};

const MOST_CLASSES: usize = 1_000;

/// A class of peers. One of `share`, `count` and `peers` says who is in it. Servers, and peers that
/// are in no class, have the defaults.
#[derive(Clone, Debug, Serialize, Deserialize)]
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
    /// Keys of `[protocol]` that they have other values for.
    #[cfg_attr(feature = "schema", schemars(with = "Option<serde_json::Map<String, serde_json::Value>>"))]
    pub protocol: Option<toml::Table>,
    /// Keys of `[overlay]` that they have other values for.
    #[cfg_attr(feature = "schema", schemars(with = "Option<serde_json::Map<String, serde_json::Value>>"))]
    pub overlay: Option<toml::Table>,
}

impl HostsSpec {
    pub fn has_links(&self) -> bool {
        self.uplink.or(self.downlink).is_some()
    }

    /// Checks the tables, fills in their defaults, and deals the first peers to their classes.
    pub fn check_all(
        specs: &mut [Self],
        (spec, network): (&NetworkSpec, &Network),
        names: &Names,
        seed: u64,
        warnings: &mut Vec<String>,
    ) -> Result<Hosts, SettingError> {
        if specs.len() > MOST_CLASSES {
            return Err(SettingError::new("", format!("there are too many classes; use at most {MOST_CLASSES}")));
        }
        let mut classes = network.hosts.classes.clone();
        for (index, class) in specs.iter_mut().enumerate() {
            classes.push(class.check(&classes, spec, network).map_err(|error| error.within(&index.to_string()))?);
        }
        let mut rng = Rng::stream(seed, Stream::Hosts, 0);
        let members = deal(specs, &classes, names, &mut rng)?;
        let mut founders = vec![(0, 0.0); names.peers];
        for ((class, members), index) in classes[1..].iter().zip(members).zip(1..) {
            if members.is_empty() {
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
        let given = [("share", self.share.is_some()), ("count", self.count.is_some()), ("peers", self.peers.is_some())];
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
    names: &Names,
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
    let (mut shares, mut wanted, mut ends) = (0.0, 0.0, Vec::new());
    for (index, spec) in specs.iter().enumerate() {
        let share = spec.share.map_or(0.0, Probability::get);
        (shares, wanted) = (shares + share, wanted + share * names.peers as f64 + spec.count.unwrap_or(0) as f64);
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
    let is_reachable =
        |place: &usize| classes[(ends.partition_point(|end| end <= place) + 1) % classes.len()].nat_timeout.is_none();
    if let Some(first) = free.iter().position(|&number| number == 0).filter(|place| !is_reachable(place))
        && let Some(other) = (0..free.len()).find(is_reachable)
    {
        free.swap(first, other);
    }
    for (index, &end) in ends.iter().enumerate() {
        members[index].extend(&free[index.checked_sub(1).map_or(0, |before| ends[before])..end]);
    }
    Ok(members)
}
