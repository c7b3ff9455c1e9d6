//! The system layer, for protocols whose handlers run other people's code. `peerlab-libp2p` and [`Hosted`](crate::Hosted)
//! stand on it, and it promises nothing to others.

use std::time::Duration;

use peerlab::{Isolation, Lab, PeerId, Protocol, Rng, SettingError, Time};

use crate::kernel::{self, Devices, Process, World, stop};
use crate::log;
use crate::machine::{Job, command_that_calls, observed_time, with_clocks_at};
use crate::notice::Notice;

/// What keeps this program from running peers, if anything does.
pub fn check() -> Result<(), SettingError> {
    kernel::image().map(drop).map_err(|cause| SettingError::new("kind", cause))
}

/// Gives each run of `P` a process of its own.
pub fn isolation<P: Protocol>(bytes_a_peer: usize) -> Isolation {
    let command = || command_that_calls(|| Lab::new().register::<P>().serve_run());
    Isolation { command, prepare_thread: |_| {}, with_clocks_at, bytes_a_peer, is_program: false }
}

/// One peer's clocks, generator, statics and threads. Its heap is the host's, so its data can go anywhere.
pub struct System {
    process: Box<Process>,
    clock: Clock,
    is_in_call: bool,
}

struct Clock(Time);

impl World for Clock {
    fn now(&self) -> Duration {
        self.0.since_start().into()
    }

    fn hear(&mut self, bytes: &[u8]) -> i64 {
        match postcard::from_bytes(bytes).expect("the guest has encoded it") {
            Notice::SetTime(now) => self.0 = now,
            notice => return log::hear(&notice).into(),
        }
        0
    }

    fn print(&mut self, line: &str, is_output: bool) {
        if is_output { println!("{line}") } else { eprintln!("{line}") }
    }

    fn devices(&mut self) -> Option<&mut dyn Devices> {
        None
    }
}

impl System {
    /// [`check`] must have passed.
    pub fn new(me: PeerId, rng: Rng) -> Self {
        Self {
            process: Box::new(Process::new(me, rng, false, log::prologue)),
            clock: Clock(Time::ZERO),
            is_in_call: false,
        }
    }

    /// Runs `work` as the peer, and its other threads until they wait.
    pub fn call<T>(&mut self, now: Time, work: impl FnOnce() -> T) -> T {
        assert!(!self.is_in_call, "no event follows a panic");
        let (mut work, mut result) = (Some(work), None);
        let mut job = || result = work.take().map(|work| work());
        (self.clock.0, self.is_in_call) = (now, true);
        self.process.begin(Job::borrowing(self.process.image(), &mut job));
        self.process.run(&mut self.clock);
        let words = "the thread waited, but a peer's clock stands still within a handler; use a timer instead";
        self.is_in_call = result.is_none();
        result.unwrap_or_else(|| stop(words.into()))
    }

    /// How long a timer is to be that wakes one of its other threads, unless none is needed or one is set.
    pub fn new_alarm(&mut self) -> Option<peerlab::Duration> {
        self.process.new_alarm(self.clock.now())
    }

    /// Such a timer has fired. The next call wakes the thread.
    pub fn on_alarm(&mut self) {
        self.process.on_alarm();
    }

    /// Drops `data` as the peer, at the time that the observer has or else at that of the last call.
    pub fn drop_within<T>(&mut self, data: T) {
        // After a panic it may be in any state, and a second one would end the process.
        if self.is_in_call || std::thread::panicking() {
            return std::mem::forget(data);
        }
        self.call(observed_time().unwrap_or(self.clock.0), || drop(data));
    }
}

/// Within a call: moves the peer's clocks on.
pub fn set_time(now: Time) {
    Notice::SetTime(now).send();
}
