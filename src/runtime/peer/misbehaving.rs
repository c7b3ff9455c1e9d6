//! A peer whose class of hosts has a behaviour. That stands between its handlers and what comes of them.

use std::sync::Arc;

use super::Actor;
use crate::actor::{Duration, OpId, Rng, Start, Stream, Time, mix};
use crate::observe::{EventKind, NoteKind};
use crate::population::Misdeed;
use crate::runtime::adversary::{Adversary, Cue, Recording, Twin};
use crate::runtime::environment::Environment;
use crate::runtime::event::Body;
use crate::runtime::states::{Call, Role, States};

pub(super) type Handler<'a> = dyn FnMut(&mut dyn States, &mut Call<'_>) + 'a;

impl Actor {
    /// Makes the life that is about to start an adversary's, if its class is adversarial.
    pub(super) fn enlist(&mut self, now: Time, start: &Start, env: &mut Environment) {
        let (me, slot, life) = (self.sender.me, self.sender.slot, self.sender.life);
        let Some(conduct) = env.config.conduct_of(me) else { return };
        if let Misdeed::Own { index, keys, plot } = &conduct.misdeed {
            env.mail.states.enlist(slot, *index, keys, Arc::clone(plot));
        }
        let twin = || Twin { birth: Some((start.clone(), self.rng.clone())), ..Twin::default() };
        let adversary = Adversary {
            has_turned: now >= conduct.from,
            rng: Rng::stream(env.config.seed, Stream::Adversary, mix(me.number(), life.into())),
            recording: Recording::default(),
            twin: matches!(conduct.misdeed, Misdeed::Twins(_)).then(twin),
        };
        env.adversaries.insert(slot, Box::new(adversary));
        self.is_adversary = true;
    }

    /// Call it once an adversary has started.
    pub(super) fn await_turn(&mut self, now: Time, env: &mut Environment) {
        match env.config.conduct_of(self.sender.me).map(|conduct| conduct.from) {
            Some(from) if from > now => self.act_at(from, env),
            _ => self.act(now, env),
        }
    }

    pub(super) fn act_at(&mut self, at: Time, env: &mut Environment) {
        let (me, life) = (self.sender.me, self.sender.life);
        env.mail.outbox.push(self.sender.event(at, me, None, Body::Act { life }));
    }

    /// Lends `work` the peer's memory and its behaviour.
    fn as_adversary<T>(
        &mut self,
        env: &mut Environment,
        work: impl FnOnce(&mut Self, &mut Adversary, &Misdeed, &mut Environment) -> T,
    ) -> T {
        let (conducts, slot) = (Arc::clone(&env.config.conducts), self.sender.slot);
        let conduct = conducts[env.config.network.hosts.index_of(self.sender.me)].as_ref();
        let (mut it, conduct) = env.adversaries.remove(&slot).zip(conduct).expect("an adversary has been enlisted");
        let result = work(self, &mut it, &conduct.misdeed, env);
        env.adversaries.insert(slot, it);
        result
    }

    /// Turns, or goes on with what the behaviour does by itself.
    pub(super) fn act(&mut self, now: Time, env: &mut Environment) {
        let (me, had_joined) = (self.sender.me, self.has_joined);
        let wait = self.as_adversary(env, |actor, it, misdeed, env| {
            if !std::mem::replace(&mut it.has_turned, true) {
                env.mail.accounts.digest(now, me, EventKind::Turn as u64);
                env.mail.accounts.describe(EventKind::Turn, now, me, None, None);
                env.mail.accounts.note(now, me, NoteKind::Turned);
            }
            match (misdeed, &mut it.twin) {
                (&Misdeed::Replay { every, .. }, _) => {
                    let table = env.connections.for_handler(actor.sender.slot, now).map(|table| table as _);
                    let send = it.recording.replay(&mut *env.mail.states, &env.config.kinds, table, &mut it.rng);
                    actor.count_acts(send.iter().count(), env);
                    env.aftermath.effects.extend(send);
                    Some(it.rng.between(every / 2, every + every / 2))
                }
                (Misdeed::Twins(parts), Some(twin)) => {
                    actor.act_as_twins(now, twin, parts, env);
                    None
                }
                (Misdeed::Own { .. }, _) => {
                    let mut wait = None;
                    actor.run_own_behaviour(now, None, env, &mut |states, call| wait = states.act(call));
                    wait
                }
                _ => None,
            }
        });
        self.carry_out(now, had_joined, env);
        wait.into_iter().for_each(|wait: Duration| self.act_at(now + wait, env));
    }

    /// Tells an adversary what its next handler is for.
    #[inline(always)]
    pub(super) fn cue(&mut self, env: &mut Environment, cue: impl FnOnce() -> Cue) {
        if self.is_adversary {
            self.take_cue(cue(), env);
        }
    }

    #[cold]
    fn take_cue(&mut self, cue: Cue, env: &mut Environment) {
        self.as_adversary(env, |actor, it, misdeed, env| match (misdeed, cue, &mut it.twin) {
            (Misdeed::Replay { kinds, .. }, Cue::Message(id, from, _, connection), _)
                if kinds.include(env.mail.states.measure(id, &env.config.kinds).kind) =>
            {
                it.recording.offer(id, (from, connection), &mut *env.mail.states, &mut it.rng);
            }
            (Misdeed::Twins(parts), _, Some(twin)) if twin.birth.is_none() => {
                twin.take_cue(cue, &|peer| actor.meets_second(peer, parts, env));
            }
            _ => {}
        });
    }

    #[cold]
    #[inline(never)]
    pub(super) fn run_as_adversary(
        &mut self,
        now: Time,
        op: Option<OpId>,
        env: &mut Environment,
        handler: &mut Handler<'_>,
    ) {
        self.as_adversary(env, |actor, it, misdeed, env| {
            match (misdeed, &mut it.twin) {
                (Misdeed::Own { .. }, _) if it.has_turned => return actor.run_own_behaviour(now, op, env, handler),
                (Misdeed::Twins(parts), Some(twin)) if it.has_turned => {
                    return actor.run_twin(now, op, twin, parts, env, handler);
                }
                _ => actor.run_protocol(now, op, Role::Unchecked, env, handler),
            }
            for mut effect in std::mem::take(&mut env.aftermath.effects) {
                if let (Some(route), Some(&mut id)) = (effect.route(), effect.message()) {
                    let kind = env.mail.states.measure(id, &env.config.kinds).kind;
                    match misdeed {
                        Misdeed::Withhold { chance, kinds }
                            if it.has_turned && kinds.include(kind) && it.rng.chance(*chance) =>
                        {
                            actor.count_acts(1, env);
                            env.withhold(effect);
                            continue;
                        }
                        Misdeed::Replay { kinds, .. } if kinds.include(kind) => {
                            it.recording.offer(id, route, &mut *env.mail.states, &mut it.rng);
                        }
                        _ => {}
                    }
                }
                env.aftermath.effects.push(effect);
            }
        });
    }

    fn run_own_behaviour(&mut self, now: Time, op: Option<OpId>, env: &mut Environment, handler: &mut Handler<'_>) {
        let mut has_struck = false;
        self.run_protocol(now, op, Role::Misbehaving, env, |states, call| {
            handler(states, call);
            has_struck = states.alter_sends(call);
        });
        self.count_acts(has_struck.into(), env);
    }

    pub(super) fn count_acts(&self, count: usize, env: &mut Environment) {
        let class = env.config.network.hosts.index_of(self.sender.me);
        *env.mail.accounts.tally.traffic.acts.entry(class).or_default() += count as u64;
    }
}
