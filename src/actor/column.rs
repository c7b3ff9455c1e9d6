//! How a setting names a column of a user's table.

use std::num::NonZeroUsize;

use serde::{Deserialize, Serialize};

/// A column: its name in the header, or its number, counted from 1.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(untagged, expecting = "a column is a name in quotes, or a number from 1")]
#[non_exhaustive]
pub enum Column {
    /// Its place, counted from 1.
    Number(NonZeroUsize),
    /// Its name in the header. Case and punctuation matter only where they tell two columns apart.
    Name(String),
}
