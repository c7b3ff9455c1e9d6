//! The peer that all ring overlays share. Each file here adds the handlers of one concern.

mod caching;
mod joining;
mod leaving;
mod links;
mod memory;
mod neighbours;
mod pace;
mod pester;
mod placement;
mod prefetch;
mod puts;
mod replication;
mod requests;
mod rounds;
mod routing;
mod seen;
mod values;

use std::fmt::Debug;

use smallvec::SmallVec;

use self::joining::Joining;
use self::memory::Memory;
use self::neighbours::Notice;
use self::pace::Pace;
use self::replication::Replication;
use self::requests::Asked;
use self::routing::Hop;
use self::seen::Seen;
use super::cache::Cache;
use super::message::{Message, Timer};
use super::observe;
use super::overlays::Settings;
use super::position::Position;
use super::settings::Parameters;
use super::space::Contact;
use crate::actor::{
    BehaviourKind, Context, Duration, Figures, Invariant, Key, OpId, Operation, PeerId, Place, Protocol, Request,
    SettingError, Setup, Start, Time, View,
};
use crate::protocols::support::{Entry, Pending, Ticket};

/// How often a message goes unanswered before its receiver counts as gone.
const TRIES: u8 = 3;

type Cx<'a> = Context<'a, RingPeer>;

/// What a hop does not need is boxed, to keep the rest within a few cache lines.
#[derive(Debug)]
pub(crate) struct RingPeer {
    /// These two are for the observer, which asks for links without a context.
    me: PeerId,
    near: u16,
    /// One for each of the peer's keys.
    positions: SmallVec<[Position; 1]>,
    joining: Option<Box<Joining>>,
    memory: Box<Memory>,
    watched: SmallVec<[PeerId; 2]>,
    /// The one upkeep timer that counts.
    upkeep: Ticket,
    /// Rounds of upkeep since a neighbour last changed.
    calm_rounds: u8,
    /// How often the reply timeout is doubled at present, because replies came late.
    patience: u8,
    pace: Pace,
    /// Until then, this peer asks for an acknowledgement of every hop that it sends.
    wary_until: Time,
    /// Until then, it has seen trouble itself, and its requests make the peers on their way wary.
    troubled_until: Time,
    seen: Seen,
    hops: Pending<Hop>,
    asked: Box<Pending<Asked>>,
    /// The last request answered, so that its retry is not a second sample for Result 6.
    answered: Ticket,
    is_links_timer_set: bool,
    is_leaving: bool,
    cache: Box<Cache>,
    replication: Box<Replication>,
}

#[inline]
fn parameters<'a>(cx: &Cx<'a>) -> &'a Parameters {
    &cx.settings().parameters
}

fn fresh_ticket(cx: &mut Cx<'_>) -> Ticket {
    Ticket(cx.rng().bits() as u32)
}

/// Charges `work` to `op`, and not to the operation that happened to set it off.
fn charged_to(cx: &mut Cx<'_>, op: Option<OpId>, work: impl FnOnce(&mut Cx<'_>)) {
    let outer = cx.operation();
    cx.charge_to(op);
    work(cx);
    cx.charge_to(outer);
}

impl RingPeer {
    pub(super) fn positions(&self) -> &[Position] {
        &self.positions
    }

    pub(super) fn stored(&self) -> impl Iterator<Item = &Entry> {
        self.replication.store.iter()
    }

    pub(super) fn stored_at(&self, key: Key) -> Option<&Entry> {
        self.replication.store.get(key)
    }

    #[inline]
    fn joined_positions(&self) -> impl Iterator<Item = &Position> {
        self.positions.iter().filter(|position| position.joined)
    }

    /// The first with the least `cost`, of the eligible contacts in the tables of all joined positions, if that is
    /// below `bound`.
    #[inline]
    fn least_in_tables(
        &self,
        each_side: usize,
        mut bound: u64,
        is_eligible: impl Fn(Contact) -> bool,
        cost: impl Fn(Key) -> u64,
    ) -> Option<Contact> {
        let mut least = None;
        for position in self.joined_positions() {
            position.visit_table(
                each_side,
                #[inline]
                |contact| {
                    let cost = cost(contact.key);
                    if cost < bound && is_eligible(contact) {
                        (bound, least) = (cost, Some(contact));
                    }
                },
            );
        }
        least
    }

