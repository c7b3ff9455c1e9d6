//! What Kademlia peers ask each other, and what they remind themselves of.

use serde::{Deserialize, Serialize};

use super::table::Contact;
use crate::actor::Key;
use crate::protocols::support::{Due, Parcel, Receipt, Stamp, Ticket, Transfer, Version};

/// An answer repeats its question's ticket and stamp.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Header {
    pub ticket: Ticket,
    pub stamp: Stamp,
    /// The sender's own key. A client gives none, and so gets into no table.
    pub sender: Option<Key>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Message {
    Ping(Header),
    /// A ping that also asks to be dialled, which no NAT lets through.
    DialBack(Header),
    Pong(Header),
    /// These three ask for the peers nearest to a key: alone, with its record, and with a receipt for its record.
    FindNode(Header, Key),
    GetValue(Header, Key),
    Consult(Header, Key),
    Nodes(Header, Box<Nodes>),
    PutValue(Ticket, Box<Parcel>),
    Stored(Ticket, Receipt),
    /// Records for a new neighbour, or for one that has an older version.
    Copy(Vec<Parcel>),
    /// A record that a leaving peer must get rid of.
    Bequest {
        record: Box<Parcel>,
    },
    /// Answers that.
    Have(Key, Version),
    Transfer(Box<Transfer>),
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Nodes {
    pub nearest: Vec<Contact>,
    pub record: Option<Parcel>,
    pub receipt: Option<Receipt>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Timer {
    /// A question should have been answered by now.
    Overdue(Ticket),
    /// No dial has come in, so the peer joins as a client.
    Join,
    KeepInTouch,
    Republish,
    Handover,
    Transfer(Due),
}
