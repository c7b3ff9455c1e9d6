//! What programs send each other, as peerlab counts it.

use std::fmt::{self, Debug};
use std::hash::BuildHasher;

use peerlab::{Codec, Encoded};
use rustc_hash::FxBuildHasher;
use serde::{Deserialize, Serialize};

use crate::kernel::Ports;

/// The message of a [`Node`](crate::Node).
#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
pub enum Traffic<C: Codec> {
    Decoded(Payload<C>),
    Udp(Payload<Unnamed<false>>),
    Tcp(Payload<Unnamed<true>>),
    /// Whether the window of a reader that has fallen behind is now open.
    TcpWindow(bool),
}

/// Its ports are among the headers, which peerlab counts by itself and no fault corrupts.
#[derive(Serialize, Deserialize)]
#[serde(bound = "", transparent)]
pub struct Payload<C: Codec> {
    #[serde(skip)]
    ports: Ports,
    bytes: Encoded<C>,
}

pub struct Unnamed<const IS_TCP: bool>;

impl<const IS_TCP: bool> Codec for Unnamed<IS_TCP> {
    type Decoded = std::convert::Infallible;
    const KINDS: &[&str] = if IS_TCP { &["tcp"] } else { &["udp"] };

    fn decode(_: &[u8]) -> Option<Self::Decoded> {
        None
    }
}

impl<C: Codec> Traffic<C> {
    /// What is written to a stream has no `ports`.
    pub(crate) fn new(ports: Option<Ports>, bytes: Vec<u8>) -> Self {
        match (ports.unwrap_or_default(), ports) {
            (ports, _) if C::decode(&bytes).is_some() => Self::Decoded(Payload { ports, bytes: Encoded::new(bytes) }),
            (ports, Some(_)) => Self::Udp(Payload { ports, bytes: Encoded::new(bytes) }),
            (ports, None) => Self::Tcp(Payload { ports, bytes: Encoded::new(bytes) }),
        }
    }

    pub(crate) fn into_parts(self) -> (Ports, Vec<u8>) {
        match self {
            Self::Decoded(it) => (it.ports, it.bytes.into()),
            Self::Udp(it) => (it.ports, it.bytes.into()),
            Self::Tcp(it) => (it.ports, it.bytes.into()),
            Self::TcpWindow(_) => Default::default(),
        }
    }
}

impl<C: Codec> Clone for Payload<C> {
    fn clone(&self) -> Self {
        Self { ports: self.ports, bytes: self.bytes.clone() }
    }
}

impl<C: Codec> Clone for Traffic<C> {
    fn clone(&self) -> Self {
        match self {
            Self::Decoded(it) => Self::Decoded(it.clone()),
            Self::Udp(it) => Self::Udp(it.clone()),
            Self::Tcp(it) => Self::Tcp(it.clone()),
            Self::TcpWindow(is_open) => Self::TcpWindow(*is_open),
        }
    }
}

/// Text is shown as it is. Other bytes are shown by a hash, so that `determinism` sees where they first differ.
impl<C: Codec> Debug for Traffic<C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const LONGEST_TEXT: usize = 120;
        let bytes: &[u8] = match self {
            Self::Decoded(it) => return it.bytes.fmt(f),
            Self::TcpWindow(is_open) => return write!(f, "tcp window {}", if *is_open { "opens" } else { "closes" }),
            Self::Udp(it) => write!(f, "udp {} > {}: ", it.ports.from, it.ports.to).map(|()| &it.bytes[..])?,
            Self::Tcp(it) => write!(f, "tcp: ").map(|()| &it.bytes[..])?,
        };
        let is_text =
            |text: &&str| text.len() <= LONGEST_TEXT && text.chars().all(|it| it.is_whitespace() || !it.is_control());
        match str::from_utf8(bytes).ok().filter(is_text) {
            Some(text) => text.fmt(f),
            None => write!(f, "{} bytes #{:08x}", bytes.len(), FxBuildHasher.hash_one(bytes) as u32),
        }
    }
}
