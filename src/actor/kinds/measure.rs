//! A serializer that writes nothing. In one pass it finds a message's kind, a hash of its content
//! and the size that `postcard` gives it, a word at a time where the encoder goes a byte at a time.

use serde::de::value::Error;
use serde::ser::{self, Serialize};

use crate::actor::Padding;
use crate::actor::encoded::ENCODED;

/// A name of a variant of a message type, or of an enum inside it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Variant {
    pub name: &'static str,
    pub leads: Leads,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Leads {
    /// To this kind.
    To(u16),
    /// Into a wrapped enum, whose variants are between these places of the table.
    Into(u16, u16),
}

impl Default for Variant {
    fn default() -> Self {
        Self { name: "", leads: Leads::To(0) }
    }
}

/// What a [`Measurer`] finds. In this order, no two fields are copied as one.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C)]
pub(crate) struct Measurement {
    pub bytes: usize,
    pub kind: usize,
    pub hash: u64,
}

pub(super) struct Measurer<'a> {
    table: &'a [Variant],
    /// The variants of the next enum, until the kind is known.
    choices: &'a [Variant],
    measurement: Measurement,
    /// The next sequence is the zeros of a [`Padding`].
    is_in_padding: bool,
    /// The next bytes are those of an [`Encoded`](crate::Encoded), and this was the size before it.
    before_encoded: Option<usize>,
    /// Gets the names of the variants that are not looked up.
    names: Option<&'a mut Vec<Name>>,
}

impl<'a> Measurer<'a> {
    #[inline]
    fn new(table: &'a [Variant], outermost: u16, names: Option<&'a mut Vec<Name>>) -> Self {
        let (choices, measurement) = (&table[..outermost.into()], Measurement::default());
        Self { table, choices, measurement, is_in_padding: false, before_encoded: None, names }
    }

    /// The name of the variant that is so many enums deep in `message`, counted from 1.
    pub fn variant_at(depth: usize, message: &impl Serialize) -> Option<Name> {
        let mut names = Vec::new();
        let _far_enough = message.serialize(&mut Measurer::new(&[], 0, Some(&mut names)));
        names.get(depth - 1).copied()
    }

    /// The variants of the outermost enum are the first so many of `table`.
    #[inline]
    pub fn read(table: &'a [Variant], outermost: u16, message: &impl Serialize) -> Measurement {
        let mut measurer = Self::new(table, outermost, None);
        if let Err(error) = message.serialize(&mut measurer) {
            panic!("a message cannot be encoded with postcard: {error}");
        }
        // Field by field, since a wide copy of what has just been written stalls the processor.
        let Measurement { kind, bytes, hash } = measurer.measurement;
        Measurement { kind: usize::from(kind as u16), bytes, hash }
    }

