//! Classes of hosts, and which peer is in which.

use std::num::NonZeroU32;

use super::link::Link;
use crate::actor::{Duration, HostClasses, PeerId, Rng, mix};

/// What the hosts of one class have in common.
#[derive(Clone)]
pub(crate) struct HostClass {
    pub name: String,
    /// The chance that a peer at a new address is in it.
    pub share: f64,
    pub uplink: Option<Link>,
    pub downlink: Option<Link>,
    /// Behind NAT: for how long that remembers a mapping which is not used.
    pub nat_timeout: Option<Duration>,
    /// Sites of the latency matrix, each with the running total of their shares.
    pub sites: Vec<(u32, f64)>,
    /// Without it, each has an IP address of its own.
    pub addresses: Option<NonZeroU32>,
    pub is_honest: bool,
}

/// The class with index 0 has the defaults, and all who are in no other. Servers are among those.
#[derive(Clone)]
pub(crate) struct Hosts {
    pub classes: Vec<HostClass>,
    /// For each of the first peers and of those that a class `joins` with, unless there is only one class: its class, and where it falls
    /// among that class's sites.
    pub founders: Vec<(u16, f32)>,
    pub salt: u64,
}

impl HostClass {
    pub const DEFAULT_NAME: &str = "default";
}

impl Hosts {
    pub fn all_alike(uplink: Option<Link>, downlink: Option<Link>) -> Self {
        let name = HostClass::DEFAULT_NAME.to_owned();
        let class = HostClass {
            name,
            share: 0.0,
            uplink,
            downlink,
            nat_timeout: None,
            sites: Vec::new(),
            addresses: None,
            is_honest: true,
        };
        Self { classes: vec![class], founders: Vec::new(), salt: 0 }
    }

    #[inline]
    pub fn has_classes(&self) -> bool {
        self.classes.len() > 1
    }

    pub fn has_nat(&self) -> bool {
        self.classes.iter().any(|class| class.nat_timeout.is_some())
    }

    pub fn has_adversaries(&self) -> bool {
        self.classes.iter().any(|class| !class.is_honest)
    }

    /// The peers of a class that are known before the run, in ascending order.
    pub fn members(&self, class: usize) -> impl Iterator<Item = PeerId> {
        let numbered = self.founders.iter().zip(0..);
        numbered.filter(move |((index, _), _)| usize::from(*index) == class).map(|(_, number)| PeerId::new(number))
    }

    #[inline]
    pub fn index_of(&self, peer: PeerId) -> usize {
        if self.has_classes() { self.place_of(peer).0.into() } else { 0 }
    }

    #[inline]
    pub fn class_of(&self, peer: PeerId) -> &HostClass {
        &self.classes[self.index_of(peer)]
    }

    pub fn is_reachable(&self, peer: PeerId) -> bool {
        self.class_of(peer).nat_timeout.is_none()
    }

    /// Its site, if its class has any.
    pub fn site_of(&self, peer: PeerId) -> Option<u32> {
        let (index, point) = self.place_of(peer);
        let sites = &self.classes[usize::from(index)].sites;
        sites.get(sites.partition_point(|&(_, total)| total <= point.into())).or(sites.last()).map(|&(site, _)| site)
    }

    /// The index of the class with this name.
    pub fn find(&self, name: &str) -> Result<usize, String> {
        let names = || self.classes.iter().map(|class| class.name.as_str());
        names().position(|known| known == name).filter(|_| self.has_classes()).ok_or_else(|| match self.has_classes() {
            true => format!("there is no class of hosts {name:?}; use {}", names().collect::<Vec<_>>().join(", ")),
            false => format!("there is no class of hosts {name:?}; add a [[hosts]] table with that name"),
        })
    }

    fn place_of(&self, peer: PeerId) -> (u16, f32) {
        self.founders.get(peer.number() as usize).copied().unwrap_or_else(|| {
            let mut rng = Rng::new(mix(self.salt, peer.number()));
            let mut left = rng.unit();
            let drawn = self.classes.iter().position(|class| {
                left -= class.share;
                left < 0.0
            });
            (drawn.filter(|_| !peer.is_server()).unwrap_or(0) as u16, rng.unit() as f32)
        })
    }
}

impl HostClasses for Hosts {
    fn is_honest(&self, peer: PeerId) -> bool {
        self.class_of(peer).is_honest
    }

    fn shared_host(&self, peer: PeerId) -> Option<u64> {
        let class = self.index_of(peer);
        Some(mix(mix(self.salt, class as u64), peer.number() % u64::from(self.classes[class].addresses?.get())))
    }

    fn index_and_name(&self, peer: PeerId) -> (usize, &str) {
        let index = self.index_of(peer);
        (index, &self.classes[index].name)
    }
}
