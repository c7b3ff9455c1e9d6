//! What the actors on one thread share: the rules, the network, the accounts and an outbox.

use std::fmt::Debug;
use std::sync::Arc;

use super::detector::{Beat, DetectorSpec, Signal};
use super::event::{Event, What};
use super::{EPOCH, Tamper, World};
use crate::actor::{Duration, Effect, Invariant, Kinds, OpId, PeerId, Protocol, Reading, Rng, Stream, Time, mix};
use crate::network::{Conditions, DropCause, Network};
use crate::observe::{Fact, Happening, Note, Tally, TraceEvent};
use crate::population::Names;
use crate::topology::Topology;

/// What never changes in a run.
pub(crate) struct Rules<P: Protocol> {
    pub settings: P::Settings,
    pub invariants: Vec<Invariant<P>>,
    pub kinds: Kinds,
    /// The kinds of a heartbeat and of its acknowledgement.
    pub beat_kinds: [u16; 2],
    pub seed: u64,
    pub network: Network,
    pub detector: DetectorSpec,
    pub topology: Option<Arc<Topology>>,
    /// Those of a peer that is in no topology: none, unless it is a node.
    pub neighbours: Vec<PeerId>,
    pub names: Names,
    /// No peer can affect another sooner than this.
    pub lookahead: Duration,
    pub trace: bool,
    /// Whether events are described at all, for the trace or for the log.
    narrate: bool,
    network_salt: u64,
}

impl<P: Protocol> Rules<P> {
    pub fn new(settings: P::Settings, world: &World, trace: bool) -> Self {
        let (kinds, beat_kinds) = Self::kinds();
        let soonest_signal = match world.detector {
            DetectorSpec::Ideal { delay } => delay / 2,
            DetectorSpec::Heartbeat { .. } => EPOCH,
        };
        Self {
            invariants: P::invariants(&settings),
            settings,
            kinds,
            beat_kinds,
            seed: world.brief.seed,
            network: world.network.clone(),
            detector: world.detector,
            topology: world.brief.topology.clone(),
            neighbours: Vec::new(),
            names: world.brief.names.clone(),
            lookahead: world.network.latency.least().min(soonest_signal).min(EPOCH),
            trace,
            narrate: trace || tracing::enabled!(tracing::Level::DEBUG),
            network_salt: mix(world.brief.seed, Stream::Network as u64),
        }
    }

    pub fn kind_of(&self, beat: Beat) -> u16 {
        self.beat_kinds[usize::from(matches!(beat, Beat::HeartbeatAck { .. }))]
    }

    pub fn kinds() -> (Kinds, [u16; 2]) {
        let mut kinds = Kinds::of::<P::Message>();
        let beat_kinds = ["heartbeat", "heartbeat-ack"].map(|name| kinds.add(name));
        (kinds, beat_kinds)
    }
}

/// One life of a peer, as the sender of events.
pub(super) struct Sender {
    pub me: PeerId,
    pub life: u32,
    seq: u32,
    uplink_free: Time,
}

impl Sender {
    pub fn new(me: PeerId, life: u32) -> Self {
        // Each life numbers its events from a place of its own, so that two lives' do not tie.
        Self { me, life, seq: life.wrapping_mul(0x9e37_79b9) >> 1, uplink_free: Time::ZERO }
    }

    #[inline]
    pub fn event<P: Protocol>(&mut self, at: Time, to: PeerId, op: Option<OpId>, what: What<P>) -> Event<P> {
        self.seq = self.seq.wrapping_add(1);
        Event { at, to, from: self.me, seq: self.seq, kind: 0, op, what }
    }
}

/// What the network still needs to know of a datagram that has been counted.
#[derive(Clone, Copy)]
struct Departure {
    leaves: Result<Time, DropCause>,
    life: u32,
    hash: u64,
}

