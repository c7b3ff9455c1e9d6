//! The guest's side: what a program is given, and how it is started.

use std::net::SocketAddr;

use peerlab::{Answer, Duration, Key, OpId, PeerId, Value};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::io::AsyncReadExt;
use tokio::net::UnixStream;

use crate::kernel::{CONTROL, peer_at};
use crate::machine::stream_at;
use crate::notice::{Birth, Notice, unframe};
use crate::{Error, Program};

/// What a peer knows at its start, and its line to the observer. Clones work from any of its tasks and threads.
#[non_exhaustive]
pub struct Peer<P: Program> {
    /// The program's settings, with any that this peer's class of hosts overrides.
    pub settings: P::Settings,
    /// Its number, as results have it.
    pub id: PeerId,
    /// Its IP address, with port 7000. Any other port will do as well.
    pub address: SocketAddr,
    /// Some peers to join through, likewise. The first peer of a network has none.
    pub contacts: Vec<SocketAddr>,
    /// How often it has departed before.
    pub life: u32,
}

impl<P: Program> Clone for Peer<P> {
    fn clone(&self) -> Self {
        Self { settings: self.settings.clone(), contacts: self.contacts.clone(), ..*self }
    }
}

/// The methods are those of [`peerlab::Context`].
impl<P: Program> Peer<P> {
    /// Gives the observer a copy of `state`, in place of the last.
    pub fn show(&self, state: &P::State) {
        Notice::Show(&postcard::to_stdvec(state).expect("postcard can encode the program's `State`")).send();
    }

    /// Tells the observer that this peer has taken in the broadcast with this key.
    pub fn accept(&self, key: Key, hops: u32) {
        Notice::Accept(key, hops).send();
    }

    /// Tells the observer that a further copy of a broadcast has come.
    pub fn count_duplicate(&self, key: Key) {
        Notice::Duplicate(key).send();
    }

    /// Tells the observer that this peer holds `key`, such as its place in a key space.
    pub fn claim(&self, key: Key) {
        Notice::Claim(key).send();
    }

    /// Takes back a [`claim`](Self::claim).
    pub fn release(&self, key: Key) {
        Notice::Release(key).send();
    }

    /// Tells the observer that this peer now has a copy of what was written to `key`.
    pub fn store(&self, key: Key) {
        Notice::Store(key).send();
    }

    /// Tells the observer that it has let go of that copy.
    pub fn discard(&self, key: Key) {
        Notice::Discard(key).send();
    }

    /// Adds to a counter that only the observer reads.
    pub fn count(&self, counter: &'static str, amount: u64) {
        Notice::Count(counter, amount).send();
    }

    /// Says that this peer is in one of the states that [`Program::sometimes`] lists.
    pub fn reach(&self, state: &'static str) {
        Notice::Reach(state).send();
    }

    /// Whether to take one of the [`Program::rare_paths`] now.
    pub fn rarely(&self, path: &'static str) -> bool {
        Notice::Rarely(path).send()
    }

    /// Uses the peer's processor for so long. Its code otherwise takes no time.
    pub fn spend(&self, time: std::time::Duration) {
        Notice::Spend(time.into()).send();
    }
}

/// The peer that has this IP address, whatever the port.
pub fn peer_of(address: SocketAddr) -> Option<PeerId> {
    if let SocketAddr::V4(address) = address { peer_at(*address.ip()) } else { None }
}

/// An operation for the peer to carry out, as in [`peerlab::Request`]. One that is dropped times out.
#[derive(Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Request {
    pub(crate) id: OpId,
    /// The name of the operation.
    pub op: String,
    /// What to look for, or where to store.
    pub key: Key,
    /// What to store, for a write or a swap.
    pub value: Option<Value>,
    /// What the key must hold for a swap to succeed.
    pub expected: Option<Value>,
    /// The workload's `value_size`.
    pub size: usize,
    /// How long the caller waits for an answer.
    pub timeout: std::time::Duration,
}

impl Request {
    /// Gives the observer an answer to judge.
    pub fn finish(&self, Answer { hops, peer, value, swapped, .. }: Answer) {
        Notice::Finish { op: self.id, hops, peer, value, swapped }.send();
    }

    /// Gives up. A write may still take effect.
    pub fn fail(&self) {
        Notice::Fail(self.id).send();
    }

    /// Gives up on a write or a swap, and promises that it has had no effect and never will.
    pub fn reject(&self) {
        Notice::Reject(self.id).send();
    }
}

/// The channel on which the workloads' requests come.
pub struct Requests {
    stream: UnixStream,
    unread: Vec<u8>,
}

impl Requests {
    /// How long a peer that leaves gracefully has to return from `main`.
    pub const TIME_TO_LEAVE: Duration = Duration::from_secs(30);

    /// The next request, or none once the peer is to leave. A crash gives no such warning. It is safe to cancel.
    pub async fn next(&mut self) -> Option<Request> {
        self.receive().await
    }

    async fn receive<T: DeserializeOwned>(&mut self) -> Option<T> {
        loop {
            if let Some(message) = unframe(&mut self.unread) {
                return Some(message);
            }
            self.stream.read_buf(&mut self.unread).await.ok().filter(|&length| length > 0)?;
        }
    }
}

/// The first thread of a peer.
pub(crate) fn main<P: Program>() {
    // The default would be 12 kB of each peer's memory.
    const EVENTS_A_POLL: usize = 32;
    let live = async {
        let mut requests = Requests { stream: UnixStream::from_std(stream_at(CONTROL))?, unread: Vec::new() };
        let Birth { me: id, life, contacts, settings } = requests.receive().await.ok_or("the host says nothing")?;
        let (settings, contacts) = (serde_json::from_str(&settings)?, contacts.into_iter().map(Into::into).collect());
        Box::pin(P::main(Peer { settings, id, address: id.into(), contacts, life }, requests)).await
    };
    let mut builder = tokio::runtime::Builder::new_current_thread();
    let runtime = builder.enable_all().max_io_events_per_tick(EVENTS_A_POLL).build_local(Default::default());
    // It is a task because each waking of what `block_on` runs costs a further round of the poller.
    let ended: Result<(), Error> = runtime.map_err(Into::into).and_then(|it| it.block_on(it.spawn_local(live))?);
    Notice::Ended(ended.err().map(|error| error.to_string()).as_deref()).send();
}
