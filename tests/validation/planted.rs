//! Five small protocols, each with a bug that needs one kind of fault, and a `fixed` version.

use std::collections::BTreeSet;

use peerlab::{Context, Duration, Footing, Invariant, PeerId, Protocol, SettingError, Setup, Start, Time, Violation};
use serde::{Deserialize, Serialize};

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Settings {
    pub fixed: bool,
    /// Whether the protocol keeps its states to itself, and so gives the search no hints.
    pub silent: bool,
    pub peers: u64,
}

pub fn next<P: Protocol<Settings = Settings>>(cx: &Context<'_, P>) -> PeerId {
    PeerId::new((cx.me().number() + 1) % cx.settings().peers)
}

pub fn require(holds: bool, words: &str) -> Result<(), String> {
    if holds { Ok(()) } else { Err(words.into()) }
}

/// Numbered peers that start from `Default`, and call `tick` every second.
macro_rules! ticking {
    ($kind:literal, $message:ty) => {
        const KIND: &'static str = $kind;
        const FOOTING: Footing = Footing::Numbered;
        type Settings = Settings;
        type Message = $message;
        type Timer = ();

        fn prepare(settings: &mut Settings, setup: &Setup<'_>) -> Result<(), SettingError> {
            settings.peers = setup.peers() as u64;
            Ok(())
        }

        fn start(cx: &mut Context<'_, Self>, _: Start) -> Self {
            cx.set_timer(Duration::ZERO, ());
            Self::default()
        }

        fn on_timer(&mut self, cx: &mut Context<'_, Self>, _: ()) {
            self.tick(cx);
            cx.set_timer(Duration::from_secs(1), ());
        }
    };
}
pub(super) use ticking;

/// Six peers for a minute and a half, with the default bounds of the search.
pub fn planted_scenario(kind: &str) -> String {
    format!("duration = '90s'\npopulation.peers = 6\nobserve.settle = '10s'\nprotocol.kind = '{kind}'")
}

/// Fetches page after page, each in two halves. The bug takes the second half for the whole page,
/// which only the loss of a single message disproves: a partition takes both halves or neither.
#[derive(Default)]
pub struct Download {
    wanted: u32,
    halves: BTreeSet<(u32, u8)>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Page {
    Get(u32),
    Half(u32, u8),
}

impl Download {
    fn tick(&mut self, cx: &mut Context<'_, Self>) {
        cx.send(next(cx), Page::Get(self.wanted));
    }

    fn has(&self, page: u32) -> bool {
        self.halves.contains(&(page, 1)) && self.halves.contains(&(page, 2))
    }
}

impl Protocol for Download {
    ticking!("download", Page);

    fn on_message(&mut self, cx: &mut Context<'_, Self>, from: PeerId, message: Page) {
        match message {
            Page::Get(page) => (1..=2).for_each(|half| cx.send(from, Page::Half(page, half))),
            Page::Half(page, half) => {
                self.halves.insert((page, half));
                let is_whole = if cx.settings().fixed { self.has(page) } else { half == 2 };
                self.wanted += u32::from(page == self.wanted && is_whole);
            }
        }
    }

    fn invariants(_: &Settings) -> Vec<Invariant<Self>> {
        vec![Invariant::<Self>::eventually("no-holes", |view| {
            let holed = view.peers().find(|(_, peer)| !(0..peer.wanted).all(|page| peer.has(page)));
            holed.map_or(Ok(()), |(id, _)| Err(Violation::new([id], "half of a page is missing")))
        })]
    }
}

/// Counts who is there. The bug counts answers, and not those who gave them.
#[derive(Default)]
pub struct Census {
    round: u64,
    answered: BTreeSet<PeerId>,
    count: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Roll {
    Call(u64),
    Here(u64),
}

impl Census {
    fn tick(&mut self, cx: &mut Context<'_, Self>) {
        if cx.me().number() == 0 {
            *self = Self { round: cx.rng().bits(), ..Self::default() };
            (0..cx.settings().peers).for_each(|peer| cx.send(peer.into(), Roll::Call(self.round)));
        }
    }
}

impl Protocol for Census {
    ticking!("census", Roll);

    fn on_message(&mut self, cx: &mut Context<'_, Self>, from: PeerId, message: Roll) {
        match message {
            Roll::Call(round) => cx.send(from, Roll::Here(round)),
            Roll::Here(round) if round == self.round => {
                self.count += u64::from(self.answered.insert(from) || !cx.settings().fixed);
            }
            Roll::Here(_) => {}
        }
    }

