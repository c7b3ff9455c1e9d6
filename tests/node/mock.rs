//! The other end of a node's traffic, written from the manual's account of the wire format.

use std::net::{SocketAddr, SocketAddrV4, UdpSocket};

use chacha20poly1305::aead::{Aead, Payload};
use chacha20poly1305::{KeyInit, XChaCha20Poly1305};
use sha2::{Digest, Sha256};

use super::process::{Node, silent_socket};

pub const PREAMBLE: &[u8] = b"PLAB\x02";
pub const CHANNEL: [u8; 16] = [7; 16];

pub struct Mock {
    pub socket: UdpSocket,
    /// The start of the node's channel.
    theirs: Vec<u8>,
    sent: u64,
}

/// With the secret that the tests' nodes make.
fn cipher() -> XChaCha20Poly1305 {
    let folder = if cfg!(target_os = "macos") { "Library/Application Support/peerlab" } else { "peerlab" };
    let secret = std::fs::read_to_string(format!("{}/{folder}/secret", env!("CARGO_TARGET_TMPDIR"))).unwrap();
    XChaCha20Poly1305::new(&Sha256::digest(secret.trim()))
}

pub fn context(from: SocketAddr, to: SocketAddr) -> Vec<u8> {
    let [from, to] = [from, to].map(|address| {
        let address: SocketAddrV4 = address.to_string().parse().unwrap();
        [&address.ip().octets()[..], &address.port().to_be_bytes()].concat()
    });
    [PREAMBLE, &from, &to].concat()
}

pub fn seal(count: u64, aad: &[u8], msg: &[u8]) -> Vec<u8> {
    let nonce = [&CHANNEL[..], &count.to_be_bytes()].concat();
    cipher().encrypt(nonce[..].try_into().unwrap(), Payload { msg, aad }).unwrap()
}

impl Mock {
    /// Starts a node whose contact is a mock, and answers its knock.
    pub fn contacted_by(arguments: &str) -> (Node, Self) {
        let (socket, contact) = silent_socket();
        let node = Node::start(&format!("{arguments} --contact {contact} --patience 1h"));
        socket.connect(&node.address).unwrap();
        let mut mock = Self { socket, theirs: Vec::new(), sent: 0 };
        assert_eq!(mock.next(), [0; 8]);
        mock.send(&[]);
        (node, mock)
    }

    pub fn knocking_at(node: &Node) -> Self {
        let mut mock = Self { socket: silent_socket().0, theirs: vec![0; 8], sent: 0 };
        mock.socket.connect(&node.address).unwrap();
        mock.send(&[]);
        assert_eq!(mock.next(), CHANNEL[..8]);
        mock
    }

    pub fn datagram(&mut self, piece: &[u8]) -> Vec<u8> {
        let context = context(self.socket.local_addr().unwrap(), self.socket.peer_addr().unwrap());
        self.sent += 1;
        let sealed = seal(self.sent, &context, &[&self.theirs, piece].concat());
        [PREAMBLE, &CHANNEL, &self.sent.to_be_bytes(), &sealed].concat()
    }

    pub fn send(&mut self, piece: &[u8]) {
        let datagram = self.datagram(piece);
        self.socket.send(&datagram).unwrap();
    }

    fn next(&mut self) -> Vec<u8> {
        let mut buffer = [0; 1200];
        let length = self.socket.recv(&mut buffer).unwrap();
        let (nonce, msg) = buffer[..length].strip_prefix(PREAMBLE).unwrap().split_at(24);
        self.theirs = nonce[..8].into();
        let aad = &context(self.socket.peer_addr().unwrap(), self.socket.local_addr().unwrap());
        cipher().decrypt(nonce.try_into().unwrap(), Payload { msg, aad }).unwrap()
    }

    /// The next piece.
    pub fn receive(&mut self) -> Vec<u8> {
        std::iter::repeat_with(|| self.next()).find(|plain| plain.len() > 8).unwrap()[8..].into()
    }
}

/// A piece that a node of this protocol sends to its contact: a heartbeat that asks for an answer.
pub fn sample(protocol: &str) -> Vec<u8> {
    let (_node, mut mock) = Mock::contacted_by(&format!("--protocol {protocol}"));
    std::iter::repeat_with(|| mock.receive()).find(|piece| piece[super::HEADER] == 1).unwrap()
}
