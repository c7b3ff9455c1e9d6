//! One end of a connection: a state machine that knows nothing of the network.

use std::collections::VecDeque;

use super::inbox::Inbox;
use super::window::Window;
use crate::actor::{CloseReason, ConnectionEvent, Duration, SendError, Time};
use crate::network::Transport;
use crate::runtime::packet::{Cargo, Content, Flight, Leg, Packet, Parcel, size_on_connection};

/// Linux's: a retransmission timeout is the round trip and this much.
const TIMEOUT_MARGIN: Duration = Duration::from_millis(200);
/// That of a dial or a probe (RFC 6298).
const FIRST_TIMEOUT: Duration = Duration::from_secs(1);

/// What an end asks for.
pub(super) enum Output {
    Send(Content),
    /// To be given back, as [`Leg::Retry`], at the first time. It was sent at the second.
    Retry(Time, Time, Content),
    /// For the protocol.
    Tell(Content),
    Drop(Parcel),
    /// So many bytes will be sent again.
    Resend(u32),
}

/// One turn of an end.
pub(super) struct Turn<'a> {
    pub now: Time,
    pub transport: &'a Transport,
    pub outputs: &'a mut Vec<Output>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    Dialling,
    Open,
    /// It is kept until the protocol has been told.
    Ended,
}

pub(super) struct End {
    stage: Stage,
    /// The protocol has closed or reset it, and hears no more of it.
    pub is_given_up: bool,
    is_closing: bool,
    was_full: bool,
    is_probing: bool,
    /// How many timeouts there have been, and when the first lost packet left, since it last heard anything.
    timeouts: u8,
    failing_since: Time,
    heard: Time,
    /// When it will have been idle for a retransmission timeout.
    cools_at: Time,
    window: Window,
    next_number: u32,
    /// In the order of their numbers.
    waiting: VecDeque<Flight>,
    /// The bytes that the protocol has sent and that have not been acknowledged.
    backlog: u64,
    inbox: Inbox,
    /// The bytes of whole messages that the protocol has yet to handle. While they overfill the buffer,
    /// acknowledgements are withheld, which stops the other end.
    unread: u64,
    withheld: Vec<Flight>,
}

impl End {
    pub fn new(is_dialling: bool, transport: &Transport) -> Self {
        Self {
            stage: if is_dialling { Stage::Dialling } else { Stage::Open },
            is_given_up: false,
            is_closing: false,
            was_full: false,
            is_probing: false,
            timeouts: 0,
            failing_since: Time::NEVER,
            heard: Time::ZERO,
            cools_at: Time::NEVER,
            window: Window::new(transport),
            next_number: 0,
            waiting: VecDeque::new(),
            backlog: 0,
            inbox: Inbox::default(),
            unread: 0,
            withheld: Vec::new(),
        }
    }

    pub fn is_open(&self) -> bool {
        self.stage == Stage::Open
    }

    pub fn is_dialling(&self) -> bool {
        self.stage == Stage::Dialling
    }

    pub fn has_ended(&self) -> bool {
        self.stage == Stage::Ended
    }

    pub fn backlog(&self) -> Option<usize> {
        (!self.is_given_up && !self.has_ended()).then_some(self.backlog as usize)
    }

    /// How many messages it holds.
    pub fn messages(&self) -> usize {
        self.waiting.iter().filter(|flight| flight.has_message()).count() + self.inbox.messages()
    }

    pub fn reserve(&mut self, bytes: usize, transport: &Transport) -> Result<u32, SendError> {
        if self.backlog().ok_or(SendError::Closed)? >= transport.buffer as usize {
            self.was_full = true;
            return Err(SendError::Full);
        }
        let size = size_on_connection(bytes);
        self.backlog += u64::from(size);
        Ok(size)
    }

    /// Sends what `reserved` bytes were set aside for or, without it, only frees those.
    pub fn send(&mut self, cargo: Option<Cargo>, reserved: u32, turn: &mut Turn<'_>) {
        self.backlog -= u64::from(reserved);
        if let Some(cargo) = cargo {
            let flight = Flight::whole(self.next_number, cargo);
            (self.next_number, self.backlog) =
                (self.next_number.wrapping_add(1), self.backlog + u64::from(flight.size));
            self.waiting.push_back(flight);
        }
        self.go_on(turn);
    }

