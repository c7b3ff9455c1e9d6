//! Names the kinds of a message type from its serde derives, so that protocols need no code for it.

mod measure;
mod survey;

use serde::Serialize;
use serde::de::DeserializeOwned;

pub(crate) use measure::Measurement;
use measure::{Measurer, Variant};

/// The kinds of one message type.
#[derive(Debug, Default)]
pub(crate) struct Kinds {
    names: Vec<String>,
    /// The variants of the outermost enum, then those of each enum that a variant wraps.
    variants: Vec<Variant>,
}

impl Kinds {
    pub fn of<M: DeserializeOwned>() -> Self {
        let mut kinds = Self::default();
        if kinds.add_enum(&survey::variants_at::<M>, &mut Vec::new()).is_none() {
            kinds.add("message");
        }
        kinds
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
        Measurer::read(&self.variants, message)
    }

    /// Adds the enum that the variants in `path` lead to, and says where its variants begin.
    fn add_enum(&mut self, variants_at: &dyn Fn(&[u32]) -> survey::Names, path: &mut Vec<u32>) -> Option<u16> {
        /// Ends the descent into a message type that wraps itself.
        const DEEPEST: usize = 4;
        let names = variants_at(path).filter(|_| path.len() < DEEPEST)?;
        let first = self.variants.len();
        self.variants.resize(first + names.len(), Variant::Kind(0));
        for (index, name) in names.iter().enumerate() {
            path.push(index as u32);
            self.variants[first + index] = match self.add_enum(variants_at, path) {
                Some(inner) => Variant::Wraps(inner),
                None => Variant::Kind(self.add(&kebab_case(name))),
            };
            path.pop();
        }
        Some(first as u16)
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
