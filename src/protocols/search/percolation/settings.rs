//! The settings of `percolation`, and the relay probability that follows from them.

use crate::actor::{Duration, Probability, SettingError, Setup};
use crate::protocols::search::settings::{Refresh, search_settings};

search_settings! {
    /// Percolation search, after Sarshar, Boykin and Roychowdhury.
    Settings {
        /// The steps of the random walk along which a peer leaves its content list.
        content_walk: u16 = 25,
        /// The steps of the random walk along which a query is implanted.
        query_walk: u16 = 25,
        /// Whether the query's walk splits in two at every step. It takes as many steps in all,
        /// in logarithmic time.
        branching: bool = false,
        /// The probability q of relaying a query over a link. Give this or `threshold_multiple`.
        probability: Option<Probability> = None,
        /// q as a multiple of the graph's percolation threshold, which on an `[overlay]` each peer
        /// estimates. With neither setting it is 1.5, or with `escalate` q starts at 1/256.
        threshold_multiple: Option<f64> = None,
        /// Whether q doubles with each attempt.
        escalate: bool = false,
        /// How often a peer implants its content list anew. By default 30m, and 2m on an
        /// `[overlay]`, with a `lifetime` under 30m, or once a peer has learnt that peers come and go.
        refresh: Option<Duration> = None,
        /// How long a peer keeps a list that was left with it. By default a twentieth longer than
        /// `refresh`, so that a list is on one walk at a time.
        lifetime: Option<Duration> = None,
        #[serde(skip)]
        first_chance: FirstChance = FirstChance::default(),
        #[serde(skip)]
        threshold: Option<f64> = None,
    }
}

/// The relay probability of a search's first attempt.
#[derive(Clone, Copy)]
pub(super) enum FirstChance {
    Fixed(f64),
    /// This multiple of the origin's own estimate of the threshold.
    OfEstimate(f64),
}

impl Default for FirstChance {
    fn default() -> Self {
        Self::Fixed(Settings::ESCALATE_FROM)
    }
}

impl Settings {
    const DEFAULT_MULTIPLE: f64 = 1.5;
    const ESCALATE_FROM: f64 = 1.0 / 256.0;

    pub(super) fn prepare(&mut self, setup: &Setup<'_>) -> Result<(), SettingError> {
        self.prepare_shared(setup)?;
        let is_shorter_than = |period: Duration| self.lifetime.is_some_and(|lifetime| lifetime < period);
        let given = self.refresh.or(is_shorter_than(Refresh::USUAL.at_rest).then_some(Refresh::USUAL.in_turnover));
        let refresh = self.shared.refresh_every(given, setup)?.at_rest;
        if is_shorter_than(refresh) {
            let cause = format!("lists would expire before they are renewed; use at least `refresh`, \"{refresh}\"");
            return Err(SettingError::new("lifetime", cause));
        }
        if self.branching && self.query_walk < 2 {
            return Err(SettingError::new("branching", "the walk is too short to split; raise `query_walk`"));
        }
        if !self.escalate {
            self.shared.refuse_idle_retry()?;
        } else if self.attempts == Some(1) {
            return Err(SettingError::new("attempts", "`escalate` needs a second attempt; use more, or remove this"));
        }
        self.threshold = setup.degrees().and_then(threshold);
        self.first_chance = self.choose_first_chance(setup.degrees().is_some())?;
        Ok(())
    }

    fn choose_first_chance(&self, has_graph: bool) -> Result<FirstChance, SettingError> {
        let refuse = |cause: String| Err(SettingError::new("threshold_multiple", cause));
        match (self.probability, self.threshold_multiple) {
            (Some(_), Some(_)) => refuse("this and `probability` both set q; keep one of them".into()),
            (Some(q), None) if self.escalate && q.get() == 0.0 => {
                Err(SettingError::new("probability", "`escalate` cannot double 0; start higher, or remove this"))
            }
            (Some(q), None) => Ok(FirstChance::Fixed(q.get())),
            (None, None) if self.escalate => Ok(FirstChance::Fixed(Self::ESCALATE_FROM)),
            (None, None) if !has_graph => Ok(FirstChance::OfEstimate(Self::DEFAULT_MULTIPLE)),
            (None, None) => Ok(FirstChance::Fixed(self.threshold.map_or(1.0, |q| q * Self::DEFAULT_MULTIPLE).min(1.0))),
            (None, Some(multiple)) if !(multiple.is_finite() && multiple > 0.0) => {
                refuse(format!("{multiple} is not a positive number; use one such as 1.25"))
            }
            (None, Some(multiple)) if !has_graph => Ok(FirstChance::OfEstimate(multiple)),
            (None, Some(multiple)) => match self.threshold {
                None => refuse(
                    "this graph has no percolation threshold: its degrees are so low that <k> / (<k^2> - <k>) is not \
                     below 1; set `probability` or `escalate = true` instead"
                        .into(),
                ),
                Some(threshold) if multiple * threshold > 1.0 => {
                    let most = libm::floor(100.0 / threshold) / 100.0;
                    refuse(format!(
                        "{multiple} times this graph's threshold, {threshold:.4}, is above 1; use at most {most}"
                    ))
                }
                Some(threshold) => Ok(FirstChance::Fixed(multiple * threshold)),
            },
        }
    }
}

/// q_c = <k> / (<k^2> - <k>), if that is below 1.
fn threshold(degrees: &[u32]) -> Option<f64> {
    let ends: f64 = degrees.iter().map(|&k| f64::from(k)).sum();
    let onward: f64 = degrees.iter().map(|&k| f64::from(k) * f64::from(k.saturating_sub(1))).sum();
    (ends < onward).then(|| ends / onward)
}
