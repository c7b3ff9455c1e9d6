//! Sealed frames on a TCP stream. `docs/reference/runtimes.md` gives the layout.

use std::io::{self, ErrorKind};
use std::net::SocketAddrV4;

use tokio::net::TcpStream;

use super::secret::{Channel, PREAMBLE, Secret, TAG, context, random};

/// The error for what no node of this network has sent on this stream.
pub(super) const FORGED: ErrorKind = ErrorKind::InvalidInput;

/// One way of a stream. What it seals opens only there, and only in its order.
pub(super) struct Way {
    secret: Secret,
    channel: Channel,
    count: u64,
    context: Vec<u8>,
}

/// Trades channels on a new stream, and gives the other node's address, and the ways from and to it.
pub(super) async fn greet(
    stream: &TcpStream,
    secret: &Secret,
    me: SocketAddrV4,
    other_host: SocketAddrV4,
) -> io::Result<(SocketAddrV4, [Way; 2])> {
    let own: Channel = random();
    write(stream, &[&PREAMBLE[..], &me.port().to_be_bytes(), &own].concat()).await?;
    if read(stream, PREAMBLE.len()).await? != PREAMBLE {
        return Err(FORGED.into());
    }
    let (port, mut theirs) = (read(stream, 2).await?, Channel::default());
    theirs.copy_from_slice(&read(stream, own.len()).await?);
    let other = SocketAddrV4::new(*other_host.ip(), u16::from_be_bytes([port[0], port[1]]));
    let way = |(from, channel), (to, receivers): (SocketAddrV4, Channel)| Way {
        secret: secret.clone(),
        channel,
        count: 0,
        context: [&context(from, to), &receivers[..]].concat(),
    };
    // Otherwise a mirror could pass for this node.
    if theirs == own {
        return Err(FORGED.into());
    }
    Ok((other, [way((other, theirs), (me, own)), way((me, own), (other, theirs))]))
}

impl Way {
    fn next_nonce(&mut self) -> (Channel, u64) {
        self.count += 1;
        (self.channel, self.count - 1)
    }

    pub async fn read(&mut self, stream: &TcpStream, count: usize) -> io::Result<Vec<u8>> {
        let (sealed, nonce) = (read(stream, count + TAG).await?, self.next_nonce());
        self.secret.open(nonce, &self.context, &sealed).ok_or(FORGED.into())
    }

    pub async fn read_number(&mut self, stream: &TcpStream) -> io::Result<u32> {
        Ok(self.read(stream, 4).await?.into_iter().fold(0, |number, byte| number << 8 | u32::from(byte)))
    }

    /// Writes a number and any `bytes`, each sealed by itself.
    pub async fn write(&mut self, stream: &TcpStream, number: u32, bytes: Option<&[u8]>) -> io::Result<()> {
        let mut frame = Vec::new();
        for part in [&number.to_be_bytes()[..]].into_iter().chain(bytes) {
            let nonce = self.next_nonce();
            frame.append(&mut self.secret.seal(nonce, &self.context, part));
        }
        write(stream, &frame).await
    }
}

/// Takes memory as the bytes come, whatever `count` promises.
async fn read(stream: &TcpStream, count: usize) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    while bytes.len() < count {
        stream.readable().await?;
        let known = bytes.len();
        bytes.resize(count.min(known + (1 << 16)), 0);
        match stream.try_read(&mut bytes[known..]) {
            Ok(0) => return Err(ErrorKind::UnexpectedEof.into()),
            Ok(more) => bytes.truncate(known + more),
            Err(error) if error.kind() == ErrorKind::WouldBlock => bytes.truncate(known),
            Err(error) => return Err(error),
        }
    }
    Ok(bytes)
}

async fn write(stream: &TcpStream, mut bytes: &[u8]) -> io::Result<()> {
    while !bytes.is_empty() {
        stream.writable().await?;
        match stream.try_write(bytes) {
            Ok(written) => bytes = &bytes[written..],
            Err(error) if error.kind() == ErrorKind::WouldBlock => {}
            Err(error) => return Err(error),
        }
    }
    Ok(())
}
