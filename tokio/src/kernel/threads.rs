//! A process's threads. One runs at a time, and after each call the seed picks which.

use std::collections::VecDeque;
use std::time::Duration;

use peerlab::Rng;
use slab::Slab;

use super::{Kernel, Outcome, fail, not_emulated, stop};
use crate::machine::{Address, Args, Call, Fiber, Heap, Image, Job, MONOTONIC_AT_START, WALL_AT_START};

const MAIN: usize = 0;
const MAIN_STACK: usize = 8 << 20;
const USUAL_STACK: usize = 2 << 20;
const LEAST_STACK: usize = 256 << 10;
/// Stands for longer timeouts.
const CENTURY: Duration = Duration::from_secs(100 * 365 * 86_400);
const NO_ROOM: &str = "there is no room for another thread's stack; raise `vm.max_map_count` and `ulimit -v`";

/// What a thread waits for, besides its timeout.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Wait {
    Nothing,
    /// Any descriptor to become ready.
    Descriptors,
    Futex(Address),
    /// Any thread to end, or any lock of C's or on a file to be released.
    Threads,
    Contacts,
}

enum Next {
    Resume(i64),
    Repeat(Call),
    /// It has no job.
    Idle,
}

struct Thread {
    fiber: Fiber,
    next: Next,
    wait: Option<Wait>,
    /// Of its present call, and of a pause before that.
    deadline: Option<Duration>,
    pause: Option<Duration>,
    written: usize,
    jobs: VecDeque<Job>,
    /// What the last of those has returned.
    result: Option<usize>,
    /// Of its thread-locals.
    destructors: Vec<Job>,
    /// By key.
    specifics: Vec<usize>,
    is_detached: bool,
}

pub(super) struct Threads {
    all: Slab<Thread>,
    runnable: Vec<usize>,
    current: usize,
    prologue: Job,
    /// The destructor of each of `pthread_key_create`'s keys.
    keys: Vec<Address>,
    rng: Rng,
    /// How many calls a thread makes in a row, on average. Some races need fine interleaving, and others a long lead.
    burst: usize,
}

impl Threads {
    pub fn new(image: &Image, heap: Option<&Heap>, prologue: Job, mut rng: Rng) -> Self {
        let (all, burst) = (Slab::with_capacity(1), [1, 4, 16][rng.index(3)]);
        let mut threads = Self { all, runnable: Vec::new(), current: MAIN, prologue, keys: Vec::new(), rng, burst };
        let fiber = Fiber::new(image, MAIN_STACK, heap).unwrap_or_else(|| stop(NO_ROOM.into()));
        threads.spawn(fiber, image.constructors.iter().copied().chain([prologue]).collect());
        threads
    }

    fn spawn(&mut self, mut fiber: Fiber, mut jobs: VecDeque<Job>) -> usize {
        fiber.begin(jobs.pop_front().expect("it has a job"));
        let (wait, deadline, pause, written, result, destructors, specifics, is_detached) = Default::default();
        let next = Next::Resume(0);
        let thread =
            Thread { fiber, next, wait, deadline, pause, written, jobs, result, destructors, specifics, is_detached };
        let number = self.all.insert(thread);
        self.runnable.push(number);
        number
    }

    pub fn give_main(&mut self, job: Job) {
        let main = &mut self.all[MAIN];
        if matches!(main.next, Next::Idle) {
            main.fiber.begin(job);
            main.next = Next::Resume(0);
            self.runnable.push(MAIN);
        } else {
            main.jobs.push_back(job);
        }
    }

    pub fn are_all_waiting(&self) -> bool {
        self.runnable.is_empty()
    }

    pub fn next_deadline(&self) -> Option<Duration> {
        self.all.iter().filter_map(|(_, thread)| thread.wait.and(thread.pause.or(thread.deadline))).min()
    }

    pub fn wake_due(&mut self, now: Duration) {
        self.wake_where(|thread| thread.pause.or(thread.deadline).is_some_and(|due| due <= now));
    }

    pub fn wake(&mut self, wait: Wait) {
        self.wake_where(|thread| thread.wait == Some(wait));
    }

    fn wake_where(&mut self, mut is_woken: impl FnMut(&mut Thread) -> bool) {
        for (number, thread) in &mut self.all {
            if thread.wait.is_some() && is_woken(thread) {
                (thread.wait, thread.pause) = (None, None);
                self.runnable.push(number);
            }
        }
    }

    /// Runs a thread until it makes a call, unless all wait.
    pub fn next_call(&mut self, now: Duration) -> Option<Call> {
        if !self.runnable.contains(&self.current) {
            self.preempt();
        }
        let thread = self.all.get_mut(self.current).filter(|_| !self.runnable.is_empty())?;
        match thread.next {
            // With others to switch to, reading the clock must give them their chance.
            Next::Resume(result) => Some(thread.fiber.resume(result, (self.runnable.len() == 1).then_some(now))),
            Next::Repeat(call) => Some(call),
            Next::Idle => unreachable!("it is runnable"),
        }
    }

