//! The sites of a latency matrix, and which peer is at which.

use std::sync::Arc;

use super::Hosts;
use crate::actor::{Duration, PeerId};
use crate::formats::{LatencyMatrix, MatrixFormat, median};
use crate::text::suggest;

/// Ethereum's regions, each with its number of nodes and its one-way milliseconds to all of them. The figures are
/// estimates by Pop Chunhapanya and Daniel Knopik for ethshadow, as libp2p/test-plans has them (MIT or Apache-2.0).
const REGIONS: [(&str, u64, [u64; 8]); 8] = [
    ("europe", 5599, [2, 70, 110, 125, 165, 60, 95, 140]),
    ("na_east", 2894, [70, 2, 60, 140, 150, 110, 130, 100]),
    ("na_west", 1240, [110, 60, 2, 100, 110, 150, 160, 100]),
    ("east_asia", 1059, [125, 140, 100, 4, 110, 110, 175, 175]),
    ("australia", 290, [165, 150, 110, 110, 2, 180, 220, 190]),
    ("west_asia", 161, [60, 110, 150, 110, 180, 5, 110, 145]),
    ("south_africa", 47, [95, 130, 160, 175, 220, 110, 7, 190]),
    ("south_america", 36, [140, 100, 100, 175, 190, 145, 195, 7]),
];

#[derive(Clone)]
pub(crate) struct Sites {
    pub matrix: Arc<LatencyMatrix>,
    dealing: Dealing,
    /// The site of each of the first peers, if they have the sites' names.
    pub by_name: Arc<[u32]>,
    /// If any class of hosts has sites of its own.
    pub(super) hosts: Option<Arc<Hosts>>,
}

/// Where a peer is that has no site by its name or its class.
#[derive(Clone)]
enum Dealing {
    InTurn,
    /// Each site has a stretch of the 64-bit numbers, up to its end.
    ByWeight {
        ends: Arc<[u64]>,
        salt: u64,
    },
}

impl Sites {
    pub(super) fn in_turn(matrix: LatencyMatrix) -> Self {
        Self { matrix: Arc::new(matrix), dealing: Dealing::InTurn, by_name: Arc::default(), hosts: None }
    }

    pub(super) fn regions(salt: u64) -> Self {
        let one_way: Vec<Duration> = REGIONS.iter().flat_map(|it| it.2).map(Duration::from_millis).collect();
        let apart = one_way.iter().enumerate().filter(|(place, _)| place % (REGIONS.len() + 1) != 0);
        let matrix = LatencyMatrix {
            sites: REGIONS.len(),
            names: Some(REGIONS.iter().map(|it| it.0.to_owned()).collect()),
            median_ms: median(apart.map(|(_, &delay)| delay).collect()).unwrap_or_default().as_millis_f64(),
            one_way,
            filled: 0,
            format: MatrixFormat::Square,
            skipped: Vec::new(),
            warnings: Vec::new(),
        };
        let nodes = |regions: usize| REGIONS[..regions].iter().map(|it| it.1).sum::<u64>();
        let ends = (1..REGIONS.len()).map(|regions| u64::MAX / nodes(REGIONS.len()) * nodes(regions)).collect();
        Self { dealing: Dealing::ByWeight { ends, salt }, ..Self::in_turn(matrix) }
    }

    #[inline]
    pub fn of(&self, peer: PeerId) -> u32 {
        let number = peer.number() as u32;
        let given = self.hosts.as_ref().and_then(|hosts| hosts.site_of(peer));
        given.or_else(|| self.by_name.get(number as usize).copied()).unwrap_or_else(|| match &self.dealing {
            Dealing::InTurn => number % self.matrix.sites as u32,
            Dealing::ByWeight { ends, salt } => {
                // Steps of the golden ratio spread any number of peers evenly.
                let point = peer.number().wrapping_mul(0x9e37_79b9_7f4a_7c15).wrapping_add(*salt);
                ends.iter().filter(|&&end| end <= point).count() as u32
            }
        })
    }

    #[inline]
    pub(super) fn delay(&self, from: PeerId, to: PeerId) -> Duration {
        self.matrix.one_way[self.of(from) as usize * self.matrix.sites + self.of(to) as usize]
    }

    pub fn name(&self, site: u32) -> String {
        self.matrix.names.as_ref().map_or_else(|| site.to_string(), |names| names[site as usize].clone())
    }

    pub fn find(&self, name: &str) -> Result<u32, String> {
        let (found, advice) = match &self.matrix.names {
            Some(names) => {
                (names.iter().position(|known| known == name), suggest(name, names.iter().map(String::as_str)))
            }
            None => (
                name.parse().ok().filter(|&number| number < self.matrix.sites),
                format!("its sites are numbered 0 to {}", self.matrix.sites - 1),
            ),
        };
        found.map(|site| site as u32).ok_or_else(|| format!("`network.latency` has no site {name:?}; {advice}"))
    }
}

/// The peers of one class of hosts, those at some sites, or those that are both. It has no server.
#[derive(Clone)]
pub(crate) struct Selection {
    pub class: Option<(Arc<Hosts>, usize)>,
    pub sites: Option<(Sites, Vec<u32>)>,
}

impl Selection {
    pub fn includes(&self, peer: PeerId) -> bool {
        !peer.is_server()
            && self.class.as_ref().is_none_or(|(hosts, class)| hosts.index_of(peer) == *class)
            && self.sites.as_ref().is_none_or(|(sites, chosen)| chosen.contains(&sites.of(peer)))
    }
}
