//! The ways in which a protocol can stop a run, and where in the run each thread is.

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use crate::actor::{PeerId, Time};
use crate::population::Names;

/// Why a run could not go on.
#[derive(Clone, Debug)]
pub(crate) struct Failure {
    pub at: Time,
    pub peer: Option<PeerId>,
    pub cause: Cause,
}

#[derive(Clone, Debug)]
pub(crate) enum Cause {
    /// The panic's message and place in the source.
    Panic(String),
    /// The peer fired more than so many timers within one window.
    TimerLoop(usize),
    /// More than so many events were waiting.
    Storm(usize),
    /// What a real socket stood in the way of, in words that follow the peer's name.
    Obstacle(String),
    /// The machine's memory is running out, in words.
    Memory(String),
}

impl Failure {
    /// The one that a run reports, in whichever order they were met.
    pub fn earliest(failures: impl IntoIterator<Item = Self>) -> Option<Self> {
        failures.into_iter().min_by_key(|failure| (failure.at, failure.peer))
    }

    pub fn is_panic(&self) -> bool {
        matches!(self.cause, Cause::Panic(_))
    }

    pub fn is_of_the_machine(&self) -> bool {
        matches!(self.cause, Cause::Obstacle(_) | Cause::Memory(_))
    }

    pub fn describe(&self, names: &Names) -> String {
        let who = self.peer.map_or("the observer".into(), |peer| format!("peer {}", names.of(peer)));
        let at = self.at;
        match &self.cause {
            Cause::Panic(message) => format!("{who} panicked at virtual time {at}: {message}"),
            Cause::Obstacle(words) => format!("at {at}, {who} {words}"),
            Cause::Memory(words) => format!("at virtual time {at}, {words}"),
            Cause::TimerLoop(limit) => format!(
                "timer loop: {who} fired more than the limit of {limit} timers while virtual time stood at about {at}; \
                 give the timer a longer delay"
            ),
            Cause::Storm(limit) => format!(
                "message storm: more than the limit of {limit} messages and timers were waiting at virtual time {at}; \
                 if that many are meant, raise `limits.pending_events`"
            ),
        }
    }
}

thread_local! {
    static POSITION: Cell<(Time, Option<PeerId>)> = const { Cell::new((Time::NEVER, None)) };
    static GUARDED: Cell<bool> = const { Cell::new(false) };
    static MUTED: Cell<bool> = const { Cell::new(false) };
    static LAST_PANIC: Cell<Option<String>> = const { Cell::new(None) };
}

/// Says what this thread is working on, for logs and panics.
#[inline]
pub(super) fn set_position(at: Time, peer: Option<PeerId>) {
    POSITION.set((at, peer));
}

/// The virtual time and peer that this thread is working on, if it is in a run.
pub(crate) fn position() -> Option<(Time, Option<PeerId>)> {
    Some(POSITION.get()).filter(|&(at, _)| at != Time::NEVER)
}

/// Keeps guarded panics off the terminal, since they are reported as failures, unless a backtrace
/// is wanted. Others go on to the hook that was there before.
pub(super) fn install_panic_hook() {
    static INSTALLED: Once = Once::new();
    INSTALLED.call_once(|| {
        let previous = panic::take_hook();
        let wants_backtrace = std::env::var_os("RUST_BACKTRACE").is_some_and(|value| value != "0");
        panic::set_hook(Box::new(move |info| {
            let place = info.location().map_or(String::new(), |place| format!(" ({place})"));
            LAST_PANIC.set(Some(format!("{}{place}", info.payload_as_str().unwrap_or("no message"))));
            if !GUARDED.get() || (wants_backtrace && !MUTED.get()) {
                previous(info);
            }
        }));
    });
}

/// Prints no backtraces of guarded panics while `work` runs: a search may meet hundreds.
pub(crate) fn without_backtraces<T>(work: impl FnOnce() -> T) -> T {
    let outer = MUTED.replace(true);
    let result = work();
    MUTED.set(outer);
    result
}

/// Runs a protocol's code, and turns its panic into a failure at the current position.
#[inline]
pub(super) fn guard<T>(work: impl FnOnce() -> T) -> Result<T, Failure> {
    let outer = GUARDED.replace(true);
    let result = panic::catch_unwind(AssertUnwindSafe(work));
    GUARDED.set(outer);
    result.map_err(|payload| {
        let (at, peer) = position().unwrap_or_default();
        let plain =
            payload.downcast_ref::<String>().cloned().or(payload.downcast_ref::<&str>().map(|text| (*text).into()));
        Failure { at, peer, cause: Cause::Panic(LAST_PANIC.take().or(plain).unwrap_or_default()) }
    })
}
