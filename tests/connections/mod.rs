//! Connections, processor time and padding, through protocols that use them as a user's would.

mod ends;
mod linux;
mod presumed;
mod properties;
mod timing;

use std::collections::BTreeMap;

use peerlab::{
    Connection, ConnectionEvent, Context, Duration, Figures, Footing, Lab, Outcome, Padding, PeerId, Protocol, Start,
    View,
};
use serde::{Deserialize, Serialize};

use crate::support::{run_in, scenario, with};

/// Dials as its `flows` say, sends blocks as fast as each connection takes them, and logs all that it is told.
#[derive(Default)]
pub struct Pipe {
    /// How many blocks each connection has yet to take, and their size.
    unsent: BTreeMap<Connection, (u64, usize)>,
    most_backlog: usize,
    log: Vec<(String, f64)>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Settings {
    /// From whom, to whom, when after the start, how many blocks, and how large. A flow uses the
    /// connection of an earlier one.
    flows: Vec<(u64, u64, Duration, u64, usize)>,
    as_datagrams: bool,
    refuses: bool,
    names_senders: bool,
    closes: bool,
    /// A dialler shuts down after its blocks. The other end then answers with one, and does so too.
    half_closes: bool,
    /// The processor time for each block, after which a datagram says so.
    work: Duration,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Message {
    Block(Padding),
    Done,
}

impl Pipe {
    fn note(&mut self, cx: &Context<'_, Self>, what: String) {
        self.log.push((what, cx.now().since_start().as_millis_f64()));
    }

    fn fill(&mut self, cx: &mut Context<'_, Self>, connection: Connection) {
        let Some((left, size)) = self.unsent.get_mut(&connection) else { return };
        while *left > 0 && cx.send_on(connection, Message::Block(Padding::new(*size))).is_ok() {
            *left -= 1;
        }
        self.most_backlog = self.most_backlog.max(cx.backlog(connection).unwrap_or(0));
        if *left == 0 && cx.settings().closes {
            cx.close(connection);
        } else if *left == 0 && cx.settings().half_closes {
            cx.shut_down(connection);
            assert!(cx.send_on(connection, Message::Done).is_err());
        }
    }
}

impl Protocol for Pipe {
    const KIND: &'static str = "pipe";
    const FOOTING: Footing = Footing::Numbered;
    const USES_CONNECTIONS: bool = true;
    type Settings = Settings;
    type Message = Message;
    type Timer = (PeerId, u64, usize);

    fn start(cx: &mut Context<'_, Self>, start: Start) -> Self {
        for &(from, to, at, count, size) in &cx.settings().flows {
            if from == cx.me().number() && start.life == 0 {
                cx.set_timer(at, (to.into(), count, size));
            }
        }
        Self::default()
    }

    fn on_timer(&mut self, cx: &mut Context<'_, Self>, (to, count, size): Self::Timer) {
        if cx.settings().as_datagrams {
            return (0..count).for_each(|_| cx.send(to, Message::Block(Padding::new(size))));
        }
        let connection = self.unsent.keys().copied().find(|it| it.peer() == to).unwrap_or_else(|| cx.dial(to));
        self.unsent.insert(connection, (count, size));
        self.fill(cx, connection);
    }

    fn on_message(&mut self, cx: &mut Context<'_, Self>, from: PeerId, message: Message) {
        let is_block = matches!(message, Message::Block(_));
        assert_eq!(cx.connection().map(Connection::peer), (is_block && !cx.settings().as_datagrams).then_some(from));
        let sender = if cx.settings().names_senders { format!(" from {from}") } else { String::new() };
        self.note(cx, format!("{}{sender}", if is_block { "block" } else { "done" }));
        if is_block && cx.settings().work > Duration::ZERO {
            cx.spend(cx.settings().work);
            cx.send(from, Message::Done);
        }
    }

    fn accept(&mut self, cx: &mut Context<'_, Self>, _: Connection) -> bool {
        !cx.settings().refuses
    }

    fn on_connection(&mut self, cx: &mut Context<'_, Self>, connection: Connection, event: ConnectionEvent) {
        match event {
            ConnectionEvent::Writable => self.fill(cx, connection),
            _ => self.note(cx, format!("{event:?}")),
        }
        if event == ConnectionEvent::HalfClosed {
            self.unsent.insert(connection, (1, 50_000));
            self.fill(cx, connection);
        }
    }

    fn figures(view: &View<'_, Self>, figures: &mut Figures) {
        figures
            .set("logs", view.peers().map(|(peer, state)| (peer.to_string(), &state.log)).collect::<BTreeMap<_, _>>());
        figures.set("most_backlog", view.peers().map(|(_, state)| state.most_backlog).max());
    }
}

/// Runs `flows` among twelve peers for five minutes, with a round trip of 100 ms.
pub fn pipes(flows: &str, overrides: &[&str]) -> Outcome {
    let text = format!(
        "duration = '5m'\npopulation.peers = 12\nnetwork.latency = {{ kind = 'constant', delay = '50ms' }}\n\
         protocol = {{ kind = 'pipe', flows = [{flows}] }}"
    );
    run_in(&Lab::new().register::<Pipe>(), &with(scenario(&text), overrides))
}

/// What a peer was told, and when in milliseconds.
pub fn log(outcome: &Outcome, peer: u64) -> Vec<(String, f64)> {
    serde_json::from_value(outcome.summary()["protocol"]["logs"][peer.to_string()].clone()).unwrap()
}

pub fn times(outcome: &Outcome, peer: u64, what: &str) -> Vec<f64> {
    log(outcome, peer).into_iter().filter(|(it, _)| it == what).map(|(_, at)| at).collect()
}
