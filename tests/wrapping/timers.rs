use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::Instant;

use peerlab::{Context, Duration, Footing, Invariant, PeerId, Protocol, Rng, Start, Testbed, Time, TimerId};
use rand::RngExt;

use super::{Settings, run};
use crate::support::number;

/// Starts, resets and cancels timers at random, and keeps its own book of when each is due.
#[derive(Default)]
struct Juggler {
    ids: Vec<TimerId>,
    due: BTreeMap<usize, Time>,
    fired: usize,
    life: u32,
    complaint: Option<String>,
}

impl Juggler {
    fn juggle(&mut self, cx: &mut Context<'_, Self>) {
        for _ in 0..4 {
            let after = Duration::from_micros(cx.rng().below(200_000));
            let recent = self.ids.len().saturating_sub(1 + cx.rng().index(6));
            let was_pending = self.due.contains_key(&recent);
            let says = match cx.rng().below(3) {
                _ if self.ids.is_empty() => was_pending,
                0 => {
                    self.due.entry(recent).and_modify(|due| *due = cx.now() + after);
                    cx.reset_timer(self.ids[recent], after)
                }
                1 => {
                    self.due.remove(&recent);
                    cx.cancel_timer(self.ids[recent])
                }
                _ => {
                    self.due.insert(self.ids.len(), cx.now() + after);
                    self.ids.push(cx.start_timer(after, Some(self.ids.len())));
                    was_pending
                }
            };
            self.complain(says != was_pending, "a call has the wrong result");
        }
    }

    fn complain(&mut self, is_wrong: bool, words: &str) {
        self.complaint = self.complaint.take().or(is_wrong.then(|| words.into()));
    }
}

impl Protocol for Juggler {
    const KIND: &'static str = "juggler";
    const FOOTING: Footing = Footing::Numbered;
    type Settings = Settings;
    type Message = ();
    type Timer = Option<usize>;

    fn start(cx: &mut Context<'_, Self>, start: Start) -> Self {
        assert_eq!(cx.life(), start.life);
        cx.set_timer(Duration::ZERO, None);
        let ids = vec![cx.start_timer(Duration::from_secs(1), Some(0))];
        Self { ids, due: [(0, cx.now() + Duration::from_secs(1))].into(), ..Self::default() }
    }

    fn on_message(&mut self, _: &mut Context<'_, Self>, _: PeerId, _: ()) {}

    fn on_timer(&mut self, cx: &mut Context<'_, Self>, timer: Option<usize>) {
        self.life = cx.life();
        self.complain(self.due.values().any(|&due| due < cx.now()), "a timer has not fired");
        match timer {
            Some(number) => {
                let due = self.due.remove(&number);
                self.complain(due != Some(cx.now()), "a timer has fired out of turn");
                self.fired += 1;
            }
            None => {
                cx.set_timer(Duration::from_millis(50), None);
                self.juggle(cx);
            }
        }
    }

    fn invariants(_: &Settings) -> Vec<Invariant<Self>> {
        vec![Invariant::<Self>::each_peer("on-time", |peer, _| peer.complaint.clone().map_or(Ok(()), Err))]
    }
}

#[test]
fn timers_fire_once_when_last_set_to_and_never_after_a_cancel_or_a_restart() {
    let mut net = Testbed::<Juggler>::new(4);
    for life in 0..20 {
        net.run_for(Duration::from_millis(3_030));
        let (fired, started, own) = net.read(0, |peer| (peer.fired, peer.ids.len(), peer.life));
        assert!(fired > 10 && fired < started * 9 / 10 && own == life, "{fired} of {started}, in life {own}");
        net.restart(0);
    }
    let churned = run::<Juggler>(&["population.peers=30", "churn.session={ kind = 'exponential', mean = '1s' }"]);
    assert!(churned.passed() && number(&churned, "peers.joined") > 100.0, "{churned:?}");
}

#[test]
fn times_and_addresses_convert_and_come_back() {
    let rng = &mut Rng::new(1);
    for _ in 0..1_000 {
        let span = Duration::from_nanos(rng.bits() >> (3 + rng.below(60)));
        assert_eq!(Duration::from(std::time::Duration::from(span)), span);
        assert_eq!(Instant::from(Time::ZERO + span) - Instant::from(Time::ZERO), span.into());
        assert_eq!(Time::from(Instant::from(Time::ZERO) + span.into()), Time::ZERO + span);
        for peer in [PeerId::new(rng.below(1 << 31) >> rng.below(31)), PeerId::server(rng.bits() as u16)] {
            assert_eq!(PeerId::from_socket(peer.into()), Some(peer));
        }
    }
    assert_eq!(Duration::from(std::time::Duration::MAX), Duration::from_nanos(u64::MAX));
    let real: SocketAddr = "127.0.0.1:7000".parse().unwrap();
    assert_eq!(PeerId::from_socket(real).map(|peer| (peer.to_string(), peer.into())), Some((real.to_string(), real)));
    assert_eq!(PeerId::from_socket("[::1]:7000".parse().unwrap()), None);
}

#[test]
fn rand_draws_from_a_generator_and_its_forks_differ() {
    let mut rng = Rng::new(1);
    assert_eq!(rng.clone().random::<u64>(), rng.clone().bits());
    let firsts = [rng.fork().bits(), rng.fork().bits(), rng.bits()];
    assert!(firsts[0] != firsts[1] && firsts[1] != firsts[2] && Rng::new(1).fork().bits() == firsts[0]);
}
