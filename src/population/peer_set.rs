//! The peers that a workload may ask, or must reach.

use std::sync::Arc;

use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};

use super::Roster;
use super::names::{Names, PeerName};
use crate::actor::{PeerId, Rng, Truth};
use crate::network::Hosts;

/// A list of peers, or the name of a class of hosts.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(untagged, expecting = "it must be a list of peers such as [0, 1], or a class of hosts such as \"home\"")]
pub(crate) enum PeersSpec {
    Peers(Vec<PeerName>),
    Class(String),
}

#[derive(Clone)]
pub(crate) enum PeerSet {
    All,
    Peers(Vec<PeerId>),
    Class(Arc<Hosts>, usize),
}

impl PeersSpec {
    pub(super) fn check(&self, names: &Names, hosts: &Arc<Hosts>) -> Result<PeerSet, String> {
        match self {
            Self::Class(name) => match hosts.find(name)? {
                class if hosts.classes[class].is_honest => Ok(PeerSet::Class(Arc::clone(hosts), class)),
                _ => {
                    Err(format!("the class {name:?} has a behaviour, and workloads are for honest peers; name others"))
                }
            },
            Self::Peers(list) => match names.find_all(list, &mut FxHashSet::default())? {
                peers if peers.iter().any(|peer| peer.is_server()) => {
                    Err("servers take no part in workloads; name peers".into())
                }
                peers => Ok(PeerSet::Peers(peers)),
            },
        }
    }
}

impl PeerSet {
    pub fn contains(&self, peer: PeerId) -> bool {
        match self {
            Self::All => true,
            Self::Peers(peers) => peers.contains(&peer),
            Self::Class(hosts, class) => hosts.index_of(peer) == *class,
        }
    }

    /// A random one of those that are live and honest.
    pub(super) fn pick(&self, roster: &Roster, truth: &Truth, rng: &mut Rng) -> Option<PeerId> {
        match self {
            Self::All if !truth.has_adversaries() => rng.pick(&roster.live()).copied(),
            Self::Peers(peers) => pick_where(peers, &|peer| roster.is_live(peer) && truth.is_honest(peer), rng),
            _ => pick_where(&roster.live(), &|peer| self.contains(peer) && truth.is_honest(peer), rng),
        }
    }
}

/// A random one of the `peers` that are suitable. It looks at them all only if those are rare.
pub(crate) fn pick_where(peers: &[PeerId], is_suitable: &dyn Fn(PeerId) -> bool, rng: &mut Rng) -> Option<PeerId> {
    const TRIES: usize = 64;
    (0..TRIES).find_map(|_| rng.pick(peers).copied().filter(|&peer| is_suitable(peer))).or_else(|| {
        let suitable: Vec<PeerId> = peers.iter().copied().filter(|&peer| is_suitable(peer)).collect();
        rng.pick(&suitable).copied()
    })
}
