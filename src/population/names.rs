//! Peers' names: those of the user's file where there is one, else their numbers.

use std::fmt;
use std::sync::Arc;

use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};

use crate::actor::{PeerId, name_in, with_names};

/// A peer, by its name in the topology or trace file, or by its number from 0, or a server, as
/// "server-0".
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(untagged, expecting = "a peer is named by a number from 0, or by a name in quotes")]
pub(crate) enum PeerName {
    Number(u64),
    Text(String),
}

impl fmt::Display for PeerName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) => number.fmt(f),
            Self::Text(text) => text.fmt(f),
        }
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Names {
    pub from_file: Option<Arc<[String]>>,
    pub peers: usize,
    pub servers: u16,
}

impl Names {
    pub fn of(&self, peer: PeerId) -> String {
        match &self.from_file {
            Some(names) if !peer.is_server() => name_in(names, peer.number()),
            _ => peer.to_string(),
        }
    }

    /// The result of `check`, with the peers' names in its failure. Those come from a second call, so that
    /// a check which compares peers as text decides on the same text as the handlers saw.
    pub fn in_failure_of<E>(&self, check: &mut dyn FnMut() -> Result<(), E>) -> Result<(), E> {
        check().map_err(|plain| self.from_file.as_ref().and_then(|it| with_names(it, check).err()).unwrap_or(plain))
    }

    /// Finds each of `list`, none of which may be among those `seen` so far.
    pub(super) fn find_all(&self, list: &[PeerName], seen: &mut FxHashSet<PeerId>) -> Result<Vec<PeerId>, String> {
        if list.is_empty() {
            return Err("the list is empty; name at least one peer".into());
        }
        let find = |name: &PeerName| {
            let peer = self.find(name)?;
            if seen.insert(peer) { Ok(peer) } else { Err(format!("peer {name} is named twice; remove one")) }
        };
        list.iter().map(find).collect()
    }

    fn find(&self, name: &PeerName) -> Result<PeerId, String> {
        let text = name.to_string();
        let number = match &self.from_file {
            Some(names) => names.iter().position(|name| *name == text),
            None => text.parse().ok().filter(|&number| number < self.peers),
        };
        let server = || (0..self.servers).map(PeerId::server).find(|server| server.to_string() == text);
        number.map(|number| PeerId::new(number as u64)).or_else(server).ok_or_else(|| {
            let peers = match self.from_file.as_deref() {
                Some([first, ..]) => format!("peers have the names of their file, such as {first:?}"),
                _ => format!("peers are numbered 0 to {}", self.peers.saturating_sub(1)),
            };
            let servers = match self.servers {
                0 => String::new(),
                count => format!(", and servers \"server-0\" to \"server-{}\"", count - 1),
            };
            format!("there is no peer {text:?}; {peers}{servers}")
        })
    }
}
