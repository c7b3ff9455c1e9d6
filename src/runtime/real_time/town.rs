//! What the peers' tasks and the postman share, and the life of a letter once it is due.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Condvar, Mutex, OnceLock};
use std::time::Instant;

use async_channel::{Receiver, Sender};
use dashmap::DashMap;
use rustc_hash::FxBuildHasher;

use super::agenda::Entry;
use crate::actor::{PeerId, Time};
use crate::network::DropCause;
use crate::observe::Note;
use crate::runtime::failure::{Cause, guard, set_position};
use crate::runtime::troupe::{Letter, Troupe};
use crate::runtime::udp::{self, Loopback, Port};
use crate::runtime::{Failure, lock};
use crate::stats::Histogram;

/// Peers that share a station. One of them runs at a time, so there are many more wards than threads.
pub(super) struct Ward {
    pub troupe: Box<dyn Troupe>,
    seats: usize,
    vacant: Vec<usize>,
    caused: Vec<Letter>,
}

/// Where peers leave what they caused, for the postman and the observer.
#[derive(Default)]
pub(super) struct Desk {
    /// For the agenda.
    pub tray: Vec<Entry>,
    pub notes: Vec<Note>,
    /// From when each letter was due until its peer got to it, in microseconds.
    pub lag: Histogram,
    pub failure: Option<Failure>,
    /// While the postman sleeps: a letter due before this is worth waking for.
    pub alarm: Time,
}

struct Address {
    /// The bound is kept by [`Town::deliver`] and not by the channel, because timers and orders
    /// must never be dropped, and because a bounded channel takes all its memory at once.
    mailbox: Sender<Letter>,
    port: Option<Arc<Port>>,
}

pub(super) struct Town {
    pub wards: Vec<Mutex<Ward>>,
    /// A ward where nobody lives. It accounts for what cannot be delivered, so that a slow handler
    /// never holds up the post.
    pub office: Mutex<Ward>,
    pub desk: Mutex<Desk>,
    pub bell: Condvar,
    pub loopback: Option<Loopback>,
    /// The clock stands at zero until this is set.
    pub began: OnceLock<Instant>,
    directory: DashMap<PeerId, Address, FxBuildHasher>,
    mailbox_size: usize,
    /// Letters that have left the agenda and have not yet been handled or dropped.
    under_way: AtomicUsize,
    has_failed: AtomicBool,
}

impl Ward {
    fn new(troupe: Box<dyn Troupe>) -> Mutex<Self> {
        Mutex::new(Self { troupe, seats: 0, vacant: Vec::new(), caused: Vec::new() })
    }

    fn take_seat(&mut self) -> usize {
        self.vacant.pop().unwrap_or_else(|| {
            self.seats += 1;
            self.seats - 1
        })
    }
}

impl Town {
    pub fn new(troupe: Box<dyn Troupe>, wards: usize, mailbox_size: usize, loopback: Option<Loopback>) -> Self {
        Self {
            wards: (0..wards).map(|_| Ward::new(troupe.twin())).collect(),
            office: Ward::new(troupe),
            desk: Mutex::default(),
            bell: Condvar::new(),
            loopback,
            began: OnceLock::new(),
            directory: DashMap::default(),
            mailbox_size,
            under_way: AtomicUsize::new(0),
            has_failed: AtomicBool::new(false),
        }
    }

    pub fn now(&self) -> Time {
        self.began.get().map_or(Time::ZERO, |began| Time::from_nanos(began.elapsed().as_nanos() as u64))
    }

    pub fn is_at_rest(&self) -> bool {
        self.under_way.load(Ordering::Acquire) == 0
    }

    /// Sends a letter that has fallen due on its way. Call it inside the tokio runtime.
    pub fn release(self: &Arc<Self>, Entry { letter, port, .. }: Entry) {
        self.under_way.fetch_add(1, Ordering::Relaxed);
        if let (Some(loopback), Some(from)) = (&self.loopback, &port)
            && let Some(to) = self.directory.get(&letter.envelope().to).and_then(|address| address.port.clone())
        {
            loopback.send(letter, from, &to, &**self);
        } else if let Err(letter) = self.deliver(letter) {
            if letter.is_start() { self.settle(letter) } else { self.refuse(letter) }
        }
    }

    /// Puts a letter in its mailbox, or gives it back if there is none.
    fn deliver(&self, letter: Letter) -> Result<(), Letter> {
        let Some(address) = self.directory.get(&letter.envelope().to) else { return Err(letter) };
        if letter.is_datagram() && address.mailbox.len() >= self.mailbox_size {
            drop(address);
            self.overflow(letter);
            return Ok(());
        }
        address.mailbox.try_send(letter).map_err(|closed| closed.into_inner())
    }

