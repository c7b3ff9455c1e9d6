//! The ends of a peer's life: a crash, a leave, and a leave that takes time.

use super::{Actor, Presence};
use crate::actor::{Duration, Time};
use crate::network::DropCause;
use crate::observe::{EventKind, NoteKind};
use crate::population::Exit;
use crate::runtime::environment::Environment;
use crate::runtime::event::{Body, Event};

impl Actor {
    /// Whether an event has any effect where no live peer is.
    pub(super) fn is_for_the_departed(&self, event: &Event) -> bool {
        match event.body {
            Body::Uploaded => true,
            Body::Message { .. } | Body::Timer { .. } | Body::LingerOver { .. } => self.presence == Presence::Lingering,
            Body::Instruction { .. } if self.presence == Presence::Lingering => true,
            _ => event.is_start(),
        }
    }

    pub(super) fn crash(&mut self, now: Time, env: &mut Environment) {
        env.clear_uplink(&mut self.sender, now);
        if self.presence == Presence::Lingering {
            return self.be_gone(now, true, env);
        }
        self.stop_being_live(now, Exit::Crash, env);
        self.vacate(env);
    }

    pub(super) fn leave(&mut self, now: Time, env: &mut Environment) {
        let me = self.sender.me;
        if self.has_stored {
            let mut links = env.config.neighbours_of(me).to_vec();
            env.states.add_links(self.slot, &mut links);
            env.note(now, me, NoteKind::HolderLeaves(links.into()));
        }
        self.presence = Presence::SayingGoodbye;
        let had_joined = self.has_joined;
        self.run_handler(now, None, env, |states, call| states.on_leave(call));
        // It may be done as soon as it has begun, but is gone only once the observer knows that it left.
        let is_done = env.take_finish_leaving();
        self.carry_out(now, had_joined, env);
        self.stop_being_live(now, Exit::Leave, env);
        if self.presence == Presence::Lingering && !is_done {
            env.digest(now, me, EventKind::Linger as u64);
            env.describe(EventKind::Linger, now, me, None, None);
        } else {
            self.finish_leaving(now, env);
        }
    }

    pub(super) fn linger(&mut self, now: Time, limit: Duration, env: &mut Environment) {
        assert!(self.presence == Presence::SayingGoodbye, "only `on_leave` may call `linger`, and only once");
        self.presence = Presence::Lingering;
        env.note(now, self.sender.me, NoteKind::Lingers(true));
        let (at, me, life) = (self.after(now, limit), self.sender.me, self.sender.life);
        env.outbox.push(self.sender.event(at, me, None, Body::LingerOver { life }));
    }

    pub(super) fn end_linger_of(&mut self, life: u32, now: Time, env: &mut Environment) {
        if self.presence == Presence::Lingering && life == self.sender.life {
            self.finish_leaving(now, env);
        }
    }

    /// The address is needed for another life.
    pub(super) fn cut_linger_short(&mut self, now: Time, env: &mut Environment) {
        if self.presence == Presence::Lingering {
            self.be_gone(now, true, env);
        }
    }

    pub(super) fn finish_leaving(&mut self, now: Time, env: &mut Environment) {
        self.be_gone(now, false, env);
    }

    fn be_gone(&mut self, now: Time, was_cut_short: bool, env: &mut Environment) {
        let me = self.sender.me;
        env.digest(now, me, EventKind::Leave as u64);
        env.describe(EventKind::Leave, now, me, None, None);
        if self.presence == Presence::Lingering {
            env.note(now, me, NoteKind::Lingers(false));
        }
        if self.has_stored {
            let silent_from = self.sender.queued().next_back().map_or(now, |last| last.at);
            env.note(now, me, NoteKind::HolderGone { silent_from, was_cut_short });
        }
        self.vacate(env);
    }

    /// From here on, the observer and the failure detector take the peer to have departed.
    fn stop_being_live(&mut self, now: Time, exit: Exit, env: &mut Environment) {
        self.alert_watchers(now, env);
        env.note(now, self.sender.me, NoteKind::Departed { exit, received: self.received });
        let Some(faults) = &mut self.faults else { return };
        faults.pauses = 0;
        for held in std::mem::take(&mut faults.held) {
            if held.is_datagram() {
                env.drop_datagram(held.to, Event { at: now, ..held }, DropCause::Dead);
            } else {
                env.discard(held);
            }
        }
    }

    fn vacate(&mut self, env: &mut Environment) {
        env.states.remove(self.slot);
        self.sender = std::mem::replace(self, Self::new(self.slot)).sender;
    }
}
