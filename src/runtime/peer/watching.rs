//! A peer's part in failure detection.

use super::watch_list::Watch;
use super::{Actor, Presence};
use crate::actor::{Duration, Measurement, PeerId, Rng, Time, mix};
use crate::observe::{EventKind, NoteKind};
use crate::runtime::detector::{Beat, DetectorSpec, Signal};
use crate::runtime::environment::{Environment, Sender};
use crate::runtime::event::Body;

impl Actor {
    pub(super) fn watch(&mut self, now: Time, peer: PeerId, env: &mut Environment) {
        let Sender { me, life, .. } = self.sender;
        if peer == me || self.presence == Presence::Lingering || self.watched.get_mut(peer).is_some() {
            return;
        }
        self.watched.insert(peer, Watch { heard: now, life: None, ticks_left: None });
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

    /// Sends heartbeats, and suspects those who have been silent for the timeout.
    pub(super) fn tick(&mut self, now: Time, env: &mut Environment) {
        let DetectorSpec::Heartbeat { interval, timeout } = env.config.detector else { return };
        let true_interval = self.after(now, interval) - now;
        let mut silent = Vec::new();
        self.watched.for_each(&mut |peer, watch| {
            let left = watch.ticks_left.map_or_else(
                || ticks_to_timeout(now - watch.heard, true_interval, interval, timeout),
                |left| left.saturating_sub(1),
            );
            watch.ticks_left = Some(left);
            if left == 0 {
                silent.push(peer);
            }
        });
        self.send_heartbeats(now, interval, env);
        for peer in silent {
            // An earlier handler in this loop may have dropped the watch, or begun it afresh.
            self.suspect(now, peer, env, |watch| watch.ticks_left == Some(0));
        }
    }

    /// A peer that wakes has asked nobody, and has yet to read its mail, so this tick counts no silence.
    pub(super) fn tick_after_pause(&mut self, now: Time, env: &mut Environment) {
        if let DetectorSpec::Heartbeat { interval, .. } = env.config.detector {
            self.send_heartbeats(now, interval, env);
        }
    }

    fn send_heartbeats(&mut self, now: Time, interval: Duration, env: &mut Environment) {
        let life = self.sender.life;
        self.is_ticking = false;
        self.watched.for_each(&mut |peer, watch| {
            if watch.ticks_left != Some(0) {
                self.is_ticking = true;
                beat(&mut self.sender, now, peer, Beat::Heartbeat { life, insists: watch.life.is_none() }, env);
            }
        });
        if self.is_ticking {
            self.set_tick(now, interval, env);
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
            Some(watch) => *watch = Watch { heard: now, life: Some(life), ticks_left: None },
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

/// At the first tick after a peer was heard: how many more bring the silence to `timeout`. `silence` and
/// `true_interval` are in true time, and the others on the watcher's clock.
#[inline]
fn ticks_to_timeout(silence: Duration, true_interval: Duration, interval: Duration, timeout: Duration) -> u32 {
    // More than an interval has passed only if the watcher was paused or late, which is no silence.
    let passed = silence.min(true_interval);
    let passed = if true_interval == interval { passed } else { passed.mul_f64(ratio(interval, true_interval)) };
    (timeout - passed).as_nanos().div_ceil(interval.as_nanos()).try_into().unwrap_or(u32::MAX)
}

fn ratio(above: Duration, below: Duration) -> f64 {
    above.as_secs_f64() / below.as_secs_f64()
}

fn beat(sender: &mut Sender, now: Time, to: PeerId, beat: Beat, env: &mut Environment) {
    let event = sender.event(now, to, None, Body::Beat(beat));
    let measurement = Measurement { kind: env.config.kind_of(beat), ..env.config.kinds.measure(&beat) };
    env.transmit(sender, event, measurement);
}

fn signal(sender: &mut Sender, at: Time, to: PeerId, signal: Signal, since: Time, env: &mut Environment) {
    env.outbox.push(sender.event(at, to, None, Body::Signal(signal, since.into())));
}
