//! The `[sweep]` table: what to vary, and what to make of the results.

use serde::{Deserialize, Serialize};
use toml::Table;

use super::typed::typed;
use super::{Scenario, ScenarioError};

type AnyTable = serde_json::Map<String, serde_json::Value>;

/// The runs that `peerlab sweep` makes of this scenario: every combination of the values below,
/// each with several seeds.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
pub(crate) struct SweepSpec {
    /// How many seeds each combination gets, counting up from the scenario's `seed`. Default: 5.
    pub seeds: Option<u64>,
    /// Sets of named cases, as in `[sweep.cases.rule]` with `paper = {}` and
    /// `ours = { "protocol.floor" = 8 }`. Each case sets any keys.
    #[cfg_attr(feature = "schema", schemars(with = "AnyTable"))]
    pub cases: Table,
    /// Groups of keys whose lists of values are walked in step, not combined.
    #[cfg_attr(feature = "schema", schemars(with = "Vec<AnyTable>"))]
    pub together: Vec<Table>,
    /// A list of values for each key, as in `"network.loss" = [0, 0.01, 0.1]`.
    #[cfg_attr(feature = "schema", schemars(with = "AnyTable"))]
    pub vary: Table,
    /// Further metrics, by formula, as in `each = "messages.sent / peers.live"`.
    #[cfg_attr(feature = "schema", schemars(with = "AnyTable"))]
    pub metrics: Table,
    /// Statements to hold against the results.
    pub claim: Vec<ClaimSpec>,
    /// The charts of the report. Default: the main metrics against the varied keys.
    pub plot: Vec<PlotSpec>,
}

/// A statement, the figure that tests it, and the range in which it holds.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct ClaimSpec {
    /// The claim, in words.
    pub says: String,
    /// Where it is made, such as "Table III".
    pub source: Option<String>,
    /// The figure that is claimed: a number, or words such as "O(log N)".
    pub paper: Option<PaperFigure>,
    /// The figure that tests it. It is worked out for each seed, which gives its interval.
    pub measure: MeasureSpec,
    /// Subtracted from `measure`.
    pub minus: Option<MeasureSpec>,
    /// Divides `measure`, after any `minus`.
    pub over: Option<MeasureSpec>,
    /// It holds within this share of `paper`: 0.1 is 10% either way.
    pub within: Option<f64>,
    /// It holds at this value or more.
    pub min: Option<f64>,
    /// It holds at this value or less.
    pub max: Option<f64>,
    /// Whether it is a claim about every run, not about their mean. The worst seed then decides.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub every_seed: bool,
    /// What a reader should know about the verdict.
    pub note: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(untagged, expecting = "the paper's figure is a number, or words in quotes")]
pub(crate) enum PaperFigure {
    Number(f64),
    Words(String),
}

/// One number from the runs of one seed. Where `at` leaves several combinations, `when`, `slope`
/// or `take` makes one number of them.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct MeasureSpec {
    /// A metric, or a formula of metrics and varied keys.
    pub of: String,
    /// Keeps the combinations in which each of these varied keys has this value, or one of a list.
    #[serde(default)]
    #[cfg_attr(feature = "schema", schemars(with = "AnyTable"))]
    pub at: Table,
    /// Interpolates to where another metric first reaches a value, as in `{ hit_rate = 0.9 }`.
    #[serde(default)]
    #[cfg_attr(feature = "schema", schemars(with = "AnyTable"))]
    pub when: Table,
    /// The least-squares slope against this varied key, metric or formula.
    pub slope: Option<String>,
    /// Interpolate the logarithm, and fit the slope on log-log axes.
    #[serde(default)]
    pub log: bool,
    /// The least, greatest or mean value.
    pub take: Option<Take>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Take {
    Min,
    Max,
    Mean,
}

/// A chart, with a curve for each combination of the varied keys that `x` and `at` leave free.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct PlotSpec {
    /// Its heading.
    pub title: String,
    /// A varied key, metric or formula; or a list of numbers, one for each entry of `y`.
    pub x: Abscissa,
    /// A metric or formula, or a list of them.
    pub y: Formulas,
    /// The varied key that changes along a curve. Default: the one in `x`, or else the last.
    pub along: Option<String>,
    /// Keeps the combinations in which each of these varied keys has this value, or one of a list.
    #[serde(default)]
    #[cfg_attr(feature = "schema", schemars(with = "AnyTable"))]
    pub at: Table,
    /// Interpolates each point, over the other varied keys, to where a metric reaches a value.
    #[serde(default)]
    #[cfg_attr(feature = "schema", schemars(with = "AnyTable"))]
    pub when: Table,
    /// What the x axis shows, with its unit.
    pub x_label: Option<String>,
    /// What the y axis shows, with its unit.
    pub y_label: Option<String>,
    /// Whether the x axis is logarithmic.
    #[serde(default)]
    pub log_x: bool,
    /// Whether the y axis is logarithmic.
    #[serde(default)]
    pub log_y: bool,
    /// Published figures to draw beside the measured ones.
    #[serde(default)]
    pub paper: Vec<PaperCurve>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(untagged, expecting = "x is a key, metric or formula in quotes, or a list of numbers")]
pub(crate) enum Abscissa {
    Formula(String),
    Numbers(Vec<f64>),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(untagged, expecting = "y is a metric or formula in quotes, or a list of them")]
pub(crate) enum Formulas {
    One(String),
    Several(Vec<String>),
}

/// Published figures.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct PaperCurve {
    /// Their name in the legend.
    pub label: String,
    /// Pairs of x and y.
    pub points: Vec<[f64; 2]>,
    /// Draw a dashed line through them, in place of marks.
    #[serde(default)]
    pub line: bool,
}

impl Formulas {
    pub fn all(&self) -> &[String] {
        match self {
            Self::One(formula) => std::slice::from_ref(formula),
            Self::Several(formulas) => formulas,
        }
    }
}

impl SweepSpec {
    /// The table of a scenario, whose other tables may still lack the keys that it varies.
    pub fn of(scenario: &Scenario) -> Result<Self, ScenarioError> {
        let read = scenario.table().get("sweep").map_or(Ok(Self::default()), typed);
        read.map_err(|error| scenario.blame(error.within("sweep")))
    }
}
