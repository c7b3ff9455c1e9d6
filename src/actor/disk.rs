//! A peer's files, which outlast its restarts.

use std::collections::{BTreeMap, VecDeque};

use super::Rng;

/// As a system does by itself in time, the oldest changes beyond so many are made to last.
const MOST_UNSYNCED: usize = 1_024;
pub(super) const LONGEST_NAME: usize = 100;

/// What a handler does to one file.
#[derive(Clone)]
pub(crate) struct Change {
    pub name: String,
    pub edit: Edit,
}

#[derive(Clone)]
pub(crate) enum Edit {
    Write(Vec<u8>),
    Append(Vec<u8>),
    Remove,
}

/// The contents of one disk.
#[derive(Default)]
pub(crate) struct Files {
    pub(super) synced: BTreeMap<String, Vec<u8>>,
    pub(super) unsynced: VecDeque<Change>,
    /// How many of those have happened. The rest wait for time that their handler spends.
    begun: usize,
}

impl Change {
    /// Without `names`, all are.
    pub(super) fn is_among(&self, names: Option<&[String]>) -> bool {
        names.is_none_or(|names| names.contains(&self.name))
    }
}

impl Edit {
    pub(super) fn apply(self, contents: Option<Vec<u8>>) -> Option<Vec<u8>> {
        match (self, contents) {
            (Self::Remove, _) => None,
            (Self::Write(bytes), _) | (Self::Append(bytes), None) => Some(bytes),
            (Self::Append(bytes), Some(mut contents)) => {
                contents.extend(bytes);
                Some(contents)
            }
        }
    }
}

impl Files {
    /// Whether it is a name that means one and the same file in a folder of any system.
    pub fn is_name(name: &str) -> bool {
        let is_allowed = |byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-' | b'_' | b'.');
        (1..=LONGEST_NAME).contains(&name.len()) && name.bytes().all(is_allowed) && !name.starts_with('.')
    }

    pub fn holding(synced: BTreeMap<String, Vec<u8>>) -> Self {
        Self { synced, ..Self::default() }
    }

    /// Lets the next change happen. `lasts` is shown any that are thereby made to last.
    pub fn begin_change(&mut self, lasts: &mut dyn FnMut(&Change)) {
        self.begun += 1;
        self.make_last(self.begun.saturating_sub(MOST_UNSYNCED), None, lasts);
    }

    pub fn sync(&mut self, names: Option<&[String]>, lasts: &mut dyn FnMut(&Change)) {
        self.make_last(self.begun, names, lasts);
    }

    /// Keeps what luck has it keep, and gives the number of changes that are lost, wholly or in part.
    pub fn crash(&mut self, rng: &mut Rng) -> usize {
        self.unsynced.truncate(std::mem::take(&mut self.begun));
        let mut by_file = BTreeMap::<String, Vec<Edit>>::new();
        self.unsynced.drain(..).for_each(|change| by_file.entry(change.name).or_default().push(change.edit));
        let (loses_all, mut lost) = (rng.chance(0.5), 0);
        for (name, mut edits) in by_file {
            let whole = if loses_all { 0 } else { rng.index(edits.len() + 1) };
            lost += edits.len() - whole;
            let torn = match edits.get(whole) {
                Some(Edit::Append(bytes)) if !loses_all => Some(Edit::Append(bytes[..rng.index(bytes.len())].to_vec())),
                _ => None,
            };
            edits.truncate(whole);
            edits.into_iter().chain(torn).for_each(|edit| self.apply(Change { name: name.clone(), edit }));
        }
        lost
    }

    fn make_last(&mut self, count: usize, names: Option<&[String]>, lasts: &mut dyn FnMut(&Change)) {
        let (meant, others): (Vec<_>, Vec<_>) = self.unsynced.drain(..count).partition(|it| it.is_among(names));
        others.into_iter().rev().for_each(|change| self.unsynced.push_front(change));
        self.begun -= meant.len();
        for change in meant {
            lasts(&change);
            self.apply(change);
        }
    }

    fn apply(&mut self, Change { name, edit }: Change) {
        let contents = edit.apply(self.synced.remove(&name));
        self.synced.extend(contents.map(|contents| (name, contents)));
    }
}
