//! Names the kinds of a message type from its serde derives, so that protocols need no code for it.

mod measure;
mod samples;
mod survey;

use std::ops::Range;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::encoded::{Codec, ENCODED};
pub(crate) use measure::Measurement;
use measure::{Leads, Measurer, Variant};
use survey::Surveyor;

/// The kinds of one message type.
#[derive(Clone, Debug, Default)]
pub(crate) struct Kinds {
    names: Vec<String>,
    /// The variants of the outermost enum, then those of each enum that a variant wraps.
    variants: Vec<Variant>,
    outermost: Range<u16>,
    /// For each variant that is a kind, the numbers of the variants that lead to it, and that kind.
    paths: Vec<(Vec<u32>, u16)>,
    /// Whether any is [`Encoded`](super::Encoded).
    pub has_bytes: bool,
}

/// Picks the name of the variant at a path from among that name and its aliases.
type Naming<'a> = &'a dyn Fn(&[u32], &'static [&'static str]) -> &'static str;

impl Kinds {
    pub fn of<M: Serialize + DeserializeOwned>() -> Self {
        // A declaration does not tell a name from its aliases, but only the name is ever written.
        let by_sample = |path: &[u32], names: &'static [&'static str]| {
            let written = samples::samples::<M>(path).next().and_then(|it| Measurer::variant_at(path.len(), &it));
            written.filter(|name| names.contains(name)).unwrap_or(names[0])
        };
        Self::surveyed(survey::ask::<M>, &by_sample)
    }

    fn surveyed(surveyor: Surveyor, naming: Naming<'_>) -> Self {
        let mut kinds = Self::default();
        match kinds.add_enum(surveyor, naming, &mut Vec::new()) {
            Some(outermost) => kinds.outermost = outermost,
            None => kinds.paths = vec![(Vec::new(), kinds.add("message"))],
        }
        kinds
    }

    /// What keeps postcard from carrying messages of the type `M`, in words. It can miss a flaw that
    /// lies behind a field with checks of its own.
    pub fn flaw_of<M: Serialize + DeserializeOwned>() -> Option<String> {
        Self::of::<M>().flaw(std::any::type_name::<M>(), samples::try_bytes::<M>)
    }

    fn flaw(&self, type_name: &str, try_bytes: fn(&[u8]) -> Option<&'static str>) -> Option<String> {
        let (kind, cause) =
            self.paths.iter().find_map(|(path, kind)| Some((*kind, samples::flaw(path, try_bytes)?)))?;
        let which =
            if self.outermost.is_empty() { String::new() } else { format!(" ({})", self.names[usize::from(kind)]) };
        Some(format!("postcard cannot carry the message type {type_name}{which}: {cause}"))
    }

    /// The index of the kind with this name, which is added if it is new.
    pub fn add(&mut self, name: &str) -> u16 {
        let known = self.names.iter().position(|known| known == name);
        known.unwrap_or_else(|| {
            self.names.push(name.to_owned());
            self.names.len() - 1
        }) as u16
    }

    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// The size and hash of `message`, and the index of its kind among the [names](Self::names).
    #[inline]
    pub fn measure(&self, message: &impl Serialize) -> Measurement {
        Measurer::read(&self.variants, self.outermost.end, message)
    }

    /// The size and hash of `message`, without its kind.
    #[inline]
    pub fn measure_content(message: &impl Serialize) -> Measurement {
        Measurer::read(&[], 0, message)
    }

    /// Adds the enum that the variants in `path` lead to, and says where its variants are.
    fn add_enum(&mut self, surveyor: Surveyor, naming: Naming<'_>, path: &mut Vec<u32>) -> Option<Range<u16>> {
        /// Ends the descent into a message type that wraps itself.
        const DEEPEST: usize = 4;
        let (enum_name, variants) = survey::enum_at(surveyor, path).filter(|_| path.len() < DEEPEST)?;
        self.has_bytes |= enum_name == ENCODED;
        if enum_name == ENCODED && !path.is_empty() && variants == [<() as Codec>::KINDS] {
            // Bytes without kinds of their own go by the variant that wraps them.
            return None;
        }
        let first = self.variants.len();
        self.variants.resize(first + variants.iter().map(|names| names.len()).sum::<usize>(), Variant::default());
        // Each variant keeps its number as its place, and its further names come after all of those.
        let mut further = first + variants.len()..;
        for (index, &names) in variants.iter().enumerate() {
            path.push(index as u32);
            let leads = match self.add_enum(surveyor, naming, path) {
                Some(inner) => Leads::Into(inner.start, inner.end),
                None => {
                    let name = if let [only] = names { only } else { naming(path, names) };
                    let kind = if enum_name == ENCODED { self.add(name) } else { self.add(&kebab_case(name)) };
                    self.paths.push((path.clone(), kind));
                    Leads::To(kind)
                }
            };
            path.pop();
            let places = std::iter::once(first + index).chain(&mut further);
            names.iter().zip(places).for_each(|(&name, place)| self.variants[place] = Variant { name, leads });
        }
        Some(first as u16..further.start as u16)
    }
}

fn kebab_case(name: &str) -> String {
    let mut kebab = String::new();
    for letter in name.chars() {
        if letter.is_uppercase() && !kebab.is_empty() {
            kebab.push('-');
        }
        kebab.extend(letter.to_lowercase());
    }
    kebab
}
