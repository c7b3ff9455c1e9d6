//! Numbering the peers that a file names.

use std::fmt;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use unicode_normalization::UnicodeNormalization;

use super::error::quoted;
use super::limits;
use super::notes::Notes;
use super::numbers::whole_number;
use super::vocabulary::FORMULA_ERRORS;

const UNSEEN: u32 = u32::MAX;
/// What programs write for a missing value.
const MISSING: [&str; 10] = ["n/a", "N/A", "NaN", "nan", "NULL", "null", "None", "undefined", "\\N", "<NA>"];

/// Short names lie within the key itself, which spares a cache miss at each comparison.
type Bytes = SmallVec<[u8; 24]>;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Name {
    Number(u64),
    Text(Box<str>),
}

/// The names met so far, each with an index in order of appearance.
pub(super) struct Names {
    list: Vec<Name>,
    /// The indexes of small numbers. Most files have no other names, and this is far faster than a map.
    small: Vec<u32>,
    small_limit: u64,
    large: FxHashMap<u64, u32>,
    texts: FxHashMap<Bytes, u32>,
}

impl Names {
    /// An empty set for the names in `text`, whose size bounds the memory used.
    pub fn within(text: &str) -> Self {
        let (large, texts) = Default::default();
        Self { list: Vec::new(), small: Vec::new(), small_limit: text.len() as u64 / 2, large, texts }
    }

    pub fn len(&self) -> usize {
        self.list.len()
    }

    pub fn list(&self) -> &[Name] {
        &self.list
    }

    /// The index of `name`, which is added if new, or why it cannot be a name.
    pub fn index(&mut self, name: &str) -> Result<u32, String> {
        if let Some(number) = whole_number(name) {
            return self.index_of_number(number);
        } else if let Some(&index) = self.texts.get(name.as_bytes()) {
            return Ok(index);
        } else if name.is_empty() {
            return Err("a name is missing; fill it in or remove the row".to_owned());
        } else if name.contains(char::is_control) {
            return Err(format!("the name {} holds a control character; remove it", quoted(name)));
        } else if MISSING.contains(&name)
            || FORMULA_ERRORS.contains(&name)
            || name.bytes().all(|byte| byte.is_ascii_punctuation())
        {
            return Err(format!("{} stands where a name should; fill it in or remove the row", quoted(name)));
        }
        let index = push(&mut self.list, Name::Text(name.into()))?;
        self.texts.insert(name.as_bytes().into(), index);
        Ok(index)
    }

    pub fn index_of_number(&mut self, number: u64) -> Result<u32, String> {
        let slot = if number < self.small_limit {
            if number as usize >= self.small.len() {
                self.small.resize(number as usize + 1, UNSEEN);
            }
            &mut self.small[number as usize]
        } else {
            self.large.entry(number).or_insert(UNSEEN)
        };
        if *slot == UNSEEN {
            *slot = push(&mut self.list, Name::Number(number))?;
        }
        Ok(*slot)
    }

    /// Whether `name` has been met.
    pub fn has(&self, name: &str) -> bool {
        match whole_number(name) {
            Some(number) if number < self.small_limit => {
                self.small.get(number as usize).is_some_and(|&it| it != UNSEEN)
            }
            Some(number) => self.large.contains_key(&number),
            None => self.texts.contains_key(name.as_bytes()),
        }
    }

    /// Warns if two names are likely to be spellings of one.
    pub fn warn_of_lookalikes(&self, notes: &mut Notes) {
        let mut seen = FxHashMap::default();
        for name in &self.list {
            let Name::Text(text) = name else { continue };
            let plain: String = text.trim_end_matches('.').nfkc().flat_map(char::to_lowercase).collect();
            if plain == **text {
                continue;
            }
            let other = self.texts.contains_key(plain.as_bytes()).then(|| quoted(&plain));
            if let Some(other) = other.or_else(|| seen.insert(plain, text).map(|other| quoted(other))) {
                let text = quoted(text);
                return notes.warn(format!("{other} and {text} count as two names; if they are one, spell them alike"));
            }
        }
    }

    /// The names in their natural order (2 before 10, `n2` before `n10`), which does not depend on
    /// the order of a file's rows; and for each index, its name's place in that order.
    pub fn into_sorted(self) -> (Vec<Name>, Vec<u32>) {
        let mut indexed: Vec<(Name, u32)> = self.list.into_iter().zip(0..).collect();
        drop((self.small, self.large, self.texts));
        indexed.sort_by_cached_key(|(name, _)| name.order());
        let mut places = vec![0; indexed.len()];
        for (&(_, index), place) in indexed.iter().zip(0..) {
            places[index as usize] = place;
        }
        (indexed.into_iter().map(|(name, _)| name).collect(), places)
    }
}

fn push(list: &mut Vec<Name>, name: Name) -> Result<u32, String> {
    if list.len() == limits::PEERS {
        return Err(format!("there are more names than the limit of {}; use a part of the file", limits::PEERS));
    }
    list.push(name);
    Ok(list.len() as u32 - 1)
}

impl Name {
    pub fn number(&self) -> Option<u64> {
        match self {
            Self::Number(number) => Some(*number),
            Self::Text(_) => None,
        }
    }

    pub fn text(&self) -> Option<&str> {
        match self {
            Self::Number(_) => None,
            Self::Text(text) => Some(text),
        }
    }

    /// Numbers come first. A text goes by its stem, and then by the length and digits of its ending.
    fn order(&self) -> Result<u64, Bytes> {
        let text = match self {
            Self::Number(number) => return Ok(*number),
            Self::Text(text) => text,
        };
        let (stem, digits) = text.split_at(text.trim_end_matches(|c: char| c.is_ascii_digit()).len());
        Err(stem.bytes().chain([0, digits.len().min(255) as u8]).chain(digits.bytes()).collect())
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) => number.fmt(f),
            Self::Text(text) => text.fmt(f),
        }
    }
}
