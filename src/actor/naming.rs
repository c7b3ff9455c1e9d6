//! Lets words about peers name them as the user's files do, whoever writes those words.

use std::cell::RefCell;
use std::sync::Arc;

thread_local! {
    static NAMES: RefCell<Option<Arc<[String]>>> = const { RefCell::new(None) };
}

/// The name of the peer with this `number`, given those of a file.
pub(crate) fn name_in(names: &[String], number: u64) -> String {
    // A bare number could be some other peer's name in the file.
    names.get(number as usize).cloned().unwrap_or_else(|| format!("new-{number}"))
}

/// Within `work`, a `PeerId` prints as its name.
pub(crate) fn with_names<T>(names: &Arc<[String]>, work: impl FnOnce() -> T) -> T {
    /// A check may panic, and the thread go on to another run.
    struct Restore(Option<Arc<[String]>>);

    impl Drop for Restore {
        fn drop(&mut self) {
            NAMES.set(self.0.take());
        }
    }

    let _restore = Restore(NAMES.replace(Some(Arc::clone(names))));
    work()
}

/// What the peer with this `number` prints as within [`with_names`].
pub(super) fn present_name(number: u64) -> Option<String> {
    NAMES.with_borrow(|names| Some(name_in(names.as_ref()?, number)))
}
