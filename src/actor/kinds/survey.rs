//! A deserializer that builds nothing, and only learns which variants an enum has.

use std::cell::Cell;

use serde::de::value::{Error, U32Deserializer};
use serde::de::{self, DeserializeOwned, DeserializeSeed, Deserializer, Visitor};

pub(super) type Names = Option<&'static [&'static str]>;

/// The variants of the enum inside `M` that is reached through the newtype variants in `path`.
pub(super) fn variants_at<M: DeserializeOwned>(path: &[u32]) -> Names {
    let found = Cell::new(None);
    let _always_fails = M::deserialize(Survey { path, found: &found });
    found.get()
}

#[derive(Clone, Copy)]
struct Survey<'a> {
    path: &'a [u32],
    found: &'a Cell<Names>,
}

fn stop<T>() -> Result<T, Error> {
    Err(de::Error::custom("surveyed"))
}

impl<'de> Deserializer<'de> for Survey<'_> {
    type Error = Error;

    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value, Error> {
        stop()
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        if self.path.is_empty() {
            self.found.set(Some(variants));
            return stop();
        }
        visitor.visit_enum(self)
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf option unit
        unit_struct newtype_struct seq tuple tuple_struct map struct identifier ignored_any
    }
}

impl<'de> de::EnumAccess<'de> for Survey<'_> {
    type Error = Error;
    type Variant = Self;

    fn variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<(S::Value, Self), Error> {
        let variant = seed.deserialize(U32Deserializer::new(self.path[0]))?;
        Ok((variant, Self { path: &self.path[1..], ..self }))
    }
}

impl<'de> de::VariantAccess<'de> for Survey<'_> {
    type Error = Error;

    fn unit_variant(self) -> Result<(), Error> {
        stop()
    }

    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value, Error> {
        seed.deserialize(self)
    }

    fn tuple_variant<V: Visitor<'de>>(self, _: usize, _: V) -> Result<V::Value, Error> {
        stop()
    }

    fn struct_variant<V: Visitor<'de>>(self, _: &'static [&'static str], _: V) -> Result<V::Value, Error> {
        stop()
    }
}
