//! A peer's part in failure detection.

use super::Actor;
use super::watch_list::Watch;
use crate::actor::{Duration, Measurement, PeerId, Rng, Time, mix};
use crate::observe::{EventKind, NoteKind};
use crate::runtime::detector::{Beat, DetectorSpec, Signal};
use crate::runtime::environment::{Environment, Sender};
use crate::runtime::event::Body;

impl Actor {
    pub(super) fn watch(&mut self, now: Time, peer: PeerId, env: &mut Environment) {
        let Sender { me, life, .. } = self.sender;
        if peer == me || self.watched.get_mut(peer).is_some() {
            return;
        }
        self.watched.insert(peer, Watch { heard: now, life: None, silent_ticks: 0 });
        match env.config.detector {
            DetectorSpec::Ideal { .. } => {
                signal(&mut self.sender, now + env.config.lookahead, peer, Signal::Watch, now, env)
            }
            DetectorSpec::Heartbeat { interval, .. } => {
                if !std::mem::replace(&mut self.is_ticking, true) {
                    // Peers that start together should not all beat together.
                    let phase = Rng::new(mix(env.config.seed, me.number())).between(Duration::from_nanos(1), interval);
                    self.set_tick(now, phase, env);
                }
                // Asking at once learns which life is being watched, before it can end unseen.
                beat(&mut self.sender, now, peer, Beat::Heartbeat { life, insists: true }, env);
            }
        }
    }

    pub(super) fn unwatch(&mut self, now: Time, peer: PeerId, env: &mut Environment) {
        if let Some(watch) = self.watched.remove(peer)
            && let DetectorSpec::Ideal { .. } = env.config.detector
        {
            signal(&mut self.sender, now + env.config.lookahead, peer, Signal::Unwatch, watch.heard, env);
        }
    }

    fn set_tick(&mut self, now: Time, after: Duration, env: &mut Environment) {
        let (at, me, life) = (self.after(now, after), self.sender.me, self.sender.life);
        env.outbox.push(self.sender.event(at, me, None, Body::Tick { life }));
    }

    /// Silence is counted in ticks, not read off the clock, so that a peer that wakes from a pause
    /// does not suspect everyone before it has read its mail.
    pub(super) fn tick(&mut self, now: Time, env: &mut Environment) {
        let DetectorSpec::Heartbeat { interval, timeout } = env.config.detector else { return };
        let (life, mut silent) = (self.sender.life, Vec::new());
        self.is_ticking = false;
        self.watched.for_each(&mut |peer, watch| {
            if interval * watch.silent_ticks.into() >= timeout {
                silent.push(peer);
            } else {
                self.is_ticking = true;
                watch.silent_ticks += 1;
                beat(&mut self.sender, now, peer, Beat::Heartbeat { life, insists: watch.life.is_none() }, env);
            }
        });
        if self.is_ticking {
            self.set_tick(now, interval, env);
        }
        for peer in silent {
            // An earlier handler in this loop may have dropped the watch, or begun it afresh.
            self.suspect(now, peer, env, |watch| watch.silent_ticks > 0);
        }
    }

    pub(super) fn hear(&mut self, now: Time, from: PeerId, heard: Beat, env: &mut Environment) {
        let watch = self.watched.get_mut(from);
        let (Beat::Heartbeat { life, .. } | Beat::HeartbeatAck { life }) = heard;
        if matches!(heard, Beat::Heartbeat { insists, .. } if insists || watch.is_none()) {
            let ack = Beat::HeartbeatAck { life: self.sender.life };
            beat(&mut self.sender, now, from, ack, env);
        }
        match watch {
            Some(Watch { life: Some(known), .. }) if life > *known => self.suspect(now, from, env, |_| true),
            // A straggler from an earlier life says nothing of this one.
            Some(Watch { life: Some(known), .. }) if life < *known => {}
            Some(watch) => *watch = Watch { heard: now, life: Some(life), silent_ticks: 0 },
            None => {}
        }
    }

    pub(super) fn on_signal(&mut self, now: Time, from: PeerId, signal: Signal, since: Time, env: &mut Environment) {
        match signal {
            Signal::Watch if self.born > since => env.report_down(self.sender.me, from, since, now),
            Signal::Watch => {
                self.watchers.get_or_insert_default().insert(from, since);
            }
            Signal::Unwatch => {
                self.watchers.as_mut().map(|watchers| watchers.remove(&from));
            }
            Signal::Down => self.suspect(now, from, env, |watch| watch.heard == since),
        }
    }

    /// Under the ideal detector, a departure is reported to the watchers and ends all watching.
    pub(super) fn alert_watchers(&mut self, now: Time, env: &mut Environment) {
        if let DetectorSpec::Ideal { delay } = env.config.detector {
            for (watcher, since) in self.watchers.take().into_iter().flat_map(|watchers| *watchers) {
                signal(&mut self.sender, now + delay, watcher, Signal::Down, since, env);
            }
            self.watched.for_each(&mut |peer, watch| {
                signal(&mut self.sender, now + env.config.lookahead, peer, Signal::Unwatch, watch.heard, env);
            });
        }
    }

    fn suspect(&mut self, now: Time, peer: PeerId, env: &mut Environment, applies: impl FnOnce(&Watch) -> bool) {
        if self.watched.get_mut(peer).is_some_and(|watch| applies(watch))
            && let Some(Watch { heard, .. }) = self.watched.remove(peer)
        {
            let me = self.sender.me;
            env.digest(now, me, peer.number());
            env.describe(EventKind::Suspect, now, me, None, Some(&peer));
            env.note(now, me, NoteKind::Suspected { peer, heard });
            self.call(now, None, env, |states, call| states.on_neighbour_down(call, peer));
        }
    }
}

fn beat(sender: &mut Sender, now: Time, to: PeerId, beat: Beat, env: &mut Environment) {
    let event = sender.event(now, to, None, Body::Beat(beat));
    let measurement = Measurement { kind: env.config.kind_of(beat), ..env.config.kinds.measure(&beat) };
    env.transmit(sender, event, measurement);
}

fn signal(sender: &mut Sender, at: Time, to: PeerId, signal: Signal, since: Time, env: &mut Environment) {
    env.outbox.push(sender.event(at, to, None, Body::Signal(signal, since.into())));
}
