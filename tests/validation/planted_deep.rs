//! Five small protocols, each with a bug that needs three faults in order, and a `fixed` version.
//! They name the states that their authors would know to be unusual, which the bugs themselves are not.

use std::collections::BTreeSet;

use peerlab::{Context, Duration, Footing, Invariant, PeerId, Protocol, SettingError, Setup, Start, Time};
use serde::{Deserialize, Serialize};

use super::planted::{Settings, next, require, ticking};

pub const DEEP_BUGS: [&str; 5] = ["salvage", "hints", "transfer", "window", "degraded"];

fn reach<P: Protocol<Settings = Settings>>(cx: &mut Context<'_, P>, state: &str) {
    if !cx.settings().silent {
        cx.reach(state);
    }
}

fn save<P: Protocol>(cx: &mut Context<'_, P>, name: &str, value: &impl Serialize) {
    cx.disk().write(name, serde_json::to_vec(value).unwrap());
    cx.disk().sync();
}

fn load<T: serde::de::DeserializeOwned + Default, P: Protocol>(cx: &mut Context<'_, P>, name: &str) -> T {
    cx.disk().read(name).map(|bytes| serde_json::from_slice(&bytes).unwrap()).unwrap_or_default()
}

/// Replays its journal after a restart. If that is cut short too, it moves the journal aside and salvages
/// it. The bug moves the journal, by then empty, over the copy if the salvage is cut short in turn.
#[derive(Default)]
pub struct Salvage {
    ticks: u32,
    has_lost_all: bool,
}

#[derive(Default, Serialize, Deserialize)]
struct Journals {
    is_recovering: bool,
    current: bool,
    aside: bool,
}

impl Salvage {
    fn tick(&mut self, cx: &mut Context<'_, Self>) {
        self.ticks += 1;
        let mut files: Journals = load(cx, "journals");
        match self.ticks {
            1 if !files.current && !files.aside => files.current = true,
            1 if files.is_recovering => {
                reach(cx, "salvaging");
                files.aside = std::mem::take(&mut files.current) || (cx.settings().fixed && files.aside);
                self.has_lost_all = !files.aside;
            }
            1 => {
                reach(cx, "replaying");
                files.is_recovering = true;
            }
            6 => files = Journals { current: true, ..Journals::default() },
            _ => return,
        }
        save(cx, "journals", &files);
    }
}

impl Protocol for Salvage {
    ticking!("salvage", ());

    fn on_message(&mut self, _: &mut Context<'_, Self>, _: PeerId, _: ()) {}

    fn invariants(_: &Settings) -> Vec<Invariant<Self>> {
        vec![Invariant::<Self>::each_peer("journal-kept", |peer, _| require(!peer.has_lost_all, "no copy is left"))]
    }

    fn sometimes(_: &Settings) -> Vec<&'static str> {
        vec!["replaying", "salvaging"]
    }
}

/// Sends numbered payments. One that goes unanswered for five seconds is kept on disk as a hint. The bug
/// replays the hints that it finds after a restart without their numbers, and so past the check for copies.
#[derive(Default)]
pub struct Hints {
    unanswered: Option<(u64, u32)>,
    restored: Option<Option<u64>>,
    paid: BTreeSet<u64>,
    has_paid_twice: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Payment {
    Pay(u64),
    Paid(u64),
    Replay(u64),
}

impl Hints {
    fn tick(&mut self, cx: &mut Context<'_, Self>) {
        if self.restored.is_none() && self.restored.insert(load(cx, "hint")).is_some() {
            reach(cx, "hint-restored");
        }
        let (number, tries) = self.unanswered.get_or_insert_with(|| (cx.rng().bits(), 0));
        *tries += 1;
        if *tries == 6 {
            save(cx, "hint", &Some(*number));
            reach(cx, "hint-kept");
        }
        cx.send(next(cx), Payment::Pay(*number));
    }
}

impl Protocol for Hints {
    ticking!("hints", Payment);

    fn on_message(&mut self, cx: &mut Context<'_, Self>, from: PeerId, message: Payment) {
        match message {
            Payment::Pay(number) => cx.send(from, Payment::Paid(number)),
            Payment::Paid(number) => {
                let Some((_, tries)) = self.unanswered.take_if(|it| it.0 == number) else { return };
                let restored = self.restored.replace(None).flatten();
                if tries >= 6 || restored.is_some() {
                    save(cx, "hint", &None::<u64>);
                }
                restored.into_iter().for_each(|hint| cx.send(from, Payment::Replay(hint)));
            }
            Payment::Replay(number) => self.has_paid_twice |= !self.paid.insert(number) && !cx.settings().fixed,
        }
    }

    fn invariants(_: &Settings) -> Vec<Invariant<Self>> {
        vec![Invariant::<Self>::each_peer("paid-once", |peer, _| require(!peer.has_paid_twice, "it has paid twice"))]
    }

    fn sometimes(_: &Settings) -> Vec<&'static str> {
        vec!["hint-kept", "hint-restored"]
    }
}

/// After a restart, fetches the next peer's image in twelve chunks, and starts again if the image changes.
/// The bug forgets to watch for that once it has resumed after a missing chunk.
#[derive(Default)]
pub struct Transfer {
    chunks: Vec<u32>,
    tries: u32,
    has_resumed: bool,
    is_mixed: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Image {
    Get(usize),
    Chunk(usize, u32),
}

impl Transfer {
    fn tick(&mut self, cx: &mut Context<'_, Self>) {
        if cx.life() > 0 && self.chunks.len() < 12 {
            if self.chunks.is_empty() && self.tries == 0 {
                reach(cx, "fetching");
            }
            self.tries += 1;
            cx.send(next(cx), Image::Get(self.chunks.len()));
        }
    }
}

impl Protocol for Transfer {
    ticking!("transfer", Image);

