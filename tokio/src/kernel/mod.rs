//! What a peer's code takes for Linux and its C library. It answers the guest's calls from peerlab's world.
//!
//! A call that has to wait is made again whenever its thread is woken, so it keeps no state but its deadline and what it has written.

mod calls;
mod descriptors;
mod fs;
mod library;
mod net;
mod polling;
mod threads;

use std::collections::BTreeMap;
use std::sync::OnceLock;
use std::time::Duration;

use peerlab::{Connection, Disk, PeerId, Rng, Timeouts};

use crate::machine::{Args, Call, Heap, Image, Job, Loan, MONOTONIC_AT_START, Segment, Statics, set_counter};
use descriptors::Descriptors;
pub(crate) use net::{Piece, Ports, peer_at};
use threads::{Threads, Wait};

/// So many calls at one instant take a millisecond, so that a loop which waits for the clock ends.
const CALLS_A_MILLISECOND: u32 = 10_000;
/// A process that has made such calls for so many milliseconds on end is in a busy loop.
const LONGEST_SPIN: u32 = 3_000;
/// How long a process that [dozes](Process::doze) takes to wake.
const DOZE: Duration = Duration::from_micros(100);
/// The descriptor of the stream on which the host speaks to the guest's side of this package.
pub(crate) const CONTROL: i32 = 3;

/// What lies outside a process.
pub(crate) trait World {
    /// On the peer's clock, since the start of the run.
    fn now(&self) -> Duration;
    /// The guest's side of this package has something to say.
    fn hear(&mut self, bytes: &[u8]) -> i64;
    /// It has written a line to its standard output, or else to its standard error.
    fn print(&mut self, line: &str, is_output: bool);
    /// It has exited with status 0. None of its threads runs again.
    fn exit(&mut self) {
        stop("it has exited, with status 0".into())
    }
    /// Absent where a protocol's handlers have the network and the disk to themselves.
    fn devices(&mut self) -> Option<&mut dyn Devices>;
}

pub(crate) trait Devices {
    fn send(&mut self, to: PeerId, ports: Ports, bytes: Vec<u8>);
    fn dial(&mut self, to: PeerId, ports: Ports) -> Connection;
    fn set_timeouts(&mut self, connection: Connection, timeouts: Timeouts);
    fn is_writable(&mut self, connection: Connection) -> bool;
    /// Says whether the connection took it.
    fn send_on(&mut self, connection: Connection, piece: Piece) -> bool;
    fn shut_down(&mut self, connection: Connection);
    fn close(&mut self, connection: Connection, is_reset: bool);
    fn ask_for_contacts(&mut self);
    fn disk(&mut self) -> Disk<'_>;
}

/// Why a call has no result.
enum Halt {
    Errno(i32),
    /// The thread waits, and then makes the call again.
    Wait(Wait),
    /// The run ends with these words.
    Stop(String),
}

type Outcome<T = i64> = Result<T, Halt>;

fn fail<T>(errno: i32) -> Outcome<T> {
    Err(Halt::Errno(errno))
}

fn not_emulated<T>(what: impl std::fmt::Display) -> Outcome<T> {
    Err(Halt::Stop(format!("it used {what}, which is not emulated")))
}

/// Ends the run as a panic of the peer's would, but names no place in this package.
pub(crate) fn stop(words: String) -> ! {
    std::panic::resume_unwind(Box::new(words))
}

/// The executable, loaded for the guests, or what keeps it from that.
pub(crate) fn image() -> Result<&'static Image, &'static str> {
    static IMAGE: OnceLock<Result<Image, String>> = OnceLock::new();
    let load = || Image::load(library::names()).map_err(|error| error.to_string());
    IMAGE.get_or_init(load).as_ref().map_err(String::as_str)
}

/// One life of one peer. Dropping it frees all that it has, and runs none of its code.
pub(crate) struct Process {
    statics: Statics,
    /// When its timers are due, the latest first. One that is no longer needed is cheaper to leave than to cancel.
    alarms: Vec<Duration>,
    dozes_until: Duration,
    /// How many milliseconds its calls have taken since it last waited for something else.
    spun: u32,
    own: State,
}

struct State {
    image: &'static Image,
    me: PeerId,
    /// Of `getrandom`.
    rng: Rng,
    threads: Threads,
    /// Absent if the guest allocates from the host's heap.
    heap: Option<Box<Heap>>,
    segments: Vec<Segment>,
    /// By address.
    loans: BTreeMap<usize, Loan>,
    environment: BTreeMap<String, Loan>,
    /// What it does on SIGTERM.
    on_terminate: Option<crate::machine::Address>,
    descriptors: Descriptors,
    net: net::Net,
    /// It is read from the disk when it is first used.
    fs: Option<Box<fs::FileSystem>>,
}

/// A process while the world is at hand.
pub(crate) struct Kernel<'a> {
    own: &'a mut State,
    world: &'a mut dyn World,
}

