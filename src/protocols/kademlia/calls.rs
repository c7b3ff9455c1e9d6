//! Questions that are repeated until they are answered, and the answers to others' questions.

use super::message::{Header, Message, Nodes, Timer};
use super::table::Contact;
use super::{Cx, Kademlia};
use crate::actor::{Duration, Key, PeerId};
use crate::protocols::support::{Parcel, Receipt, Stamp, Ticket};

/// A peer is given up after so many.
const TRIES: u8 = 5;
/// Before any round trip has been measured.
const FIRST_WAIT: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub(super) enum Question {
    Ping,
    /// A ping to a contact that the bootstrap service has given.
    Greeting,
    DialBack,
    Find(Wanted, Key),
    Put(Box<Parcel>),
}

/// What a lookup asks for besides the nearest peers.
#[derive(Clone, Copy, Debug)]
pub(super) enum Wanted {
    Nothing,
    Record,
    Receipt,
}

#[derive(Debug)]
pub(super) struct Call {
    to: PeerId,
    pub question: Question,
    /// The job that waits for the answer.
    pub job: Option<Ticket>,
}

impl Kademlia {
    pub(super) fn wait(&self) -> Duration {
        if self.round_trip.smoothed() == Duration::ZERO { FIRST_WAIT } else { self.round_trip.timeout() }
    }

    pub(super) fn call(&mut self, cx: &mut Cx<'_>, to: PeerId, question: Question, job: Option<Ticket>) {
        let ticket = self.calls.open(Call { to, question, job });
        self.send_call(cx, ticket, self.wait());
    }

    fn send_call(&mut self, cx: &mut Cx<'_>, ticket: Ticket, wait: Duration) {
        let header = Header { ticket, stamp: Stamp::at(cx.now()), sender: self.served_key() };
        let Some(Call { to, question, .. }) = self.calls.get_mut(ticket) else { return };
        let message = match question {
            Question::Ping | Question::Greeting => Message::Ping(header),
            Question::DialBack => Message::DialBack(header),
            Question::Find(Wanted::Nothing, key) => Message::FindNode(header, *key),
            Question::Find(Wanted::Record, key) => Message::GetValue(header, *key),
            Question::Find(Wanted::Receipt, key) => Message::Consult(header, *key),
            Question::Put(parcel) => Message::PutValue(ticket, parcel.clone()),
        };
        cx.send(*to, message);
        cx.set_timer(wait, Timer::Overdue(ticket));
    }

    pub(super) fn on_overdue(&mut self, cx: &mut Cx<'_>, ticket: Ticket) {
        let wait = self.wait();
        if let Some(Call { question: Question::Put(parcel), .. }) = self.calls.get_mut(ticket)
            && self.records.as_ref().is_some_and(|it| it.transfers.is_pulled_since(parcel.label().key, cx.now() - wait))
        {
            return cx.set_timer(wait, Timer::Overdue(ticket));
        }
        let Some((tried, &mut Call { to, job, .. })) = self.calls.retry(ticket) else { return };
        if tried < TRIES {
            self.send_call(cx, ticket, wait * (1 << (tried / 2)));
        } else {
            let was_a_contact = self
                .calls
                .close(ticket)
                .is_some_and(|it| matches!(it.question, Question::Greeting | Question::DialBack));
            self.lose(cx, to, was_a_contact);
        }
        if let Some(job) = job.filter(|_| tried == 1 || tried == TRIES) {
            self.on_silence(cx, job, to, tried == TRIES);
        }
    }

    /// Ends the call that `from` has answered, unless the answer is late, doubled or another's.
    pub(super) fn end_call(&mut self, from: PeerId, ticket: Ticket, is_fitting: fn(&Question) -> bool) -> Option<Call> {
        self.calls.get_mut(ticket).filter(|call| call.to == from && is_fitting(&call.question))?;
        self.calls.close(ticket)
    }

    /// The header of the answer to a question with this one. A client answers nothing.
    pub(super) fn take_question(&mut self, cx: &mut Cx<'_>, from: PeerId, header: Header) -> Option<Header> {
        let sender = Some(self.served_key()?);
        header.sender.into_iter().for_each(|key| _ = self.meet(cx, Contact { key, peer: from }));
        Some(Header { sender, ..header })
    }

    pub(super) fn answer(&mut self, cx: &mut Cx<'_>, from: PeerId, question: Message) {
        let (Message::FindNode(header, key) | Message::GetValue(header, key) | Message::Consult(header, key)) =
            question
        else {
            return;
        };
        let Some(header) = self.take_question(cx, from, header) else { return };
        let k = cx.settings().k;
        let mut nodes = Nodes { nearest: self.table.nearest_to(key, k + 1), ..Nodes::default() };
        nodes.nearest.retain(|it| it.peer != from);
        nodes.nearest.truncate(k);
        match question {
            Message::GetValue(..) => nodes.record = self.lend(cx, key),
            Message::Consult(..) => {
                self.put_off_republishing(cx, key);
                nodes.receipt = Some(Receipt::new(self.record(key), cx.now()));
            }
            _ => {}
        }
        cx.send(from, Message::Nodes(header, Box::new(nodes)));
    }
}
