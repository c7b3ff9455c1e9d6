//! A protocol that does what its script says, and logs what befalls it.

use peerlab::{
    Answer, Context, Duration, Figures, Footing, Invariant, OpId, Operation, PeerId, Protocol, Request, SettingError,
    Setup, Start, Target, View, Violation,
};
use serde::{Deserialize, Serialize};

#[derive(Default)]
pub struct Probe {
    log: Vec<(String, f64)>,
    poisoned: bool,
    sulking: bool,
    raging: bool,
}

/// It lacks `deny_unknown_fields` on purpose.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Settings {
    /// Each step is a peer, a time after its start, an act, and the act's object.
    script: Vec<(u64, Duration, Act, u64)>,
    padding: usize,
    #[serde(skip)]
    peers: u64,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Act {
    Send,
    SendMany,
    Note,
    Watch,
    Unwatch,
    Poison,
    Sulk,
    Cheer,
    Rage,
    Panic,
    Spin,
    Disturb,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Message {
    Hello(Vec<u8>),
    Farewell,
    Call(Call),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Call {
    Ping(OpId),
    Pong(OpId),
    AfterThought,
}

pub const MANY: usize = 20_000;

impl Probe {
    fn note(&mut self, cx: &Context<'_, Self>, what: String) {
        self.log.push((what, cx.now().since_start().as_millis_f64()));
    }
}

fn next(cx: &Context<'_, Probe>) -> PeerId {
    PeerId::new((cx.me().number() + 1) % cx.settings().peers)
}

fn none_is(view: &View<'_, Probe>, words: &str, is: fn(&Probe) -> bool) -> Result<(), Violation> {
    let peers: Vec<PeerId> = view.peers().filter(|(_, state)| is(state)).map(|(peer, _)| peer).collect();
    if peers.is_empty() { Ok(()) } else { Err(Violation::new(peers, words)) }
}

impl Protocol for Probe {
    const KIND: &'static str = "probe";
    const FOOTING: Footing = Footing::Numbered;
    type Settings = Settings;
    type Message = Message;
    type Timer = (Act, u64);

    fn start(cx: &mut Context<'_, Self>, _: Start) -> Self {
        for &(peer, after, act, object) in &cx.settings().script {
            if peer == cx.me().number() {
                cx.set_timer(after, (act, object));
            }
        }
        Self::default()
    }

    fn on_timer(&mut self, cx: &mut Context<'_, Self>, (act, object): (Act, u64)) {
        let (peer, hello) = (PeerId::new(object), Message::Hello(vec![0; cx.settings().padding]));
        match act {
            Act::Send => cx.send(peer, hello),
            Act::SendMany => (0..MANY).for_each(|_| cx.send(peer, hello.clone())),
            Act::Note => self.note(cx, format!("timer {object}")),
            Act::Watch => cx.watch(peer),
            Act::Unwatch => cx.unwatch(peer),
            Act::Poison => self.poisoned = true,
            Act::Sulk => self.sulking = true,
            Act::Cheer => self.sulking = false,
            Act::Rage => {
                self.raging = object == 0;
                if self.raging {
                    cx.set_timer(Duration::from_micros(1), (Act::Rage, 1));
                }
            }
            Act::Disturb => cx.report_disturbance(),
            Act::Panic => panic!("the script said so"),
            Act::Spin => cx.set_timer(Duration::from_nanos(object), (Act::Spin, object)),
        }
    }

    fn on_message(&mut self, cx: &mut Context<'_, Self>, from: PeerId, message: Message) {
        match message {
            Message::Hello(_) => self.note(cx, format!("hello from {from}")),
            Message::Farewell => self.note(cx, format!("farewell from {from}")),
            Message::Call(Call::Ping(op)) => cx.send(from, Message::Call(Call::Pong(op))),
            Message::Call(Call::Pong(op)) => {
                cx.finish(op, Answer::after_hops(1).peer(from));
                cx.send(from, Message::Call(Call::AfterThought));
            }
            Message::Call(Call::AfterThought) => {}
        }
    }

    fn on_request(&mut self, cx: &mut Context<'_, Self>, request: Request) {
        match request.op {
            "ping" | "misjudged" | "vouched" => cx.send(next(cx), Message::Call(Call::Ping(request.id))),
            "refused" => cx.fail(request.id),
            "write" => {
                self.note(cx, request.key.0.to_string());
                cx.finish(request.id, Answer::after_hops(0));
            }
            "get" => cx.finish(request.id, Answer::after_hops(0).value("v0".into())),
            _ => {}
        }
    }

    fn on_neighbour_down(&mut self, cx: &mut Context<'_, Self>, peer: PeerId) {
        self.note(cx, format!("{peer} down"));
    }

    fn on_leave(&mut self, cx: &mut Context<'_, Self>) {
        cx.send(next(cx), Message::Farewell);
    }

    fn prepare(settings: &mut Settings, setup: &Setup<'_>) -> Result<(), SettingError> {
        settings.peers = setup.peers() as u64;
        Ok(())
    }

    fn operations(_: &Settings) -> Vec<Operation> {
        let judged = |name, is_right| Operation::new(name, Target::Random, move |_, _, _| is_right);
        let write = Operation::new("write", Target::Write, |_, _, _| true);
        vec![
            judged("ping", true),
            judged("misjudged", false),
            judged("vouched", false).never_wrong(),
            judged("refused", true),
            judged("ignored", true),
            write,
            Operation::get(),
        ]
    }

    fn invariants(_: &Settings) -> Vec<Invariant<Self>> {
        vec![
            Invariant::always("clean", |view| none_is(view, "poisoned", |state| state.poisoned)),
            Invariant::eventually("content", |view| none_is(view, "sulking", |state| state.sulking)),
            Invariant::each_peer("calm", |state: &Self, _| if state.raging { Err("raging".into()) } else { Ok(()) }),
        ]
    }

    fn figures(view: &View<'_, Self>, figures: &mut Figures) {
        let logs = view.peers().map(|(peer, state)| (peer.to_string(), &state.log));
        figures.set("logs", logs.collect::<std::collections::BTreeMap<_, _>>());
    }
}
