//! A payload that has a size and no content.

use std::fmt;

use serde::de::{self, Deserialize, Deserializer, IgnoredAny, SeqAccess};
use serde::ser::{Serialize, SerializeSeq, Serializer};

/// Stands in a message for so many bytes whose content does not matter.
///
/// It counts, and takes time on links, as a `Vec<u8>` of its length would. In virtual time it takes
/// no memory and no work, whatever that length. On a real socket it is so many zeros.
///
/// ```
/// let block = peerlab::Padding::new(500_000);
/// assert_eq!((block.bytes(), size_of_val(&block)), (500_000, 4));
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Padding(u32);

impl Padding {
    /// The most bytes that one can stand for: 1 GiB.
    pub const MAX: usize = 1 << 30;
    /// The name that serializers see. The one that measures messages skips what follows it.
    pub(super) const NAME: &str = "peerlab::Padding";

    /// One that stands for so many bytes.
    ///
    /// # Panics
    ///
    /// If they are more than [`MAX`](Self::MAX).
    pub const fn new(bytes: usize) -> Self {
        assert!(bytes <= Self::MAX, "a padding stands for at most 1 GiB");
        Self(bytes as u32)
    }

    /// How many bytes it stands for.
    pub const fn bytes(self) -> usize {
        self.0 as usize
    }
}

struct Zeros(usize);

impl Serialize for Zeros {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut zeros = serializer.serialize_seq(Some(self.0))?;
        (0..self.0).try_for_each(|_| zeros.serialize_element(&0u8))?;
        zeros.end()
    }
}

impl Serialize for Padding {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_newtype_struct(Self::NAME, &Zeros(self.bytes()))
    }
}

impl<'de> Deserialize<'de> for Padding {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match deserializer.deserialize_bytes(Length)? {
            bytes @ ..=Self::MAX => Ok(Self::new(bytes)),
            bytes => Err(de::Error::invalid_length(bytes, &Length)),
        }
    }
}

struct Length;

impl<'de> de::Visitor<'de> for Length {
    type Value = usize;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("at most 1 GiB of bytes")
    }

    fn visit_bytes<E: de::Error>(self, bytes: &[u8]) -> Result<usize, E> {
        Ok(bytes.len())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut bytes: A) -> Result<usize, A::Error> {
        std::iter::from_fn(|| bytes.next_element::<IgnoredAny>().transpose()).try_fold(0, |n, it| it.map(|_| n + 1))
    }
}
