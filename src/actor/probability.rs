//! A number that is known to lie in [0, 1].

use std::borrow::Cow;

#[cfg(feature = "schema")]
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};

/// A probability or a share. A scenario that gives one outside [0, 1] is refused.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd, Serialize, Deserialize)]
#[serde(try_from = "f64")]
pub struct Probability(f64);

impl Probability {
    /// The probability `value`.
    ///
    /// # Panics
    ///
    /// If `value` is outside [0, 1]. Use `try_from` for a number that is not a constant.
    pub const fn new(value: f64) -> Self {
        assert!(value >= 0.0 && value <= 1.0, "a probability lies between 0 and 1");
        Self(value)
    }

    /// The number.
    pub const fn get(self) -> f64 {
        self.0
    }
}

impl TryFrom<f64> for Probability {
    type Error = String;

    fn try_from(value: f64) -> Result<Self, String> {
        if (0.0..=1.0).contains(&value) {
            Ok(Self(value))
        } else if value > 1.0 && value <= 100.0 {
            Err(format!("{value} is not between 0 and 1; for {value}%, write {}", value / 100.0))
        } else {
            Err(format!("{value} is not between 0 and 1"))
        }
    }
}

#[cfg(feature = "schema")]
impl JsonSchema for Probability {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> Cow<'static, str> {
        "Probability".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": "number", "title": "probability", "minimum": 0, "maximum": 1 })
    }
}