    #[inline]
    fn add(&mut self, word: u64, bytes: usize) -> Result<(), Error> {
        self.measurement.bytes += bytes;
        self.measurement.hash = (self.measurement.hash.rotate_left(23) ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        Ok(())
    }

    /// Seven bits go in each byte.
    #[inline]
    fn varint(&mut self, number: u64) -> Result<(), Error> {
        // This is the highest bit's place divided by seven, plus one.
        self.add(number, ((number | 1).ilog2() as usize * 9 + 73) / 64)
    }

    #[inline]
    fn wide_varint(&mut self, number: u128) -> Result<(), Error> {
        self.add((number >> 64) as u64 ^ number as u64, (number | 1).ilog2() as usize / 7 + 1)
    }

    #[inline]
    fn zigzag(&mut self, number: i128) -> Result<(), Error> {
        self.wide_varint(((number << 1) ^ (number >> 127)) as u128)
    }

    #[inline]
    fn variant(&mut self, index: u32, name: Name) -> Result<&mut Self, Error> {
        match self.choices.get(index as usize) {
            Some(numbered) if std::ptr::eq(numbered.name, name) => self.follow(numbered.leads),
            _ if !self.choices.is_empty() || self.names.is_some() => self.choose(index, name),
            _ => {}
        }
        self.varint(index.into()).map(|()| self)
    }

    fn choose(&mut self, index: u32, name: Name) {
        self.names.iter_mut().for_each(|names| names.push(name));
        let choices = std::mem::take(&mut self.choices);
        // Skipped variants shift the numbers, and a name can differ between writing and reading.
        let numbered = choices.get(index as usize);
        let is_named = |variant: &&Variant| variant.name == name;
        if let Some(variant) = numbered.filter(is_named).or_else(|| choices.iter().find(is_named)).or(numbered) {
            self.follow(variant.leads);
        }
    }

    #[inline]
    fn follow(&mut self, leads: Leads) {
        match leads {
            Leads::To(kind) => (self.measurement.kind, self.choices) = (kind.into(), &[]),
            Leads::Into(start, end) => self.choices = &self.table[start.into()..end.into()],
        }
    }

    /// postcard refuses a length that is not known in advance. Here it takes a byte.
    #[inline]
    fn length(&mut self, length: Option<usize>) -> Result<&mut Self, Error> {
        self.varint(length.unwrap_or(0) as u64).map(|()| self)
    }
}

macro_rules! values {
    ($($method:ident($measurer:ident $(, $argument:tt: $type:ty)*) => $body:expr;)*) => {$(
        #[inline]
        fn $method(self $(, $argument: $type)*) -> Result<(), Error> {
            let $measurer = self;
            $body
        }
    )*};
}

type Name = &'static str;

impl ser::Serializer for &mut Measurer<'_> {
    type Ok = ();
    type Error = Error;
    type SerializeSeq = Self;
    type SerializeTuple = Self;
    type SerializeTupleStruct = Self;
    type SerializeTupleVariant = Self;
    type SerializeMap = Self;
    type SerializeStruct = Self;
    type SerializeStructVariant = Self;

    values! {
        serialize_bool(it, value: bool) => it.add(value.into(), 1);
        serialize_u8(it, value: u8) => it.add(value.into(), 1);
        serialize_u16(it, value: u16) => it.varint(value.into());
        serialize_u32(it, value: u32) => it.varint(value.into());
        serialize_u64(it, value: u64) => it.varint(value);
        serialize_u128(it, value: u128) => it.wide_varint(value);
        serialize_i8(it, value: i8) => it.add(value as u64, 1);
        serialize_i16(it, value: i16) => it.zigzag(value.into());
        serialize_i32(it, value: i32) => it.zigzag(value.into());
        serialize_i64(it, value: i64) => it.zigzag(value.into());
        serialize_i128(it, value: i128) => it.zigzag(value);
        serialize_f32(it, value: f32) => it.add(if value.is_nan() { 1 } else { value.to_bits().into() }, 4);
        serialize_f64(it, value: f64) => it.add(if value.is_nan() { 1 } else { value.to_bits() }, 8);
        serialize_char(it, value: char) => it.add(value.into(), 1 + value.len_utf8());
        serialize_str(it, value: &str) => it.serialize_bytes(value.as_bytes());
        serialize_none(it) => it.add(0, 1);
        serialize_unit(_it) => Ok(());
        serialize_unit_struct(_it, _: Name) => Ok(());
        serialize_unit_variant(it, _: Name, index: u32, name: Name) => it.variant(index, name).map(drop);
    }

    fn serialize_bytes(self, bytes: &[u8]) -> Result<(), Error> {
        self.length(Some(bytes.len()))?;
        self.measurement.bytes = self.before_encoded.take().unwrap_or(self.measurement.bytes);
        let word = |chunk: &[u8]| chunk.iter().fold(0, |word, &byte| word << 8 | u64::from(byte));
        bytes.chunks(8).try_for_each(|chunk| self.add(word(chunk), chunk.len()))
    }

    #[inline]
    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Result<(), Error> {
        self.add(1, 1)?;
        value.serialize(self)
    }

