//! The time from a node's leave to its end, in which it hands over what it stores.

use super::{Node, NodeError, next_news};
use crate::actor::{Duration, Time};
use crate::text::counted;

/// Supervisors commonly kill a process 10 seconds after they ask it to stop.
const FIRST_PATIENCE: Duration = Duration::from_secs(8);
/// Once a key has been taken, somebody is there, and it is worth sitting out the protocol's longest retries.
const LATER_PATIENCE: Duration = Duration::from_secs(30);
/// For the answers to knocks, without which last words cannot be sent.
const LAST_PATIENCE: Duration = Duration::from_millis(500);

impl Node<'_> {
    /// Serves a peer that has left, for as long as its handover makes progress.
    pub(super) async fn linger(&mut self) -> Result<(), NodeError> {
        let (mut buffer, began) = (vec![0; 1 << 16], self.clock.now());
        let (mut fewest_keys, mut has_warned) = (self.session.stored.len(), false);
        let (mut give_up_at, mut last_turn) = (began + FIRST_PATIENCE, began);
        loop {
            self.report();
            self.send_burst().await;
            self.session.peer.encode_postponed();
            let (now, keys, is_sending) =
                (self.clock.now(), self.session.stored.len(), self.session.peer.has_postponed());
            if keys < fewest_keys {
                (fewest_keys, give_up_at) = (keys, now + LATER_PATIENCE);
            } else if is_sending {
                give_up_at = give_up_at + (now - last_turn);
            }
            last_turn = now;
            if !is_sending && (!self.session.peer.is_present || now >= give_up_at) {
                return Ok(());
            } else if keys > 0 && now >= began + FIRST_PATIENCE && !std::mem::replace(&mut has_warned, true) {
                (self.warn)(&format!(
                    "still handing over {}; a signal ends that, and a kill loses them",
                    counted(keys, "key")
                ));
            }
            let peer = &self.session.peer;
            let next_burst = if peer.outgoing.is_empty() { Time::NEVER } else { self.next_burst };
            // The peer's timers are its patience with answers, which cannot come to what has not been sent.
            let next_timer = if is_sending { Time::NEVER } else { peer.next_timer().min(give_up_at) };
            tokio::select! {
                received = self.socket.recv_from(&mut buffer) => self.receive(received, &buffer)?,
                Some((connection, news)) = next_news(&mut self.streams) => self.session.peer.hear(connection, news, self.clock.now())?,
                () = self.clock.sleep_until(next_timer.min(next_burst)) => {}
            }
            if !is_sending {
                self.session.peer.fire_timers(self.clock.now())?;
            }
            self.session.read_notes(self.clock.now());
        }
    }

    /// Sends the datagrams that wait, and reports the node's last line.
    pub(super) async fn depart(&mut self) -> Result<(), NodeError> {
        let (mut buffer, give_up_at) = (vec![0; 1 << 16], self.clock.now() + LAST_PATIENCE);
        self.session.peer.drop_postponed();
        loop {
            while !self.session.peer.outgoing.is_empty() {
                self.clock.sleep_until(self.next_burst).await;
                self.send_burst().await;
            }
            tokio::select! {
                received = self.socket.recv_from(&mut buffer), if self.gate.is_knocking() => self.receive(received, &buffer)?,
                () = self.clock.sleep_until(give_up_at), if self.gate.is_knocking() => break,
                else => break,
            }
        }
        self.session.report_departure(self.clock.now());
        self.report();
        Ok(())
    }
}
