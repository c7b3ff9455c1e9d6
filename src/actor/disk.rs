//! A peer's files, which outlast its restarts.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::marks::Mark;
use super::{Context, Duration, Effect, PeerId, Protocol, Resources, Rng, Time};

/// As a system does by itself in time, the oldest changes beyond so many are made to last.
const MOST_UNSYNCED: usize = 1_024;
const LONGEST_NAME: usize = 100;

/// This peer's disk: files of bytes, by name. [`Context::disk`] gives it.
///
/// Reads see every change at once. What has been [synced](Self::sync) survives a crash. Of the later
/// changes to each file, a crash keeps the first few, none or all. A write or removal is kept whole or
/// not at all; of an append, the beginning may be kept. A graceful leave keeps everything.
///
/// A name has up to 100 of the characters `a`-`z`, `0`-`9`, `-`, `_` and `.`, and does not begin with
/// a dot. A change under any other name stops the run.
pub struct Disk<'a> {
    me: PeerId,
    now: &'a mut Time,
    resources: &'a mut Resources,
    effects: &'a mut Vec<Effect>,
}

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
    synced: BTreeMap<String, Vec<u8>>,
    unsynced: VecDeque<Change>,
    /// How many of those have happened. The rest wait for time that their handler spends.
    begun: usize,
}

impl<P: Protocol> Context<'_, P> {
    /// This peer's disk. It is empty at the peer's first start, and after a `wipe` fault.
    pub fn disk(&mut self) -> Disk<'_> {
        Disk { me: self.me, now: &mut self.now, resources: self.resources, effects: self.effects }
    }
}

impl Disk<'_> {
    /// How long a sync keeps an emulated peer busy. [Spend](Context::spend) more before it for a slower disk.
    pub const SYNC_TIME: Duration = Duration::from_millis(1);

    /// The contents of a file, if it exists.
    pub fn read(&self, name: &str) -> Option<Vec<u8>> {
        let files = self.resources.disks.get(&self.me)?;
        let changes = files.unsynced.iter().filter(|change| change.name == name);
        changes.fold(files.synced.get(name).cloned(), |contents, change| change.edit.clone().apply(contents))
    }

    /// The names of all files, in order.
    pub fn names(&self) -> Vec<String> {
        let Some(files) = self.resources.disks.get(&self.me) else { return Vec::new() };
        let mut names: BTreeSet<&String> = files.synced.keys().collect();
        for Change { name, edit } in &files.unsynced {
            if matches!(edit, Edit::Remove) {
                names.remove(name)
            } else {
                names.insert(name)
            };
        }
        names.into_iter().cloned().collect()
    }

    /// Whether it has no files.
    pub fn is_empty(&self) -> bool {
        let is_kept = |files: &Files, name: &String| {
            files
                .unsynced
                .iter()
                .rfind(|change| change.name == *name)
                .is_none_or(|last| !matches!(last.edit, Edit::Remove))
        };
        self.resources.disks.get(&self.me).is_none_or(|files| {
            !files
                .synced
                .keys()
                .chain(files.unsynced.iter().map(|change| &change.name))
                .any(|name| is_kept(files, name))
        })
    }

    /// Creates a file, or replaces its contents.
    #[track_caller]
    pub fn write(&mut self, name: &str, bytes: impl Into<Vec<u8>>) {
        self.change(name, Edit::Write(bytes.into()));
    }

    /// Adds to the end of a file, which is created if need be.
    #[track_caller]
    pub fn append(&mut self, name: &str, bytes: impl Into<Vec<u8>>) {
        self.change(name, Edit::Append(bytes.into()));
    }

    /// Removes a file, if it exists.
    #[track_caller]
    pub fn remove(&mut self, name: &str) {
        self.change(name, Edit::Remove);
    }

    /// Makes all changes so far last. If there are any, that takes [`SYNC_TIME`](Self::SYNC_TIME), as if
    /// it were [spent](Context::spend): what the handler sends afterwards leaves once they are safe,
    /// and what it has sent before does not wait.
    pub fn sync(&mut self) {
        let latest = self.effects.iter().rev().find(|effect| matches!(effect, Effect::Write | Effect::Sync));
        let has_changes = self.resources.disks.get(&self.me).is_some_and(|files| !files.unsynced.is_empty());
        if has_changes && !matches!(latest, Some(Effect::Sync)) {
            let has_told = self
                .effects
                .iter_mut()
                .any(|it| it.message().is_some() || matches!(it, Effect::Finish(..) | Effect::Reject(_)));
            self.effects.extend(has_told.then_some(Effect::Mark(Mark::LateSync)));
            self.effects.extend([Effect::Spend(Self::SYNC_TIME), Effect::Sync]);
            *self.now = *self.now + Self::SYNC_TIME;
        }
    }

    #[track_caller]
    fn change(&mut self, name: &str, edit: Edit) {
        assert!(
            Files::is_name(name),
            "{name:?} is no name for a file; use up to {LONGEST_NAME} of a-z, 0-9, '-', '_' and '.', with no dot first"
        );
        self.resources.disks.entry(self.me).or_default().unsynced.push_back(Change { name: name.to_owned(), edit });
        self.effects.push(Effect::Write);
    }
}

impl Edit {
    fn apply(self, contents: Option<Vec<u8>>) -> Option<Vec<u8>> {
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
        self.make_last(self.begun.saturating_sub(MOST_UNSYNCED), lasts);
    }

    pub fn sync(&mut self, lasts: &mut dyn FnMut(&Change)) {
        self.make_last(self.begun, lasts);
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

    fn make_last(&mut self, count: usize, lasts: &mut dyn FnMut(&Change)) {
        self.begun -= count;
        for _ in 0..count {
            let change = self.unsynced.pop_front().expect("what has begun is unsynced");
            lasts(&change);
            self.apply(change);
        }
    }

    fn apply(&mut self, Change { name, edit }: Change) {
        let contents = edit.apply(self.synced.remove(&name));
        self.synced.extend(contents.map(|contents| (name, contents)));
    }
}
