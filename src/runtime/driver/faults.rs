//! The driver's timeline of faults.

use std::collections::BTreeSet;

use super::Driver;
use crate::actor::{PeerId, Rng, Stream, Time};
use crate::network::{Conditions, Disruption, Partition};
use crate::population::{Action, Fault, Groups, Whom};
use crate::runtime::Engine;
use crate::runtime::event::Instruction;
use crate::sorting::SortCold;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Edge {
    /// First, so that one fault can take over from another at the same instant.
    End,
    Begin,
    /// The end of a fault that takes no time.
    Pass,
}

#[derive(Default)]
pub(super) struct Timeline {
    /// Each fault, with the peers that it struck and the lives that they were in.
    faults: Vec<(Fault, Vec<(PeerId, u32)>)>,
    due: BTreeSet<(Time, Edge, usize)>,
    conditions: Conditions,
}

impl Timeline {
    /// Adds a fault, and returns its number.
    pub fn add(&mut self, fault: Fault) -> usize {
        let number = self.faults.len();
        self.due.insert((fault.at, Edge::Begin, number));
        let is_instant = matches!(fault.action, Action::Depart(_) | Action::Join(_));
        if let Some(until) = fault.until.or(is_instant.then_some(fault.at)) {
            self.due.insert((until, if until > fault.at { Edge::End } else { Edge::Pass }, number));
        }
        self.faults.push((fault, Vec::new()));
        number
    }

    /// Sets the end of a fault that has begun, and had none.
    pub fn end(&mut self, number: usize, at: Time) {
        self.due.insert((at, Edge::End, number));
    }

    pub fn next_due(&self) -> Time {
        self.due.first().map_or(Time::NEVER, |&(at, ..)| at)
    }
}

impl Driver {
    /// Begins and ends the faults that are due now.
    pub(super) fn apply_faults(&mut self, engine: &mut dyn Engine) {
        let mut has_looked = false;
        while self.timeline.next_due() <= self.now
            && let Some((_, edge, number)) = self.timeline.due.pop_first()
        {
            if edge == Edge::Begin {
                if !std::mem::replace(&mut has_looked, true) {
                    self.look(engine);
                }
                self.begin_fault(number, engine);
            } else {
                self.end_fault(number, engine);
            }
        }
        engine.set_conditions(&self.timeline.conditions);
    }

    fn begin_fault(&mut self, number: usize, engine: &mut dyn Engine) {
        let (fault, now) = (self.timeline.faults[number].0.clone(), self.now);
        let mut rng = Rng::stream(self.world.facts.seed, Stream::Faults, number as u64);
        let mut struck = self.choose(&fault.whom, &mut rng);
        if matches!(fault.action, Action::Pause | Action::Drift(_)) {
            struck.retain(|peer| self.roster.is_live(*peer) || self.servers_up.contains(peer));
        }
        match fault.action {
            Action::Depart(exit) => {
                struck.retain(|&peer| match peer.is_server() {
                    true => self.servers_up.remove(&peer).then(|| self.roster.end_life(peer)).is_some(),
                    false => self.roster.remove(peer, fault.until),
                });
                struck.iter().for_each(|&peer| engine.instruct(now, peer, Instruction::Depart(exit)));
            }
            Action::Partition { ref groups, one_way } => {
                let partition = match groups {
                    Groups::Shares(shares) => Partition::by_shares(shares, struck.clone(), one_way, &mut rng),
                    Groups::Lists(lists) => Partition::by_lists(lists, one_way),
                };
                self.timeline.conditions.impose(number, Disruption::Partition(partition));
            }
            Action::Burst(burst) => {
                let on = (!matches!(fault.whom, Whom::Everyone)).then(|| struck.iter().copied().collect());
                self.timeline.conditions.impose(number, Disruption::Burst(burst, on));
            }
            Action::Pause => struck.iter().for_each(|&peer| engine.instruct(now, peer, Instruction::Pause)),
            Action::Drift(drift) => {
                struck.iter().for_each(|&peer| {
                    engine.instruct(now, peer, Instruction::Drift { rate: 1.0 + drift, undo: false })
                });
            }
            Action::Join(count) => self.roster.add_crowd(count, now, fault.until.unwrap_or(now)),
        }
        let peers = if let Action::Join(count) = fault.action { count } else { struck.len() };
        tracing::info!(kind = fault.kind.name(), peers, "fault begins");
        self.observer.fault_began(number, fault.kind, now, peers);
        self.timeline.faults[number].1 = struck.into_iter().map(|peer| (peer, self.roster.life(peer))).collect();
    }

    fn end_fault(&mut self, number: usize, engine: &mut dyn Engine) {
        let (fault, struck) = &mut self.timeline.faults[number];
        let (fault, struck, now) = (fault.clone(), std::mem::take(struck), self.now);
        // A peer that has restarted since is rid of the fault already.
        let unchanged = struck.into_iter().filter(|&(peer, life)| self.roster.life(peer) == life);
        let struck: Vec<PeerId> = unchanged.map(|(peer, _)| peer).collect();
        match fault.action {
            Action::Depart(_) if fault.until.is_some() => {
                struck.into_iter().filter(|peer| peer.is_server()).for_each(|server| self.start(now, server, engine));
            }
            Action::Partition { .. } | Action::Burst(_) => self.timeline.conditions.lift(number),
            Action::Pause => struck.into_iter().for_each(|peer| engine.instruct(now, peer, Instruction::Resume)),
            Action::Drift(drift) => {
                struck
                    .into_iter()
                    .for_each(|peer| engine.instruct(now, peer, Instruction::Drift { rate: 1.0 + drift, undo: true }));
            }
            Action::Depart(_) | Action::Join(_) => {}
        }
        tracing::info!(kind = fault.kind.name(), "fault ends");
        self.observer.fault_ended(number, now);
    }

    fn choose(&self, whom: &Whom, rng: &mut Rng) -> Vec<PeerId> {
        let mut live = self.roster.live().to_vec();
        live.sort_unstable();
        let count = match *whom {
            Whom::Everyone => return live,
            Whom::Peers(ref peers) => return peers.clone(),
            Whom::Share(share) => (share * live.len() as f64).round() as usize,
            Whom::Count(count) | Whom::HighestDegree(count) => count,
        };
        if let Whom::HighestDegree(_) = whom {
            // Peers that start at this very instant have not been seen yet: their given links count.
            let topology = self.world.facts.topology.as_ref();
            let given = |peer: PeerId| topology.map_or(0, |it| it.graph.neighbours(peer.number() as usize).len());
            live.sort_cold_by_key(|&peer| std::cmp::Reverse(self.observer.degree(peer).unwrap_or_else(|| given(peer))));
        } else {
            rng.shuffle(&mut live);
        }
        live.truncate(count);
        live
    }
}
