//! The asking end of `put` and `get`.

use super::{Query, Receipts, Reminder, Reply, Task, Tree};
use crate::actor::{Answer, Context, Key, OpId, PeerId, Request, Time};
use crate::protocols::support::{Entry, Ticket, Version};

/// A request that waits for its answer.
pub(super) struct Open {
    op: OpId,
    deadline: Time,
    goal: Goal,
}

enum Goal {
    Get { key: Key, asked: u8, misses: u8 },
    Put { entry: Entry, receipts: Receipts },
}

impl Open {
    fn query(&self, ticket: Ticket) -> Box<Query> {
        match &self.goal {
            &Goal::Get { key, asked, .. } => Query::new(asked, Task::Get(ticket, key)),
            Goal::Put { entry, .. } => Query::new(0, Task::Put(Some(ticket), entry.clone())),
        }
    }
}

/// Begins a `put` if the request has a value, and otherwise a `get`.
pub(crate) fn begin<P: Tree>(peer: &mut P, cx: &mut Context<'_, P>, request: Request) {
    let (key, version) = (request.key, Version::new(cx.now(), cx.me(), request.id));
    let goal = match request.value {
        Some(value) => Goal::Put { entry: Entry { key, version, value }, receipts: Receipts::default() },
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
    let answer = match (&mut open.goal, reply) {
        (Goal::Get { .. }, Reply::Hit { value, hops, .. }) => Some(Answer::after_hops(hops.into()).value(value)),
        (Goal::Get { asked, misses, .. }, Reply::Miss { replica, .. }) if replica == *asked => {
            *misses = misses.saturating_add(1);
            if *misses >= policy.replicas {
                return;
            }
            *asked = (*asked + 1) % policy.replicas;
            None
        }
        (Goal::Put { entry, receipts }, Reply::Stored { version, replica, hops, .. }) if version == entry.version => {
            if !receipts.complete_with(replica, policy) {
                return;
            }
            Some(Answer::after_hops(hops.into()))
        }
        // The writer's clock is behind an earlier writer's.
        (Goal::Put { entry, receipts }, Reply::Outdated { version, .. })
            if version > entry.version && version.next(cx.me(), open.op) > version =>
        {
            (entry.version, *receipts) = (version.next(cx.me(), open.op), Receipts::default());
            None
        }
        _ => return,
    };
    if let Some(answer) = answer {
        cx.finish(open.op, answer.peer(from));
        pending.close(ticket);
    } else {
        let query = open.query(ticket);
        peer.launch(cx, query, 0);
    }
}