impl Process {
    /// Its first thread has run the executable's constructors by the time that it gets to any job. Each thread begins
    /// with the guest's copy of `prologue`.
    pub fn new(me: PeerId, mut rng: Rng, has_own_heap: bool, prologue: fn()) -> Self {
        let image = image().expect("the scenario's check has loaded it");
        let heap = has_own_heap.then(Heap::new);
        let threads = Threads::new(image, heap.as_deref(), Job::of(image, prologue), rng.fork());
        let (segments, loans, environment, on_terminate, fs) = Default::default();
        let (descriptors, net) = (Descriptors::new(), net::Net::new(&mut rng));
        let own =
            State { image, me, rng, threads, heap, segments, loans, environment, on_terminate, descriptors, net, fs };
        Self { statics: Statics::default(), alarms: Vec::new(), dozes_until: Duration::ZERO, spun: 0, own }
    }

    pub fn image(&self) -> &'static Image {
        self.own.image
    }

    /// Gives the first thread a job.
    pub fn begin(&mut self, job: Job) {
        self.own.threads.give_main(job);
    }

    pub fn kernel<'a>(&'a mut self, world: &'a mut dyn World) -> Kernel<'a> {
        Kernel { own: &mut self.own, world }
    }

    /// How long a new timer is to be, if a thread's wait ends before all that are set.
    pub fn new_alarm(&mut self, now: Duration) -> Option<peerlab::Duration> {
        let due = if now < self.dozes_until { Some(self.dozes_until) } else { self.own.threads.next_deadline() };
        let due = due.filter(|due| self.alarms.last().is_none_or(|next| due < next))?;
        self.alarms.push(due);
        Some(due.saturating_sub(now).max(Duration::from_nanos(1)).into())
    }

    /// One of those has fired.
    pub fn on_alarm(&mut self) {
        self.alarms.pop();
    }

    /// Keeps its threads from running for a moment, unless they are so kept already.
    pub fn doze(&mut self, now: Duration) {
        if self.dozes_until < now {
            self.dozes_until = now + DOZE;
        }
    }

    /// Runs its threads until all of them wait.
    pub fn run(&mut self, world: &mut dyn World) {
        self.own.threads.wake_due(world.now());
        if self.own.threads.are_all_waiting() || world.now() < self.dozes_until {
            return;
        }
        let (_turn, mut calls) = (self.statics.take_turn(self.own.image), 0);
        let mut kernel = Kernel { own: &mut self.own, world };
        let mut now = kernel.world.now();
        set_counter(MONOTONIC_AT_START + now);
        while let Some(call) = kernel.own.threads.next_call(now) {
            // Neither the log nor the allocator may have a say in which thread runs, or when.
            let is_unseen = calls::is_unseen(call, kernel.own.image) || kernel.own.threads.is_aside();
            calls += u32::from(!is_unseen);
            if calls > CALLS_A_MILLISECOND && kernel.world.devices().is_some() {
                (calls, self.spun) = (0, self.spun + 1);
                kernel.own.threads.postpone(call, now + Duration::from_millis(1));
            } else {
                kernel.perform(call);
            }
            if is_unseen {
                now = kernel.world.now();
                set_counter(MONOTONIC_AT_START + now);
            } else {
                kernel.own.threads.preempt();
            }
        }
        if !kernel.own.threads.is_any_postponed() {
            self.spun = 0;
        } else if self.spun > LONGEST_SPIN {
            stop(format!("it is in a busy loop: a thread has made calls for {LONGEST_SPIN} ms without waiting"));
        }
    }
}

impl Kernel<'_> {
    fn perform(&mut self, call: Call) {
        let outcome = match call {
            Call::Import(index, args) => self.call_library(index, args),
            Call::System(args) => self.call_system(args.long(0), args.rest()),
            Call::Finished(result) => return self.own.threads.on_finished(result),
            Call::Fault { is_stack_overflow: true, .. } => stop("a thread has overflowed its stack".into()),
            Call::Fault { signal, instruction, .. } => {
                let place =
                    self.own.image.offset_of(instruction).map(|offset| format!("at {offset:#x} in the executable"));
                stop(format!("it has crashed with signal {signal}, {}", place.unwrap_or("in the C library".into())))
            }
        };
        let threads = &mut self.own.threads;
        match outcome {
            Ok(result) => threads.answer(result, None),
            Err(Halt::Errno(errno)) if matches!(call, Call::System(_)) => threads.answer((-errno).into(), None),
            Err(Halt::Errno(errno)) => threads.answer(-1, Some(errno)),
            Err(Halt::Wait(wait)) => threads.block(call, wait),
            Err(Halt::Stop(words)) => stop(words),
        }
    }

    /// Has the thread wait. It returns only once `timeout` has passed since the call was first made.
    fn wait(&mut self, wait: Wait, timeout: Option<Duration>) -> Outcome<()> {
        if self.own.threads.has_timed_out(self.world.now(), timeout) { Ok(()) } else { Err(Halt::Wait(wait)) }
    }

    fn devices(&mut self) -> Outcome<&mut dyn Devices> {
        let words = "it used a socket or a file, but a protocol's handlers have `cx.send` and `cx.disk` for those";
        self.world.devices().ok_or_else(|| Halt::Stop(words.into()))
    }

    /// Gives the guest so many zeros, until it takes them back.
    fn lend(&mut self, bytes: usize) -> crate::machine::Address {
        let loan = Loan::zeroed(bytes);
        self.own.loans.entry(loan.address().number()).or_insert(loan).address()
    }

    fn take_back(&mut self, args: Args) -> Outcome {
        self.own.loans.remove(&args.size(0));
        Ok(0)
    }
}