pub(crate) struct Station<P: Protocol> {
    pub rules: Arc<Rules<P>>,
    pub conditions: Conditions,
    pub tally: Tally,
    pub notes: Vec<Note>,
    /// What the last event caused, for the runtime to schedule.
    pub outbox: Vec<Event<P>>,
    pub(super) effects: Vec<Effect<P::Message, P::Timer>>,
    pub(super) tamper: Option<Box<Tamper<P>>>,
    /// Datagrams that wait for their cell of a latency matrix to come from memory, if they may wait.
    departures: Option<Vec<(Event<P>, Departure)>>,
}

impl<P: Protocol> Station<P> {
    pub fn new(rules: Arc<Rules<P>>) -> Self {
        let tally = Tally::new(rules.kinds.names().len());
        Self {
            rules,
            conditions: Conditions::default(),
            tally,
            notes: Vec::new(),
            outbox: Vec::new(),
            effects: Vec::new(),
            tamper: None,
            departures: None,
        }
    }

    pub(super) fn note(&mut self, at: Time, peer: PeerId, fact: Fact) {
        self.notes.push(Note { at, peer, fact });
    }

    /// Adds an event to the digest.
    #[inline]
    pub(super) fn digest(&mut self, at: Time, peer: PeerId, detail: u64) {
        let hash = mix(at.nanos() ^ peer.number().rotate_left(40), detail);
        self.tally.digest = self.tally.digest.wrapping_add(hash);
    }

    /// Hands a datagram to the network. `event.at` is the time of sending.
    #[inline]
    pub(super) fn transmit(&mut self, sender: &mut Sender, mut event: Event<P>) {
        let Event { at: now, from, to, .. } = event;
        let Reading { kind, bytes, hash } = match &event.what {
            What::Message(message) => self.rules.kinds.gauge(message),
            What::Beat(beat) => Reading { kind: self.rules.kind_of(*beat), ..self.rules.kinds.gauge(beat) },
            _ => unreachable!("only datagrams are transmitted"),
        };
        event.kind = kind;
        self.tally.count_sent(event.kind, bytes, event.op);
        if self.rules.narrate {
            self.narrate_datagram(Happening::Send, from, &event, Some(bytes), None);
        }
        let leaves = self.rules.network.upload(now, bytes, &mut sender.uplink_free);
        let departure = Departure { leaves, life: sender.life, hash };
        if let Some(waiting) = &mut self.departures {
            self.rules.network.latency.prefetch(from, to);
            waiting.push((event, departure));
        } else {
            self.launch(event, departure);
        }
    }

    /// Lets datagrams reach the outbox only at [`flush`](Self::flush), where that is faster. Their
    /// fates are the same, but a trace would show them out of place.
    pub fn allow_batches(&mut self) {
        self.departures = (self.rules.network.latency.matrix().is_some() && !self.rules.narrate).then(Vec::new);
    }

    #[inline]
    pub fn flush(&mut self) {
        if let Some(mut waiting) = self.departures.take() {
            waiting.drain(..).for_each(|(event, departure)| self.launch(event, departure));
            self.departures = Some(waiting);
        }
    }

    /// How many events are in the outbox, or on their way to it.
    #[inline]
    pub fn unposted(&self) -> usize {
        self.outbox.len() + self.departures.as_ref().map_or(0, Vec::len)
    }

    #[inline(always)]
    fn launch(&mut self, mut event: Event<P>, Departure { leaves, life, hash }: Departure) {
        let Event { at: now, from, to, .. } = event;
        // Each message has a stream of its own, so the fate of one cannot shift that of the next.
        let mut rng =
            Rng::new(mix(self.rules.network_salt ^ from.number(), u64::from(life) << 32 | u64::from(event.seq)));
        let fate = leaves.and_then(|leaves| self.rules.network.carry(leaves, (from, to), &self.conditions, &mut rng));
        let due = fate.as_ref().map_or(0, |passage| passage.due.nanos());
        self.digest(now, from, mix(hash ^ to.number().rotate_left(32), due));
        match fate {
            Err(cause) => self.drop_datagram(from, &event, cause),
            Ok(passage) => {
                if let Some(copy_due) = passage.copy_due {
                    self.duplicate(&event, copy_due);
                }
                event.at = passage.due;
                self.outbox.push(event);
            }
        }
    }

