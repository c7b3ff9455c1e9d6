//! The asking end of `put` and `get`. A put finds its holders through the tree, and then writes to each directly.

use super::{Query, Reminder, Reply, Task, Tree};
use crate::actor::{Answer, Context, Key, OpId, PeerId, Request, Time};
use crate::protocols::support::{Stamping, Ticket, Write};

/// A request that waits for its answer.
pub(super) struct Open {
    op: OpId,
    deadline: Time,
    goal: Goal,
}

enum Goal {
    Get { key: Key, asked: u8, misses: u8 },
    Put(Box<Put>),
}

struct Put {
    write: Write,
    /// For each replica, the peer that last answered, and after how many hops.
    holders: Vec<Option<(PeerId, u8)>>,
}

impl Put {
    /// Does what the receipts call for once each replica has a holder, and says whether the put has ended.
    /// The holder that has just been `found` is written to again.
    fn go_on<P: Tree>(&mut self, cx: &mut Context<'_, P>, (op, ticket): (OpId, Ticket), found: Option<PeerId>) -> bool {
        let Some(mut lacking) = self.holders.iter().copied().collect::<Option<Vec<_>>>() else { return false };
        let (stamping, (first, hops)) = (self.write.stamp(cx), lacking[0]);
        lacking.retain(|&(peer, _)| !self.write.is_held_by(peer));
        lacking.sort_unstable();
        lacking.dedup_by_key(|&mut (peer, _)| peer);
        match self.write.entry().filter(|_| stamping != Stamping::Beaten) {
            None => cx.fail(op),
            Some(_) if lacking.is_empty() => cx.finish(op, Answer::after_hops(hops.into()).peer(first)),
            Some(entry) => {
                for (peer, _) in lacking.into_iter().filter(|it| stamping == Stamping::New || found == Some(it.0)) {
                    P::deposit(cx, peer, Query::new(0, Task::Write(ticket, entry.clone())));
                }
                return false;
            }
        }
        true
    }
}

impl Open {
    fn query(&self, ticket: Ticket) -> Box<Query> {
        match &self.goal {
            &Goal::Get { key, asked, .. } => Query::new(asked, Task::Get(ticket, key)),
            Goal::Put(put) => Query::new(0, Task::Consult(ticket, put.write.key)),
        }
    }
}

/// Begins a `put` if the request has a value, and otherwise a `get`.
pub(crate) fn begin<P: Tree>(peer: &mut P, cx: &mut Context<'_, P>, request: Request) {
    let (key, replicas) = (request.key, P::policy(cx.settings()).replicas);
    let goal = match request.value {
        Some(value) => Goal::Put(Box::new(Put {
            write: Write::new(request.id, key, value, cx.now()),
            holders: vec![None; replicas.into()],
        })),
        None => Goal::Get { key, asked: 0, misses: 0 },
    };
    let pending = &mut peer.storage(cx.rng()).open;
    let ticket = pending.open(Open { op: request.id, deadline: cx.now() + request.timeout, goal });
    let Some(query) = pending.get_mut(ticket).map(|open| open.query(ticket)) else { return };
    cx.set_timer(P::policy(cx.settings()).retry, Reminder::Retry(ticket).into());
    peer.launch(cx, query, 0);
}

pub(super) fn retry<P: Tree>(peer: &mut P, cx: &mut Context<'_, P>, ticket: Ticket) {
    let policy = P::policy(cx.settings());
    let pending = &mut peer.storage(cx.rng()).open;
    let Some((attempt, open)) = pending.retry(ticket) else { return };
    if cx.now() >= open.deadline {
        pending.close(ticket);
        return;
    }
    if let Goal::Get { asked, misses, .. } = &mut open.goal {
        // A key may be on the move, so a miss at every replica is final only when time is up.
        if *misses >= policy.replicas && cx.now() + policy.retry >= open.deadline {
            cx.fail(open.op);
            pending.close(ticket);
            return;
        }
        (*asked, *misses) = ((*asked + 1) % policy.replicas, 0);
    }
    let query = open.query(ticket);
    cx.set_timer(policy.retry, Reminder::Retry(ticket).into());
    peer.launch(cx, query, attempt);
}

pub(super) fn on_reply<P: Tree>(peer: &mut P, cx: &mut Context<'_, P>, from: PeerId, ticket: Ticket, reply: Reply) {
    let policy = P::policy(cx.settings());
    let pending = &mut peer.storage(cx.rng()).open;
    let Some(open) = pending.get_mut(ticket) else { return };
    let has_ended = match (&mut open.goal, reply) {
        (Goal::Get { .. }, Reply::Hit { value, hops, .. }) => {
            cx.finish(open.op, Answer::after_hops(hops.into()).value(value).peer(from));
            true
        }
        (Goal::Get { asked, misses, .. }, Reply::Miss { replica, .. }) if replica == *asked => {
            *misses = misses.saturating_add(1);
            if *misses < policy.replicas {
                *asked = (*asked + 1) % policy.replicas;
                let query = open.query(ticket);
                peer.launch(cx, query, 0);
            }
            return;
        }
        (Goal::Put(put), Reply::Holder { receipt, replica, hops, .. }) if replica < policy.replicas => {
            put.holders[usize::from(replica)] = Some((from, hops));
            put.write.note(cx.now(), from, receipt);
            put.go_on(cx, (open.op, ticket), Some(from))
        }
        (Goal::Put(put), Reply::Stored { receipt, .. }) if put.write.has_heard_from(from) => {
            put.write.note(cx.now(), from, receipt);
            put.go_on(cx, (open.op, ticket), None)
        }
        _ => false,
    };
    if has_ended {
        pending.close(ticket);
    }
}