    fn invariants(_: &Settings) -> Vec<Invariant<Self>> {
        vec![Invariant::<Self>::each_peer("no-more-than-all", |peer, settings| {
            require(peer.count <= settings.peers, "it counted more peers than there are")
        })]
    }
}

/// Takes a lock and gives it back at once. The bug grants a lock whose release overtook the request.
#[derive(Default)]
pub struct Locks {
    held: BTreeSet<u64>,
    released: BTreeSet<u64>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Lock {
    Acquire(u64),
    Release(u64),
}

impl Locks {
    fn tick(&mut self, cx: &mut Context<'_, Self>) {
        let lock = cx.rng().bits();
        cx.send(next(cx), Lock::Acquire(lock));
        cx.send(next(cx), Lock::Release(lock));
    }
}

impl Protocol for Locks {
    ticking!("locks", Lock);

    fn on_message(&mut self, cx: &mut Context<'_, Self>, _: PeerId, message: Lock) {
        match message {
            Lock::Acquire(lock) if cx.settings().fixed && self.released.contains(&lock) => {}
            Lock::Acquire(lock) => self.held.extend([lock]),
            Lock::Release(lock) => {
                self.held.remove(&lock);
                self.released.insert(lock);
            }
        }
    }

    fn invariants(_: &Settings) -> Vec<Invariant<Self>> {
        vec![Invariant::<Self>::each_peer("released-stays-released", |peer, _| {
            require(peer.held.is_disjoint(&peer.released), "it holds a lock that was released")
        })]
    }
}

/// Tells the next peer its status, and the newest version wins. The bug numbers versions from the
/// start again after a restart, so the new status looks old.
#[derive(Default)]
pub struct Status {
    own: Option<(Time, u64)>,
    heard: Option<(PeerId, Time, u64)>,
}

impl Status {
    fn tick(&mut self, cx: &mut Context<'_, Self>) {
        let version = if cx.settings().fixed { cx.now() } else { Time::ZERO };
        let own = *self.own.get_or_insert_with(|| (version, cx.rng().bits()));
        cx.send(next(cx), own);
    }
}

impl Protocol for Status {
    ticking!("status", (Time, u64));

    fn on_message(&mut self, _: &mut Context<'_, Self>, from: PeerId, (version, status): (Time, u64)) {
        if self.heard.is_none_or(|(_, newest, _)| version > newest) {
            self.heard = Some((from, version, status));
        }
    }

    fn invariants(_: &Settings) -> Vec<Invariant<Self>> {
        vec![Invariant::<Self>::eventually("status-is-current", |view| {
            for (id, (from, version, status)) in view.peers().filter_map(|(id, peer)| Some((id, peer.heard?))) {
                if view.get(from).is_some_and(|sender| sender.own != Some((version, status))) {
                    return Err(Violation::new([from, id], format!("peer {id} has an old status of peer {from}")));
                }
            }
            Ok(())
        })]
    }
}

/// Follows the next peer's journal, which grows with each poll. The bug sends only the last 20
/// entries, since a follower that is heard from "must" have had the rest. It need not have, if the
/// link works one way only.
#[derive(Default)]
pub struct Journal {
    life: Option<u64>,
    written: u64,
    copied: Option<u64>,
    has_gap: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Follow {
    Poll { life: u64, copied: u64 },
    Entries { life: u64, from: u64, to: u64 },
}

impl Journal {
    fn tick(&mut self, cx: &mut Context<'_, Self>) {
        let life = *self.life.get_or_insert_with(|| cx.rng().bits());
        cx.send(next(cx), Follow::Poll { life, copied: self.copied.unwrap_or(0) });
    }
}

impl Protocol for Journal {
    ticking!("journal", Follow);

    fn on_message(&mut self, cx: &mut Context<'_, Self>, sender: PeerId, message: Follow) {
        match message {
            Follow::Poll { life, copied } => {
                self.written += 1;
                let from = if cx.settings().fixed { copied } else { self.written.saturating_sub(20) };
                cx.send(sender, Follow::Entries { life, from, to: self.written });
            }
            Follow::Entries { life, from, to } if Some(life) == self.life => {
                self.has_gap |= self.copied.is_some_and(|copied| from > copied);
                self.copied = self.copied.max(Some(to));
            }
            Follow::Entries { .. } => {}
        }
    }

    fn invariants(_: &Settings) -> Vec<Invariant<Self>> {
        vec![Invariant::<Self>::each_peer("no-gaps", |peer, _| require(!peer.has_gap, "its copy has a gap"))]
    }
}
