//! One peer behind the wire encoding, with no socket and no clock of its own.

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddrV4;

use serde::Serialize;

use super::addresses::can_reach;
use super::folder::DiskFolder;
use super::streams::News;
use crate::actor::{CloseReason, Connection, PeerId, Time};
use crate::observe::Note;
use crate::runtime::Failure;
use crate::runtime::detector::Beat;
use crate::runtime::event::{Body, Event, Instruction};
use crate::runtime::failure::{Cause, guard, install_panic_hook, set_position};
use crate::runtime::group::{ActorGroup, Envelope, SealedPacket};
use crate::runtime::packet::{Cargo, Content, Flight, Leg, Packet, Parcel};
use crate::runtime::wire::{BURST, Flaw, Framing, LARGEST_MESSAGE, Reassembly, WireMessage};

/// The most datagrams that wait to be sent: about 20 MB.
const MOST_QUEUED: usize = 16_384;
/// The most messages of a leaving peer that wait to become datagrams.
const MOST_POSTPONED: usize = 1 << 20;

/// Datagrams and streams that were received and dropped, by cause.
#[derive(Clone, Copy, Default, Serialize)]
pub(crate) struct Rejected {
    pub foreign: u64,
    pub other_version: u64,
    /// Altered, or not sealed with this node's secret.
    pub forged: u64,
    /// Seen before, or meant for an earlier life.
    pub replayed: u64,
    other_protocol: u64,
    pub oversized: u64,
    damaged: u64,
    /// Whole and well framed, but no message of the protocol.
    pub undecodable: u64,
    /// Pieces of messages whose other pieces did not come.
    incomplete: u64,
}

/// Messages that could not be sent, by cause.
#[derive(Clone, Copy, Default, Serialize)]
pub(crate) struct Unsent {
    /// To no address that this node can reach.
    unreachable: u64,
    too_large: u64,
    overflow: u64,
    /// Datagrams that the system would not take.
    pub refused: u64,
    /// Datagrams for addresses at which no node of this network answered.
    pub unanswered: u64,
}

pub(crate) struct WiredPeer {
    pub me: PeerId,
    pub group: ActorGroup,
    /// Pieces that are yet to be sealed.
    pub outgoing: VecDeque<(SocketAddrV4, Vec<u8>)>,
    /// Whether messages are postponed when datagrams wait, where they would otherwise overflow.
    pub is_leaving: bool,
    /// A peer may send its whole store as it leaves. Until a message is encoded, it shares its values with that store.
    postponed: VecDeque<Box<Envelope>>,
    /// What its ends of connections send, and to whom.
    pub packets: Vec<(PeerId, SealedPacket)>,
    pub unsent: Unsent,
    /// False once the peer has left, lingers no more, and has closed its connections.
    pub is_present: bool,
    pub folder: Option<DiskFolder>,
    /// Whether the protocol has synced what there is no folder for.
    pub has_synced_in_vain: bool,
    address: SocketAddrV4,
    framing: Framing,
    reassembly: Reassembly,
    pub rejected: Rejected,
    timers: BTreeMap<(Time, u64), Box<Envelope>>,
    /// Numbers both timers and messages.
    serial: u64,
}

impl WiredPeer {
    /// `first_serial` should differ between lives, so that their pieces are not put together.
    pub fn new(mut group: ActorGroup, framing: Framing, address: SocketAddrV4, first_serial: u32) -> Self {
        install_panic_hook();
        group.env.mail.accounts.tally.ignores_operations = true;
        Self {
            me: PeerId::at(address),
            group,
            outgoing: VecDeque::new(),
            is_leaving: false,
            postponed: VecDeque::new(),
            packets: Vec::new(),
            unsent: Unsent::default(),
            is_present: false,
            folder: None,
            has_synced_in_vain: false,
            address,
            framing,
            reassembly: Reassembly::default(),
            rejected: Rejected::default(),
            timers: BTreeMap::new(),
            serial: first_serial.into(),
        }
    }

    pub fn obey(&mut self, instruction: Instruction, now: Time) -> Result<(), Failure> {
        let envelope = self.group.instruction(now, self.me, instruction);
        self.handle(*envelope, now)
    }

    /// Takes in any bytes at all, and says whether they completed a message.
    pub fn receive(&mut self, from: SocketAddrV4, piece: &[u8], now: Time) -> Result<bool, Failure> {
        match self.framing.read(piece).and_then(|piece| self.reassembly.add(from, &piece, now)) {
            Ok(Some(payload)) => return self.receive_payload(PeerId::at(from), &payload, now),
            Ok(None) => {}
            Err(Flaw::OtherProtocol) => self.rejected.other_protocol += 1,
            Err(Flaw::Oversized) => self.rejected.oversized += 1,
            Err(Flaw::Damaged) => self.rejected.damaged += 1,
        }
        Ok(false)
    }

    fn receive_payload(&mut self, from: PeerId, payload: &[u8], now: Time) -> Result<bool, Failure> {
        set_position(now, Some(self.me));
        let header = Event { at: now, to: self.me, from, seq: 0, op: None, body: Body::Tick { life: 0 } };
        match guard(|| self.group.decode(header, payload)) {
            Ok(Some(envelope)) => self.handle(*envelope, now).map(|()| true),
            Ok(None) | Err(_) => {
                self.rejected.undecodable += 1;
                Ok(false)
            }
        }
    }

