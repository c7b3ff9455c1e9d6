//! One end of a connection: a state machine that knows nothing of the network.

use super::backoff::{FIRST_TIMEOUT, backed_off};
use super::inbox::Inbox;
use super::outbox::Outbox;
use super::presumed::PresumedAcks;
use super::turn::Turn;
use crate::actor::{CloseReason, Connection, ConnectionEvent, Duration, SendError, Time, Timeouts};
use crate::network::Transport;
use crate::runtime::packet::{Attempt, Cargo, Content, Flight, Leg, Packet, Parcel, size_on_connection};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    Dialling,
    Open,
    /// It is kept until the protocol has been told.
    Ended,
}

/// A message that is [expected](Self::takes_expected) needs only what comes before the `outbox`.
#[repr(C, align(64))]
pub(super) struct End {
    pub connection: Connection,
    stage: Stage,
    /// The protocol has closed or reset it, and hears no more of it.
    pub is_given_up: bool,
    /// The protocol has said that it will send no more.
    pub is_shut_down: bool,
    /// Whether the shutdown of this end, and that of the other, has taken effect.
    shutdowns: [bool; 2],
    is_closing: bool,
    /// Its NAT has dropped the mapping.
    is_forgotten: bool,
    heard: Time,
    question: Option<Box<Question>>,
    inbox: Inbox,
    /// The bytes that the protocol has been told of and has yet to handle. While they overfill the buffer,
    /// acknowledgements are withheld, which stops the other end.
    unread: u64,
    /// The bytes that have come since it was last told of any.
    untold: u32,
    /// What the dialler has said of it.
    pub tag: u32,
    /// The protocol waits for the backlog to fall to this.
    writable_at: Option<u32>,
    /// When anything last passed, either way.
    passed: Time,
    #[allow(clippy::box_collection, reason = "it keeps every end two words smaller")]
    withheld: Option<Box<Vec<Flight>>>,
    outbox: Outbox,
    pub presumed: PresumedAcks,
}

const _: () = assert!(size_of::<Option<End>>() <= 6 * 64);

/// A dial or a probe, until anything is heard.
struct Question {
    first_asked: Time,
    last_asked: Time,
    timeouts: u8,
}

impl End {
    /// The bytes at its start that an expected message needs.
    pub const FOR_EXPECTED: usize = std::mem::offset_of!(Self, outbox);

    pub fn dialling(connection: Connection, transport: &Transport) -> Self {
        Self {
            connection,
            stage: Stage::Dialling,
            tag: 0,
            is_given_up: false,
            is_shut_down: false,
            shutdowns: [false; 2],
            is_closing: false,
            is_forgotten: false,
            writable_at: None,
            heard: Time::ZERO,
            passed: Time::ZERO,
            question: None,
            outbox: Outbox::new(transport),
            inbox: Inbox::default(),
            unread: 0,
            untold: 0,
            withheld: None,
            presumed: PresumedAcks::default(),
        }
    }

    pub fn accepted(connection: Connection, now: Time, round_trip: Duration, tag: u32, transport: &Transport) -> Self {
        let mut end =
            Self { stage: Stage::Open, tag, heard: now, passed: now, ..Self::dialling(connection, transport) };
        end.outbox.round_trip.add(round_trip);
        end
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
        (!self.is_given_up && !self.has_ended()).then_some(self.outbox.backlog as usize)
    }

    /// How many messages it holds.
    pub fn messages(&self) -> usize {
        self.outbox.messages() + self.inbox.messages()
    }

    /// Whether a NAT with this `timeout` has dropped its mapping by `now`.
    pub fn is_forgotten(&self, now: Time, timeout: Duration) -> bool {
        self.is_forgotten || (self.is_open() && now - self.passed > timeout)
    }

