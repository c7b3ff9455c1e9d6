//! What one end has to send: it cuts messages into flights, and sends again what is lost, when TCP would
//! notice the loss (RFC 8985).

use std::collections::VecDeque;

use super::backoff::backed_off;
use super::cubic::{Sample, is_before};
use super::turn::Turn;
use super::window::{News, Window};
use crate::actor::{Duration, RoundTrip, Time, Timeouts};
use crate::network::{Congestion, Transport};
use crate::runtime::packet::{Attempt, Cargo, Content, Flight};

/// What Linux adds to two round trips before it probes for a loss among several segments.
const PROBE_MARGIN: Duration = Duration::from_millis(2);

pub(super) struct Outbox {
    pub window: Window,
    pub round_trip: RoundTrip,
    /// The bytes that the protocol has sent and that have not been acknowledged.
    pub backlog: u64,
    /// Absent where they are the scenario's.
    pub timeouts: Option<Box<Timeouts>>,
    next_number: u32,
    /// In the order of their numbers.
    waiting: VecDeque<Flight>,
    last_sent: Time,
    last_acked: Time,
    silence: Option<Box<Silence>>,
}

/// The flights that will never be acknowledged, while their sender cannot yet know that.
struct Silence {
    /// Each has wholly arrived, or is wholly lost.
    flights: Vec<Flight>,
    /// Since when nothing has been acknowledged, and when the timer was last started.
    began: Time,
    restarted: Time,
    timeouts: u8,
    has_probed: bool,
    /// The earliest alarm that is on its way.
    alarm: Time,
}

impl Silence {
    fn since(began: Time, flights: Vec<Flight>) -> Self {
        Self { flights, began, restarted: began, timeouts: 0, has_probed: false, alarm: Time::NEVER }
    }
}

impl Outbox {
    pub fn new(transport: &Transport) -> Self {
        Self {
            window: Window::new(transport),
            round_trip: RoundTrip::default(),
            backlog: 0,
            timeouts: None,
            next_number: 0,
            waiting: VecDeque::new(),
            last_sent: Time::ZERO,
            last_acked: Time::ZERO,
            silence: None,
        }
    }

    pub fn timeouts(&self, &Transport { timeout, keep_alive, .. }: &Transport) -> Timeouts {
        self.timeouts.as_deref().copied().unwrap_or(Timeouts { data: timeout, question: timeout, keep_alive })
    }

    /// Whether acknowledgements could change what it does or tells, as they come. A handler is not refused, and so
    /// does not wait for room, before the backlog is a first window.
    #[inline]
    pub fn needs_acks(&self, transport: &Transport) -> bool {
        self.has_waiting() || self.silence.is_some() || self.backlog >= transport.initial_window.into()
    }

    pub fn has_waiting(&self) -> bool {
        !self.waiting.is_empty()
    }

    /// Whether all that it was given has been acknowledged.
    pub fn is_done(&self) -> bool {
        self.waiting.is_empty() && self.window.in_flight() == 0
    }

    pub fn messages(&self) -> usize {
        let unanswered = self.silence.iter().flat_map(|silence| &silence.flights);
        self.waiting.iter().chain(unanswered).filter(|flight| flight.has_message()).count()
    }

    /// Gives up what will now never be delivered.
    pub fn take_cargo(&mut self) -> impl Iterator<Item = Cargo> + use<> {
        let unanswered = self.silence.take().into_iter().flat_map(|silence| silence.flights);
        std::mem::take(&mut self.waiting).into_iter().chain(unanswered).filter_map(|flight| flight.cargo)
    }

    #[inline(always)]
    fn take_on(&mut self, cargo: Cargo) -> Flight {
        let flight = Flight::whole(self.next_number, cargo);
        (self.next_number, self.backlog) = (self.next_number.wrapping_add(1), self.backlog + u64::from(flight.size));
        flight
    }

    pub fn push(&mut self, cargo: Cargo) {
        let flight = self.take_on(cargo);
        self.waiting.push_back(flight);
    }

    /// Sends it at once, if nothing waits and it can go as one flight. Otherwise it waits for [`send`](Self::send).
    #[inline(always)]
    pub fn send_fresh(&mut self, cargo: Cargo, turn: &mut Turn<'_>) {
        let (size, largest) = (cargo.size(), turn.largest_flight(self.round_trip.smoothed()));
        if self.has_waiting() || size > largest || !self.window.is_sure_to_take(size, turn.transport) {
            return self.push(cargo);
        }
        let flight = self.send_whole(cargo, turn.now, turn.transport);
        turn.send(Content::Data(flight));
    }