    /// Takes in what has happened on a connection. One that brings what is no message is reset.
    pub fn hear(&mut self, connection: Connection, news: News, now: Time) -> Result<(), Failure> {
        set_position(now, Some(self.me));
        let packet = |connection, content| Packet { connection, sent: now, leg: Leg::Out, content };
        let content = match news {
            News::Packet(content) => content,
            News::Forged => {
                self.rejected.forged += 1;
                return Ok(());
            }
            News::Frame(number, bytes) => match guard(|| self.group.decode_message(&bytes)) {
                Ok(Some((message, it))) => {
                    let parcel = Parcel {
                        message,
                        is_from_dialler: !connection.is_outbound(),
                        op: None,
                        seq: number,
                        bytes: it.bytes as u32,
                        kind: it.kind as u16,
                    };
                    Content::Data(Flight::whole(number, Cargo::Message(parcel)))
                }
                Ok(None) | Err(_) => {
                    self.rejected.undecodable += 1;
                    let reset = packet(connection.other_end(self.me), Content::Broken(CloseReason::Reset));
                    self.packets.push((connection.peer(), SealedPacket { packet: reset, message: None }));
                    Content::Broken(CloseReason::Reset)
                }
            },
        };
        let envelope = self.group.packet(self.me, packet(connection, content));
        self.handle(*envelope, now)
    }

    pub fn next_timer(&self) -> Time {
        self.timers.first_key_value().map_or(Time::NEVER, |(&(at, _), _)| at)
    }

    /// Fires the timers that are due, but not those that they set: a timer loop must not shut out all else.
    pub fn fire_timers(&mut self, now: Time) -> Result<(), Failure> {
        let last = (now, self.serial);
        while let Some(timer) = self.timers.first_entry().filter(|timer| *timer.key() <= last) {
            let timer = timer.remove();
            self.handle(*timer, now)?;
        }
        Ok(())
    }

    pub fn has_postponed(&self) -> bool {
        !self.postponed.is_empty()
    }

    /// Turns postponed messages into datagrams, until there are enough for a burst.
    pub fn encode_postponed(&mut self) {
        while self.outgoing.len() < BURST
            && let Some(envelope) = self.postponed.pop_front()
        {
            self.send(envelope.event.to, &envelope.encode());
        }
    }

    pub fn drop_postponed(&mut self) {
        self.unsent.overflow += self.postponed.drain(..).len() as u64;
    }

    /// Asks for a sign of life, which every node gives whatever its protocol.
    pub fn probe(&mut self, peer: PeerId, life: u32) {
        self.send(peer, &WireMessage::<()>::Beat(Beat::Heartbeat { life, insists: true }).encode());
    }

    pub fn take_notes(&mut self) -> Vec<Note> {
        std::mem::take(&mut self.group.env.mail.accounts.notes)
    }

    pub fn rejected(&mut self, now: Time) -> Rejected {
        self.reassembly.expire(now);
        Rejected { incomplete: self.reassembly.abandoned, ..self.rejected }
    }

    pub fn pieces_held(&self) -> usize {
        self.reassembly.held()
    }

    fn handle(&mut self, envelope: Envelope, now: Time) -> Result<(), Failure> {
        let mut caused = Vec::new();
        self.is_present = guard(|| self.group.handle(0, envelope, now, &mut |it| caused.push(it)))?;
        let changes = std::mem::take(&mut self.group.env.lasting_changes);
        if let Some(folder) = self.folder.as_ref().filter(|_| !changes.is_empty()) {
            let failure = |words| Failure { at: now, peer: Some(self.me), cause: Cause::Obstacle(words) };
            folder.make_last(&changes).map_err(failure)?;
        }
        self.has_synced_in_vain |= self.folder.is_none() && !changes.is_empty();
        for envelope in caused {
            let Event { at, to, .. } = envelope.event;
            if envelope.event.is_datagram() && self.is_leaving {
                self.unsent.overflow += u64::from(self.postponed.len() >= MOST_POSTPONED);
                self.postponed.extend((self.postponed.len() < MOST_POSTPONED).then_some(envelope));
            } else if envelope.event.is_datagram() {
                // The delay is the real network's to decide.
                self.send(to, &envelope.encode());
            } else if to != self.me {
                self.packets.extend(envelope.into_packet().map(|packet| (to, packet)));
            } else {
                self.serial += 1;
                self.timers.insert((at, self.serial), envelope);
            }
        }
        Ok(())
    }

    fn send(&mut self, to: PeerId, payload: &[u8]) {
        self.serial += 1;
        let address = to.address().filter(|&address| can_reach(self.address, address));
        match (address, self.framing.split(self.serial as u32, payload)) {
            (None, _) => self.unsent.unreachable += 1,
            (_, None) => {
                if self.unsent.too_large == 0 {
                    tracing::warn!(
                        "a message of {} bytes is past the limit of {LARGEST_MESSAGE}: dropped",
                        payload.len()
                    );
                }
                self.unsent.too_large += 1;
            }
            _ if self.outgoing.len() >= MOST_QUEUED => self.unsent.overflow += 1,
            (Some(address), Some(datagrams)) => self.outgoing.extend(datagrams.map(|datagram| (address, datagram))),
        }
    }
}