    #[inline]
    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, name: Name, value: &T) -> Result<(), Error> {
        if name != Padding::NAME {
            return value.serialize(self);
        }
        self.is_in_padding = true;
        let _stopped_before_the_zeros = value.serialize(&mut *self);
        self.is_in_padding = false;
        Ok(())
    }

    #[inline]
    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        enum_name: Name,
        index: u32,
        name: Name,
        value: &T,
    ) -> Result<(), Error> {
        if enum_name == ENCODED {
            self.before_encoded = Some(self.measurement.bytes);
        }
        value.serialize(self.variant(index, name)?)
    }

    #[inline]
    fn serialize_tuple_variant(self, _: Name, index: u32, name: Name, _: usize) -> Result<Self, Error> {
        self.variant(index, name)
    }

    #[inline]
    fn serialize_struct_variant(self, _: Name, index: u32, name: Name, _: usize) -> Result<Self, Error> {
        self.variant(index, name)
    }

    #[inline]
    fn serialize_seq(self, length: Option<usize>) -> Result<Self, Error> {
        if self.is_in_padding {
            self.length(length)?.measurement.bytes += length.unwrap_or(0);
            return Err(ser::Error::custom(""));
        }
        self.length(length)
    }

    #[inline]
    fn serialize_map(self, length: Option<usize>) -> Result<Self, Error> {
        self.length(length)
    }

    #[inline]
    fn serialize_tuple(self, _: usize) -> Result<Self, Error> {
        Ok(self)
    }

    #[inline]
    fn serialize_tuple_struct(self, _: Name, _: usize) -> Result<Self, Error> {
        Ok(self)
    }

    #[inline]
    fn serialize_struct(self, _: Name, _: usize) -> Result<Self, Error> {
        Ok(self)
    }

    fn is_human_readable(&self) -> bool {
        false
    }
}

/// The parts of a compound value simply follow each other.
macro_rules! compounds {
    ($($compound:ident { $($method:ident($($key:ty)?)),+ })*) => {$(
        impl ser::$compound for &mut Measurer<'_> {
            type Ok = ();
            type Error = Error;

            $(#[inline]
            fn $method<T: Serialize + ?Sized>(&mut self, $(_: $key,)? part: &T) -> Result<(), Error> {
                part.serialize(&mut **self)
            })+

            #[inline]
            fn end(self) -> Result<(), Error> {
                Ok(())
            }
        }
    )*};
}

compounds! {
    SerializeSeq { serialize_element() }
    SerializeTuple { serialize_element() }
    SerializeTupleStruct { serialize_field() }
    SerializeTupleVariant { serialize_field() }
    SerializeMap { serialize_key(), serialize_value() }
    SerializeStruct { serialize_field(Name) }
    SerializeStructVariant { serialize_field(Name) }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;
    use crate::actor::{Duration, Rng};

    #[derive(serde::Serialize)]
    enum Shapes {
        Unit,
        Tuple(u8, Option<i16>),
        Struct { list: Vec<i32>, table: BTreeMap<u16, f32> },
    }

    #[test]
    fn sizes_are_those_of_postcard() {
        let mut rng = Rng::new(1);
        for _ in 0..2000 {
            let (word, length) = (rng.bits() >> rng.below(64), rng.index(200));
            let signed = if rng.chance(0.5) { word as i64 } else { !word as i64 };
            let shapes = [
                Shapes::Unit,
                Shapes::Tuple(word as u8, rng.chance(0.5).then_some(signed as i16)),
                Shapes::Struct { list: vec![signed as i32; length], table: [(word as u16, 0.5)].into() },
            ];
            let numbers = (word, word as u32, signed, u128::from(word).pow(2), i128::from(signed) << 40, 1.5f64, -3i8);
            let value = (
                shapes,
                Padding::new(length * length),
                numbers,
                "é".repeat(length),
                ['a', '€'],
                true,
                (),
                Duration::from_nanos(word),
            );
            assert_eq!(Measurer::read(&[], 0, &value).bytes, postcard::to_stdvec(&value).unwrap().len());
        }
    }
}
