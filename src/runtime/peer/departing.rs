//! The ends of a peer's life: a crash, a leave, and a leave that takes time.

use super::{Actor, Presence};
use crate::actor::{Duration, Effect, Time};
use crate::observe::{EventKind, NoteKind};
use crate::population::Exit;
use crate::runtime::connections::Parting;
use crate::runtime::environment::Environment;
use crate::runtime::event::{Body, Event};
use crate::runtime::lock;

impl Actor {
    /// Whether an event has any effect where no live peer is.
    pub(super) fn is_for_the_departed(&self, event: &Event) -> bool {
        match event.body {
            Body::Uploaded => true,
            Body::Packet { .. } | Body::KeepAlive { .. } => self.presence != Presence::Gone,
            Body::Message { .. }
            | Body::Timer { .. }
            | Body::Armed { .. }
            | Body::Contacts { .. }
            | Body::LingerOver { .. }
            | Body::WorkDone => self.presence == Presence::Lingering,
            Body::Instruction { .. } if self.presence == Presence::Lingering => true,
            _ => event.is_start(),
        }
    }

    pub(super) fn crash(&mut self, now: Time, env: &mut Environment) {
        // What it had not yet sent goes with it.
        env.links.withdraw(&mut self.sender, now, &mut env.mail, &|_, _| true);
        if self.presence == Presence::Lingering {
            return self.be_gone(now, true, env);
        }
        self.stop_being_live(now, Exit::Crash, env);
        self.vacate(now, Parting::Vanish, env);
    }

    pub(super) fn leave(&mut self, now: Time, env: &mut Environment) {
        let me = self.sender.me;
        self.presence = Presence::SayingGoodbye;
        self.finish_work(now, env);
        if self.has_stored {
            let mut links = env.config.neighbours_of(me).to_vec();
            env.mail.states.add_links(self.sender.slot, &mut links);
            env.mail.accounts.note(now, me, NoteKind::HolderLeaves(links.into()));
        }
        let had_joined = self.has_joined;
        self.run_handler(now, None, env, |states, call| states.on_leave(call));
        // It may be done as soon as it has begun, but is gone only once the observer knows that it left.
        let is_done =
            env.aftermath.effects.extract_if(.., |effect| matches!(effect, Effect::FinishLeaving)).count() > 0;
        self.carry_out(now, had_joined, env);
        self.stop_being_live(now, Exit::Leave, env);
        if self.presence == Presence::Lingering && !is_done {
            env.mail.accounts.digest(now, me, EventKind::Linger as u64);
            env.mail.accounts.describe(EventKind::Linger, now, me, None, None);
            self.catch_up(now, false, env);
        } else {
            self.finish_leaving(now, env);
        }
    }

    pub(super) fn linger(&mut self, now: Time, limit: Duration, env: &mut Environment) {
        assert!(self.presence == Presence::SayingGoodbye, "only `on_leave` may call `linger`, and only once");
        self.presence = Presence::Lingering;
        env.mail.accounts.note(now, self.sender.me, NoteKind::Lingers(true));
        let (at, me, life) = (self.after(now, limit), self.sender.me, self.sender.life);
        env.mail.outbox.push(self.sender.event(at, me, None, Body::LingerOver { life }));
    }

    pub(super) fn end_linger_of(&mut self, life: u32, now: Time, env: &mut Environment) {
        if self.presence == Presence::Lingering && life == self.sender.life {
            self.finish_leaving(now, env);
        }
    }

    /// The address is needed for another life.
    pub(super) fn end_earlier_life(&mut self, now: Time, env: &mut Environment) {
        match self.presence {
            Presence::Lingering => {
                // Its stay is cut short, but its machine does not go down.
                self.change_disk(env, |files, lasts| files.sync(None, lasts));
                self.be_gone(now, true, env);
            }
            Presence::Closing => self.part_with_connections(now, Parting::Vanish, env),
            _ => {}
        }
    }

    pub(super) fn finish_leaving(&mut self, now: Time, env: &mut Environment) {
        self.be_gone(now, false, env);
    }

    fn be_gone(&mut self, now: Time, was_cut_short: bool, env: &mut Environment) {
        let me = self.sender.me;
        env.mail.accounts.digest(now, me, EventKind::Leave as u64);
        env.mail.accounts.describe(EventKind::Leave, now, me, None, None);
        if self.presence == Presence::Lingering {
            env.mail.accounts.note(now, me, NoteKind::Lingers(false));
        }
        if self.has_stored {
            let silent_from = self.sender.free_from(now);
            env.mail.accounts.note(now, me, NoteKind::HolderGone { silent_from, was_cut_short });
        }
        if !was_cut_short && env.config.network.transport.is_some() {
            lock(&env.config.vacant_hosts).insert(me);
        }
        self.vacate(now, if was_cut_short { Parting::Vanish } else { Parting::Close }, env);
    }

    /// From here on, the observer and the failure detector take the peer to have departed.
    fn stop_being_live(&mut self, now: Time, exit: Exit, env: &mut Environment) {
        self.alert_watchers(now, env);
        env.mail.accounts.note(now, self.sender.me, NoteKind::Departed { exit, received: self.received });
        if let Some(delays) = &mut self.delays {
            delays.pauses = 0;
            // A peer that lingers must not find a gap in what a connection delivers.
            delays.drop_held(now, |held| matches!(held.body, Body::Packet { .. }), env);
        }
    }

    fn vacate(&mut self, now: Time, parting: Parting, env: &mut Environment) {
        env.mail.states.remove(self.sender.slot, self.sender.me, now);
        env.adversaries.remove(&self.sender.slot);
        self.cancel_all(env);
        self.unmount(now, matches!(parting, Parting::Vanish), env);
        env.mail.accounts.close(now, &mut self.sender, self.received);
        self.delays.take().into_iter().for_each(|delays| delays.drop_all(now, env));
        self.sender = std::mem::replace(self, Self::new(self.sender.slot)).sender;
        self.part_with_connections(now, parting, env);
    }
}
