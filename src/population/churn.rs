//! The `[churn]` table: how peers come and go by themselves.

use std::path::PathBuf;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::lengths::Lengths;
use crate::actor::{Duration, Probability, SettingError, Time};
use crate::formats::{self, Sessions, TimeUnit, TraceColumns, TraceFormat, TraceSettings};
use crate::text::counted;

/// How peers come and go: by a model (`session`, or a `preset`), or by replaying a `trace`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct ChurnSpec {
    /// When churn begins. Default: when the first peers have all started. With a `trace`: the time in
    /// the trace at which the run begins, by default "0s".
    pub from: Option<Duration>,
    /// When churn stops; from then on nobody comes or goes. Default: the end of the run.
    pub until: Option<Duration>,
    /// Published fits that stand in for `session`, and for `offline` when peers rejoin.
    pub preset: Option<Preset>,
    /// How peers arrive. Default: "rejoin" if `offline` is given, else "poisson".
    pub arrivals: Option<Arrivals>,
    /// How long a peer stays.
    pub session: Option<Lengths>,
    /// How long a peer stays away before it rejoins.
    pub offline: Option<Lengths>,
    /// The share of departures that say goodbye. The rest are crashes.
    #[serde(default = "half")]
    pub graceful: Probability,
    /// An availability trace to replay, relative to the scenario.
    pub trace: Option<PathBuf>,
    /// The trace's layout, if it is not to be recognised from the content.
    pub format: Option<TraceFormat>,
    /// Where the trace has its peers and times, if that is not to be recognised.
    pub columns: Option<TraceColumns>,
    /// What the trace's numbers count. Default: what its header says, or else seconds.
    pub unit: Option<TimeUnit>,
    /// Whether the trace's 3/4/2024 is in April, if none of its dates shows that.
    pub day_first: Option<bool>,
}

fn half() -> Probability {
    Probability::new(0.5)
}

/// A published churn model.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Preset {
    /// The Weibull fits of Steiner et al. to the KAD network.
    Kad,
}

/// How peers arrive. On a `[topology]`, a newcomer takes a place that someone has left.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Arrivals {
    /// New peers arrive at random, at the rate peers / mean session.
    Poisson,
    /// A new peer arrives whenever one departs.
    Replace,
    /// Each peer comes back to its address, with fresh state, after a time `offline`.
    Rejoin,
}

#[derive(Clone)]
pub(crate) struct Churn {
    pub from: Time,
    pub until: Time,
    pub graceful: f64,
    pub(super) source: Source,
}

#[derive(Clone)]
pub(super) enum Source {
    Model { session: Lengths, renewal: Renewal },
    Trace(Arc<Sessions>),
}

#[derive(Clone, Copy)]
pub(super) enum Renewal {
    Poisson,
    Replace,
    Rejoin(Lengths),
}

impl ChurnSpec {
    /// Reads the trace, if there is one. It comes first, since it decides the number of peers.
    pub fn read_trace(&self) -> Result<Option<Sessions>, SettingError> {
        let Self { format, unit, day_first, ref columns, .. } = *self;
        let Some(path) = &self.trace else {
            let given = [format.is_some(), columns.is_some(), unit.is_some(), day_first.is_some()];
            let unused =
                ["format", "columns", "unit", "day_first"].into_iter().zip(given).find(|&(_, is_given)| is_given);
            let refuse =
                |(key, _)| Err(SettingError::new(key, format!("only a trace has `{key}`; give `trace`, or remove it")));
            return unused.map_or(Ok(None), refuse);
        };
        let modelled = [
            ("preset", self.preset.is_some()),
            ("arrivals", self.arrivals.is_some()),
            ("session", self.session.is_some()),
            ("offline", self.offline.is_some()),
        ];
        if let Some((key, _)) = modelled.iter().find(|(_, given)| *given) {
            return Err(SettingError::new(
                *key,
                format!("the trace decides who comes and goes; remove `{key}` or `trace`"),
            ));
        }
        let sessions =
            formats::read_sessions(path, TraceSettings { format, columns: columns.as_ref(), unit, day_first });
        let sessions = sessions.map_err(|error| SettingError::new("trace", error.to_string()))?;
        window(sessions, self.from.unwrap_or_default()).map(Some)
    }

