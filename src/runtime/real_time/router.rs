//! What the peers' tasks and the dispatcher share, and the life of an event once it is due.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Condvar, Mutex, OnceLock};
use std::time::Instant;

use async_channel::{Receiver, Sender};
use dashmap::DashMap;
use rustc_hash::FxBuildHasher;

use super::timer_queue::Entry;
use crate::actor::{PeerId, Time};
use crate::network::DropCause;
use crate::observe::Note;
use crate::runtime::event::Event;
use crate::runtime::failure::{Cause, guard, set_position};
use crate::runtime::group::{ActorGroup, Envelope};
use crate::runtime::udp::{self, Loopback, Port};
use crate::runtime::{Failure, lock};
use crate::stats::Histogram;

const MORE_SOCKETS: &str =
    "raise the hard limit on open files (`ulimit -Hn`), use fewer peers, or use --runtime realtime";

/// Peers that share an environment. One of them runs at a time, so there are many more shards than threads.
pub(super) struct Shard {
    pub group: ActorGroup,
    slots: usize,
    vacant: Vec<usize>,
    caused: Vec<Entry>,
}

/// Where peers leave what they caused, for the dispatcher and the observer.
#[derive(Default)]
pub(super) struct Outputs {
    /// For the timer queue.
    pub caused: Vec<Entry>,
    pub notes: Vec<Note>,
    /// From when each event was due until its peer got to it, in microseconds.
    pub lag: Histogram,
    pub failure: Option<Failure>,
    /// While the dispatcher sleeps: an event due before this is worth waking for.
    pub wake_before: Time,
}

struct Address {
    /// The bound is kept by [`Router::deliver`] and not by the channel, because timers and instructions
    /// must never be dropped, and because a bounded channel takes all its memory at once.
    mailbox: Sender<Box<Envelope>>,
    port: Option<Arc<Port>>,
}

pub(super) struct Router {
    pub shards: Vec<Mutex<Shard>>,
    /// A shard where nobody lives. It accounts for what cannot be delivered, so that a slow handler
    /// never holds up the dispatcher.
    pub undeliverable: Mutex<Shard>,
    pub outputs: Mutex<Outputs>,
    pub wake_dispatcher: Condvar,
    pub loopback: Option<Loopback>,
    /// The clock stands at zero until this is set.
    pub began: OnceLock<Instant>,
    directory: DashMap<PeerId, Address, FxBuildHasher>,
    mailbox_size: usize,
    /// Events that have left the timer queue and have not yet been handled or dropped.
    under_way: AtomicUsize,
    has_failed: AtomicBool,
}

impl Shard {
    fn new(group: ActorGroup) -> Mutex<Self> {
        Mutex::new(Self { group, slots: 0, vacant: Vec::new(), caused: Vec::new() })
    }

    fn take_slot(&mut self) -> usize {
        self.vacant.pop().unwrap_or_else(|| {
            self.slots += 1;
            self.slots - 1
        })
    }
}

