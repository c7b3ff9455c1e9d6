//! Lookups, puts and gets: at their origin, which retries them, and at the peer that answers.
//!
//! A put first finds the key's holders, and then writes to each of them directly.

use smallvec::SmallVec;

use super::caching::leave_on_trail;
use super::{Cx, RingPeer, TRIES, charged_to, parameters};
use crate::actor::{Answer, Duration, Key, OpId, PeerId, Request, Value};
use crate::protocols::ring::cache::Cached;
use crate::protocols::ring::message::{Acks, Message, Purpose, Route, Timer};
use crate::protocols::support::{Entry, Ticket, Version};

/// A request's timeout is split into this many tries.
const ATTEMPTS: u8 = 4;

/// A request that this peer is the origin of.
pub(super) struct Asked {
    op: OpId,
    key: Key,
    wait: Duration,
    /// How many routes have been sent for it.
    routes: u8,
    task: Task,
}

enum Task {
    Lookup,
    Get { misses: u8 },
    Put(Box<Put>),
}

struct Put {
    entry: Entry,
    /// Whether the version was raised to beat one that the holders had.
    is_restamped: bool,
    writing: Option<Writing>,
}

struct Writing {
    hops: u16,
    /// The owner first, each with the version that it has confirmed.
    holders: SmallVec<[(PeerId, Option<Version>); 3]>,
    tries: u8,
}

impl RingPeer {
    pub(super) fn begin_request(&mut self, cx: &mut Cx<'_>, request: Request) {
        let task = match (request.op, request.value) {
            ("lookup", _) => Task::Lookup,
            ("get", _) => Task::Get { misses: 0 },
            ("put", Some(value)) => {
                let entry = Entry { key: request.key, version: Version::new(cx.now(), cx.me(), request.id), value };
                Task::Put(Box::new(Put { entry, is_restamped: false, writing: None }))
            }
            _ => return cx.fail(request.id),
        };
        let wait = request.timeout / ATTEMPTS.into();
        let ticket = self.asked.open(Asked { op: request.id, key: request.key, wait, routes: 0, task });
        cx.set_timer(wait, Timer::Request(ticket));
        self.launch(cx, ticket);
    }

    /// Sends the request on its way, unless this peer is not on the ring yet.
    fn launch(&mut self, cx: &mut Cx<'_>, ticket: Ticket) {
        let Some(origin) = self.joined_positions().next().map(|position| position.contact(cx.me())) else { return };
        let Some(asked) = self.asked.get_mut(ticket) else { return };
        let purpose = match &asked.task {
            Task::Lookup => Purpose::Lookup,
            Task::Get { .. } => Purpose::Get,
            Task::Put(put) if put.writing.is_some() => return,
            Task::Put(_) => Purpose::Put,
        };
        let acks = if asked.routes == 0 { Acks::Usual } else { Acks::Retry(asked.routes) };
        asked.routes = asked.routes.saturating_add(1);
        let route = Route::new(purpose, asked.key, origin, ticket, acks);
        self.advance(cx, route);
    }

    pub(super) fn launch_waiting_requests(&mut self, cx: &mut Cx<'_>) {
        let waiting = self.asked.iter().filter(|(_, asked)| asked.routes == 0);
        for (ticket, op) in waiting.map(|(ticket, asked)| (ticket, asked.op)).collect::<Vec<_>>() {
            charged_to(cx, Some(op), |cx| self.launch(cx, ticket));
        }
    }

    pub(super) fn on_request_timer(&mut self, cx: &mut Cx<'_>, ticket: Ticket) {
        let Some((attempts, asked)) = self.asked.retry(ticket) else { return };
        if attempts < ATTEMPTS {
            cx.set_timer(asked.wait, Timer::Request(ticket));
            self.launch(cx, ticket);
        } else {
            self.asked.close(ticket);
        }
    }

    pub(super) fn on_miss_timer(&mut self, cx: &mut Cx<'_>, ticket: Ticket) {
        self.launch(cx, ticket);
    }

    /// Answers a request for a key that `position` owns.
    pub(super) fn serve(&mut self, cx: &mut Cx<'_>, position: usize, route: Route) {
        if std::mem::replace(&mut self.answered, route.ticket) != route.ticket {
            self.consider_asker(cx, position, route.origin);
        }
        let parameters = parameters(cx);
        if route.purpose == Purpose::Put {
            let peers = self.holders(cx, route.key).iter().map(|holder| holder.peer).collect();
            return self.reply(
                cx,
                route.origin.peer,
                Message::Holders { ticket: route.ticket, hops: route.hops, peers },
            );
        }
        let stored = self.stored_at(route.key).filter(|_| route.purpose == Purpose::Get);
        let answer = Cached { key: route.key, owner: cx.me(), value: stored.map(|entry| entry.value.clone()) };
        let lifetime = parameters.cache.map_or(Duration::ZERO, |cache| cache.lifetime);
        leave_on_trail(cx, &route, &answer, lifetime, Some(&self.positions[position]));
        self.answer(cx, &route, answer);
    }