    pub fn close(&mut self, turn: &mut Turn<'_>) {
        self.is_given_up = true;
        if !self.has_ended() && !std::mem::replace(&mut self.is_closing, true) {
            self.release_acks(turn);
            self.send(Some(Cargo::Close), 0, turn);
        }
    }

    pub fn reset(&mut self, turn: &mut Turn<'_>) {
        if !self.has_ended() {
            turn.outputs.push(Output::Send(Content::Broken(CloseReason::Reset)));
            self.end(CloseReason::Reset, turn);
        }
    }

    /// Drops all that it holds, and tells the protocol.
    pub fn end(&mut self, reason: CloseReason, turn: &mut Turn<'_>) {
        self.stage = Stage::Ended;
        let waiting = std::mem::take(&mut self.waiting).into_iter().filter_map(|flight| flight.cargo);
        let cargo = waiting.chain(std::mem::take(&mut self.inbox).into_cargo());
        turn.outputs.extend(cargo.filter_map(Cargo::into_parcel).map(Output::Drop));
        turn.outputs.push(Output::Tell(Content::Event(ConnectionEvent::Closed(reason))));
    }

    /// The protocol has got to a message of so many bytes.
    pub fn on_read(&mut self, bytes: u32, turn: &mut Turn<'_>) {
        self.unread -= u64::from(size_on_connection(bytes as usize));
        if self.unread <= turn.transport.buffer.into() {
            self.release_acks(turn);
        }
    }

    pub fn probe_if_silent(&mut self, turn: &mut Turn<'_>) {
        if self.stage == Stage::Open && !self.is_probing && turn.now - self.heard >= turn.transport.keep_alive {
            self.is_probing = true;
            turn.outputs.push(Output::Send(Content::Probe));
        }
    }

    pub fn hear(&mut self, now: Time) {
        (self.heard, self.timeouts, self.failing_since) = (now, 0, Time::NEVER);
    }

    /// It must not have ended.
    pub fn receive(&mut self, Packet { sent, leg, content, .. }: Packet, turn: &mut Turn<'_>) {
        match leg {
            Leg::Lost => self.on_silence(sent, content, turn),
            Leg::Retry => self.retry(sent, content, turn),
            Leg::Out | Leg::PastDownlink => {
                self.hear(turn.now);
                self.on_arrival(sent, content, turn);
            }
        }
        self.go_on(turn);
    }

    fn on_arrival(&mut self, sent: Time, content: Content, turn: &mut Turn<'_>) {
        // What the other end sends can overtake its acceptance.
        if self.stage == Stage::Dialling && matches!(content, Content::Dialled(0) | Content::Data(_) | Content::Probe) {
            self.stage = Stage::Open;
            turn.outputs.push(Output::Tell(Content::Event(ConnectionEvent::Opened)));
        }
        match content {
            Content::Dialled(rounds @ 1..) => turn.outputs.push(Output::Send(Content::Dial(rounds))),
            Content::Data(flight) => self.on_data(flight, turn),
            Content::Ack(flight) => {
                self.cools_at = turn.now + (turn.now - sent) * 2 + TIMEOUT_MARGIN;
                self.backlog -= u64::from(flight.bytes - flight.lost);
                if flight.lost == 0 {
                    self.window.on_success(flight.bytes, flight.cuts, turn.transport);
                } else {
                    self.resend(flight, false, turn);
                }
            }
            Content::Probe => turn.outputs.push(Output::Send(Content::Alive)),
            Content::Alive => self.is_probing = false,
            Content::NoSuchEnd => self.end(CloseReason::Reset, turn),
            Content::Broken(reason) => self.end(reason, turn),
            _ => {}
        }
    }