    pub fn preempt(&mut self) {
        match self.runnable[..] {
            [] => {}
            [only] => self.current = only,
            _ if self.runnable.contains(&self.current) && self.rng.index(self.burst) > 0 => {}
            _ => self.current = self.runnable[self.rng.index(self.runnable.len())],
        }
    }

    fn running(&mut self) -> &mut Thread {
        &mut self.all[self.current]
    }

    pub fn answer(&mut self, result: i64, errno: Option<i32>) {
        let thread = self.running();
        (thread.next, thread.deadline, thread.written) = (Next::Resume(result), None, 0);
        errno.into_iter().for_each(|errno| thread.fiber.set_errno(errno));
    }

    pub fn block(&mut self, call: Call, wait: Wait) {
        let thread = self.running();
        (thread.next, thread.wait) = (Next::Repeat(call), Some(wait));
        self.runnable.retain(|&number| number != self.current);
    }

    pub fn postpone(&mut self, call: Call, until: Duration) {
        self.running().pause = Some(until);
        self.block(call, Wait::Nothing);
    }

    pub fn is_any_postponed(&self) -> bool {
        self.all.iter().any(|(_, thread)| thread.pause.is_some())
    }

    pub fn is_aside(&self) -> bool {
        self.all[self.current].fiber.is_aside()
    }

    /// How many bytes the running thread's call has written before it had to wait.
    pub fn written(&mut self) -> &mut usize {
        &mut self.running().written
    }

    pub fn halt_all(&mut self) {
        self.runnable.clear();
    }

    pub fn has_timed_out(&mut self, now: Duration, timeout: Option<Duration>) -> bool {
        timeout.is_some_and(|timeout| *self.running().deadline.get_or_insert(now + timeout.min(CENTURY)) <= now)
    }

    /// Begins the thread's next job. After its last come its destructors, and then its end.
    pub fn on_finished(&mut self, result: usize) {
        let (number, thread) = (self.current, &mut self.all[self.current]);
        let mut job = thread.jobs.pop_front();
        if job.is_none() && number != MAIN {
            thread.result.get_or_insert(result);
            let mut specifics = thread.specifics.iter_mut().zip(&self.keys);
            let mut specific = || specifics.find(|(value, destructor)| **value != 0 && **destructor != Address::NULL);
            job = thread
                .destructors
                .pop()
                .or_else(|| specific().map(|(value, &it)| Job::given(it, std::mem::take(value))));
        }
        if let Some(job) = job {
            thread.fiber.begin(job);
            return self.answer(0, None);
        }
        thread.next = Next::Idle;
        self.runnable.retain(|&runnable| runnable != number);
        if thread.is_detached {
            self.all.remove(number);
        }
        self.wake(Wait::Threads);
    }

    /// It is not 0, which stands for no thread.
    pub fn own_id(&self) -> i64 {
        self.current as i64 + 1
    }
}

pub(super) fn span_at(time: Address) -> Option<Duration> {
    let time: libc::timespec = time.unless_null()?.read();
    Some(Duration::new(time.tv_sec.max(0) as u64, time.tv_nsec.clamp(0, 999_999_999) as u32))
}