    #[cold]
    fn duplicate(&mut self, event: &Event<P>, due: Time) {
        let what = match &event.what {
            What::Message(message) => What::Message(message.clone()),
            What::Beat(beat) => What::Beat(*beat),
            _ => unreachable!("only datagrams are transmitted"),
        };
        self.tally.traffic.duplicated += 1;
        self.digest(event.at, event.from, due.nanos());
        if self.rules.narrate {
            self.narrate_datagram(Happening::Duplicate, event.from, event, None, None);
        }
        self.outbox.push(Event { at: due, what, ..*event });
    }

    #[inline]
    pub(super) fn count_delivery(&mut self, event: &Event<P>) {
        self.tally.traffic.by_kind[usize::from(event.kind)].delivered += 1;
        if self.rules.narrate {
            self.narrate_datagram(Happening::Deliver, event.to, event, None, None);
        }
    }

    /// Accounts for a datagram that goes no further than `place`.
    pub(super) fn drop_datagram(&mut self, place: PeerId, event: &Event<P>, cause: DropCause) {
        self.tally.count_dropped(cause);
        self.digest(event.at, place, mix(cause as u64, event.seq.into()));
        if self.rules.narrate {
            self.narrate_datagram(Happening::Drop, place, event, None, Some(cause));
        }
    }

    /// Deals with an event that fell due at an address where nobody is.
    pub fn refuse(&mut self, event: Event<P>) {
        super::failure::set_position(event.at, Some(event.to));
        if event.is_datagram() {
            let cause =
                if self.conditions.is_cut(event.from, event.to) { DropCause::Partition } else { DropCause::Dead };
            self.drop_datagram(event.to, &event, cause);
        } else if let What::Signal(Signal::Watch, since) = event.what {
            self.report_down(event.to, event.from, since, event.at);
        }
    }

    /// The ideal detector tells `watcher` that `gone` had already gone when its watch arrived.
    pub(super) fn report_down(&mut self, gone: PeerId, watcher: PeerId, since: Time, now: Time) {
        if let DetectorSpec::Ideal { delay } = self.rules.detector {
            let (at, what) = ((since + delay).max(now + self.rules.lookahead), What::Signal(Signal::Down, since));
            self.outbox.push(Event { at, to: watcher, from: gone, seq: 0, kind: 0, op: None, what });
        }
    }

    /// Describes something other than a datagram, if anyone is listening.
    #[inline]
    pub(super) fn narrate(
        &mut self,
        event: Happening,
        at: Time,
        peer: PeerId,
        op: Option<OpId>,
        detail: Option<&dyn Debug>,
    ) {
        if self.rules.narrate {
            let line = TraceEvent::new(event, at, self.rules.names.of(peer), op, detail);
            self.tell(at, peer, line);
        }
    }

    #[cold]
    fn narrate_datagram(
        &mut self,
        happening: Happening,
        place: PeerId,
        event: &Event<P>,
        bytes: Option<usize>,
        cause: Option<DropCause>,
    ) {
        let detail = match &event.what {
            What::Message(message) if happening == Happening::Send => Some(message as &dyn Debug),
            _ => None,
        };
        let names = &self.rules.names;
        let line = TraceEvent {
            from: Some(names.of(event.from)),
            to: Some(names.of(event.to)),
            seq: Some(event.seq),
            kind: Some(self.rules.kinds.names()[usize::from(event.kind)].clone()),
            bytes,
            cause,
            ..TraceEvent::new(happening, event.at, names.of(place), event.op, detail)
        };
        self.tell(event.at, place, line);
    }

    #[cold]
    fn tell(&mut self, at: Time, peer: PeerId, line: TraceEvent) {
        line.log();
        if self.rules.trace {
            self.note(at, peer, Fact::Traced(Box::new(line)));
        }
    }
}
