//! Edge lists that give each end as a host and a port, in two columns.

use std::net::IpAddr;

use rustc_hash::FxHashMap;

use crate::formats::error::quoted;
use crate::formats::header::Layout;
use crate::formats::notes::Notes;
use crate::formats::table::{Row, Table};
use crate::formats::vocabulary::{is_among, words};

/// Looks for a host with several ports, which may be several peers.
pub(super) struct Ports {
    /// For each end, the columns of its host and of its port.
    columns: [[usize; 2]; 2],
    seen: FxHashMap<String, String>,
    first_shared: Option<(usize, String)>,
}

impl Ports {
    /// By the header's names, or else by numbers that follow addresses.
    pub fn of(table: &Table, layout: &Layout<2>) -> Option<Self> {
        let hosts = [layout.columns[0].min(layout.columns[1]), layout.columns[0].max(layout.columns[1])];
        let is_port =
            |name: &str| words(name).any(|word| is_among(&word, "port port1 port2 sport dport srcport dstport"));
        let named = layout.header.iter().flat_map(|row| (0..row.width()).filter(|&it| is_port(row.cell(it))));
        let has_port = |row: &Row, host: usize| {
            row.cell(host).parse::<IpAddr>().is_ok() && row.cell(host + 1).parse::<u16>().is_ok()
        };
        let ports = match named.collect::<Vec<_>>()[..] {
            [first, second] if !hosts.contains(&first) => [first, second],
            _ if table.mostly(|row| hosts.iter().all(|&host| has_port(row, host))) => hosts.map(|host| host + 1),
            _ => return None,
        };
        Some(Self {
            columns: [0, 1].map(|end| [hosts[end], ports[end]]),
            seen: FxHashMap::default(),
            first_shared: None,
        })
    }

    pub fn note(&mut self, row: &Row) {
        for [host, port] in self.columns.map(|columns| columns.map(|column| row.cell(column))) {
            if self.first_shared.is_none() && self.seen.entry(host.into()).or_insert_with(|| port.into()) != port {
                self.first_shared = Some((row.line, quoted(host)));
            }
        }
    }

    pub fn warn(&self, notes: &mut Notes) {
        if let Some((line, host)) = &self.first_shared {
            let fix = "if each port is a peer, write `host:port` in one column";
            notes.warn(format!("{host} has a second port on line {line}, but was read as one peer; {fix}"));
        }
    }
}