/// The calls of threads and of time. Those of `pthread` return their error.
impl Kernel<'_> {
    pub(super) fn clock(&self, clock: i32) -> Outcome<Duration> {
        let at_start = match clock {
            libc::CLOCK_REALTIME | libc::CLOCK_REALTIME_COARSE | libc::CLOCK_TAI => WALL_AT_START,
            libc::CLOCK_MONOTONIC | libc::CLOCK_MONOTONIC_COARSE | libc::CLOCK_MONOTONIC_RAW | libc::CLOCK_BOOTTIME => {
                MONOTONIC_AT_START
            }
            // Its code takes no time.
            libc::CLOCK_PROCESS_CPUTIME_ID | libc::CLOCK_THREAD_CPUTIME_ID => return Ok(Duration::ZERO),
            _ => return fail(libc::EINVAL),
        };
        Ok(at_start + self.world.now())
    }

    /// With a `clock`, the time is a reading of that, and otherwise a span.
    fn timeout_at(&self, time: Address, clock: Option<i32>) -> Outcome<Option<Duration>> {
        let now = clock.map_or(Ok(Duration::ZERO), |clock| self.clock(clock))?;
        Ok(span_at(time).map(|time| time.saturating_sub(now)))
    }

    pub(super) fn sleep(&mut self, time: Address, clock: Option<i32>) -> Outcome {
        self.wait(Wait::Nothing, self.timeout_at(time, clock)?).map(|()| 0)
    }

    pub(super) fn futex(&mut self, args: Args) -> Outcome {
        let (word, operation) = (args.at(0), args.int(1));
        let clock =
            if operation & libc::FUTEX_CLOCK_REALTIME == 0 { libc::CLOCK_MONOTONIC } else { libc::CLOCK_REALTIME };
        match operation & !(libc::FUTEX_PRIVATE_FLAG | libc::FUTEX_CLOCK_REALTIME) {
            libc::FUTEX_WAIT | libc::FUTEX_WAIT_BITSET if word.read::<i32>() != args.int(2) => fail(libc::EAGAIN),
            wait @ (libc::FUTEX_WAIT | libc::FUTEX_WAIT_BITSET) => {
                let timeout = self.timeout_at(args.at(3), (wait == libc::FUTEX_WAIT_BITSET).then_some(clock))?;
                self.wait(Wait::Futex(word), timeout).and_then(|()| fail(libc::ETIMEDOUT))
            }
            libc::FUTEX_WAKE | libc::FUTEX_WAKE_BITSET => {
                let mut woken = 0;
                self.own.threads.wake_where(|thread| {
                    let is_woken = thread.wait == Some(Wait::Futex(word)) && woken < args.int(2);
                    if is_woken {
                        (thread.next, thread.deadline, woken) = (Next::Resume(0), None, woken + 1);
                    }
                    is_woken
                });
                Ok(woken.into())
            }
            operation => not_emulated(format_args!("the futex operation {operation}")),
        }
    }

    fn spawn(&mut self, stack: usize, job: Job) -> usize {
        let fiber = Fiber::new(self.own.image, stack.max(LEAST_STACK), self.own.heap.as_deref());
        let jobs = [self.own.threads.prologue, job].into();
        self.own.threads.spawn(fiber.unwrap_or_else(|| stop(NO_ROOM.into())), jobs)
    }

    /// Of a thread's attributes, only the size of its stack is kept.
    pub(super) fn set_stack_size(attributes: Address, size: Option<usize>) -> Outcome {
        attributes.write(size.unwrap_or(USUAL_STACK));
        Ok(0)
    }

    pub(super) fn create_thread(&mut self, args: Args) -> Outcome {
        let stack = args.at(1).unless_null().map_or(USUAL_STACK, Address::read);
        args.at(0).write(self.spawn(stack, Job::given(args.at(2), args.size(3))) + 1);
        Ok(0)
    }

    pub(super) fn join_thread(&mut self, args: Args) -> Outcome {
        let (number, threads) = (args.size(0).wrapping_sub(1), &mut self.own.threads.all);
        match threads.get(number).filter(|_| number != MAIN) {
            None => Ok(libc::ESRCH.into()),
            Some(Thread { next: Next::Idle, .. }) => {
                args.at(1).write(threads.remove(number).result.unwrap_or(0));
                Ok(0)
            }
            Some(_) => self.wait(Wait::Threads, None).map(|()| 0),
        }
    }

    pub(super) fn detach_thread(&mut self, id: usize) -> Outcome {
        let (number, threads) = (id.wrapping_sub(1), &mut self.own.threads.all);
        match threads.get_mut(number).filter(|_| number != MAIN) {
            Some(Thread { next: Next::Idle, .. }) => drop(threads.remove(number)),
            Some(thread) => thread.is_detached = true,
            None => {}
        }
        Ok(0)
    }

    /// Sends the process SIGTERM, if it has a handler for that.
    pub fn terminate(&mut self) {
        if let Some(handler) = self.own.on_terminate {
            let number = self.spawn(USUAL_STACK, Job::given(handler, libc::SIGTERM as usize));
            self.own.threads.all[number].is_detached = true;
        }
    }

    pub(super) fn at_thread_exit(&mut self, args: Args) -> Outcome {
        self.own.threads.running().destructors.push(Job::given(args.at(0), args.size(1)));
        Ok(0)
    }

    pub(super) fn create_key(&mut self, args: Args) -> Outcome {
        args.at(0).write(self.own.threads.keys.len() as u32);
        self.own.threads.keys.push(args.at(1));
        Ok(0)
    }

    pub(super) fn delete_key(&mut self, args: Args) -> Outcome {
        self.own.threads.keys.get_mut(args.int(0) as usize).into_iter().for_each(|it| *it = Address::NULL);
        Ok(0)
    }

    pub(super) fn specific(&mut self, key: i32) -> &mut usize {
        let specifics = &mut self.own.threads.running().specifics;
        specifics.resize(specifics.len().max(key as usize + 1), 0);
        &mut specifics[key as usize]
    }

    /// A lock of C's is one number: how many read it, or -1 while one writes.
    pub(super) fn lock(&mut self, lock: Address, is_shared: bool) -> Outcome {
        match lock.read::<i32>() {
            readers @ 0.. if is_shared => lock.write(readers + 1),
            0 => lock.write(-1),
            _ => self.wait(Wait::Threads, None)?,
        }
        Ok(0)
    }

    pub(super) fn unlock(&mut self, args: Args) -> Outcome {
        args.at(0).write((args.at(0).read::<i32>() - 1).max(0));
        self.own.threads.wake(Wait::Threads);
        Ok(0)
    }
}
