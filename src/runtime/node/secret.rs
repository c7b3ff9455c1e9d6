//! The secret that the nodes of one network share, and the cipher that it keys.

use std::io::{self, ErrorKind, Write};
use std::net::SocketAddrV4;
use std::path::{Path, PathBuf};

use chacha20poly1305::aead::{Aead, Payload};
use chacha20poly1305::{KeyInit, XChaCha20Poly1305, XNonce};
use sha2::{Digest, Sha256};

use crate::formats::read_text;

/// What all traffic between nodes begins with: a name, and the version of the wire format.
pub(super) const PREAMBLE: [u8; 5] = *b"PLAB\x02";
/// What sealing adds.
pub(super) const TAG: usize = 16;
/// Recorded traffic lets anyone try secrets at leisure.
const SHORTEST: usize = 32;

/// A name that a node draws for what it sends on one path. With a count, it makes each nonce unique.
pub(super) type Channel = [u8; 16];

#[derive(Clone)]
pub(crate) struct Secret {
    cipher: XChaCha20Poly1305,
    pub path: PathBuf,
}

impl Secret {
    pub fn read(path: &Path) -> Result<Self, String> {
        let text = read_text(path).map_err(|error| error.to_string())?;
        let (text, name) = (text.trim(), path.display());
        if text.chars().count() < SHORTEST {
            return Err(format!(
                "{name}: a secret has at least {SHORTEST} characters; make one with `openssl rand -hex 32`"
            ));
        }
        Ok(Self { cipher: XChaCha20Poly1305::new(&Sha256::digest(text)), path: path.into() })
    }

    /// The user's own, which is made on first use.
    pub fn of_user() -> Result<Self, String> {
        let folder = dirs::config_dir().ok_or("this user has no configuration folder; name a file")?.join("peerlab");
        let path = folder.join("secret");
        let make = || {
            std::fs::create_dir_all(&folder)?;
            // Only its owner can read it, and of two nodes that start together, one wins.
            let mut file = tempfile::NamedTempFile::new_in(&folder)?;
            writeln!(file, "{}", random::<32>().map(|byte| format!("{byte:02x}")).concat())?;
            file.as_file().sync_all()?;
            file.persist_noclobber(&path).map(drop).map_err(io::Error::from)
        };
        match if path.exists() { Ok(()) } else { make() } {
            Err(error) if error.kind() != ErrorKind::AlreadyExists => {
                Err(format!("{} cannot be made: {error}; name another file", path.display()))
            }
            _ => Self::read(&path),
        }
    }

    /// Whether every user of this machine can read its file.
    pub fn is_exposed(&self) -> bool {
        cfg_select! {
            unix => self.path.metadata().is_ok_and(|it| std::os::unix::fs::MetadataExt::mode(&it) & 0o004 != 0),
            _ => false,
        }
    }

    /// `count` must be new to `channel`. Whoever opens it must give the same `context`.
    pub(super) fn seal(&self, (channel, count): (Channel, u64), context: &[u8], plain: &[u8]) -> Vec<u8> {
        let payload = Payload { msg: plain, aad: context };
        self.cipher.encrypt(&nonce(channel, count), payload).expect("a message is far below 256 GB")
    }

    pub(super) fn open(&self, (channel, count): (Channel, u64), context: &[u8], sealed: &[u8]) -> Option<Vec<u8>> {
        self.cipher.decrypt(&nonce(channel, count), Payload { msg: sealed, aad: context }).ok()
    }
}

fn nonce(channel: Channel, count: u64) -> XNonce {
    XNonce::from_iter(channel.into_iter().chain(count.to_be_bytes()))
}

/// Binds what is sealed to its sender and its receiver.
pub(super) fn context(from: SocketAddrV4, to: SocketAddrV4) -> Vec<u8> {
    let bytes = |address: SocketAddrV4| address.ip().octets().into_iter().chain(address.port().to_be_bytes());
    PREAMBLE.into_iter().chain(bytes(from)).chain(bytes(to)).collect()
}

pub(super) fn random<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).expect("the system has random numbers");
    bytes
}
