//! The papers, and the experiments that ship for them.

/// The paper, name and text of each file in `scenarios/papers/`, in order of name.
pub(super) const EXPERIMENTS: &[(&str, &str, &str)] = include!(concat!(env!("OUT_DIR"), "/experiments.rs"));

pub(crate) struct Paper {
    /// Its folder, which is named after its protocol.
    pub name: &'static str,
    pub title: &'static str,
    pub authors: &'static str,
}

pub(super) const PAPERS: [Paper; 9] = [
    Paper {
        name: "percolation",
        title: "Scalable Percolation Search in Power Law Networks",
        authors: "Sarshar, Boykin and Roychowdhury",
    },
    Paper {
        name: "host-cache",
        title: "Building Low-Diameter Peer-to-Peer Networks",
        authors: "Pandurangan, Raghavan and Upfal",
    },
    Paper {
        name: "shortcut-ring",
        title: "A Random Structure for Optimum Cache Size Distributed Hash Table (DHT) Peer-to-Peer Design",
        authors: "Sarshar and Roychowdhury",
    },
    Paper {
        name: "small-world",
        title: "On Small World Graphs in Non-uniformly Distributed Key Spaces",
        authors: "Girdzijauskas, Datta and Aberer",
    },
    Paper {
        name: "soft-hierarchy",
        title: "A power-law graph as a distributed hash table with quick search and small tables",
        authors: "Reittu and Norros",
    },
    Paper {
        name: "kademlia",
        title: "Kademlia, S/Kademlia's disjoint paths, and censorship in IPFS",
        authors: "Maymounkov and Mazières; Baumgart and Mies; Sridhar and others",
    },
    Paper {
        name: "gossipsub",
        title: "Gossipsub v1.1 Evaluation Report",
        authors: "Vyzovitis, Napora, McCormick, Dias and Psaras",
    },
    Paper { name: "under-attack", title: "The five papers under attack", authors: "In none of the papers" },
    Paper { name: "side-by-side", title: "The protocols side by side", authors: "In none of the papers" },
];
