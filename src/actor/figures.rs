//! A protocol's own results.

use serde::Serialize;
use serde_json::{Map, Value};

use crate::stats::{Histogram, slope};

/// The `protocol` section of a summary, which `[[expect]]` and sweeps can read.
#[derive(Debug, Default)]
pub struct Figures(pub(crate) Map<String, Value>);

impl Figures {
    /// Reports a number, or any list or table of them. A number that is not finite becomes `null`.
    pub fn set(&mut self, name: &str, figure: impl Serialize) {
        self.0.insert(name.to_owned(), serde_json::to_value(figure).unwrap_or(Value::Null));
    }

    /// Reports the `count`, `mean`, `min`, `p50`, `p90`, `p99` and `max` of `samples`.
    pub fn distribution(&mut self, name: &str, samples: impl IntoIterator<Item = u64>) {
        self.set(name, samples.into_iter().collect::<Histogram>().distribution());
    }

    /// Reports the slope of the least-squares line through `points`, which are (x, y). It is `null` unless x varies.
    pub fn slope(&mut self, name: &str, points: &[(f64, f64)]) {
        self.set(name, slope(points));
    }
}
