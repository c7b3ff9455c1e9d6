//! Messages that are bytes in the protocol's own format.

use std::cell::Cell;
use std::fmt::{self, Debug};
use std::marker::PhantomData;
use std::ops::Deref;

use serde::de::{self, Deserialize, DeserializeSeed, Deserializer, VariantAccess};
use serde::ser::{Serialize, Serializer};

use super::Rng;

/// The name that serializers see. The one that measures messages counts only the bytes under it.
pub(super) const ENCODED: &str = "peerlab::Encoded";

/// Says what the bytes of an [`Encoded`] message mean, for results and traces.
pub trait Codec: 'static {
    /// What bytes decode to. Traces show its `Debug`.
    type Decoded: Debug;

    /// The kinds that results count, and that faults can name.
    const KINDS: &'static [&'static str] = &["message"];

    /// What `bytes` stand for, if anything.
    fn decode(bytes: &[u8]) -> Option<Self::Decoded>;

    /// Which of the [`KINDS`](Self::KINDS) a message is. It is not asked if there is only one.
    #[allow(unused_variables)]
    fn kind(message: &Self::Decoded) -> &'static str {
        Self::KINDS[0]
    }
}

/// Bytes without a meaning: all of one kind, and shown in hexadecimal.
impl Codec for () {
    type Decoded = std::convert::Infallible;

    fn decode(_: &[u8]) -> Option<Self::Decoded> {
        None
    }
}

/// A [`Protocol::Message`](super::Protocol::Message) that is bytes, and needs no serde. Its size is
/// its length, and a `corrupt` fault can damage it. It may also be what a variant of an enum wraps.
///
/// ```
/// use peerlab::{Codec, Encoded};
///
/// /// Lines such as "PING 7".
/// struct Lines;
///
/// impl Codec for Lines {
///     type Decoded = String;
///     const KINDS: &[&str] = &["ping", "pong"];
///
///     fn decode(bytes: &[u8]) -> Option<String> {
///         String::from_utf8(bytes.to_vec()).ok()
///     }
///
///     fn kind(line: &String) -> &'static str {
///         if line.starts_with("PING") { "ping" } else { "pong" }
///     }
/// }
///
/// let message = Encoded::<Lines>::new("PING 7");
/// assert_eq!((message.len(), message.decode()), (6, Some("PING 7".into())));
/// ```
pub struct Encoded<C: Codec = ()> {
    bytes: Vec<u8>,
    /// What it was sent as, whatever has become of the bytes since.
    kind: u16,
    codec: PhantomData<fn() -> C>,
}

impl<C: Codec> Encoded<C> {
    /// A message of these bytes.
    ///
    /// # Panics
    ///
    /// If the codec has several kinds, and does not decode the bytes to one of them.
    #[track_caller]
    pub fn new(bytes: impl Into<Vec<u8>>) -> Self {
        let bytes = bytes.into();
        let kind = if C::KINDS.len() == 1 { 0 } else { Self::kind_of(&bytes) };
        Self { bytes, kind, codec: PhantomData }
    }

    /// What the codec makes of the bytes. Those that a fault has damaged may make nothing.
    pub fn decode(&self) -> Option<C::Decoded> {
        C::decode(&self.bytes)
    }

    #[track_caller]
    fn kind_of(bytes: &[u8]) -> u16 {
        let codec = std::any::type_name::<C>();
        let Some(name) = C::decode(bytes).map(|message| C::kind(&message)) else {
            panic!("the codec {codec} does not decode a message that is to be sent, of {:?}", Hexadecimal(bytes));
        };
        let place = C::KINDS.iter().position(|&kind| kind == name);
        place.unwrap_or_else(|| panic!("the codec {codec} calls a message {name:?}; add that to its KINDS")) as u16
    }
}

impl<C: Codec> Deref for Encoded<C> {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes
    }
}

impl<C: Codec> From<Encoded<C>> for Vec<u8> {
    fn from(message: Encoded<C>) -> Self {
        message.bytes
    }
}

impl<C: Codec> Debug for Encoded<C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.decode() {
            Some(message) => message.fmt(f),
            None => Hexadecimal(&self.bytes).fmt(f),
        }
    }
}

struct Hexadecimal<'a>(&'a [u8]);

impl Debug for Hexadecimal<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} bytes: ", self.0.len())?;
        self.0.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
    }
}

/// What a `corrupt` fault has done to some bytes.
#[derive(Clone, Copy)]
pub(crate) enum Damage {
    Byte { place: usize, was: u8, is: u8 },
    CutTo(usize),
}

#[derive(Clone, Copy)]
enum Corruption {
    Off,
    Counting(u64),
    Due { seed: u64, parts_before: u64 },
    Done(Damage),
}

thread_local! {
    /// The runtime cannot name a message's parts, but `Clone` visits them all, wherever they are.
    static CORRUPTION: Cell<Corruption> = const { Cell::new(Corruption::Off) };
}

