//! Kademlia's node lookup (Maymounkov and Mazières, 2002): the XOR metric, k-buckets, and
//! iterative lookups with several queries under way at once.
//!
//! `cargo run --example kademlia -- run examples/kademlia/kademlia.toml`

mod table;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};

use peerlab::{Answer, Context, Duration, Figures, Invariant, Key, OpId, Operation, PeerId, Protocol};
use peerlab::{Request, SettingError, Setup, Start, Target, View, Violation};
use serde::{Deserialize, Serialize};
use table::{Table, bucket_of, distance, key_of};

#[derive(Clone, Serialize, Deserialize)]
#[serde(default)]
struct Settings {
    /// The paper's k: the size of a bucket, and of the set that a lookup closes in on.
    bucket_size: usize,
    /// The paper's alpha: how many queries a lookup has under way.
    parallelism: usize,
    /// How long to wait for an answer.
    timeout: Duration,
    /// How often to look up a key in each bucket's range.
    refresh: Duration,
}

impl Default for Settings {
    fn default() -> Self {
        Self { bucket_size: 8, parallelism: 3, timeout: Duration::from_secs(1), refresh: Duration::from_mins(2) }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Message {
    FindNode { lookup: u64, key: Key },
    Nodes { lookup: u64, peers: Vec<PeerId> },
}

#[derive(Debug)]
enum Timer {
    Refresh,
    NoAnswer { lookup: u64, peer: PeerId },
}

#[derive(Clone, Copy, PartialEq)]
enum Query {
    Unsent,
    Sent,
    Answered,
    TimedOut,
}

struct Candidate {
    peer: PeerId,
    /// The length of the chain of referrals that led to it.
    hops: u32,
    query: Query,
}

#[derive(Clone, Copy)]
enum Purpose {
    Request(OpId),
    /// The lookup of the peer's own key, which shows how many buckets there are to refresh.
    Neighbourhood,
    Bucket,
}

struct Lookup {
    key: Key,
    purpose: Purpose,
    by_distance: BTreeMap<u64, Candidate>,
}

impl Lookup {
    fn consider(&mut self, peer: PeerId, hops: u32, query: Query) {
        self.by_distance.entry(distance(peer, self.key)).or_insert(Candidate { peer, hops, query });
    }
}

struct Kademlia {
    table: Table,
    bootstrap: Vec<PeerId>,
    lookups: BTreeMap<u64, Lookup>,
    has_joined: bool,
}

type Cx<'a> = Context<'a, Kademlia>;

impl Kademlia {
    fn look_up(&mut self, cx: &mut Cx<'_>, key: Key, purpose: Purpose) {
        let mut lookup = Lookup { key, purpose, by_distance: BTreeMap::new() };
        lookup.consider(cx.me(), 0, Query::Answered);
        for peer in self.table.contacts().map(|contact| contact.peer).chain(self.bootstrap.iter().copied()) {
            lookup.consider(peer, 1, Query::Unsent);
        }
        // A random number, unlike a counter, is not used again after a restart.
        let number = cx.rng().bits();
        self.lookups.insert(number, lookup);
        self.advance(cx, number);
    }

    /// Asks the closest candidates, and ends the lookup once the k closest have all answered.
    fn advance(&mut self, cx: &mut Cx<'_>, number: u64) {
        let (settings, Some(lookup)) = (cx.settings(), self.lookups.get_mut(&number)) else { return };
        let alive = lookup.by_distance.values_mut().filter(|it| it.query != Query::TimedOut);
        let mut closest: Vec<&mut Candidate> = alive.take(settings.bucket_size).collect();
        let room = settings.parallelism.saturating_sub(closest.iter().filter(|it| it.query == Query::Sent).count());
        for candidate in closest.iter_mut().filter(|it| it.query == Query::Unsent).take(room) {
            candidate.query = Query::Sent;
            cx.send(candidate.peer, Message::FindNode { lookup: number, key: lookup.key });
            cx.set_timer(settings.timeout, Timer::NoAnswer { lookup: number, peer: candidate.peer });
        }
        if closest.iter().all(|it| it.query == Query::Answered) {
            let (answer, purpose) = (Answer::after_hops(closest[0].hops).peer(closest[0].peer), lookup.purpose);
            self.lookups.remove(&number);
            match purpose {
                Purpose::Request(op) => cx.finish(op, answer),
                Purpose::Neighbourhood => self.refresh_buckets(cx),
                Purpose::Bucket => {}
            }
        }
    }

    fn refresh_buckets(&mut self, cx: &mut Cx<'_>) {
        self.has_joined |= self.bootstrap.is_empty() || !self.table.buckets.is_empty();
        for bucket in 0..self.table.buckets.len() {
            let key = self.table.key_in(bucket, cx.rng());
            self.look_up(cx, key, Purpose::Bucket);
        }
        let settings = cx.settings();
        cx.set_timer(if self.has_joined { settings.refresh } else { settings.timeout }, Timer::Refresh);
    }

    fn on_nodes(&mut self, cx: &mut Cx<'_>, from: PeerId, number: u64, peers: Vec<PeerId>) {
        let Some(lookup) = self.lookups.get_mut(&number) else { return };
        let Some(asked) = lookup.by_distance.get_mut(&distance(from, lookup.key)) else { return };
        asked.query = Query::Answered;
        let hops = asked.hops + 1;
        peers.into_iter().for_each(|peer| lookup.consider(peer, hops, Query::Unsent));
        self.advance(cx, number);
    }
}

impl Protocol for Kademlia {
    const KIND: &'static str = "kademlia";
    type Settings = Settings;
    type Message = Message;
    type Timer = Timer;

    fn start(cx: &mut Cx<'_>, start: Start) -> Self {
        let table = Table { own: key_of(cx.me()), buckets: Vec::new() };
        cx.claim(table.own);
        cx.set_timer(Duration::ZERO, Timer::Refresh);
        Self { table, bootstrap: start.contacts, lookups: BTreeMap::new(), has_joined: false }
    }

    fn on_request(&mut self, cx: &mut Cx<'_>, request: Request) {
        self.look_up(cx, request.key, Purpose::Request(request.id));
    }

    fn on_message(&mut self, cx: &mut Cx<'_>, from: PeerId, message: Message) {
        let bucket_size = cx.settings().bucket_size;
        match message {
            Message::FindNode { lookup, key } => {
                cx.send(from, Message::Nodes { lookup, peers: self.table.closest(key, bucket_size) });
                self.table.heard_from(from, bucket_size);
            }
            Message::Nodes { lookup, peers } => {
                self.table.heard_from(from, bucket_size);
                self.on_nodes(cx, from, lookup, peers);
            }
        }
    }

    fn on_timer(&mut self, cx: &mut Cx<'_>, timer: Timer) {
        match timer {
            Timer::Refresh => self.look_up(cx, self.table.own, Purpose::Neighbourhood),
            Timer::NoAnswer { lookup: number, peer } => {
                if let Some(lookup) = self.lookups.get_mut(&number)
                    && let Some(asked) = lookup.by_distance.get_mut(&distance(peer, lookup.key))
                    && asked.query == Query::Sent
                {
                    asked.query = Query::TimedOut;
                    self.table.mark_stale(peer);
                    self.advance(cx, number);
                }
            }
        }
    }

    fn prepare(settings: &mut Settings, _: &Setup<'_>) -> Result<(), SettingError> {
        let checks = [
            ("bucket_size", settings.bucket_size >= 2, "use at least 2"),
            ("parallelism", settings.parallelism >= 1, "use at least 1"),
            ("timeout", settings.timeout > Duration::ZERO, "use more than a round trip"),
            ("refresh", settings.refresh >= settings.timeout, "use at least the timeout"),
        ];
        let wrong = checks.into_iter().find(|&(_, is_fine, _)| !is_fine);
        wrong.map_or(Ok(()), |(key, _, fix)| Err(SettingError::new(key, format!("it is too small; {fix}"))))
    }

    fn has_joined(&self) -> bool {
        self.has_joined
    }

    fn links(&self, links: &mut Vec<PeerId>) {
        links.extend(self.table.contacts().map(|contact| contact.peer));
    }

    fn operations(_: &Settings) -> Vec<Operation> {
        vec![Operation::new("lookup", Target::Random, |truth, request, answer| {
            answer.peer == truth.claims().min_by_key(|(key, _)| key.0 ^ request.key.0).map(|(_, peer)| peer)
        })]
    }

    fn invariants(_: &Settings) -> Vec<Invariant<Self>> {
        vec![Invariant::connected(), Invariant::eventually("no-bucket-needlessly-empty", no_bucket_needlessly_empty)]
    }

    fn figures(view: &View<'_, Self>, figures: &mut Figures) {
        figures.distribution("contacts", view.peers().map(|(_, peer)| peer.table.contacts().count() as u64));
    }
}

/// What the paper's proofs rest on: a bucket holds a live contact if any live peer is in its range.
fn no_bucket_needlessly_empty(view: &View<'_, Kademlia>) -> Result<(), Violation> {
    for (id, Kademlia { table, .. }) in view.peers() {
        let live = table.contacts().filter(|contact| view.get(contact.peer).is_some());
        let filled: BTreeSet<usize> = live.map(|contact| bucket_of(table.own, contact.peer)).collect();
        let mut others = view.peers().map(|(other, _)| other).filter(|&other| other != id);
        if let Some(missed) = others.find(|&other| !filled.contains(&bucket_of(table.own, other))) {
            return Err(Violation::new([id, missed], format!("peer {id} knows nobody in the range of peer {missed}")));
        }
    }
    Ok(())
}

fn main() -> std::process::ExitCode {
    peerlab::Lab::new().register::<Kademlia>().main()
}
