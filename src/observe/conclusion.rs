//! The figures of a run, which are taken at its `duration`, and its checks as they stand.

use super::capture::AdversaryReport;
use super::operation_figures::sum_up;
use super::overlay::Overlay;
use super::summary::{Extremes, Messages, OverlayReport, PeerCounts, PromiseKind, Summary};
use super::{Account, Observations, Observer, Snapshot, Tally};
use crate::actor::{Mark, PeerId, Target, Time};
use crate::population::Turnover;

type VisitAccount<'a> = dyn FnMut(PeerId, Account) + 'a;

impl Observer {
    /// Takes a last observation, and sums up. Whatever follows is the final check, and changes no figure.
    pub fn conclude(&mut self, snapshot: &dyn Snapshot, tally: &Tally, now: Time, turnover: Turnover) -> Observations {
        if self.series.rows.last().is_none_or(|row| row.time_ms < now.millis()) {
            self.next_row = now;
            self.observe(snapshot, &tally.traffic, now, turnover);
        }
        let (overlay, _) = self.known.take().unwrap_or_else(|| (Overlay::of(self.links(snapshot)), None));
        let received = snapshot.received();
        received.iter().for_each(|&count| self.load.record(count));
        let (traffic, total) = (&tally.traffic, tally.traffic.total());
        self.broadcasts.close_all(now, &self.truth);
        self.hear_of_broadcasts();
        self.operations.forget_broadcasts();
        self.promises.end_stretch(now, &self.truth);
        let (mut rows, mut arrivals) = (self.operations.take_rows(), Vec::new());
        let mut operations = sum_up(&mut rows, tally, &self.facts, now);
        for (index, (workload, report)) in self.facts.workloads.iter().zip(&mut operations).enumerate() {
            self.promises.add_figures(index, report);
            if workload.target == Target::Everyone {
                self.broadcasts.report((index, &workload.name), report, &mut arrivals);
            }
        }
        self.series.add_operations(&rows, now);
        let (mut shape, mut looks) = (overlay.report(self.facts.seed), self.series.extremes());
        if self.facts.topology.is_none() && !self.recovery.has_seen_links && overlay.peers.len() > 1 {
            shape = OverlayReport { peers: shape.peers, ..Default::default() };
            looks = Extremes { count: looks.count, min_peers: looks.min_peers, ..Default::default() };
        }
        let summary = Summary {
            format: Summary::FORMAT,
            engine: Summary::ENGINE,
            scenario: self.facts.scenario.clone(),
            seed: self.facts.seed,
            digest: format!("{:016x}", tally.digest),
            partial: now < self.facts.end,
            virtual_ms: now.millis(),
            peers: PeerCounts {
                live: overlay.peers.len() as u64,
                contact_requests: traffic.contact_requests,
                ..self.peers
            },
            messages: Messages {
                sent: total.sent,
                duplicated: traffic.duplicated,
                corrupted: self.facts.has_bytes.then_some(traffic.corrupted),
                delivered: total.delivered,
                in_flight: tally.in_flight,
                bytes: total.bytes,
                wire_bytes: Some(traffic.wire_bytes),
                dropped: traffic.dropped,
                stopped_by_nat: self.facts.hosts.has_nat().then_some(traffic.stopped_by_nat),
                by_kind: self.facts.kinds.iter().cloned().zip(traffic.by_kind.iter().copied()).collect(),
            },
            connections: self.facts.uses_connections.then_some(traffic.connections),
            adversary: AdversaryReport::of(&self.facts, &self.truth, traffic, &rows, overlay.capture),
            disk: traffic.disk,
            sometimes: self.marks.by_name(&self.facts.marks.sometimes, Mark::State),
            rare_paths: self.marks.by_name(&self.facts.marks.rare_paths, Mark::RarePath),
            operations: self.facts.workloads.iter().map(|it| it.name.clone()).zip(operations).collect(),
            load: self.load.distribution(),
            overlay: shape,
            looks,
            detector: self.suspicions,
            protocol: snapshot.figures(self.surroundings(now, traffic, &overlay.cut_off)).0,
            faults: self.recovery.report(),
            ..Summary::default()
        };
        let (series, places) = (std::mem::take(&mut self.series.rows), snapshot.places());
        Observations {
            summary,
            operations: rows,
            series,
            arrivals,
            lives: Default::default(),
            overlay,
            places,
            received,
        }
    }

    /// Adds the lives and the classes of hosts, given the accounts of those who are still there. It comes
    /// after [`conclude`](Self::conclude), so that the rows can have the memory of its snapshot.
    pub fn close_accounts(
        &mut self,
        accounts: &mut dyn FnMut(&mut VisitAccount<'_>),
        now: Time,
        observations: &mut Observations,
    ) {
        if self.lives.are_wanted() {
            accounts(&mut |peer, account| {
                let while_live = self.live_since(peer).map(|since| (since, now));
                self.lives.close(peer, account, while_live);
            });
            (observations.lives, observations.summary.hosts) = self.lives.finish();
        }
        self.lives.keeps_rows = false;
    }

    /// Adds the invariants, the promises and the caveats, after the final check if there is one.
    pub fn add_checks(&mut self, summary: &mut Summary) {
        self.check_history();
        summary.invariants = self.invariant_reports();
        summary.promises.splice(..0, self.promises.report());
        if summary.final_check.is_none() && self.facts.read_back.is_some() && !self.truth.stored().is_empty() {
            summary.promises.push(super::ReadBack::not_made());
        }
        summary.add_caveats();
        summary.add_caveats_of(&self.facts);
        if summary.promises.iter().any(|it| it.kind == PromiseKind::Success) {
            summary.add_caveat_of_graph(self.giant.count_excluded(&self.truth), self.truth.live());
        }
    }

    /// For each workload, how many of its operations ended on a settled network or in the final check.
    pub fn settled_operations(&self) -> Vec<u64> {
        let accounts = self.promises.accounts.iter();
        accounts.map(|it| it.settled.asked + it.last_round.as_ref().map_or(0, |(sample, _)| sample.asked)).collect()
    }
}
