//! A stand-in for the `futures-timer` crate, which libp2p takes its timers from.
//!
//! A [`Delay`] that is made within [`Timers::scope`] belongs to those timers, and fires when their owner says.
//! Any other is fired by a helper thread in real time, so the rest of a program works as it did.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::pin::Pin;
use std::sync::{Arc, Condvar, LazyLock, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

/// Stands for longer delays, which would overflow an `Instant`.
const LONGEST: Duration = Duration::from_secs(100 * 365 * 86_400);

/// The delays that somebody is waiting for.
#[derive(Debug, Default)]
pub struct Timers {
    queue: Mutex<Queue>,
    /// For the helper thread, if these are its timers.
    changed: Option<Condvar>,
}

#[derive(Debug, Default)]
struct Queue {
    /// By deadline and number.
    wakers: BTreeMap<(Instant, u64), Waker>,
    count: u64,
}

thread_local! {
    static CURRENT: RefCell<Option<Arc<Timers>>> = const { RefCell::new(None) };
}

static IN_REAL_TIME: LazyLock<Arc<Timers>> = LazyLock::new(|| {
    let timers = Arc::new(Timers { changed: Some(Condvar::new()), ..Timers::default() });
    let theirs = Arc::clone(&timers);
    let helper = std::thread::Builder::new().name("futures-timer".into());
    helper.spawn(move || theirs.fire_for_ever()).expect("the system has a thread for timers");
    timers
});

impl Timers {
    /// Gives these timers the delays that this thread makes during `work`.
    pub fn scope<T>(self: &Arc<Self>, work: impl FnOnce() -> T) -> T {
        struct Restore(Option<Arc<Timers>>);
        impl Drop for Restore {
            fn drop(&mut self) {
                CURRENT.set(self.0.take());
            }
        }
        let _outer = Restore(CURRENT.replace(Some(Arc::clone(self))));
        work()
    }

    /// The earliest deadline.
    pub fn next(&self) -> Option<Instant> {
        self.lock().next()
    }

    /// Wakes those whose deadlines have come.
    pub fn fire(&self) {
        let now = Instant::now();
        let due = || self.lock().wakers.first_entry().filter(|first| first.key().0 <= now).map(|first| first.remove());
        std::iter::from_fn(due).for_each(Waker::wake);
    }

    fn fire_for_ever(&self) {
        while let Some(changed) = &self.changed {
            self.fire();
            let queue = self.lock();
            let wait = queue.next().map_or(LONGEST, |next| next.saturating_duration_since(Instant::now()));
            drop(changed.wait_timeout(queue, wait));
        }
    }

    fn lock(&self) -> MutexGuard<'_, Queue> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Queue {
    fn next(&self) -> Option<Instant> {
        self.wakers.first_key_value().map(|(key, _)| key.0)
    }
}

/// A future that is ready once some time has passed.
#[derive(Debug)]
pub struct Delay {
    timers: Arc<Timers>,
    deadline: Instant,
    /// Its number in the queue, and whom it wakes, once it has been polled.
    waiting: Option<(u64, Waker)>,
}

impl Delay {
    /// One that is ready after this long.
    pub fn new(span: Duration) -> Self {
        let timers = CURRENT.with_borrow(Clone::clone).unwrap_or_else(|| Arc::clone(&IN_REAL_TIME));
        Self { timers, deadline: Instant::now() + span.min(LONGEST), waiting: None }
    }

    /// Makes it ready after this long from now instead. Whoever last polled it is woken then: gossipsub
    /// resets its heartbeat and does not poll it again, so an idle node would otherwise miss the next.
    pub fn reset(&mut self, span: Duration) {
        let waker = self.withdraw();
        self.deadline = Instant::now() + span.min(LONGEST);
        waker.into_iter().for_each(|waker| self.enqueue(waker));
    }

    fn withdraw(&mut self) -> Option<Waker> {
        let (number, waker) = self.waiting.take()?;
        self.timers.lock().wakers.remove(&(self.deadline, number));
        Some(waker)
    }

    fn enqueue(&mut self, waker: Waker) {
        let mut queue = self.timers.lock();
        queue.count += 1;
        let number = queue.count;
        queue.wakers.insert((self.deadline, number), waker.clone());
        self.waiting = Some((number, waker));
        self.timers.changed.iter().for_each(Condvar::notify_one);
    }
}

impl Future for Delay {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        if Instant::now() >= self.deadline {
            // No entry of the queue has the number 0.
            self.waiting.get_or_insert_with(|| (0, cx.waker().clone()));
            return Poll::Ready(());
        } else if !self.waiting.as_ref().is_some_and(|(_, waker)| waker.will_wake(cx.waker())) {
            self.withdraw();
            self.enqueue(cx.waker().clone());
        }
        Poll::Pending
    }
}

impl Drop for Delay {
    fn drop(&mut self) {
        self.withdraw();
    }
}