    /// Gives the one flight of what the window is sure to take, which the caller must send.
    #[inline(always)]
    pub fn send_whole(&mut self, cargo: Cargo, now: Time, transport: &Transport) -> Flight {
        let flight = Flight { is_last: true, ..self.take_on(cargo) };
        self.use_window(
            now,
            transport,
            #[inline(always)]
            |outbox| outbox.stamp(flight, now),
        )
    }

    /// Sends what the window allows.
    #[inline]
    pub fn send(&mut self, turn: &mut Turn<'_>) {
        if self.has_waiting() {
            self.use_window(turn.now, turn.transport, |outbox| outbox.send_waiting(turn));
        }
    }

    #[inline(always)]
    fn use_window<T>(&mut self, now: Time, transport: &Transport, send: impl FnOnce(&mut Self) -> T) -> T {
        let timeout = self.round_trip.timeout();
        if self.window.in_flight() == 0 {
            self.window.wake([now - self.last_sent, now - self.last_acked], timeout, now, transport);
        }
        let sent = send(self);
        self.window.note_use(self.has_waiting(), timeout, now, transport);
        sent
    }

    fn send_waiting(&mut self, turn: &mut Turn<'_>) {
        let largest = turn.largest_flight(self.round_trip.smoothed());
        if self.window.has_room_for(self.waiting[0].bytes.min(largest)) {
            while let Some(first) = self.waiting.front()
                && let bytes @ 1.. = self.window.allows(first.bytes, largest, turn.transport)
            {
                self.send_next(bytes, turn);
            }
        }
        if self.waiting.is_empty() {
            // Most connections are idle most of the time.
            self.waiting = VecDeque::new();
        }
    }

    /// Sends up to so many bytes of what waits first.
    fn send_next(&mut self, bytes: u32, turn: &mut Turn<'_>) {
        let Some(first) = self.waiting.front_mut() else { return };
        let flight = first.split_off(bytes.min(first.bytes), false);
        self.waiting.pop_front_if(|first| first.bytes == 0);
        self.launch(Flight { is_last: self.waiting.is_empty(), ..flight }, turn);
    }

    #[inline(always)]
    fn stamp(&mut self, mut flight: Flight, now: Time) -> Flight {
        (flight.sent, self.last_sent) = (now, now);
        self.window.on_sent(&mut flight);
        flight
    }

    #[inline(always)]
    fn launch(&mut self, flight: Flight, turn: &mut Turn<'_>) {
        let flight = self.stamp(flight, turn.now);
        if flight.attempt != Attempt::First {
            turn.count_resent(flight.bytes);
        }
        turn.send(Content::Data(flight));
    }

    /// [`set_alarm`](Self::set_alarm) must follow, unless the acknowledgement was not [needed](Self::needs_acks).
    #[inline(always)]
    pub fn on_ack(&mut self, flight: Flight, now: Time, transport: &Transport) {
        let (serial, mut news) = (flight.serial, News::default());
        let sample = flight.timed_from().map(|sent| Sample {
            now,
            delay: now - sent,
            segments: flight.segments(transport),
            serial,
            next_serial: self.window.next_serial,
        });
        sample.iter().for_each(|sample| self.round_trip.add(sample.delay));
        if !is_before(serial, self.window.acked_until) {
            self.window.acked_until = serial.wrapping_add(1);
        }
        self.last_acked = now;
        if flight.lost == 0 && self.silence.is_none() {
            self.settle(flight, &mut news, transport);
        } else {
            news = self.settle_with_losses(flight, now, transport);
        }
        self.window.adjust(news, sample, now, transport);
    }

    #[inline(never)]
    fn settle_with_losses(&mut self, mut flight: Flight, now: Time, transport: &Transport) -> News {
        let (mut unanswered, mut news) = (self.silence.take().map_or(Vec::new(), |it| it.flights), News::default());
        if flight.lost > 0 && flight.attempt != Attempt::Needless {
            let lost = flight.split_off(flight.lost, true);
            if lost.shows_gap { self.settle(lost, &mut news, transport) } else { unanswered.push(lost) }
        }
        self.settle(flight, &mut news, transport);
        self.settle_overtaken(&mut unanswered, &mut news, transport);
        if !unanswered.is_empty() {
            self.silence = Some(Box::new(Silence::since(now, unanswered)));
        }
        news
    }

    /// The acknowledgement of `flight` is due, and will not come. Says whether to go on trying.
    pub fn on_silence(&mut self, mut flight: Flight, turn: &mut Turn<'_>) -> bool {
        let sent = flight.timed_from().unwrap_or(turn.now);
        let fresh = || Box::new(Silence::since(sent.max(self.last_acked), Vec::new()));
        let mut silence = self.silence.take().unwrap_or_else(fresh);
        if flight.attempt != Attempt::Needless {
            let lost = flight.split_off(flight.lost, true);
            silence.flights.extend([flight, lost].into_iter().filter(|part| part.bytes > 0));
        }
        if silence.flights.last().is_some_and(|last| self.is_overtaken(last)) {
            let mut news = News::default();
            self.settle_overtaken(&mut silence.flights, &mut news, turn.transport);
            self.window.adjust(news, None, turn.now, turn.transport);
        }
        let goes_on = sent < silence.began + self.timeouts(turn.transport).data;
        self.silence = Some(silence).filter(|it| it.has_probed || !it.flights.is_empty());
        self.set_alarm(turn);
        goes_on
    }

