//! Makes a new schedule from one that reached something rare.
//!
//! A seed replays a run for as long as its faults are the same. So a variation that keeps the seed,
//! and the faults up to some moment, comes to that very moment again, and can try something else from there.

use super::case::Case;
use super::leads::Lead;
use super::schedule::{Bounds, TRIES_FOR_A_FAIR_FAULT, fresh_seed};
use crate::actor::{Duration, Mark, PeerId, Rng};
use crate::population::{Draw, FaultKind, GRAIN, GroupsSpec, time_up_to};

/// How long after a moment a further fault may begin.
const LONGEST_WAIT: Duration = Duration::from_secs(10);
const INSTANT: Duration = Duration::from_micros(1);

impl Bounds<'_> {
    /// A variation that keeps to the bounds, if one can be found.
    pub fn vary(&self, lead: &Lead, rng: &mut Rng) -> Option<Case> {
        let attempt = |_| {
            let mut case = Case::clone(&lead.case);
            match lead.moment {
                Some((mark, at, peer)) if rng.chance(0.9) => {
                    self.go_on_from(&mut case, mark, at.since_start(), peer, rng)?
                }
                _ => self.alter(&mut case, rng)?,
            }
            case.file.duration = self.base.file.duration;
            (case.drawn().len() <= self.spec.max_faults && self.is_fair(&case)).then(|| self.finish(case))
        };
        (0..TRIES_FOR_A_FAIR_FAULT).find_map(attempt)
    }

    /// Has other faults follow the moment at which `peer` came to `mark`.
    fn go_on_from(&self, case: &mut Case, mark: Mark, moment: Duration, peer: PeerId, rng: &mut Rng) -> Option<()> {
        let (given, next) = (case.given, moment / INSTANT.as_nanos() * INSTANT.as_nanos() + INSTANT);
        case.retain_faults(|index, fault| index < given || fault.at <= moment);
        for fault in case.file.fault[given..].iter_mut().filter(|fault| fault.end() > next) {
            if rng.chance(0.5) {
                fault.move_end(fault.end().min(next + time_up_to(LONGEST_WAIT, rng)));
            }
        }
        if mark == Mark::LateSync && self.draws.iter().any(|draw| draw.name == Draw::RESTART.name) {
            self.add_fault(case, Draw::RESTART, next, Some(peer), rng)?;
        }
        let room = self.spec.max_faults.saturating_sub(case.drawn().len());
        for _ in 0..room.min(1 + rng.index(3)) {
            let at = next + if rng.chance(0.3) { Duration::ZERO } else { time_up_to(LONGEST_WAIT, rng) };
            let (draw, victim) = (*rng.pick(&self.draws)?, rng.chance(0.5).then_some(peer));
            self.add_fault(case, draw, at, victim, rng)?;
        }
        case.drawn().iter().any(|fault| fault.at > moment).then_some(())
    }

    /// Adds a fault, replaces one, or takes another seed.
    fn alter(&self, case: &mut Case, rng: &mut Rng) -> Option<()> {
        if rng.chance(0.25) {
            case.file.seed = fresh_seed(rng);
            return Some(());
        } else if !case.drawn().is_empty() && (rng.chance(0.3) || case.drawn().len() == self.spec.max_faults) {
            case.file.fault.remove(case.given + rng.index(case.drawn().len()));
        }
        let (draw, (at, _)) = (*rng.pick(&self.draws)?, self.span(case, rng));
        self.add_fault(case, draw, at, None, rng)
    }

    fn add_fault(
        &self,
        case: &mut Case,
        draw: Draw,
        at: Duration,
        victim: Option<PeerId>,
        rng: &mut Rng,
    ) -> Option<()> {
        if !(self.spec.from..=self.until - GRAIN).contains(&at) {
            return None;
        }
        let mut fault = self.fault(draw, (at, self.length_from(at, rng)), case, rng);
        // Only the first peers have names, and a server always comes back.
        let can_be_named = |peer: &PeerId| peer.number() < case.peers as u64 || (peer.is_server() && fault.end() > at);
        if let Some(peers) = victim.filter(can_be_named).map(|peer| vec![self.name(peer)]) {
            match &mut fault.kind {
                FaultKind::Join {} => {}
                FaultKind::Partition { groups, .. } => *groups = Some(GroupsSpec::Lists(vec![peers])),
                _ => (fault.peers, fault.count, fault.highest_degree) = (Some(peers), None, None),
            }
        }
        case.file.fault.push(fault);
        Some(())
    }
}