impl Damage {
    /// Damages one of the [`Encoded`] parts of `message` that have any bytes, if there are any.
    pub fn inflict<M: Clone>(message: &mut M, seed: u64) -> Option<Self> {
        CORRUPTION.set(Corruption::Counting(0));
        drop(message.clone());
        let Corruption::Counting(parts @ 1..) = CORRUPTION.replace(Corruption::Off) else { return None };
        CORRUPTION.set(Corruption::Due { seed, parts_before: seed % parts });
        *message = message.clone();
        if let Corruption::Done(damage) = CORRUPTION.replace(Corruption::Off) { Some(damage) } else { None }
    }

    /// A flipped bit, another byte or a lost end, equally often.
    fn draw(bytes: &mut Vec<u8>, rng: &mut Rng) -> Self {
        let place = rng.index(bytes.len());
        let was = bytes[place];
        bytes[place] ^= match rng.below(3) {
            0 => 1 << rng.below(8),
            1 => 1 + rng.below(255) as u8,
            _ => {
                bytes.truncate(place);
                return Self::CutTo(place);
            }
        };
        Self::Byte { place, was, is: bytes[place] }
    }
}

impl Debug for Damage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Byte { place, was, is } => write!(f, "byte {place} changed from {was:02x} to {is:02x}"),
            Self::CutTo(length) => write!(f, "cut off before byte {length}"),
        }
    }
}

impl<C: Codec> Clone for Encoded<C> {
    fn clone(&self) -> Self {
        let mut bytes = self.bytes.clone();
        CORRUPTION.set(match CORRUPTION.get() {
            Corruption::Counting(parts) => Corruption::Counting(parts + u64::from(!bytes.is_empty())),
            Corruption::Due { seed, parts_before } if !bytes.is_empty() => match parts_before.checked_sub(1) {
                Some(parts_before) => Corruption::Due { seed, parts_before },
                None => Corruption::Done(Damage::draw(&mut bytes, &mut Rng::new(seed))),
            },
            unchanged => unchanged,
        });
        Self { bytes, ..*self }
    }
}

/// To serde it is an enum with a variant for each kind, so its kinds are found as any message's are.
impl<C: Codec> Serialize for Encoded<C> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let kind = C::KINDS[usize::from(self.kind)];
        serializer.serialize_newtype_variant(ENCODED, self.kind.into(), kind, &Bytes(&self.bytes[..]))
    }
}

impl<'de, C: Codec> Deserialize<'de> for Encoded<C> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        const { assert!(!C::KINDS.is_empty(), "a codec has at least one kind") };
        let (kind, bytes) = deserializer.deserialize_enum(ENCODED, C::KINDS, OfKinds(C::KINDS))?;
        Ok(Self { bytes, kind, codec: PhantomData })
    }
}

struct Bytes<B>(B);

impl Serialize for Bytes<&[u8]> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(self.0)
    }
}

impl<'de> Deserialize<'de> for Bytes<Vec<u8>> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_byte_buf(Bytes(Vec::new()))
    }
}

impl<'de> de::Visitor<'de> for Bytes<Vec<u8>> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("bytes")
    }

    fn visit_bytes<E: de::Error>(self, bytes: &[u8]) -> Result<Self, E> {
        Ok(Self(bytes.to_vec()))
    }

    fn visit_seq<A: de::SeqAccess<'de>>(self, mut bytes: A) -> Result<Self, A::Error> {
        std::iter::from_fn(|| bytes.next_element().transpose()).collect::<Result<_, _>>().map(Self)
    }
}

/// Reads a kind and its bytes.
struct OfKinds(&'static [&'static str]);

impl<'de> de::Visitor<'de> for OfKinds {
    type Value = (u16, Vec<u8>);

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an encoded message")
    }

    fn visit_enum<A: de::EnumAccess<'de>>(self, message: A) -> Result<Self::Value, A::Error> {
        let (kind, contents) = message.variant_seed(Kind(self.0))?;
        Ok((kind, contents.newtype_variant::<Bytes<Vec<u8>>>()?.0))
    }
}

/// Reads the place of a kind among these.
struct Kind(&'static [&'static str]);

impl<'de> DeserializeSeed<'de> for Kind {
    type Value = u16;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<u16, D::Error> {
        deserializer.deserialize_identifier(self)
    }
}

impl de::Visitor<'_> for Kind {
    type Value = u16;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("one of a codec's kinds")
    }

    fn visit_u64<E: de::Error>(self, place: u64) -> Result<u16, E> {
        if place < self.0.len() as u64 { Ok(place as u16) } else { Err(E::custom("there is no such kind")) }
    }

    fn visit_str<E: de::Error>(self, name: &str) -> Result<u16, E> {
        let place = self.0.iter().position(|&kind| kind == name).unwrap_or(usize::MAX);
        self.visit_u64(place as u64)
    }
}

#[cfg(test)]
mod tests {
    use super::{Damage, Encoded};

    #[test]
    fn damage_falls_on_one_part_of_a_message_and_on_each_in_turn() {
        let (sent, mut damaged) = (["head", "", "body"], [0; 3]);
        for seed in 0..100 {
            let mut message: [Encoded; 3] = sent.map(Encoded::new);
            assert!(Damage::inflict(&mut message, seed).is_some());
            (0..3).for_each(|part| damaged[part] += usize::from(*message[part] != *sent[part].as_bytes()));
        }
        assert_eq!(damaged, [50, 0, 50]);
    }
}