    /// Does `act`, and keeps track of what a NAT sees of it.
    #[inline(always)]
    pub fn take_turn<T>(&mut self, turn: &mut Turn<'_>, act: impl FnOnce(&mut Self, &mut Turn<'_>) -> T) -> T {
        turn.connection = self.connection;
        self.catch_up(turn.now, turn.transport);
        self.is_forgotten = turn.nat_timeout().is_some_and(|timeout| self.is_forgotten(turn.now, timeout));
        let result = act(self, turn);
        if turn.has_sent {
            self.passed = turn.now;
        }
        result
    }

    /// Takes in the presumed acknowledgements that have come by `now`.
    #[inline(always)]
    pub fn catch_up(&mut self, now: Time, transport: &Transport) {
        if self.presumed.has_news(now) {
            self.take_in_presumed(now, transport);
        }
    }

    fn take_in_presumed(&mut self, now: Time, transport: &Transport) {
        while let Some((due, flight)) = self.presumed.take_due(now) {
            self.question.take_if(|question| question.first_asked <= due);
            self.heard = self.heard.max(due);
            self.outbox.on_ack(flight, due, transport);
        }
    }

    #[inline]
    pub fn needs_acks(&self, transport: &Transport) -> bool {
        self.is_closing || self.writable_at.is_some() || self.outbox.needs_acks(transport)
    }

    /// Takes in a flight whose acknowledgement is presumed, and says so, if all there is to do is to give its
    /// message to a protocol that is ready for it. This is TCP's header prediction.
    #[inline(always)]
    pub fn takes_expected(&mut self, flight: &Flight, now: Time) -> bool {
        let is_expected = self.is_open() && !self.is_given_up && self.unread == 0 && self.inbox.passes(flight);
        if is_expected {
            (self.heard, self.question, self.untold) = (now, None, 0);
        }
        is_expected
    }

    pub fn reserve(&mut self, bytes: usize, transport: &Transport) -> Result<u32, SendError> {
        if self.backlog().filter(|_| !self.is_shut_down).ok_or(SendError::Closed)? >= transport.buffer as usize {
            self.writable_at = self.writable_at.max(Some(transport.buffer / 2));
            return Err(SendError::Full);
        }
        let size = size_on_connection(bytes);
        self.outbox.backlog += u64::from(size);
        Ok(size)
    }

    /// Whether a socket would take more now. If not, the protocol is told when a third of its buffer is free.
    pub fn is_writable(&mut self, transport: &Transport) -> bool {
        let (is_usable, buffer) = (self.backlog().is_some(), self.outbox.window.send_buffer(transport));
        if is_usable && self.outbox.backlog >= buffer {
            self.writable_at = self.writable_at.max(Some((buffer / 3 * 2) as u32));
        }
        is_usable && !self.is_shut_down && self.outbox.backlog < buffer
    }

    pub fn dial(&mut self, tag: u32, turn: &mut Turn<'_>) {
        self.tag = tag;
        self.ask(Content::Dial(turn.transport.handshake_round_trips, tag), turn);
    }

    /// Sends what `reserved` bytes were set aside for or, without it, only frees those.
    #[inline]
    pub fn send(&mut self, cargo: Option<Cargo>, reserved: u32, turn: &mut Turn<'_>) {
        self.outbox.backlog -= u64::from(reserved);
        match cargo {
            Some(cargo) if self.is_open() && !self.is_forgotten => self.outbox.send_fresh(cargo, turn),
            Some(cargo) => self.outbox.push(cargo),
            None => {}
        }
        self.go_on(turn);
    }

    /// Sends a message and says so, if it goes as one flight whose acknowledgement nothing waits for. `carry` is
    /// [`Links::send_presuming`](crate::runtime::links::Links::send_presuming).
    #[inline(always)]
    pub fn send_presuming(
        &mut self,
        parcel: Parcel,
        reserved: u32,
        now: Time,
        transport: &Transport,
        carry: impl FnOnce(Flight, &mut Time) -> Time,
    ) -> bool {
        self.catch_up(now, transport);
        let size = Cargo::Message(parcel).size();
        self.outbox.backlog -= u64::from(reserved);
        if !self.is_open()
            || !self.presumed.has_room_for(size)
            || self.needs_acks(transport)
            || !self.outbox.window.is_sure_to_take(size, transport)
        {
            self.outbox.backlog += u64::from(reserved);
            return false;
        }
        let flight = Flight { is_presumed: true, ..self.outbox.send_whole(Cargo::Message(parcel), now, transport) };
        let due = carry(flight, &mut self.presumed.last_arrival);
        self.presumed.add(flight.serial, size, now, due);
        true
    }

    pub fn shut_down(&mut self, turn: &mut Turn<'_>) {
        self.shutdowns[0] = true;
        if self.shutdowns[1] {
            self.begin_closing(turn);
        } else if !self.has_ended() {
            self.send(Some(Cargo::Shutdown), 0, turn);
        }
    }

    pub fn close(&mut self, turn: &mut Turn<'_>) {
        self.is_given_up = true;
        self.begin_closing(turn);
    }

    fn begin_closing(&mut self, turn: &mut Turn<'_>) {
        if !self.has_ended() && !std::mem::replace(&mut self.is_closing, true) {
            self.release_acks(turn);
            self.send(Some(Cargo::Close), 0, turn);
        }
    }

    pub fn reset(&mut self, turn: &mut Turn<'_>) {
        if !self.has_ended() {
            if !self.is_forgotten {
                turn.send(Content::Broken(CloseReason::Reset));
            }
            self.end(CloseReason::Reset, turn);
        }
    }

    /// Drops all that it holds, and tells the protocol.
    fn end(&mut self, reason: CloseReason, turn: &mut Turn<'_>) {
        (self.stage, self.presumed) = (Stage::Ended, PresumedAcks::default());
        self.drop_cargo(turn);
        turn.recall_flights();
        turn.tell(Content::Event(ConnectionEvent::Closed(reason)));
    }

    pub fn drop_cargo(&mut self, turn: &mut Turn<'_>) {
        let cargo = self.outbox.take_cargo().chain(std::mem::take(&mut self.inbox).into_cargo());
        cargo.filter_map(Cargo::into_parcel).for_each(|parcel| turn.drop_parcel(parcel));
    }

    /// The protocol has got to a message of so many bytes.
    pub fn on_read(&mut self, bytes: u32, turn: &mut Turn<'_>) {
        self.unread -= u64::from(size_on_connection(bytes as usize));
        if self.unread <= turn.transport.buffer.into() {
            self.release_acks(turn);
        }
    }

    pub fn set_timeouts(&mut self, timeouts: Timeouts) {
        self.outbox.timeouts = Some(Box::new(timeouts));
    }

    /// Whether it is time for a probe, unless it has yet to catch up.
    pub fn is_silent(&self, now: Time, transport: &Transport) -> bool {
        self.is_open() && self.question.is_none() && now - self.heard >= self.outbox.timeouts(transport).keep_alive
    }

    pub fn probe_if_silent(&mut self, turn: &mut Turn<'_>) {
        if self.is_silent(turn.now, turn.transport) {
            self.ask(Content::Probe, turn);
        }
    }

    fn ask(&mut self, content: Content, turn: &mut Turn<'_>) {
        let fresh = || Box::new(Question { first_asked: turn.now, last_asked: turn.now, timeouts: 0 });
        self.question.get_or_insert_with(fresh).last_asked = turn.now;
        turn.send(if self.is_forgotten { Content::Stray } else { content });
    }

    /// It must not have ended.
    #[inline]
    pub fn receive(&mut self, Packet { connection, sent, leg, content }: Packet, turn: &mut Turn<'_>) {
        if self.is_dialling() {
            // The answer says where the other end is.
            self.connection = connection.kept_at(self.connection.place());
            turn.connection = self.connection;
        }
        match (leg, content) {
            (Leg::Out | Leg::PastDownlink, content) => self.on_arrival(content, turn),
            (Leg::Lost, Content::Data(flight)) => self.on_silence(Flight { lost: flight.bytes, ..flight }, turn),
            (Leg::Lost, Content::Ack(flight)) => self.on_silence(flight, turn),
            (Leg::Lost, content) => self.on_no_answer(content, turn),
            (Leg::Retry, Content::Alarm) => self.outbox.on_alarm(sent, turn),
            (Leg::Retry, Content::AckDue) => match self.presumed.take_due(turn.now) {
                Some((_, flight)) if turn.may_be_stopped() => turn.let_arrive(Content::Ack(flight)),
                Some((_, flight)) => self.on_arrival(Content::Ack(flight), turn),
                None => {}
            },
            (Leg::Retry, content) if self.question.is_some() => self.ask(content, turn),
            (Leg::Retry, _) => {}
        }
        self.go_on(turn);
    }

    #[inline]
    fn on_arrival(&mut self, content: Content, turn: &mut Turn<'_>) {
        (self.heard, self.passed) = (turn.now, turn.now);
        if let (Some(question), Stage::Dialling) = (self.question.take(), self.stage) {
            self.outbox.round_trip.add(turn.now - question.last_asked);
        }
        // What the other end sends can overtake its acceptance.
        if self.is_dialling()
            && matches!(content, Content::Dialled(0) | Content::Data(_) | Content::Probe | Content::Alive)
        {
            self.stage = Stage::Open;
            turn.tell(Content::Event(ConnectionEvent::Opened));
        }
        match content {
            Content::Dialled(rounds @ 1..) => self.ask(Content::Dial(rounds, self.tag), turn),
            Content::Data(flight) => self.on_data(flight, turn),
            Content::Ack(flight) => {
                self.outbox.on_ack(flight, turn.now, turn.transport);
                self.outbox.set_alarm(turn);
            }
            Content::Probe => turn.send(Content::Alive),
            // After both shutdowns nothing is left to lose, and the other end may be gone before its last answer.
            Content::NoSuchEnd if self.shutdowns == [true; 2] => self.end(CloseReason::ByPeer, turn),
            Content::NoSuchEnd => self.end(CloseReason::Reset, turn),
            Content::Broken(reason) => self.end(reason, turn),
            _ => {}
        }
    }

    fn on_data(&mut self, mut flight: Flight, turn: &mut Turn<'_>) {
        let (unread, untold, shutdowns) = (&mut self.unread, &mut self.untold, &mut self.shutdowns);
        let mut is_closed = false;
        *untold = untold.saturating_add(flight.arrived());
        let deliver = |cargo| match cargo {
            Cargo::Message(parcel) => {
                (*unread, *untold) = (*unread + u64::from(size_on_connection(parcel.bytes as usize)), 0);
                turn.tell(Content::Message(parcel));
            }
            Cargo::Shutdown => {
                shutdowns[1] = true;
                turn.tell(Content::Event(ConnectionEvent::HalfClosed));
            }
            Cargo::Close => is_closed = true,
        };
        if flight.attempt != Attempt::Needless {
            self.inbox.add(&mut flight, deliver);
        }
        if self.unread > turn.transport.buffer.into() && !self.is_closing && !is_closed {
            // The wait says nothing of the path.
            turn.revoke(&mut flight);
            self.withheld.get_or_insert_default().push(Flight { sent: Time::NEVER, ..flight });
        } else {
            turn.acknowledge(flight);
        }
        if self.untold > turn.transport.buffer / 2 {
            self.unread += u64::from(size_on_connection(self.untold as usize));
            turn.tell(Content::Part(std::mem::take(&mut self.untold)));
        }
        if is_closed {
            self.release_acks(turn);
            self.end(CloseReason::ByPeer, turn);
        } else if self.shutdowns == [true; 2] {
            self.begin_closing(turn);
        }
    }

    #[inline]
    fn release_acks(&mut self, turn: &mut Turn<'_>) {
        if let Some(withheld) = self.withheld.take() {
            withheld.into_iter().for_each(|flight| turn.send(Content::Ack(flight)));
        }
    }

    fn on_silence(&mut self, flight: Flight, turn: &mut Turn<'_>) {
        if !self.outbox.on_silence(flight, turn) {
            self.end(CloseReason::TimedOut, turn);
        }
    }

    /// A dial, a probe, or the answer to one is `lost`.
    fn on_no_answer(&mut self, lost: Content, turn: &mut Turn<'_>) {
        let Some(question) = &mut self.question else { return };
        let last_try = question.first_asked + self.outbox.timeouts(turn.transport).question;
        if question.last_asked >= last_try {
            return self.end(CloseReason::TimedOut, turn);
        }
        let again = match lost {
            Content::Dial(rounds, _) => Content::Dial(rounds, self.tag),
            Content::Dialled(rounds @ 1..) => Content::Dial(rounds + 1, self.tag),
            Content::Broken(_) => Content::Dial(1, self.tag),
            // A dial that has been accepted must not be offered again.
            _ => Content::Probe,
        };
        let at = question.last_asked + backed_off(FIRST_TIMEOUT, question.timeouts);
        question.timeouts = question.timeouts.saturating_add(1);
        turn.retry(at.min(last_try).max(turn.now), again);
    }

    /// Sends what the window allows, and tells the protocol what has changed for it.
    #[inline(always)]
    fn go_on(&mut self, turn: &mut Turn<'_>) {
        match self.stage {
            Stage::Open if !self.is_forgotten => self.outbox.send(turn),
            Stage::Open if self.outbox.has_waiting() && self.question.is_none() => self.ask(Content::Stray, turn),
            Stage::Open | Stage::Dialling => {}
            Stage::Ended => return,
        }
        if self.is_closing && self.outbox.is_done() {
            self.end(CloseReason::ByPeer, turn);
        } else if self.writable_at.take_if(|at| self.outbox.backlog <= u64::from(*at)).is_some() {
            turn.tell(Content::Event(ConnectionEvent::Writable));
        }
        if self.presumed.lack_alarms() && self.needs_acks(turn.transport) {
            self.await_presumed(turn);
        }
    }

    pub fn await_presumed(&mut self, turn: &mut Turn<'_>) {
        self.presumed.await_all().for_each(|due| turn.await_ack(due));
    }
}