impl Router {
    pub fn new(group: &dyn Fn() -> ActorGroup, shards: usize, mailbox_size: usize, loopback: Option<Loopback>) -> Self {
        Self {
            shards: (0..shards).map(|_| Shard::new(group())).collect(),
            undeliverable: Shard::new(group()),
            outputs: Mutex::default(),
            wake_dispatcher: Condvar::new(),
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

    /// Sends an event that has fallen due on its way. Call it inside the tokio runtime.
    pub fn release(self: &Arc<Self>, Entry { mut envelope, port, .. }: Entry) {
        self.under_way.fetch_add(1, Ordering::Relaxed);
        if let Err(failure) = self.cross_stream(&mut envelope) {
            self.fail(failure);
            return self.put_back(envelope);
        }
        if let (Some(loopback), Some(from)) = (&self.loopback, &port)
            && let Some(to) = self.directory.get(&envelope.event.to).and_then(|address| address.port.clone())
        {
            loopback.send(envelope, from, &to, &**self);
        } else if let Err(envelope) = self.deliver(envelope) {
            if envelope.event.is_start() { self.admit(envelope) } else { self.refuse(envelope) }
        }
    }

    /// Under `udp`, has the message in a packet cross its TCP connection, and puts what comes out in its place.
    fn cross_stream(&self, envelope: &mut Envelope) -> Result<(), Failure> {
        let (Event { at, to, .. }, streams) =
            (envelope.event, self.loopback.as_ref().and_then(|it| it.streams.as_ref()));
        let (Some(streams), Some(sealed)) = (streams, envelope.packet()) else { return Ok(()) };
        let obstacle = |words: String| Failure { at, peer: Some(to), cause: Cause::Obstacle(words) };
        set_position(at, Some(to));
        let crossed = guard(|| streams.pass(to, sealed, at))?
            .map_err(|error| obstacle(format!("could not use a TCP connection: {error}; {MORE_SOCKETS}")))?;
        if let Some(bytes) = crossed {
            let decoded = guard(|| {
                let group = &mut lock(&self.undeliverable).group;
                group.decode_message(&bytes).map(|(id, _)| group.env.mail.states.take_message(id))
            })?;
            sealed.message = Some(decoded.ok_or_else(|| obstacle(self.one_way()))?);
        }
        Ok(())
    }

    /// What to say of a peer that got a message which does not decode.
    fn one_way(&self) -> String {
        const USUAL: &str = "postcard cannot read serde's `untagged`, `tag`, `flatten` or `skip_serializing_if`";
        let flaw = lock(&self.undeliverable).group.env.config.encoding_flaw.clone();
        let cause = flaw.as_deref().unwrap_or(USUAL);
        format!(
            "got a message that does not decode from its own encoding; {cause}; do without that, or send it as `Encoded` bytes"
        )
    }

    /// Puts an event in its mailbox, or gives it back if there is none.
    fn deliver(&self, envelope: Box<Envelope>) -> Result<(), Box<Envelope>> {
        let Some(address) = self.directory.get(&envelope.event.to) else { return Err(envelope) };
        if envelope.event.is_datagram() && address.mailbox.len() >= self.mailbox_size {
            drop(address);
            self.overflow(*envelope);
            return Ok(());
        }
        address.mailbox.try_send(envelope).map_err(|closed| closed.into_inner())
    }

    /// Gives a newcomer its mailbox, socket and task.
    fn admit(self: &Arc<Self>, start: Box<Envelope>) {
        let me = start.event.to;
        let port = match self.loopback.as_ref().map(|_| Port::open()).transpose() {
            Ok(port) => port,
            Err(error) => {
                let words = format!(
                    "could not open a socket, with {} peers live: {error}; {MORE_SOCKETS}",
                    self.directory.len()
                );
                self.fail(Failure { at: self.now(), peer: Some(me), cause: Cause::Obstacle(words) });
                return self.put_back(start);
            }
        };
        let (mailbox, mail) = async_channel::unbounded();
        mailbox.try_send(start).expect("the mailbox is open");
        self.directory.insert(me, Address { mailbox, port: port.clone() });
        tokio::spawn(Arc::clone(self).run_peer(me, mail, port));
    }

    /// A peer's task. It ends once the peer has gone and its mailbox is empty.
    async fn run_peer(self: Arc<Self>, me: PeerId, mail: Receiver<Box<Envelope>>, port: Option<Arc<Port>>) {
        let listener = port.clone().map(|port| tokio::spawn(Arc::clone(&self).listen(port)));
        let shard = &self.shards[me.number() as usize % self.shards.len()];
        let slot = lock(shard).take_slot();
        while let Ok(envelope) = mail.recv().await {
            // The directory's lock keeps an event, such as a restart, from slipping in unseen.
            if !self.handle(shard, slot, envelope, port.as_ref()) {
                self.directory.remove_if(&me, |_, address| address.mailbox.is_empty());
            }
            tokio::task::coop::consume_budget().await;
        }
        lock(shard).vacant.push(slot);
        listener.inspect(|listener| listener.abort());
    }

    async fn listen(self: Arc<Self>, port: Arc<Port>) {
        if let Some(loopback) = &self.loopback {
            loopback.listen(&port, &*self).await;
        }
    }

    /// Returns false if nobody lives in the slot afterwards.
    fn handle(&self, shard: &Mutex<Shard>, slot: usize, envelope: Box<Envelope>, port: Option<&Arc<Port>>) -> bool {
        let shard = &mut *lock(shard);
        if self.has_failed.load(Ordering::Relaxed) {
            self.put_back(envelope);
            return true;
        }
        let (due, now) = (envelope.event.at, self.now());
        let handled =
            guard(|| shard.group.handle(slot, *envelope, now, &mut |it| shard.caused.push(Entry::new(it, port))));
        let is_live = handled.map_err(|failure| self.fail(failure)).unwrap_or(true);
        self.finish(shard, Some((now - due).as_nanos() / 1_000));
        is_live
    }

    /// Ends an event's way, by passing on what it caused.
    fn finish(&self, shard: &mut Shard, lag: Option<u64>) {
        let mut outputs = lock(&self.outputs);
        lag.inspect(|&lag| outputs.lag.record(lag));
        outputs.notes.append(&mut shard.group.env.mail.accounts.notes);
        for entry in shard.caused.drain(..) {
            if entry.due < outputs.wake_before {
                outputs.wake_before = Time::ZERO;
                self.wake_dispatcher.notify_one();
            }
            outputs.caused.push(entry);
        }
        self.under_way.fetch_sub(1, Ordering::Release);
    }

    fn refuse(&self, envelope: Box<Envelope>) {
        self.handle(&self.undeliverable, 0, envelope, None);
    }

    fn overflow(&self, envelope: Envelope) {
        let (mut undeliverable, now) = (lock(&self.undeliverable), self.now());
        set_position(now, Some(envelope.event.to));
        undeliverable.group.drop_datagram(envelope, now, DropCause::Overflow);
        self.finish(&mut undeliverable, None);
    }

    /// After a failure, events go back to the timer queue, where they count as in flight.
    fn put_back(&self, envelope: Box<Envelope>) {
        lock(&self.outputs).caused.push(Entry::new(envelope, None));
        self.under_way.fetch_sub(1, Ordering::Release);
    }

    fn fail(&self, failure: Failure) {
        self.has_failed.store(true, Ordering::Relaxed);
        lock(&self.outputs).failure.get_or_insert(failure);
        self.wake_dispatcher.notify_one();
    }
}

impl udp::Receiver for Router {
    fn now(&self) -> Time {
        self.now()
    }

    fn arrived(&self, sent: Box<Envelope>, payload: &[u8]) {
        let header = sent.event;
        set_position(header.at, Some(header.to));
        let one_way = || Failure { at: header.at, peer: Some(header.to), cause: Cause::Obstacle(self.one_way()) };
        match guard(|| lock(&self.undeliverable).group.decode(header, payload)).and_then(|it| it.ok_or_else(one_way)) {
            Ok(envelope) => self.deliver(envelope).unwrap_or_else(|envelope| self.refuse(envelope)),
            Err(failure) => {
                self.fail(failure);
                self.put_back(sent);
            }
        }
    }

    fn lost(&self, sent: Box<Envelope>) {
        self.overflow(*sent);
    }
}