    /// Checks the table and fills in its defaults.
    pub fn check(
        &mut self,
        trace: Option<Arc<Sessions>>,
        join_over: Duration,
        duration: Duration,
    ) -> Result<Churn, SettingError> {
        let (from, source) = match trace {
            Some(sessions) => (Duration::ZERO, Source::Trace(sessions)),
            None => (*self.from.get_or_insert(join_over), self.model()?),
        };
        let until = *self.until.get_or_insert(duration);
        if self.trace.is_some() && self.from.is_some() && until > duration {
            let cause = format!("it is a time in the run, not in the trace, and the run ends at {duration}; remove it");
            return Err(SettingError::new("until", cause));
        }
        let (from, until) = super::times::span(("from", from), until, duration)?;
        Ok(Churn { from, until, graceful: self.graceful.get(), source })
    }

    fn model(&mut self) -> Result<Source, SettingError> {
        let usual = if self.offline.is_some() { Arrivals::Rejoin } else { Arrivals::Poisson };
        let arrivals = *self.arrivals.get_or_insert(usual);
        if let Some(Preset::Kad) = self.preset.take() {
            if self.session.is_some() {
                return Err(SettingError::new(
                    "preset",
                    "the preset gives the session lengths; remove it or `session`",
                ));
            }
            let weibull = |shape, minutes| Lengths::Weibull { shape, scale: Duration::from_mins(1).mul_f64(minutes) };
            self.session = Some(weibull(0.61511, 169.5385));
            if arrivals == Arrivals::Rejoin {
                self.offline.get_or_insert(weibull(0.47648, 413.6765));
            }
        }
        let example = "{ kind = \"exponential\", mean = \"1h\" }";
        let session = self.session.ok_or_else(|| {
            SettingError::new(
                "",
                format!("churn needs session lengths; add session = {example}, a `preset` or a `trace`"),
            )
        })?;
        let renewal = match (arrivals, self.offline) {
            (Arrivals::Poisson, None) => Renewal::Poisson,
            (Arrivals::Replace, None) => Renewal::Replace,
            (Arrivals::Rejoin, Some(offline)) => {
                Renewal::Rejoin(offline.check().map_err(|error| error.within("offline"))?)
            }
            (Arrivals::Rejoin, None) => {
                return Err(SettingError::new(
                    "arrivals",
                    format!("rejoining needs a time away; add offline = {example}"),
                ));
            }
            (_, Some(_)) => {
                return Err(SettingError::new(
                    "offline",
                    "only peers that rejoin are offline; set arrivals = \"rejoin\"",
                ));
            }
        };
        Ok(Source::Model { session: session.check().map_err(|error| error.within("session"))?, renewal })
    }
}

/// The trace from the time `from` on, which becomes time 0.
fn window(mut trace: Sessions, from: Duration) -> Result<Sessions, SettingError> {
    let last = changes(&trace).max().unwrap_or_default();
    if from > Duration::ZERO && last <= Time::ZERO + from {
        return Err(SettingError::new(
            "from",
            format!("nobody in the trace comes or goes after {last}; make it earlier"),
        ));
    }
    trace.sessions.retain(|session| session.end > Time::ZERO + from);
    for session in &mut trace.sessions {
        session.start = session.start - from;
        session.end = if session.end == Time::NEVER { Time::NEVER } else { session.end - from };
    }
    trace.sessions.sort_by_key(|session| (session.start, session.peer));
    Ok(trace)
}

/// When peers come or go, other than at time 0.
fn changes(trace: &Sessions) -> impl Iterator<Item = Time> {
    trace.sessions.iter().flat_map(|it| [it.start, it.end]).filter(|&at| at > Time::ZERO && at != Time::NEVER)
}

impl Churn {
    /// What is to be said of a trace in which hardly anyone comes or goes while it is replayed.
    pub fn lull(&self) -> Option<String> {
        /// It is a lull if there is less than one change for so many peers.
        const FEW: usize = 20;
        let trace = self.trace()?;
        let peers = trace.sessions.iter().filter(|session| session.start < self.until).count();
        let within = changes(trace).filter(|&at| at < self.until).count();
        let next = changes(trace).filter(|&at| at >= self.until).min().filter(|_| within * FEW < peers.max(1))?;
        Some(format!(
            "the churn trace's peers hardly come or go in the {} that are replayed: {} among {}, and the next is {} \
             later; raise `duration`, or pick another window with churn.from",
            self.until,
            counted(within, "change"),
            counted(peers, "peer"),
            next - self.until
        ))
    }

    pub fn trace(&self) -> Option<&Sessions> {
        match &self.source {
            Source::Trace(sessions) => Some(sessions),
            Source::Model { .. } => None,
        }
    }
}