    /// Gives a newcomer its mailbox, socket and task.
    fn settle(self: &Arc<Self>, start: Letter) {
        let me = start.envelope().to;
        let port = match self.loopback.as_ref().map(|_| Port::open()).transpose() {
            Ok(port) => port,
            Err(error) => {
                let words = format!(
                    "could not open a socket, with {} peers live: {error}; raise the hard limit on open files \
                     (`ulimit -Hn`), use fewer peers, or use --runtime realtime",
                    self.directory.len()
                );
                self.fail(Failure { at: self.now(), peer: Some(me), cause: Cause::Obstacle(words) });
                return self.shelve(start);
            }
        };
        let (mailbox, mail) = async_channel::unbounded();
        mailbox.try_send(start).expect("the mailbox is open");
        self.directory.insert(me, Address { mailbox, port: port.clone() });
        tokio::spawn(Arc::clone(self).live(me, mail, port));
    }

    /// A peer's task. It ends once the peer has gone and its mailbox is empty.
    async fn live(self: Arc<Self>, me: PeerId, mail: Receiver<Letter>, port: Option<Arc<Port>>) {
        let listener = port.clone().map(|port| tokio::spawn(Arc::clone(&self).listen(port)));
        let ward = &self.wards[me.number() as usize % self.wards.len()];
        let seat = lock(ward).take_seat();
        while let Ok(letter) = mail.recv().await {
            // The directory's lock keeps a letter, such as a restart, from slipping in unseen.
            if !self.handle(ward, seat, letter, port.as_ref()) {
                self.directory.remove_if(&me, |_, address| address.mailbox.is_empty());
            }
            tokio::task::coop::consume_budget().await;
        }
        lock(ward).vacant.push(seat);
        listener.inspect(|listener| listener.abort());
    }

    async fn listen(self: Arc<Self>, port: Arc<Port>) {
        if let Some(loopback) = &self.loopback {
            loopback.listen(&port, &*self).await;
        }
    }

    /// Returns false if nobody lives in the seat afterwards.
    fn handle(&self, ward: &Mutex<Ward>, seat: usize, letter: Letter, port: Option<&Arc<Port>>) -> bool {
        let ward = &mut *lock(ward);
        if self.has_failed.load(Ordering::Relaxed) {
            self.shelve(letter);
            return true;
        }
        let (due, now) = (letter.envelope().at, self.now());
        let handled = guard(|| ward.troupe.handle(seat, letter, now, &mut ward.caused));
        let is_live = handled.map_err(|failure| self.fail(failure)).unwrap_or(true);
        self.hand_in(ward, port, Some((now - due).as_nanos() / 1_000));
        is_live
    }

    /// Ends a letter's way, by passing on what it caused.
    fn hand_in(&self, ward: &mut Ward, port: Option<&Arc<Port>>, lag: Option<u64>) {
        let mut desk = lock(&self.desk);
        lag.inspect(|&lag| desk.lag.record(lag));
        desk.notes.append(ward.troupe.books().notes);
        for entry in ward.caused.drain(..).map(|letter| Entry::new(letter, port)) {
            if entry.due < desk.alarm {
                desk.alarm = Time::ZERO;
                self.bell.notify_one();
            }
            desk.tray.push(entry);
        }
        self.under_way.fetch_sub(1, Ordering::Release);
    }

    fn refuse(&self, letter: Letter) {
        self.handle(&self.office, 0, letter, None);
    }

    fn overflow(&self, letter: Letter) {
        let (mut office, now) = (lock(&self.office), self.now());
        set_position(now, Some(letter.envelope().to));
        office.troupe.discard(letter, now, DropCause::Overflow);
        self.hand_in(&mut office, None, None);
    }

    /// After a failure, letters go back to the agenda, where they count as in flight.
    fn shelve(&self, letter: Letter) {
        lock(&self.desk).tray.push(Entry::new(letter, None));
        self.under_way.fetch_sub(1, Ordering::Release);
    }

    fn fail(&self, failure: Failure) {
        self.has_failed.store(true, Ordering::Relaxed);
        lock(&self.desk).failure.get_or_insert(failure);
        self.bell.notify_one();
    }
}

impl udp::Receiver for Town {
    fn now(&self) -> Time {
        self.now()
    }

    fn arrived(&self, sent: Letter, payload: &[u8]) {
        const ONE_WAY: &str = "got a message that does not decode from its own encoding; postcard cannot read \
                               serde's `untagged`, `tag`, `flatten` or `skip_serializing_if`, so do without them";
        let envelope = sent.envelope();
        set_position(envelope.at, Some(envelope.to));
        let one_way = || Failure { at: envelope.at, peer: Some(envelope.to), cause: Cause::Obstacle(ONE_WAY.into()) };
        match guard(|| lock(&self.office).troupe.decode(envelope, payload)).and_then(|it| it.ok_or_else(one_way)) {
            Ok(letter) => self.deliver(letter).unwrap_or_else(|letter| self.refuse(letter)),
            Err(failure) => {
                self.fail(failure);
                self.shelve(sent);
            }
        }
    }

    fn lost(&self, sent: Letter) {
        self.overflow(sent);
    }
}