    fn on_data(&mut self, mut flight: Flight, turn: &mut Turn<'_>) {
        let (unread, mut is_closed) = (&mut self.unread, false);
        self.inbox.add(&mut flight, &mut |cargo| match cargo {
            Cargo::Message(parcel) => {
                *unread += u64::from(size_on_connection(parcel.bytes as usize));
                turn.outputs.push(Output::Tell(Content::Message(parcel)));
            }
            Cargo::Close => is_closed = true,
        });
        if self.unread > turn.transport.buffer.into() && !self.is_closing && !is_closed {
            return self.withheld.push(flight);
        }
        turn.outputs.push(Output::Send(Content::Ack(flight)));
        if is_closed {
            self.release_acks(turn);
            self.end(CloseReason::ByPeer, turn);
        }
    }

    fn release_acks(&mut self, turn: &mut Turn<'_>) {
        turn.outputs.extend(std::mem::take(&mut self.withheld).into_iter().map(Content::Ack).map(Output::Send));
    }

    /// The answer to what was `sent` then has not come.
    fn on_silence(&mut self, sent: Time, content: Content, turn: &mut Turn<'_>) {
        let is_data = matches!(content, Content::Data(_));
        if self.heard > sent && is_data {
            // The answers to other flights show the gap: a fast retransmission.
            return self.retry(sent, content, turn);
        }
        self.failing_since = self.failing_since.min(sent.max(self.heard));
        let last_try = self.failing_since + turn.transport.timeout;
        if sent >= last_try {
            turn.outputs.extend(content.into_parcel().map(Output::Drop));
            return self.end(CloseReason::TimedOut, turn);
        }
        let timeout = if is_data { turn.now - sent + TIMEOUT_MARGIN } else { FIRST_TIMEOUT };
        let at = (sent + timeout * (1 << self.timeouts.min(20))).min(last_try).max(turn.now);
        turn.outputs.push(Output::Retry(at, sent, content));
    }

    fn retry(&mut self, sent: Time, content: Content, turn: &mut Turn<'_>) {
        if let Content::Data(flight) = content {
            self.resend(Flight { lost: flight.bytes, ..flight }, self.heard <= sent, turn);
        } else {
            self.timeouts = self.timeouts.saturating_add(1);
            turn.outputs.push(Output::Send(content));
        }
    }

    fn resend(&mut self, flight: Flight, is_timeout: bool, turn: &mut Turn<'_>) {
        if self.window.on_loss(flight.bytes, flight.cuts, is_timeout) && is_timeout {
            self.timeouts = self.timeouts.saturating_add(1);
        }
        turn.outputs.push(Output::Resend(flight.lost));
        let age = |number: u32| self.next_number.wrapping_sub(number);
        let place = self.waiting.partition_point(|other| age(other.number) > age(flight.number));
        self.waiting.insert(place, Flight { bytes: flight.lost, lost: 0, ..flight });
    }

    /// Sends what the window allows, and tells the protocol what has changed for it.
    fn go_on(&mut self, turn: &mut Turn<'_>) {
        if self.stage == Stage::Open {
            self.send_flights(turn);
        }
        if self.has_ended() {
            return;
        }
        if self.is_closing && self.waiting.is_empty() && self.window.is_idle() {
            self.end(CloseReason::ByPeer, turn);
        } else if self.was_full && self.backlog <= (turn.transport.buffer / 2).into() {
            self.was_full = false;
            turn.outputs.push(Output::Tell(Content::Event(ConnectionEvent::Writable)));
        }
    }

    fn send_flights(&mut self, turn: &mut Turn<'_>) {
        let Some(first) = self.waiting.front() else { return };
        if turn.transport.idle_restart && self.window.is_idle() && turn.now > self.cools_at {
            self.window.restart(turn.transport);
        }
        if !self.window.has_room_for(first.bytes) {
            return;
        }
        while let Some(first) = self.waiting.front_mut()
            && let bytes @ 1.. = self.window.take(first.bytes, turn.transport)
        {
            first.bytes -= bytes;
            let mut flight = Flight { bytes, cuts: self.window.cuts, cargo: None, ..*first };
            flight.cargo = self.waiting.pop_front_if(|first| first.bytes == 0).and_then(|whole| whole.cargo);
            flight.is_last = self.waiting.is_empty();
            turn.outputs.push(Output::Send(Content::Data(flight)));
        }
        if self.waiting.is_empty() {
            // Most connections are idle most of the time.
            self.waiting = VecDeque::new();
        }
    }
}
