//! A deserializer that builds nothing, and only learns which variants an enum has.

use std::cell::Cell;
use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;
use serde::de::value::{Error, StrDeserializer, U32Deserializer};
use serde::de::{self, DeserializeOwned, DeserializeSeed, Deserializer, Visitor};

type Names = &'static [&'static str];

/// [`ask`] for one message type.
pub(super) type Surveyor = fn(&[u32], Option<&str>) -> Found;

#[derive(Clone, Copy, Default)]
pub(super) struct Found {
    /// The enum's own name, and those of its variants, each with its aliases around it.
    declaration: Option<(&'static str, Names)>,
    /// The same for all names of one variant.
    identity: Option<u64>,
    /// How many steps of the path the type has accepted.
    steps: usize,
}

/// Looks at the enum inside `M` that is reached through the newtype variants in `path`, and at its
/// variant that is called `name`.
pub(super) fn ask<M: DeserializeOwned>(path: &[u32], name: Option<&str>) -> Found {
    let found = Cell::default();
    let _always_fails = M::deserialize(Survey { path, name, found: &found });
    found.get()
}

/// The name of the enum at `path`, and all names of each of its variants.
pub(super) fn enum_at(ask: Surveyor, path: &[u32]) -> Option<(&'static str, Vec<Names>)> {
    let (enum_name, names) = ask(path, None).declaration?;
    let identity = |name| ask(path, Some(name)).identity;
    let variants: Vec<Names> = names.chunk_by(|a, b| identity(a).is_some_and(|a| Some(a) == identity(b))).collect();
    // Only serde's derives make identities that differ.
    let are_all_alike = variants.len() == 1 && ask(&[path, &[1]].concat(), None).steps > path.len();
    Some((enum_name, if are_all_alike { names.chunks(1).collect() } else { variants }))
}

#[derive(Clone, Copy)]
struct Survey<'a> {
    path: &'a [u32],
    name: Option<&'a str>,
    found: &'a Cell<Found>,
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
        enum_name: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        if self.path.is_empty() {
            self.found.update(|found| Found { declaration: Some((enum_name, variants)), ..found });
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
        let Some((&index, path)) = self.path.split_first() else {
            let variant = seed.deserialize(StrDeserializer::new(self.name.map_or_else(stop, Ok)?))?;
            let identity = Some(FxBuildHasher.hash_one(std::mem::discriminant(&variant)));
            self.found.update(|found| Found { identity, ..found });
            return stop();
        };
        let variant = seed.deserialize(U32Deserializer::new(index))?;
        self.found.update(|found| Found { steps: found.steps + 1, ..found });
        Ok((variant, Self { path, ..self }))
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