    fn on_message(&mut self, cx: &mut Context<'_, Self>, from: PeerId, message: Image) {
        match message {
            Image::Get(chunk) => cx.send(from, Image::Chunk(chunk, cx.life())),
            Image::Chunk(chunk, image) if chunk == self.chunks.len() => {
                let (tries, first) = (std::mem::take(&mut self.tries), self.chunks.first().copied());
                let has_changed = first.is_some_and(|first| first != image);
                if has_changed && (cx.settings().fixed || !self.has_resumed) {
                    return *self = Self::default();
                } else if tries > 1 && first.is_some() && !std::mem::replace(&mut self.has_resumed, true) {
                    reach(cx, "resumed");
                }
                self.is_mixed |= has_changed;
                self.chunks.push(image);
            }
            Image::Chunk(..) => {}
        }
    }

    fn invariants(_: &Settings) -> Vec<Invariant<Self>> {
        vec![Invariant::<Self>::each_peer("one-image", |peer, _| require(!peer.is_mixed, "it has mixed two images"))]
    }

    fn sometimes(_: &Settings) -> Vec<&'static str> {
        vec!["fetching", "resumed"]
    }
}

/// Applies each of a stream of commands once. After it has stood still, it is on probation, and resyncs if
/// commands come out of order. The bug does not check for copies during the resync.
#[derive(Default)]
pub struct Window {
    last_tick: Option<Time>,
    probation_until: Time,
    resync: (Time, Time),
    newest: Time,
    applied: BTreeSet<Time>,
    has_applied_twice: bool,
}

impl Window {
    fn tick(&mut self, cx: &mut Context<'_, Self>) {
        if self.last_tick.replace(cx.now()).is_some_and(|last| cx.now() - last > Duration::from_secs(3)) {
            reach(cx, "on-probation");
            self.probation_until = cx.now() + Duration::from_secs(10);
        }
        cx.send(next(cx), cx.now());
    }
}

impl Protocol for Window {
    ticking!("window", Time);

    fn on_message(&mut self, cx: &mut Context<'_, Self>, _: PeerId, command: Time) {
        let (now, is_new) = (cx.now(), self.applied.insert(command));
        self.has_applied_twice |= !is_new && (self.resync.0..self.resync.1).contains(&now) && !cx.settings().fixed;
        if is_new && command < self.newest && now < self.probation_until {
            reach(cx, "resyncing");
            (self.probation_until, self.resync) = (now, (now + Duration::from_secs(1), now + Duration::from_secs(6)));
        }
        self.newest = self.newest.max(command);
    }

    fn invariants(_: &Settings) -> Vec<Invariant<Self>> {
        vec![Invariant::<Self>::each_peer("applied-once", |peer, _| require(!peer.has_applied_twice, "it took a copy"))]
    }

    fn sometimes(_: &Settings) -> Vec<&'static str> {
        vec!["on-probation", "resyncing"]
    }
}

/// Confirms a write each second, once it is flushed or the next peer has it. The bug confirms it anyway if
/// a flush has failed and that peer is silent, and trusts the next flush, ten seconds later, to catch up.
#[derive(Default)]
pub struct Degraded {
    has_started: bool,
    ticks_until_flush: u32,
    unanswered: u32,
    is_exposed: bool,
    has_lost_write: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Replica {
    Copy,
    Copied,
}

impl Degraded {
    fn tick(&mut self, cx: &mut Context<'_, Self>) {
        // The file stands for a client's memory of a confirmed write that is nowhere but in this peer's.
        if !std::mem::replace(&mut self.has_started, true) {
            self.has_lost_write = load(cx, "exposed");
        }
        self.ticks_until_flush = self.ticks_until_flush.saturating_sub(1);
        if self.ticks_until_flush == 0 {
            self.expose(cx, false);
            self.unanswered = 0;
            if cx.rarely("flush-fails") {
                self.ticks_until_flush = 10;
            }
            return;
        }
        self.unanswered += 1;
        if self.unanswered == 5 {
            reach(cx, "degraded");
            self.expose(cx, !cx.settings().fixed);
        }
        cx.send(next(cx), Replica::Copy);
    }

    fn expose(&mut self, cx: &mut Context<'_, Self>, is_exposed: bool) {
        if std::mem::replace(&mut self.is_exposed, is_exposed) != is_exposed {
            save(cx, "exposed", &is_exposed);
        }
    }
}

impl Protocol for Degraded {
    ticking!("degraded", Replica);

    fn on_message(&mut self, cx: &mut Context<'_, Self>, from: PeerId, message: Replica) {
        match message {
            Replica::Copy => cx.send(from, Replica::Copied),
            Replica::Copied => self.unanswered = 0,
        }
    }

    fn invariants(_: &Settings) -> Vec<Invariant<Self>> {
        vec![Invariant::<Self>::each_peer("writes-kept", |peer, _| require(!peer.has_lost_write, "a write is gone"))]
    }

    fn sometimes(_: &Settings) -> Vec<&'static str> {
        vec!["degraded"]
    }

    fn rare_paths(_: &Settings) -> Vec<&'static str> {
        vec!["flush-fails"]
    }
}

/// A lab with all ten planted bugs.
pub fn planted_lab() -> peerlab::Lab {
    use super::planted::{Census, Download, Journal, Locks, Status};
    let shallow = peerlab::Lab::new()
        .register::<Download>()
        .register::<Census>()
        .register::<Locks>()
        .register::<Status>()
        .register::<Journal>();
    shallow.register::<Salvage>().register::<Hints>().register::<Transfer>().register::<Window>().register::<Degraded>()
}
