//! A peer's part in failure detection.

use super::watch_list::Watch;
use super::{Actor, Presence};
use crate::actor::{Duration, PeerId, Rng, Time, mix};
use crate::observe::{EventKind, NoteKind};
use crate::runtime::adversary::Cue;
use crate::runtime::detector::{Beat, DetectorSpec, Signal};
use crate::runtime::environment::Environment;
use crate::runtime::event::Body;
use crate::runtime::sender::Sender;

impl Actor {
    pub(super) fn watch(&mut self, now: Time, peer: PeerId, env: &mut Environment) {
        let Sender { me, life, .. } = self.sender;
        if peer == me || self.presence == Presence::Lingering || self.watched.get_mut(peer).is_some() {
            return;
        }
        self.watched.insert(peer, Watch { heard: now, life: None, ticks_left: Watch::JUST_HEARD, end: None });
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
        if let Some(watch) = self.end_watch(now, peer, env)
            && let DetectorSpec::Ideal { .. } = env.config.detector
        {
            signal(&mut self.sender, now + env.config.lookahead, peer, Signal::Unwatch, watch.heard, env);
        }
    }

    fn set_tick(&mut self, now: Time, after: Duration, env: &mut Environment) {
        let (at, me, life) = (self.after(now, after), self.sender.me, self.sender.life);
        env.mail.outbox.push(self.sender.event(at, me, None, Body::Tick { life }));
    }

    pub(super) fn tick_in_task(&mut self, now: Time, env: &mut Environment) {
        self.take_in_heartbeats(now, env);
        self.tick(now, env);
    }

    /// Sends heartbeats, and suspects those who have been silent for the timeout. Heartbeats that have
    /// arrived must have been taken in.
    pub(super) fn tick(&mut self, now: Time, env: &mut Environment) {
        let DetectorSpec::Heartbeat { interval, timeout } = env.config.detector else { return };
        let true_interval = self.after(now, interval) - now;
        let count_down = |watch: &Watch| match watch.ticks_left {
            Watch::JUST_HEARD => ticks_to_timeout(now - watch.heard, true_interval, interval, timeout),
            left => left.saturating_sub(1),
        };
        if self.send_heartbeats(now, interval, env, count_down) {
            self.suspect_the_silent(now, env);
        }
    }

    #[cold]
    fn suspect_the_silent(&mut self, now: Time, env: &mut Environment) {
        let mut silent = Vec::new();
        self.watched.for_each(|peer, watch| silent.extend((watch.ticks_left == 0).then_some(peer)));
        for peer in silent {
            // An earlier handler in this loop may have dropped the watch, or begun it afresh.
            self.suspect(now, peer, env, |watch| watch.ticks_left == 0);
        }
    }

    /// A peer that wakes has asked nobody, and has yet to read its mail, so this tick counts no silence.
    pub(super) fn tick_after_pause(&mut self, now: Time, env: &mut Environment) {
        if let DetectorSpec::Heartbeat { interval, .. } = env.config.detector {
            self.send_heartbeats(now, interval, env, |watch| watch.ticks_left);
        }
    }

    /// Gives each watch its `ticks_left`, and a heartbeat to those that have any. Says whether some have none.
    #[inline]
    fn send_heartbeats(
        &mut self,
        now: Time,
        interval: Duration,
        env: &mut Environment,
        ticks_left: impl Fn(&Watch) -> u32,
    ) -> bool {
        let (life, sender) = (self.sender.life, &mut self.sender);
        let usual = env.config.measure(Beat::Heartbeat { life, insists: false });
        let (mut paired, mut has_unpaired, mut has_silent) = (0, false, false);
        self.watched.for_each(
            #[inline(always)]
            |peer, watch| {
                watch.ticks_left = ticks_left(watch);
                if watch.ticks_left == 0 {
                    has_silent = true;
                } else if let Some(end) = watch.end
                    && env.links.beat_within_pair(sender, (now, peer, end.other()), usual, &mut env.mail)
                {
                    paired += 1;
                } else {
                    has_unpaired = true;
                    beat(sender, now, peer, Beat::Heartbeat { life, insists: watch.life.is_none() }, env);
                }
            },
        );
        env.mail.accounts.count_sent(sender, None, paired, usual);
        env.mail.accounts.count_datagrams(paired, usual);
        self.is_ticking = paired > 0 || has_unpaired;
        if self.is_ticking {
            self.set_tick(now, interval, env);
        }
        has_silent
    }

