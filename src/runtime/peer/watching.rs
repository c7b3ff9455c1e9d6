//! A peer's part in failure detection.

use super::Actor;
use super::watch_list::Watch;
use crate::actor::{Duration, PeerId, Protocol, Rng, Time, mix};
use crate::observe::{Fact, Happening};
use crate::runtime::detector::{Beat, DetectorSpec, Signal};
use crate::runtime::event::What;
use crate::runtime::station::{Sender, Station};

impl<P: Protocol> Actor<P> {
    pub(super) fn watch(&mut self, now: Time, peer: PeerId, station: &mut Station<P>) {
        let Sender { me, life, .. } = self.sender;
        if peer == me || self.watched.get_mut(peer).is_some() {
            return;
        }
        self.watched.insert(peer, Watch { heard: now, life: None, silent_ticks: 0 });
        match station.rules.detector {
            DetectorSpec::Ideal { .. } => {
                signal(&mut self.sender, now + station.rules.lookahead, peer, Signal::Watch, now, station)
            }
            DetectorSpec::Heartbeat { interval, .. } => {
                if !std::mem::replace(&mut self.is_ticking, true) {
                    // Peers that start together should not all beat together.
                    let phase =
                        Rng::new(mix(station.rules.seed, me.number())).between(Duration::from_nanos(1), interval);
                    self.set_tick(now, phase, station);
                }
                // Asking at once learns which life is being watched, before it can end unseen.
                beat(&mut self.sender, now, peer, Beat::Heartbeat { life, insists: true }, station);
            }
        }
    }

    pub(super) fn unwatch(&mut self, now: Time, peer: PeerId, station: &mut Station<P>) {
        if let Some(watch) = self.watched.remove(peer)
            && let DetectorSpec::Ideal { .. } = station.rules.detector
        {
            signal(&mut self.sender, now + station.rules.lookahead, peer, Signal::Unwatch, watch.heard, station);
        }
    }

    fn set_tick(&mut self, now: Time, after: Duration, station: &mut Station<P>) {
        let (at, me, life) = (self.after(now, after), self.sender.me, self.sender.life);
        station.outbox.push(self.sender.event(at, me, None, What::Tick(life)));
    }

    /// Silence is counted in ticks, not read off the clock, so that a peer that wakes from a pause
    /// does not suspect everyone before it has read its mail.
    pub(super) fn tick(&mut self, now: Time, station: &mut Station<P>) {
        let DetectorSpec::Heartbeat { interval, timeout } = station.rules.detector else { return };
        let (life, mut silent) = (self.sender.life, Vec::new());
        self.is_ticking = false;
        self.watched.for_each(&mut |peer, watch| {
            if interval * watch.silent_ticks.into() >= timeout {
                silent.push(peer);
            } else {
                self.is_ticking = true;
                watch.silent_ticks += 1;
                beat(&mut self.sender, now, peer, Beat::Heartbeat { life, insists: watch.life.is_none() }, station);
            }
        });
        if self.is_ticking {
            self.set_tick(now, interval, station);
        }
        for peer in silent {
            // An earlier handler in this loop may have dropped the watch, or begun it afresh.
            self.suspect(now, peer, station, |watch| watch.silent_ticks > 0);
        }
    }

    pub(super) fn hear(&mut self, now: Time, from: PeerId, heard: Beat, station: &mut Station<P>) {
        let watch = self.watched.get_mut(from);
        let (Beat::Heartbeat { life, .. } | Beat::HeartbeatAck { life }) = heard;
        if matches!(heard, Beat::Heartbeat { insists, .. } if insists || watch.is_none()) {
            let ack = Beat::HeartbeatAck { life: self.sender.life };
            beat(&mut self.sender, now, from, ack, station);
        }
        match watch {
            Some(Watch { life: Some(known), .. }) if life > *known => self.suspect(now, from, station, |_| true),
            // A straggler from an earlier life says nothing of this one.
            Some(Watch { life: Some(known), .. }) if life < *known => {}
            Some(watch) => *watch = Watch { heard: now, life: Some(life), silent_ticks: 0 },
            None => {}
        }
    }

    pub(super) fn on_signal(&mut self, now: Time, from: PeerId, signal: Signal, since: Time, station: &mut Station<P>) {
        match signal {
            Signal::Watch if self.born > since => station.report_down(self.sender.me, from, since, now),
            Signal::Watch => {
                self.watchers.get_or_insert_default().insert(from, since);
            }
            Signal::Unwatch => {
                self.watchers.as_mut().map(|watchers| watchers.remove(&from));
            }
            Signal::Down => self.suspect(now, from, station, |watch| watch.heard == since),
        }
    }

    /// Under the ideal detector, a departure is reported to the watchers and ends all watching.
    pub(super) fn alert_watchers(&mut self, now: Time, station: &mut Station<P>) {
        if let DetectorSpec::Ideal { delay } = station.rules.detector {
            for (watcher, since) in self.watchers.take().into_iter().flat_map(|watchers| *watchers) {
                signal(&mut self.sender, now + delay, watcher, Signal::Down, since, station);
            }
            self.watched.for_each(&mut |peer, watch| {
                signal(&mut self.sender, now + station.rules.lookahead, peer, Signal::Unwatch, watch.heard, station);
            });
        }
    }

    fn suspect(&mut self, now: Time, peer: PeerId, station: &mut Station<P>, applies: impl FnOnce(&Watch) -> bool) {
        if self.watched.get_mut(peer).is_some_and(|watch| applies(watch))
            && let Some(Watch { heard, .. }) = self.watched.remove(peer)
        {
            let me = self.sender.me;
            station.digest(now, me, peer.number());
            station.narrate(Happening::Suspect, now, me, None, Some(&peer));
            station.note(now, me, Fact::Suspected { peer, heard });
            self.call(now, None, station, |state, cx| state.on_neighbour_down(cx, peer));
        }
    }
}

fn beat<P: Protocol>(sender: &mut Sender, now: Time, to: PeerId, beat: Beat, station: &mut Station<P>) {
    let event = sender.event(now, to, None, What::Beat(beat));
    station.transmit(sender, event);
}

fn signal<P: Protocol>(
    sender: &mut Sender,
    at: Time,
    to: PeerId,
    signal: Signal,
    since: Time,
    station: &mut Station<P>,
) {
    station.outbox.push(sender.event(at, to, None, What::Signal(signal, since)));
}