    pub(super) fn answer(&mut self, cx: &mut Cx<'_>, route: &Route, Cached { owner, value, .. }: Cached) {
        self.reply(cx, route.origin.peer, Message::Found { ticket: route.ticket, hops: route.hops, owner, value });
    }

    pub(super) fn on_found(&mut self, cx: &mut Cx<'_>, ticket: Ticket, hops: u16, owner: PeerId, value: Option<Value>) {
        let wait = self.reply_timeout(cx);
        let Some(asked) = self.asked.get_mut(ticket) else { return };
        let mut answer = Answer::after_hops(hops.into()).peer(owner);
        match &mut asked.task {
            Task::Put(_) => return,
            Task::Get { misses } if value.is_none() && *misses < TRIES => {
                *misses += 1;
                return cx.set_timer(wait, Timer::Miss(ticket));
            }
            Task::Get { .. } => answer.value = value,
            Task::Lookup => {}
        }
        cx.finish(asked.op, answer);
        self.asked.close(ticket);
    }

    fn put_mut(&mut self, ticket: Ticket) -> Option<&mut Put> {
        match &mut self.asked.get_mut(ticket)?.task {
            Task::Put(put) => Some(put),
            _ => None,
        }
    }

    pub(super) fn on_holders(&mut self, cx: &mut Cx<'_>, ticket: Ticket, hops: u16, peers: Vec<PeerId>) {
        let Some(put) = self.put_mut(ticket).filter(|put| put.writing.is_none() && !peers.is_empty()) else { return };
        let holders = peers.into_iter().take(parameters(cx).replicas).map(|peer| (peer, None)).collect();
        put.writing = Some(Writing { hops, holders, tries: 0 });
        self.on_write_timer(cx, ticket);
    }

    pub(super) fn on_write_timer(&mut self, cx: &mut Cx<'_>, ticket: Ticket) {
        let wait = self.reply_timeout(cx);
        let Some(put) = self.put_mut(ticket) else { return };
        let Some(writing) = &mut put.writing else { return };
        if writing.tries < TRIES {
            writing.tries += 1;
            put.send_writes(cx, ticket);
        } else if writing.holders[0].1.is_some() {
            // The owner has it, and will see to the replica that is missing.
            self.end_round_of_writes(cx, ticket);
        } else {
            put.writing = None;
            return self.launch(cx, ticket);
        }
        cx.set_timer(wait, Timer::Write(ticket));
    }

    pub(super) fn on_written(&mut self, cx: &mut Cx<'_>, from: PeerId, ticket: Ticket, version: Version) {
        let Some(put) = self.put_mut(ticket).filter(|put| version >= put.entry.version) else { return };
        let Some(writing) = &mut put.writing else { return };
        writing.holders.iter_mut().filter(|(peer, _)| *peer == from).for_each(|(_, held)| *held = Some(version));
        if writing.holders.iter().all(|(_, held)| held.is_some()) {
            self.end_round_of_writes(cx, ticket);
        }
    }

    /// A holder with a higher version means that this peer's clock is behind, and the write goes
    /// again above it. If that is beaten too, then by a write that overlapped this one, which may win.
    fn end_round_of_writes(&mut self, cx: &mut Cx<'_>, ticket: Ticket) {
        let Some(Asked { op, task: Task::Put(put), .. }) = self.asked.get_mut(ticket) else { return };
        let Some(writing) = &mut put.writing else { return };
        let newest = writing.holders.iter().filter_map(|&(_, held)| held).max();
        if let Some(newest) = newest.filter(|&newest| newest > put.entry.version && !put.is_restamped) {
            (put.entry.version, put.is_restamped) = (newest.next(cx.me(), *op), true);
            writing.holders.iter_mut().for_each(|(_, held)| *held = None);
            writing.tries = 1;
            return put.send_writes(cx, ticket);
        }
        let answer = Answer::after_hops(writing.hops.into()).peer(writing.holders[0].0);
        if let Some(asked) = self.asked.close(ticket) {
            cx.finish(asked.op, answer);
        }
    }
}

impl Put {
    fn send_writes(&self, cx: &mut Cx<'_>, ticket: Ticket) {
        let holders = self.writing.iter().flat_map(|writing| &writing.holders);
        for &(peer, _) in holders.filter(|(_, held)| held.is_none()) {
            cx.send(peer, Message::Write { ticket, entry: Box::new(self.entry.clone()) });
        }
    }
}
