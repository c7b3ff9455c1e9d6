//! How values travel: a small one in the message that is about it, and a large one in chunks.

use std::ops::Range;

use serde::{Deserialize, Serialize, Serializer};

use super::{Entry, Version};
use crate::actor::{Key, PeerId, Value};

/// With its headers, a chunk fits in one packet.
const CHUNK: usize = 1_024;

/// Upkeep sends many entries at once, and mostly to peers that have them already.
const LARGEST_IN_UPKEEP: usize = 128;

/// Names a value that has to be fetched.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Label {
    pub key: Key,
    pub version: Version,
    size: u32,
}

impl Label {
    pub fn of(entry: &Entry) -> Self {
        Self { key: entry.key, version: entry.version, size: entry.value.as_str().len() as u32 }
    }

    /// All that labels of `key` can be.
    pub(super) fn all_of(key: Key) -> std::ops::RangeInclusive<Self> {
        Self { key, version: Version::LEAST, size: 0 }..=Self { key, version: Version::MOST, size: u32::MAX }
    }

    pub(super) fn chunks(self) -> Range<u32> {
        0..self.size.div_ceil(CHUNK as u32)
    }
}

/// Whether a request or its answer is too small for `value`.
pub(crate) fn is_large(value: &Value) -> bool {
    value.as_str().len() > CHUNK
}

/// An entry in a message.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Parcel {
    Whole(Entry),
    /// The peer that it comes from has the value.
    Label(Label),
}

impl Parcel {
    pub fn for_upkeep(entry: &Entry) -> Self {
        let is_small = entry.value.as_str().len() <= LARGEST_IN_UPKEEP;
        if is_small { Self::Whole(entry.clone()) } else { Self::Label(Label::of(entry)) }
    }

    pub fn label(&self) -> Label {
        match self {
            Self::Whole(entry) => Label::of(entry),
            Self::Label(label) => *label,
        }
    }
}

/// A value in the answer to a get.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Reading {
    Value(Value),
    At(Box<(PeerId, Label)>),
}

/// A part of a value's text. It shares the memory of the whole until it is encoded.
#[derive(Clone, Deserialize)]
#[serde(from = "Value")]
pub(crate) struct Chunk {
    whole: Value,
    bytes: Range<usize>,
}

impl Chunk {
    pub(super) fn of(whole: &Value, index: u32) -> Self {
        let start = |index: usize| whole.as_str().floor_char_boundary(index.saturating_mul(CHUNK));
        Self { whole: whole.clone(), bytes: start(index as usize)..start(index as usize + 1) }
    }

    fn text(&self) -> &str {
        &self.whole.as_str()[self.bytes.clone()]
    }

    /// Puts together all chunks of a value, in order. Copies of a value in one process go on sharing its memory.
    pub(super) fn join(chunks: Vec<Self>) -> Value {
        let follows = |[one, next]: &[Self; 2]| {
            std::ptr::eq(one.whole.as_str(), next.whole.as_str()) && one.bytes.end == next.bytes.start
        };
        match (chunks.first(), chunks.last()) {
            (Some(first), Some(last))
                if (first.bytes.start..last.bytes.end) == (0..first.whole.as_str().len())
                    && chunks.array_windows().all(follows) =>
            {
                first.whole.clone()
            }
            _ => chunks.iter().map(Self::text).collect::<String>().as_str().into(),
        }
    }
}

impl From<Value> for Chunk {
    fn from(whole: Value) -> Self {
        Self { bytes: 0..whole.as_str().len(), whole }
    }
}

impl Serialize for Chunk {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.text())
    }
}

impl std::fmt::Debug for Chunk {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} bytes", self.bytes.len())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_text_comes_through_in_chunks() {
        let mut rng = crate::Rng::new(1);
        for _ in 0..200 {
            let text: String = (0..1 + rng.index(2_000)).map(|_| ['a', 'é', '€', '🦀'][rng.index(4)]).collect();
            let whole = Value::from(text.as_str());
            let label = Label::of(&Entry { key: Key(1), version: Version::LEAST, value: whole.clone() });
            let chunks: Vec<Chunk> = label.chunks().map(|index| Chunk::of(&whole, index)).collect();
            let decoded = postcard::from_bytes(&postcard::to_stdvec(&chunks).unwrap()).unwrap();
            assert_eq!(Chunk::join(decoded), whole);
            assert!(std::ptr::eq(Chunk::join(chunks).as_str(), whole.as_str()));
        }
    }
}