    fn is_overtaken(&self, flight: &Flight) -> bool {
        is_before(flight.serial.wrapping_add(1), self.window.acked_until)
    }

    /// The acknowledgement of a later flight shows what became of each earlier one.
    fn settle_overtaken(&mut self, flights: &mut Vec<Flight>, news: &mut News, transport: &Transport) {
        let overtaken: Vec<Flight> = flights.extract_if(.., |flight| self.is_overtaken(flight)).collect();
        overtaken.into_iter().for_each(|flight| self.settle(flight, news, transport));
    }

    /// All of `flight` has arrived, or all of it is lost.
    #[inline(always)]
    fn settle(&mut self, flight: Flight, news: &mut News, transport: &Transport) {
        if flight.attempt == Attempt::Needless {
            return;
        }
        self.window.settle(&flight, news, transport);
        self.backlog -= u64::from(flight.arrived());
        if flight.lost > 0 {
            let age = |number: u32| self.next_number.wrapping_sub(number);
            let is_ahead =
                |other: &Flight| (age(other.number), other.attempt == Attempt::Repair) >= (age(flight.number), true);
            let place = self.waiting.partition_point(is_ahead);
            self.waiting.insert(place, Flight { lost: 0, attempt: Attempt::Repair, shows_gap: false, ..flight });
        }
    }

    /// When the timer runs out, and whether that is for a probe and not a timeout.
    fn deadline(&self, transport: &Transport) -> Option<(Time, bool)> {
        let silence = self.silence.as_ref().filter(|silence| !silence.flights.is_empty())?;
        let timeout = silence.restarted + backed_off(self.round_trip.timeout(), silence.timeouts);
        let is_probe = transport.congestion == Congestion::Cubic && !silence.has_probed && !self.window.is_recovering();
        // The acknowledgement of a lone segment might only be delayed.
        let margin = if self.window.in_flight() <= transport.segment { RoundTrip::LEAST_MARGIN } else { PROBE_MARGIN };
        let probe = silence.restarted.max(self.last_sent) + self.round_trip.smoothed() * 2 + margin;
        let due = if is_probe { timeout.min(probe) } else { timeout };
        Some((due.min(silence.began + self.timeouts(transport).data), is_probe))
    }

    #[inline]
    pub fn set_alarm(&mut self, turn: &mut Turn<'_>) {
        if let (Some((due, _)), Some(silence)) = (self.deadline(turn.transport), &mut self.silence)
            && due.max(turn.now) < silence.alarm
        {
            silence.alarm = due.max(turn.now);
            turn.retry(silence.alarm, Content::Alarm);
        }
    }

    /// The alarm that was set for `due` goes off, unless it is outdated.
    pub fn on_alarm(&mut self, due: Time, turn: &mut Turn<'_>) {
        let Some(silence) = self.silence.as_mut().filter(|silence| silence.alarm == due) else { return };
        silence.alarm = Time::NEVER;
        let (transport, mut news) = (turn.transport, News::default());
        let (Some((_, is_probe)), Some(silence)) =
            (self.deadline(transport).filter(|&(due, _)| due <= turn.now), &mut self.silence)
        else {
            return self.set_alarm(turn);
        };
        (silence.restarted, silence.has_probed) = (turn.now, true);
        silence.timeouts = silence.timeouts.saturating_add(u8::from(!is_probe));
        let lost: Vec<Flight> = if is_probe {
            let last = silence.flights.iter_mut().rfind(|flight| flight.lost > 0);
            let segment = last.map(|last| last.split_off(last.lost.min(transport.segment), true));
            silence.flights.retain(|flight| flight.bytes > 0);
            segment.into_iter().collect()
        } else {
            silence.flights.extract_if(.., |flight| flight.lost > 0).collect()
        };
        if lost.is_empty() {
            // Only acknowledgements were lost. The answer will show that, and Linux then undoes its cut.
            let bytes = silence.flights[0].bytes.min(transport.segment);
            return self.launch(Flight { is_last: true, ..Flight::needless(bytes) }, turn);
        } else if !is_probe {
            self.window.on_timeout(transport);
        }
        lost.into_iter().for_each(|flight| self.settle(flight, &mut news, transport));
        self.send_next(transport.segment, turn);
        self.window.adjust(news, None, turn.now, transport);
    }
}
