//! A protocol that uses a little of everything, with a choice of flaws.

use std::collections::{BTreeSet, HashSet};

use peerlab::{Answer, Context, Duration, Figures, Invariant, OpId, Operation, PeerId, Protocol};
use peerlab::{Request, Start, Target, View, Violation};
use serde::{Deserialize, Serialize};

/// Sends a rising number to its contacts and to the server every second.
pub struct Chatter {
    targets: Vec<PeerId>,
    pub ticks: u32,
    pub heard: Vec<(PeerId, u32)>,
    pub farewells: Vec<PeerId>,
    pub suspected: Vec<PeerId>,
    last_tick: Option<peerlab::Time>,
    was_late: bool,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Settings {
    #[serde(default)]
    flaws: BTreeSet<Flaw>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Flaw {
    PanicsAtFarewell,
    MustNotBeLate,
    MustHearAll,
    SendsInHashOrder,
    ReportsInHashOrder,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Message {
    Number(u32),
    Farewell,
    Ping(OpId),
    Pong(OpId),
}

impl Protocol for Chatter {
    const KIND: &'static str = "chatter";
    type Settings = Settings;
    type Message = Message;
    type Timer = ();

    fn servers(_: &Settings) -> u16 {
        1
    }

    fn start(cx: &mut Context<'_, Self>, start: Start) -> Self {
        cx.set_timer(Duration::from_secs(1), ());
        start.contacts.iter().for_each(|&contact| cx.watch(contact));
        let targets = if start.is_server { Vec::new() } else { [start.contacts, start.servers].concat() };
        let (heard, farewells, suspected) = Default::default();
        Self { targets, ticks: 0, heard, farewells, suspected, last_tick: None, was_late: false }
    }

    fn on_timer(&mut self, cx: &mut Context<'_, Self>, _: ()) {
        self.ticks += 1;
        self.was_late |= self.last_tick.replace(cx.now()).is_some_and(|last| cx.now() - last > Duration::from_secs(5));
        if self.ticks > 3 && cx.settings().flaws.contains(&Flaw::SendsInHashOrder) {
            let numbers: HashSet<u32> = (0..100).collect();
            numbers.into_iter().for_each(|number| cx.send(PeerId::server(0), Message::Number(number)));
        }
        self.targets.iter().for_each(|&target| cx.send(target, Message::Number(self.ticks)));
        cx.set_timer(Duration::from_secs(1), ());
    }

    fn on_message(&mut self, cx: &mut Context<'_, Self>, from: PeerId, message: Message) {
        match message {
            Message::Number(number) => self.heard.push((from, number)),
            Message::Farewell if cx.settings().flaws.contains(&Flaw::PanicsAtFarewell) => panic!("{from} left me"),
            Message::Farewell => self.farewells.push(from),
            Message::Ping(op) => cx.send(from, Message::Pong(op)),
            Message::Pong(op) => cx.finish(op, Answer::after_hops(2)),
        }
    }

    fn on_request(&mut self, cx: &mut Context<'_, Self>, request: Request) {
        cx.send(PeerId::server(0), Message::Ping(request.id));
    }

    fn on_neighbour_down(&mut self, _: &mut Context<'_, Self>, peer: PeerId) {
        self.suspected.push(peer);
    }

    fn on_leave(&mut self, cx: &mut Context<'_, Self>) {
        self.targets.iter().for_each(|&target| cx.send(target, Message::Farewell));
    }

    fn operations(_: &Settings) -> Vec<Operation> {
        vec![Operation::new("ping", Target::Random, |_, request, _| request.key.0 != 13)]
    }

    fn invariants(settings: &Settings) -> Vec<Invariant<Self>> {
        let must_hear_all = settings.flaws.contains(&Flaw::MustHearAll);
        vec![
            Invariant::<Self>::each_peer("on-time", |peer, settings| {
                if peer.was_late && settings.flaws.contains(&Flaw::MustNotBeLate) {
                    Err("it was late".into())
                } else {
                    Ok(())
                }
            }),
            Invariant::<Self>::eventually("server-heard-all", move |view| {
                let is_heard = |id| view.servers().any(|(_, server)| server.heard.contains(&(id, 2)));
                let unheard = view.peers().find(|&(id, _)| must_hear_all && !is_heard(id));
                unheard.map_or(Ok(()), |(id, _)| Err(Violation::new([id], "its second number never came")))
            }),
        ]
    }

    fn figures(view: &View<'_, Self>, figures: &mut Figures) {
        let count = if view.settings().flaws.contains(&Flaw::ReportsInHashOrder) { 100 } else { 0 };
        let heard = view.servers().flat_map(|(_, server)| &server.heard);
        figures.set("checksum", heard.fold(0u32, |sum, &(_, number)| sum.wrapping_mul(31).wrapping_add(number)));
        figures.set("numbers", (0..count).collect::<HashSet<u32>>());
    }
}

pub fn scenario(flaws: &str) -> peerlab::Scenario {
    crate::support::scenario(&format!(
        "duration = '40s'\npopulation.peers = 8\nobserve.settle = '10s'\nprotocol = {{ kind = 'chatter', flaws = [{flaws}] }}"
    ))
}
