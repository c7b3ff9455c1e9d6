//! The peers that a workload may ask.

use std::sync::Arc;

use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};

use super::Roster;
use super::names::{Names, PeerName};
use crate::actor::{PeerId, Rng};
use crate::network::Hosts;

/// A list of peers, or the name of a class of hosts.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(untagged, expecting = "origins are a list of peers such as [0, 1], or a class of hosts such as \"home\"")]
pub(crate) enum OriginsSpec {
    Peers(Vec<PeerName>),
    Class(String),
}

#[derive(Clone, Default)]
pub(crate) enum Origins {
    #[default]
    Anyone,
    Peers(Vec<PeerId>),
    Class(Arc<Hosts>, usize),
}

impl OriginsSpec {
    pub(super) fn check(&self, names: &Names, hosts: &Arc<Hosts>) -> Result<Origins, String> {
        match self {
            Self::Class(name) => Ok(Origins::Class(Arc::clone(hosts), hosts.find(name)?)),
            Self::Peers(list) => match names.find_all(list, &mut FxHashSet::default())? {
                peers if peers.iter().any(|peer| peer.is_server()) => {
                    Err("servers take no requests; name peers".into())
                }
                peers => Ok(Origins::Peers(peers)),
            },
        }
    }
}

impl Origins {
    /// A random one of those that are live.
    pub(super) fn pick(&self, roster: &Roster, rng: &mut Rng) -> Option<PeerId> {
        match self {
            Self::Anyone => rng.pick(roster.live()).copied(),
            Self::Peers(peers) => pick_where(peers, &|peer| roster.is_live(peer), rng),
            Self::Class(hosts, class) => pick_where(roster.live(), &|peer| hosts.index_of(peer) == *class, rng),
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