    #[inline]
    fn position_at(&self, key: Key) -> Option<usize> {
        self.positions.iter().position(|position| position.key == key)
    }

    /// The position that `from` addressed. If there is none, `from` is told so.
    #[inline]
    fn addressed_position(&self, cx: &mut Cx<'_>, from: PeerId, key: Key) -> Option<usize> {
        let position = self.position_at(key);
        if position.is_none() {
            cx.send(from, Message::Gone { from: key });
        }
        position
    }

    fn reply_timeout(&self, cx: &Cx<'_>) -> Duration {
        parameters(cx).upkeep.reply_timeout * (1 << self.patience)
    }

    /// Answers `to`, without crossing the network if that is this peer.
    fn reply(&mut self, cx: &mut Cx<'_>, to: PeerId, message: Message) {
        if to == cx.me() { self.on_message(cx, to, message) } else { cx.send(to, message) }
    }
}

impl Protocol for RingPeer {
    const KIND: &'static str = "ring";
    const SHARED_SETTINGS: &'static [&'static str] =
        &["key_space", "keys", "shift", "replicas", "shortcuts", "density", "near"];
    type Settings = Settings;
    type Message = Message;
    type Timer = Timer;

    fn start(cx: &mut Cx<'_>, start: Start) -> Self {
        let mut peer = Self {
            me: cx.me(),
            near: parameters(cx).near as u16,
            positions: SmallVec::new(),
            joining: None,
            memory: Box::new(Memory::new(start.contacts)),
            watched: SmallVec::new(),
            upkeep: Ticket::default(),
            calm_rounds: u8::MAX,
            patience: 0,
            pace: Pace::default(),
            wary_until: Time::ZERO,
            troubled_until: Time::ZERO,
            seen: Seen::default(),
            hops: Pending::new(cx.rng()),
            asked: Box::new(Pending::new(cx.rng())),
            answered: Ticket::default(),
            is_links_timer_set: false,
            is_leaving: false,
            cache: Box::default(),
            replication: Box::default(),
        };
        peer.restore(cx);
        peer.arrive(cx);
        peer
    }

    fn on_message(&mut self, cx: &mut Cx<'_>, peer: PeerId, message: Message) {
        if self.is_leaving {
            return self.on_message_while_leaving(cx, peer, message);
        }
        let sender = |key| Contact { key, peer };
        match message {
            Message::Route(route) => self.on_route(cx, peer, route),
            Message::Ack(ticket) => self.on_ack(cx, peer, ticket),
            Message::Knock => self.on_knock(cx, peer),
            Message::Here { from } => self.on_here(cx, sender(from)),
            Message::Taken { key, vacancy } => self.on_taken(cx, sender(key), vacancy),
            Message::Greet(news) => self.on_neighbourhood(cx, peer, &news, Notice::Greet),
            Message::Welcome(news) => self.on_neighbourhood(cx, peer, &news, Notice::Welcome),
            Message::Neighbours(news) => self.on_neighbourhood(cx, peer, &news, Notice::News),
            Message::Goodbye { from, known } => self.on_goodbye(cx, sender(from), known),
            Message::Gone { from } => self.forget_position(cx, sender(from)),
            Message::Found { ticket, hops, owner, value } => self.on_found(cx, ticket, hops, owner, value),
            Message::Cache { answer, lifetime } => self.on_cache(cx, *answer, lifetime),
            Message::CacheMember(member) => self.on_cache_member(cx, *member),
            Message::Link { from, to, slot } => self.on_link(cx, sender(from), to, slot),
            Message::Linked { from, to } => self.on_linked(cx, sender(from), to),
            Message::Unlinked { from, to } => self.on_unlinked(sender(from), to),
            Message::Milestone { to, ticket, mark } => self.on_milestone(cx, to, ticket, mark),
            Message::Holders { ticket, hops, peers, receipt } => self.on_holders(cx, ticket, hops, &peers, *receipt),
            Message::Consult { ticket, key } => self.send_receipt(cx, peer, ticket, key),
            Message::Write { ticket, parcel } => self.on_write(cx, peer, ticket, *parcel),
            Message::Written { ticket, receipt } => self.on_written(cx, peer, ticket, receipt),
            Message::Offer { to, keys } => self.on_offer(cx, peer, to, &keys),
            Message::Have(versions) => self.on_have(cx, peer, &versions),
            Message::Copy(parcels) => self.on_copy(cx, peer, parcels),
            Message::Transfer(transfer) => self.on_transfer(cx, peer, *transfer),
        }
    }

    fn on_timer(&mut self, cx: &mut Cx<'_>, timer: Timer) {
        match timer {
            Timer::Handover => self.on_handover_timer(cx),
            _ if self.is_leaving => {}
            Timer::Join(ticket) => self.on_join_timer(cx, ticket),
            Timer::Upkeep(ticket) => self.on_upkeep_timer(cx, ticket),
            Timer::Greeting(ticket) => self.on_greeting_timer(cx, ticket),
            Timer::Hop(ticket) => self.on_hop_timer(cx, ticket),
            Timer::HopOverdue(ticket) => self.on_hop_overdue(cx, ticket),
            Timer::RouteOverdue(ticket, until_retry) => self.on_route_overdue(cx, ticket, until_retry),
            Timer::Request(ticket) => self.on_request_timer(cx, ticket),
            Timer::Miss(ticket) => self.on_miss_timer(cx, ticket),
            Timer::Write(ticket) => self.on_write_timer(cx, ticket),
            Timer::Links => self.on_links_timer(cx),
            Timer::Replicate => self.on_replicate_timer(cx),
            Timer::Transfer(due) => self.replication.transfers().on_timer(cx, due),
            Timer::Move => self.on_move_timer(cx),
        }
    }

    fn on_request(&mut self, cx: &mut Cx<'_>, request: Request) {
        self.begin_request(cx, request);
    }

    fn on_neighbour_down(&mut self, cx: &mut Cx<'_>, peer: PeerId) {
        self.watched.retain(|watched| *watched != peer);
        self.forget_silent(cx, peer);
    }

    fn on_contacts(&mut self, cx: &mut Cx<'_>, contacts: Vec<PeerId>) {
        match &mut self.replication.handover {
            Some(handover) => handover.meet(contacts),
            None if self.is_leaving => {}
            None => self.knock_on_contacts(cx, contacts),
        }
    }

    fn on_leave(&mut self, cx: &mut Cx<'_>) {
        self.leave(cx);
    }

    #[inline]
    fn anticipate(&self, message: &Message) {
        self.prefetch_for(message);
    }

    #[inline]
    fn anticipate_timer(&self, timer: &Timer) {
        self.prefetch_for_timer(timer);
    }

    fn prepare(settings: &mut Settings, setup: &Setup<'_>) -> Result<(), SettingError> {
        settings.prepare(setup)
    }

    fn has_joined(&self) -> bool {
        self.joining.is_none()
    }

    fn links(&self, links: &mut Vec<PeerId>) {
        self.joined_positions().for_each(|it| it.visit_table(self.near.into(), |contact| links.push(contact.peer)));
        links.retain(|&peer| peer != self.me);
    }

    fn place(&self, settings: &Settings) -> Place {
        self.positions
            .first()
            .map_or(Place::Anywhere, |position| Place::Ring(settings.parameters.space.share(position.key)))
    }

    fn operations(settings: &Settings) -> Vec<Operation> {
        observe::operations(settings.parameters)
    }

    fn invariants(_: &Settings) -> Vec<Invariant<Self>> {
        observe::invariants()
    }

    fn behaviours() -> Vec<BehaviourKind<Self>> {
        vec![BehaviourKind::new::<pester::Pester>("pester")]
    }

    fn figures(view: &View<'_, Self>, figures: &mut Figures) {
        observe::figures(view, figures);
    }

    fn as_debug(&self) -> Option<&dyn Debug> {
        Some(self)
    }
}
