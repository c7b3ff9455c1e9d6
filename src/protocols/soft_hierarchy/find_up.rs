//! How the observer judges `find-up`: each answer, and whether all of them together are a uniform draw.

use std::collections::BTreeMap;

use super::settings::FindUpRule;
use crate::actor::{Answer, Key, Operation, PeerId, Request, Target, Truth, Verdict, Violation};

/// Each top claims this, and no peer claims anything else.
pub(super) const TOP: Key = Key(0);

pub(super) fn operation(rule: FindUpRule) -> Operation {
    let find_up = Operation::gathering("find-up", Target::Keyless, |truth, _, answer, _| {
        match answer.peer.is_some_and(|found| truth.is_live(found)) {
            // With several tops, a live peer is no wrong answer, but neither was it drawn among all.
            true if truth.claims().filter(|&(_, top)| truth.is_honest(top)).nth(1).is_some() => Verdict::Pending,
            is_live => is_live.into(),
        }
    });
    if rule == FindUpRule::Weighted { find_up.judged_together("uniform", are_uniform) } else { find_up }
}

fn are_uniform(truth: &Truth, answers: &[(Request, Answer)]) -> Result<(), Violation> {
    let mut counts: BTreeMap<PeerId, u64> = BTreeMap::new();
    answers.iter().flat_map(|(_, answer)| answer.peer).for_each(|peer| *counts.entry(peer).or_default() += 1);
    let most_drawn = counts.iter().max_by_key(|&(_, count)| count);
    match most_drawn.filter(|_| is_skewed(&counts.values().copied().collect::<Vec<_>>(), truth.live())) {
        Some((&peer, most)) => {
            let (draws, drawn, live) = (answers.len(), counts.len(), truth.live());
            let words = format!("{draws} draws gave {drawn} of the {live} live peers, and peer {peer} {most} times");
            Err(Violation::new([peer], words))
        }
        None => Ok(()),
    }
}

/// Whether the `counts` of those drawn among so many `peers` are a million times likelier if the peers' chances
/// differ by a quarter or more than if they are equal, or differ by the tenth that loss and retries can cause.
///
/// This is a Bayes factor. Unlike a chi-square test it also holds for far fewer draws than peers: by Markov's
/// inequality, a uniform draw fails it less than once in a million.
fn is_skewed(counts: &[u64], peers: usize) -> bool {
    const SKEWED: [f64; 6] = [16.0, 4.0, 1.0, 0.25, 0.02, 0.001];
    const NEARLY_EVEN: f64 = 100.0;
    let (peers, draws) = (peers as f64, counts.iter().sum::<u64>() as f64);
    // The chances are from a Dirichlet law, and so differ by 1 / sqrt(concentration).
    let log_likelihood = |concentration: f64| {
        let rise = |from: f64, steps: f64| libm::lgamma(from + steps) - libm::lgamma(from);
        counts.iter().map(|&count| rise(concentration, count as f64)).sum::<f64>() - rise(peers * concentration, draws)
    };
    let even = log_likelihood(NEARLY_EVEN).max(-draws * libm::log(peers));
    SKEWED.into_iter().any(|concentration| log_likelihood(concentration) - even > libm::log(1e6 * SKEWED.len() as f64))
}

#[cfg(test)]
mod tests {
    use super::is_skewed;
    use crate::actor::Rng;

    /// How many of 200 samples count as skewed, if only the first `reached` of the peers are ever drawn.
    fn skewed(draws: usize, reached: usize, peers: usize) -> usize {
        let sample = |seed: &u64| {
            let (mut rng, mut counts) = (Rng::new(*seed), vec![0; reached]);
            (0..draws).for_each(|_| counts[rng.index(reached)] += 1);
            is_skewed(&counts, peers)
        };
        (0..200).filter(sample).count()
    }

    #[test]
    fn a_uniform_draw_passes_at_any_size() {
        for (draws, peers) in [(1, 1), (100, 1), (5, 2), (100, 3), (100, 100), (100, 10_000), (20_000, 50)] {
            assert_eq!(skewed(draws, peers, peers), 0, "{draws} among {peers}");
        }
    }

    #[test]
    fn a_draw_that_leaves_peers_out_fails() {
        for (draws, reached, peers) in [(10, 1, 50), (100, 1, 2), (100, 30, 500), (1_000, 250, 500), (20_000, 45, 50)] {
            assert_eq!(skewed(draws, reached, peers), 200, "{draws} among {reached} of {peers}");
        }
    }
}