    /// Whether `beat` comes from a later life than the one that is watched.
    #[inline]
    pub(super) fn tells_of_restart(&mut self, from: PeerId, beat: Beat) -> bool {
        let (Beat::Heartbeat { life, .. } | Beat::HeartbeatAck { life }) = beat;
        life > 0 && self.watched.get_mut(from).and_then(|watch| watch.life).is_some_and(|known| life > known)
    }

    /// Says whether the two watch each other, and are not yet a pair.
    #[inline]
    pub(super) fn hear(&mut self, now: Time, from: PeerId, heard: Beat, env: &mut Environment) -> bool {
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
            Some(watch) => {
                (watch.heard, watch.life, watch.ticks_left) = (now, Some(life), Watch::JUST_HEARD);
                return watch.end.is_none() && matches!(heard, Beat::Heartbeat { insists: false, .. });
            }
            None => {}
        }
        false
    }

    pub(super) fn on_signal(&mut self, now: Time, from: PeerId, signal: Signal, since: Time, env: &mut Environment) {
        match signal {
            Signal::Watch if env.watchers.of(self.sender.slot).born > since => {
                env.report_down(self.sender.me, from, since, now)
            }
            Signal::Watch => _ = env.watchers.of(self.sender.slot).since.insert(from, since),
            Signal::Unwatch => _ = env.watchers.of(self.sender.slot).since.remove(&from),
            Signal::Down => self.suspect(now, from, env, |watch| watch.heard == since),
        }
    }

    /// Under the ideal detector, a departure is reported to the watchers and ends all watching.
    pub(super) fn alert_watchers(&mut self, now: Time, env: &mut Environment) {
        if let DetectorSpec::Ideal { delay } = env.config.detector {
            for (watcher, since) in std::mem::take(env.watchers.of(self.sender.slot)).since {
                signal(&mut self.sender, now + delay, watcher, Signal::Down, since, env);
            }
            self.watched.for_each(|peer, watch| {
                signal(&mut self.sender, now + env.config.lookahead, peer, Signal::Unwatch, watch.heard, env);
            });
        }
    }

    #[cold]
    fn suspect(&mut self, now: Time, peer: PeerId, env: &mut Environment, applies: impl FnOnce(&Watch) -> bool) {
        if self.watched.get_mut(peer).is_some_and(|watch| applies(watch))
            && let Some(Watch { heard, .. }) = self.end_watch(now, peer, env)
        {
            let me = self.sender.me;
            env.mail.accounts.digest(now, me, peer.number());
            env.mail.accounts.describe(EventKind::Suspect, now, me, None, Some(&peer));
            env.mail.accounts.note(now, me, NoteKind::Suspected { peer, heard });
            self.cue(env, || Cue::Suspicion(peer));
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
    (timeout - passed).as_nanos().div_ceil(interval.as_nanos()).min(u64::from(Watch::JUST_HEARD - 1)) as u32
}

fn ratio(above: Duration, below: Duration) -> f64 {
    above.as_secs_f64() / below.as_secs_f64()
}

fn beat(sender: &mut Sender, now: Time, to: PeerId, beat: Beat, env: &mut Environment) {
    let datagram = sender.event(now, to, None, Body::Beat(beat));
    env.links.transmit(sender, || datagram, env.config.measure(beat), &mut env.mail);
}

fn signal(sender: &mut Sender, at: Time, to: PeerId, signal: Signal, since: Time, env: &mut Environment) {
    env.mail.outbox.push(sender.event(at, to, None, Body::Signal(signal, since.into())));
}
