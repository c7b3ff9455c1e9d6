//! What each life of a peer has sent and received, and the sums for each class of hosts.

use std::collections::BTreeMap;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::summary::HostsReport;
use crate::actor::{PeerId, Time};
use crate::network::{HostClass, Hosts};
use crate::population::Exit;

/// Messages, heartbeats included.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Account {
    pub sent: u64,
    pub received: u64,
    pub bytes_sent: u64,
    pub bytes_received: u64,
}

/// A line of `peers.csv`.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Life {
    pub peer: PeerId,
    pub start: Time,
    /// When it departed, or else when the run ended.
    pub end: Time,
    pub exit: Option<Exit>,
    pub account: Account,
}

/// Lives, encoded. A million then take less memory than a look at their peers has just given back.
#[derive(Default)]
pub(crate) struct LifeRows(Vec<u8>);

impl LifeRows {
    fn push(&mut self, life: &Life) {
        postcard::to_io(life, &mut self.0).expect("a life is only numbers");
    }

    pub fn iter(&self) -> impl Iterator<Item = Life> {
        let mut rest = &self.0[..];
        std::iter::from_fn(move || {
            let life;
            (life, rest) = postcard::take_from_bytes(rest).ok()?;
            Some(life)
        })
    }
}

pub(crate) struct Lives {
    pub keeps_rows: bool,
    hosts: Arc<Hosts>,
    pub ended: LifeRows,
    /// Those that have departed, until they have gone and their accounts are closed.
    departing: FxHashMap<PeerId, Life>,
    /// For each class, with the microseconds that its peers have been live.
    by_class: Vec<(HostsReport, f64)>,
}

impl Lives {
    pub(super) fn new(hosts: Arc<Hosts>) -> Self {
        let by_class = vec![Default::default(); hosts.classes.len()];
        Self { keeps_rows: false, hosts, ended: LifeRows::default(), departing: FxHashMap::default(), by_class }
    }

    pub(super) fn are_wanted(&self) -> bool {
        self.keeps_rows || self.hosts.has_classes()
    }

    pub(super) fn depart(&mut self, peer: PeerId, start: Time, end: Time, exit: Exit) {
        if self.are_wanted() {
            self.departing.insert(peer, Life { peer, start, end, exit: Some(exit), account: Account::default() });
        }
    }

    /// `while_live` is its start and the present time, if it has not departed.
    pub(super) fn close(&mut self, peer: PeerId, account: Account, while_live: Option<(Time, Time)>) {
        let live = || while_live.map(|(start, end)| Life { peer, start, end, exit: None, account });
        let Some(life) = self.departing.remove(&peer).or_else(live) else { return };
        if self.keeps_rows {
            self.ended.push(&Life { account, ..life });
        }
        if !peer.is_server() {
            let (sums, micros) = &mut self.by_class[self.hosts.index_of(peer)];
            sums.joined += 1;
            sums.live += u64::from(life.exit.is_none());
            sums.sent += account.sent;
            sums.received += account.received;
            sums.bytes_sent += account.bytes_sent;
            sums.bytes_received += account.bytes_received;
            // Whole microseconds add up exactly, in whatever order the threads give them.
            *micros += ((life.end - life.start).as_nanos() / 1_000) as f64;
        }
    }

    pub(super) fn finish(&mut self) -> (LifeRows, BTreeMap<String, HostsReport>) {
        let report = |(class, &(sums, micros)): (&HostClass, &(HostsReport, f64))| {
            let rate = |bytes: u64| (micros > 0.0).then(|| 8e6 * bytes as f64 / micros);
            let (offered_bits_per_second, download_bits_per_second) =
                (rate(sums.bytes_sent), rate(sums.bytes_received));
            (class.name.clone(), HostsReport { offered_bits_per_second, download_bits_per_second, ..sums })
        };
        let classes = self.hosts.classes.iter().zip(&self.by_class).filter(|_| self.hosts.has_classes());
        (std::mem::take(&mut self.ended), classes.map(report).collect())
    }
}
