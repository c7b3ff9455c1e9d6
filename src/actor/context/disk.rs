//! A handler's disk.

use std::collections::BTreeSet;

use super::Context;
use crate::actor::disk::LONGEST_NAME;
use crate::actor::{Change, Duration, Edit, Effect, Files, Mark, PeerId, Protocol, Resources, Time};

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

/// # The disk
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
        self.make_last(None);
    }

    /// Like [`sync`](Self::sync), but only for these files, as `fsync` is.
    pub fn sync_files(&mut self, names: &[&str]) {
        self.make_last(Some(names.iter().map(|&name| name.to_owned()).collect()));
    }

    fn make_last(&mut self, names: Option<Box<[String]>>) {
        let latest = self.effects.iter().rev().find(|effect| matches!(effect, Effect::Write | Effect::Sync(None)));
        let is_meant = |change: &Change| change.is_among(names.as_deref());
        let has_changes = self.resources.disks.get(&self.me).is_some_and(|files| files.unsynced.iter().any(is_meant));
        if has_changes && !matches!(latest, Some(Effect::Sync(_))) {
            let has_told = self
                .effects
                .iter_mut()
                .any(|it| it.message().is_some() || matches!(it, Effect::Finish(..) | Effect::Reject(_)));
            self.effects.extend(has_told.then_some(Effect::Mark(Mark::LateSync)));
            self.effects.extend([Effect::Spend(Self::SYNC_TIME), Effect::Sync(names)]);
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
