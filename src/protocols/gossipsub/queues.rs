//! The messages that wait for room on a peer's connections. Grafts, prunes and IDONTWANTs go ahead of them.

use std::collections::{BTreeMap, VecDeque};

use super::Cx;
use super::message::Message;
use super::settings::Implementation;
use crate::actor::{Connection, Duration, Key, OpId, Time};

/// How long rust-libp2p lets a peer's own message wait, and one that it passes on.
const PUBLISH_PATIENCE: Duration = Duration::from_secs(5);
const RELAY_PATIENCE: Duration = Duration::from_secs(1);
/// The name of the counter of messages that found a queue full, or waited too long.
pub(super) const DROPPED: &str = "dropped_from_queues";

#[derive(Debug)]
struct Waiting {
    message: Message,
    op: Option<OpId>,
    until: Option<Time>,
}

/// Only a connection that is behind has one.
#[derive(Debug, Default)]
pub(super) struct Queues(BTreeMap<Connection, VecDeque<Waiting>>);

impl Queues {
    pub fn send_to_each(&mut self, cx: &mut Cx<'_>, connections: &[Connection], message: Message) {
        for (&connection, copy) in connections.iter().zip(std::iter::repeat_n(message, connections.len())) {
            self.send(cx, connection, copy);
        }
    }

    fn send(&mut self, cx: &mut Cx<'_>, connection: Connection, message: Message) {
        if !self.0.contains_key(&connection) && cx.is_writable(connection) {
            let _as_it_has_room = cx.send_on(connection, message);
            return;
        }
        let (queue, now, settings) = (self.0.entry(connection).or_default(), cx.now(), cx.settings());
        let patience = match message {
            _ if settings.queue_like == Implementation::Go => None,
            Message::Publish(_) => Some(PUBLISH_PATIENCE),
            Message::Relay(_) => Some(RELAY_PATIENCE),
            _ => None,
        };
        drop_outdated(cx, queue);
        if queue.len() < settings.queue() {
            queue.push_back(Waiting { message, op: cx.operation(), until: patience.map(|patience| now + patience) });
        } else {
            cx.count(DROPPED, 1);
        }
    }

    pub fn on_writable(&mut self, cx: &mut Cx<'_>, connection: Connection) {
        let Some(mut queue) = self.0.remove(&connection) else { return };
        drop_outdated(cx, &mut queue);
        while let Some(Waiting { message, op, .. }) = queue.pop_front_if(|_| cx.is_writable(connection)) {
            cx.charge_to(op);
            let _as_it_has_room = cx.send_on(connection, message);
            drop_outdated(cx, &mut queue);
        }
        self.0.extend((!queue.is_empty()).then_some((connection, queue)));
    }

    /// rust-libp2p takes back a copy that is no longer wanted, and go-libp2p does not.
    pub fn on_idontwant(&mut self, cx: &Cx<'_>, connection: Connection, key: Key) {
        if let Some(queue) = self.0.get_mut(&connection).filter(|_| cx.settings().queue_like == Implementation::Rust) {
            queue.retain(|it| !matches!(it.message, Message::Publish(it) | Message::Relay(it) if it.key == key));
        }
    }

    /// At each heartbeat, frees the queues of connections that have ended.
    pub fn keep_up(&mut self, cx: &mut Cx<'_>) {
        self.0.retain(|&connection, _| cx.backlog(connection).is_some());
    }
}

fn drop_outdated(cx: &mut Cx<'_>, queue: &mut VecDeque<Waiting>) {
    while queue.pop_front_if(|first| first.until.is_some_and(|until| until < cx.now())).is_some() {
        cx.count(DROPPED, 1);
    }
}
