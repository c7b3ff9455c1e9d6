//! Plants a bug in whatever protocol a scenario names, by standing between it and the engine.

use std::any::Any;
use std::collections::BTreeMap;
use std::fmt::Debug;
use std::io::Write;
use std::sync::Arc;

use crate::Lab;
use crate::actor::{
    Answer, Connection, ConnectionEvent, Damage, Effect, Footing, Isolation, Key, Kinds, Marks, Measurement, OpId,
    Operation, PayloadId, PeerId, Promise, Request, SettingError, Setup, Start, Time,
};
use crate::observe::Snapshot;
use crate::runtime::Program;
use crate::runtime::event::Event;
use crate::runtime::states::{AnyMessage, Call, MessageBatch, Residents, States};
use crate::runtime::wire::WireMessage;

/// Messages and timers are named by how their `Debug` begins.
#[derive(Clone, Copy, Debug)]
pub enum Bug {
    /// The handler of these messages or timers does nothing.
    Ignores(&'static [&'static str]),
    /// `on_neighbour_down` does nothing, and nor does the end of a connection.
    IgnoresFailures,
    /// A leaving peer says goodbye, but does not send these messages, and does not stay.
    LeavesWithout(&'static str),
    /// A peer answers a get with the first value that it ever got for that key.
    CachesValuesForEver,
    /// A peer answers every request with its first answer.
    RepeatsFirstAnswer,
    /// A message from the peer itself is dropped.
    DropsOwnMessages,
    /// A message that comes at the same instant as the one before is taken for a copy.
    DropsSimultaneousMessages,
    /// Requests for this operation are never answered.
    NeverAnswers(&'static str),
    /// A tenth of the requests are ignored.
    IgnoresSomeRequests,
    /// A put is confirmed by its origin, which says that it has stored the key if this is true, and is dropped.
    ConfirmsAndDrops(bool),
    /// A ring's put is confirmed once any of its holders has it.
    ConfirmsBeforeOwner,
    /// Every find-up gives peer 0.
    DrawsOnePeer,
    /// The handler of this timer sees no time pass, so nothing that it would expire does.
    NeverExpires(&'static str),
}

/// A lab in which every protocol has `bug`.
pub fn lab_with(bug: Bug) -> Lab {
    let mut lab = Lab::new();
    lab.registry.alteration = Some(Arc::new(move |sound| Box::new(BuggyProgram { sound, bug })));
    lab
}

/// Leaves these methods to `self.sound`.
macro_rules! as_if_sound {
    ($(&mut $name:ident($($argument:ident: $type:ty),*) $(-> $result:ty)?;)+) => {
        $(fn $name(&mut self, $($argument: $type),*) $(-> $result)? { self.sound.$name($($argument),*) })+
    };
    ($($name:ident($($argument:ident: $type:ty),*) $(-> $result:ty)?;)+) => {
        $(fn $name(&self, $($argument: $type),*) $(-> $result)? { self.sound.$name($($argument),*) })+
    };
}

struct BuggyProgram {
    sound: Box<dyn Program>,
    bug: Bug,
}

struct BuggyStates {
    sound: Box<dyn States>,
    bug: Bug,
    /// By slot.
    memories: BTreeMap<u32, Memory>,
}

/// What the bugs keep at one peer.
#[derive(Default)]
struct Memory {
    gets: Vec<(OpId, Key)>,
    answers: BTreeMap<Key, Answer>,
    last_message: Option<Time>,
    finds: Vec<OpId>,
    /// The first peer that each put was sent to.
    owners: BTreeMap<OpId, PeerId>,
}

fn begins_with(item: &dyn Debug, starts: &[&str]) -> bool {
    let mut start = [0; 48];
    let _cut_short = write!(&mut start[..], "{item:?}");
    starts.iter().any(|it| start.starts_with(it.as_bytes()))
}

impl BuggyStates {
    fn boxed(sound: Box<dyn States>, bug: Bug) -> Box<dyn States> {
        Box::new(Self { sound, bug, memories: BTreeMap::new() })
    }

    fn spoil_answers(&mut self, call: &mut Call<'_>) {
        for effect in call.aftermath.effects.iter_mut() {
            if let (Bug::ConfirmsBeforeOwner, &mut Effect::Send { to, message, op: Some(op), .. }) =
                (self.bug, &mut *effect)
                && begins_with(self.sound.message(message).1, &["Write "])
            {
                self.memories.entry(call.slot).or_default().owners.entry(op).or_insert(to);
            }
            let Effect::Finish(op, Some(answer)) = effect else { continue };
            let memory = self.memories.entry(call.slot).or_default();
            if matches!(self.bug, Bug::DrawsOnePeer) && memory.finds.contains(op) {
                answer.peer = Some(PeerId::new(0));
            }
            let key = match self.bug {
                Bug::RepeatsFirstAnswer => Some(Key(0)),
                Bug::CachesValuesForEver if answer.value.is_some() => {
                    memory.gets.iter().find(|it| it.0 == *op).map(|it| it.1)
                }
                _ => None,
            };
            if let Some(key) = key {
                **answer = memory.answers.entry(key).or_insert_with(|| (**answer).clone()).clone();
            }
        }
    }
}

impl States for BuggyStates {
    fn on_message(&mut self, call: &mut Call<'_>, from: PeerId, message: PayloadId) {
        let is_dropped = match self.bug {
            Bug::Ignores(starts) => begins_with(self.sound.message(message).1, starts),
            Bug::DropsOwnMessages => from == call.me,
            Bug::DropsSimultaneousMessages => {
                self.memories.entry(call.slot).or_default().last_message.replace(call.now) == Some(call.now)
            }
            _ => false,
        };
        let owner = call.op.and_then(|op| Some((op, *self.memories.get(&call.slot)?.owners.get(&op)?)));
        if let Some((op, owner)) = owner.filter(|_| begins_with(self.sound.message(message).1, &["Written"])) {
            call.aftermath.effects.push(Effect::Finish(op, Some(Box::new(Answer::after_hops(0).peer(owner)))));
        }
        if is_dropped {
            self.sound.drop_message(message)
        } else {
            self.sound.on_message(call, from, message)
        }
        self.spoil_answers(call);
    }

    fn on_timer(&mut self, call: &mut Call<'_>, timer: PayloadId) {
        match self.bug {
            Bug::Ignores(starts) if begins_with(self.sound.timer(timer), starts) => self.sound.drop_timer(timer),
            Bug::NeverExpires(start) if begins_with(self.sound.timer(timer), &[start]) => {
                call.now = Time::ZERO;
                self.sound.on_timer(call, timer)
            }
            _ => self.sound.on_timer(call, timer),
        }
        self.spoil_answers(call);
    }

    fn on_request(&mut self, call: &mut Call<'_>, request: Request) {
        let memory = self.memories.entry(call.slot).or_default();
        memory.gets.extend((request.op == "get").then_some((request.id, request.key)));
        memory.finds.extend((request.op == "find-up").then_some(request.id));
        match self.bug {
            Bug::NeverAnswers(op) if op == request.op => {}
            Bug::IgnoresSomeRequests if call.rng.chance(0.1) => {}
            Bug::ConfirmsAndDrops(lies) if request.op == "put" => {
                call.aftermath.effects.extend(lies.then_some(Effect::Store(request.key)));
                call.aftermath
                    .effects
                    .push(Effect::Finish(request.id, Some(Box::new(Answer::after_hops(0).peer(call.me)))));
            }
            _ => self.sound.on_request(call, request),
        }
        self.spoil_answers(call);
    }

    fn on_contacts(&mut self, call: &mut Call<'_>, contacts: Vec<PeerId>) {
        self.sound.on_contacts(call, contacts);
    }

    fn on_neighbour_down(&mut self, call: &mut Call<'_>, peer: PeerId) {
        if !matches!(self.bug, Bug::IgnoresFailures) {
            self.sound.on_neighbour_down(call, peer);
        }
    }

    fn on_connection(&mut self, call: &mut Call<'_>, connection: Connection, event: ConnectionEvent) {
        if !matches!((self.bug, event), (Bug::IgnoresFailures, ConnectionEvent::Closed(_))) {
            self.sound.on_connection(call, connection, event);
        }
    }

    fn on_leave(&mut self, call: &mut Call<'_>) {
        self.sound.on_leave(call);
        let Bug::LeavesWithout(part) = self.bug else { return };
        call.aftermath.effects.retain(|effect| match *effect {
            Effect::Send { message, .. } if format!("{:?}", self.sound.message(message).1).contains(part) => {
                self.sound.drop_message(message);
                false
            }
            Effect::Linger(_) => false,
            _ => true,
        });
    }

    fn remove(&mut self, slot: u32, peer: PeerId, now: crate::Time) {
        self.memories.remove(&slot);
        self.sound.remove(slot, peer, now);
    }

    fn sibling(&self, slots: usize) -> Box<dyn States> {
        Self::boxed(self.sound.sibling(slots), self.bug)
    }

    fn show(&self, shards: &[&dyn States], residents: Residents, visit: &mut dyn FnMut(&dyn Snapshot)) {
        let siblings = shards.iter().filter_map(|&shard| (shard as &dyn Any).downcast_ref::<Self>());
        self.sound.show(&siblings.map(|it| &*it.sound).collect::<Vec<_>>(), residents, visit);
    }

    as_if_sound! {
        &mut start(call: &mut Call<'_>, start: Start);
        &mut accept(call: &mut Call<'_>, connection: Connection) -> bool;
        &mut enlist(slot: u32, index: usize, keys: &serde_json::Value, plot: Arc<crate::Plot>);
        &mut act(call: &mut Call<'_>) -> Option<crate::Duration>;
        &mut alter_sends(call: &mut Call<'_>) -> bool;
        &mut swap_twins(slot: u32);
        &mut copy_message(id: PayloadId) -> PayloadId;
        &mut corrupt_message(id: PayloadId, seed: u64) -> Option<Damage>;
        &mut drop_message(id: PayloadId);
        &mut drop_timer(id: PayloadId);
        &mut pack(events: &[Event], batch: &mut MessageBatch);
        &mut unpack(events: &mut [Event], batch: &mut MessageBatch);
        &mut take_message(id: PayloadId) -> Box<dyn AnyMessage>;
        &mut put_message(message: Box<dyn AnyMessage>) -> PayloadId;
        &mut take_timer(id: PayloadId) -> Box<dyn Any + Send>;
        &mut put_timer(timer: Box<dyn Any + Send>) -> PayloadId;
        &mut decode(bytes: &[u8]) -> Option<WireMessage<PayloadId>>;
    }

    as_if_sound! {
        portrait(slot: u32) -> Option<crate::observe::Portrait>;
        add_links(slot: u32, links: &mut Vec<PeerId>);
        measure(message: PayloadId, kinds: &Kinds) -> Measurement;
        message(id: PayloadId) -> (&dyn Any, &dyn Debug);
        timer(id: PayloadId) -> &dyn Debug;
        messages() -> usize;
        bytes_a_slot() -> usize;
        prefetch(slot: u32, event: &Event);
        anticipate(slot: u32, message: PayloadId);
        anticipate_timer(slot: u32, timer: PayloadId);
    }
}

impl Program for BuggyProgram {
    fn states(&self) -> Box<dyn States> {
        BuggyStates::boxed(self.sound.states(), self.bug)
    }

    as_if_sound! {
        &mut prepare(setup: &Setup<'_>) -> Result<(), SettingError>;
        &mut add_class(settings: &dyn Any);
    }

    as_if_sound! {
        name() -> &'static str;
        footing() -> Footing;
        state_bytes() -> usize;
        settings() -> Result<toml::Table, toml::ser::Error>;
        typed_settings() -> &dyn Any;
        uses_connections() -> bool;
        contacts(class: usize) -> Option<usize>;
        servers() -> u16;
        operations() -> Vec<Operation>;
        own_kinds() -> Kinds;
        isolation() -> Option<Isolation>;
        marks() -> Marks;
        observed_invariant(name: &str) -> Option<usize>;
        behaviours() -> Vec<&'static str>;
        read_behaviour(index: usize, keys: &serde_json::Value) -> Result<serde_json::Value, String>;
        check_behaviour(index: usize, keys: &serde_json::Value, class: usize) -> Result<(), SettingError>;
        encoding_flaw() -> Option<String>;
        invariants() -> Vec<(&'static str, Promise)>;
    }
}
