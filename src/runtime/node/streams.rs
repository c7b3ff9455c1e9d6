//! A node's connections, as real TCP. `docs/reference/runtimes.md` gives the layout.
//!
//! The peer's ends give and take the same packets as in an emulation. Here a task for each connection
//! turns those into calls on its socket, and what the socket does into packets.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::net::{Shutdown, SocketAddr, SocketAddrV4};
use std::sync::Arc;

use socket2::{SockRef, TcpKeepalive};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::{Semaphore, mpsc};
use tokio::time::timeout;

use super::addresses::can_reach;
use crate::actor::{CloseReason, Connection, Duration, PeerId};
use crate::network::Transport;
use crate::population::LARGEST_BROADCAST;
use crate::runtime::packet::{Cargo, Content, Flight, Leg, Packet};
use crate::runtime::wire::Framing;

const LARGEST_FRAME: usize = 2 * LARGEST_BROADCAST;
/// Further dials wait in the system's queue.
const MOST_INBOUND: usize = 4096;
const GREETING_PATIENCE: Duration = Duration::from_secs(10);
const ACCEPTED: u8 = 1;
/// In place of a length: its sender will send no more, but still listens.
const SHUTDOWN: u32 = u32::MAX;

/// What has happened on one connection.
pub(crate) enum News {
    Packet(Content),
    /// The encoding of the message with this number.
    Frame(u32, Vec<u8>),
}

/// An inbound connection's first news comes with the way to its task.
type Report = (Connection, News, Option<Orders>);
type Orders = mpsc::UnboundedSender<Content>;

/// What all tasks know.
struct Common {
    address: SocketAddrV4,
    framing: Framing,
    transport: Transport,
    reports: mpsc::Sender<Report>,
}

pub(super) struct Streams {
    common: Arc<Common>,
    reports: mpsc::Receiver<Report>,
    /// What waits in these is bounded by each end's buffer.
    tasks: BTreeMap<Connection, Orders>,
}

impl Streams {
    /// Call it inside a tokio runtime.
    pub fn new(listener: TcpListener, address: SocketAddrV4, framing: Framing, transport: Transport) -> Self {
        let (sender, reports) = mpsc::channel(1);
        let common = Arc::new(Common { address, framing, transport, reports: sender });
        tokio::spawn(Arc::clone(&common).listen(listener));
        Self { common, reports, tasks: BTreeMap::new() }
    }

    /// Does what a packet of the peer's would.
    pub fn send(&mut self, to: PeerId, Packet { connection, leg, content, .. }: Packet) {
        let connection = connection.other_end(to);
        match content {
            _ if leg != Leg::Out => drop(self.tasks.remove(&connection)),
            Content::Dial(_) => {
                let (orders, received) = mpsc::unbounded_channel();
                self.tasks.insert(connection, orders);
                tokio::spawn(Arc::clone(&self.common).dial(connection, received));
            }
            // A task that is left without orders resets its connection.
            Content::Broken(_) | Content::NoSuchEnd => drop(self.tasks.remove(&connection)),
            Content::Dialled(_) | Content::Data(_) => drop(self.tasks.get(&connection).map(|task| task.send(content))),
            _ => {}
        }
    }

    /// It can be cancelled without losing anything.
    pub async fn next(&mut self) -> Option<(Connection, News)> {
        let (connection, news, orders) = self.reports.recv().await?;
        self.tasks.extend(orders.map(|orders| (connection, orders)));
        if matches!(news, News::Packet(Content::Broken(_))) {
            self.tasks.remove(&connection);
        }
        Some((connection, news))
    }
}

impl Common {
    async fn report(&self, connection: Connection, news: News) -> io::Result<()> {
        self.reports.send((connection, news, None)).await.map_err(|_| ErrorKind::BrokenPipe.into())
    }

    async fn listen(self: Arc<Self>, listener: TcpListener) {
        let (room, mut count) = (Arc::new(Semaphore::new(MOST_INBOUND)), 0u32);
        while let Ok(place) = Arc::clone(&room).acquire_owned().await {
            let Ok((stream, SocketAddr::V4(from))) = listener.accept().await else {
                // The process may be out of files for now.
                tokio::time::sleep(std::time::Duration::from_millis(100)).await;
                continue;
            };
            count = count.wrapping_add(1);
            let common = Arc::clone(&self);
            tokio::spawn(async move {
                common.answer(stream, from, count).await;
                drop(place);
            });
        }
    }

    async fn answer(&self, stream: TcpStream, from: SocketAddrV4, count: u32) {
        let expected = self.framing.greeting(0);
        let Ok(Ok(greeting)) = timeout(GREETING_PATIENCE.into(), read(&stream, expected.len())).await else { return };
        let Some((_, &port)) = greeting.split_last_chunk().filter(|(start, _)| expected.starts_with(start)) else {
            return tracing::info!("{from} has connected, but is no node of this protocol and release");
        };
        let peer = PeerId::at(SocketAddrV4::new(*from.ip(), u16::from_be_bytes(port)));
        let connection = Connection::outbound(PeerId::at(self.address), 0, count).other_end(peer);
        let (orders, mut received) = mpsc::unbounded_channel();
        if self.reports.send((connection, News::Packet(Content::Dial(1)), Some(orders))).await.is_ok() {
            let is_accepted = received.recv().await.is_some();
            let answered = write(&stream, &[if is_accepted { ACCEPTED } else { 0 }]).await;
            if is_accepted {
                self.serve(connection, answered.map(|()| stream), received).await;
            }
        }
    }

    async fn dial(self: Arc<Self>, connection: Connection, orders: mpsc::UnboundedReceiver<Content>) {
        let open = async {
            let address = connection.peer().address().filter(|&to| can_reach(self.address, to));
            let socket = TcpSocket::new_v4()?;
            socket.bind(SocketAddrV4::new(*self.address.ip(), 0).into())?;
            let stream = socket.connect(address.ok_or(ErrorKind::ConnectionRefused)?.into()).await?;
            write(&stream, &self.framing.greeting(self.address.port())).await?;
            if !read(&stream, 1).await.is_ok_and(|answer| answer == [ACCEPTED]) {
                return Err(ErrorKind::ConnectionRefused.into());
            }
            self.report(connection, News::Packet(Content::Dialled(0))).await.map(|()| stream)
        };
        let stream = timeout(self.transport.timeout.into(), open).await.unwrap_or(Err(ErrorKind::TimedOut.into()));
        self.serve(connection, stream, orders).await;
    }

    /// Carries messages both ways, and then says why that has ended.
    async fn serve(
        &self,
        connection: Connection,
        stream: io::Result<TcpStream>,
        mut orders: mpsc::UnboundedReceiver<Content>,
    ) {
        let served = async {
            let stream = stream?;
            self.configure(&stream)?;
            let (flights, mut unwritten) = mpsc::unbounded_channel();
            let until_reset = async {
                while let Some(order) = orders.recv().await {
                    let _unless_closed = flights.send(order);
                }
                SockRef::from(&stream).set_linger(Some(std::time::Duration::ZERO))?;
                Err(ErrorKind::ConnectionReset.into())
            };
            tokio::select! {
                read = self.read_frames(connection, &stream) => read,
                written = self.write_frames(connection, &stream, &mut unwritten) => written,
                reset = until_reset => reset,
            }
        };
        let reason = match served.await.map_err(|error: io::Error| error.kind()) {
            Ok(()) => CloseReason::ByPeer,
            Err(ErrorKind::ConnectionRefused) => CloseReason::Refused,
            Err(ErrorKind::TimedOut | ErrorKind::HostUnreachable | ErrorKind::NetworkUnreachable) => {
                CloseReason::TimedOut
            }
            Err(_) => CloseReason::Reset,
        };
        let _unless_the_node_has_gone = self.report(connection, News::Packet(Content::Broken(reason))).await;
    }

    fn configure(&self, stream: &TcpStream) -> io::Result<()> {
        let (socket, second) = (SockRef::from(stream), Duration::from_secs(1));
        socket.set_tcp_keepalive(&TcpKeepalive::new().with_time(self.transport.keep_alive.max(second).into()))?;
        #[cfg(target_os = "linux")]
        socket.set_tcp_user_timeout(Some(self.transport.timeout.into()))?;
        stream.set_nodelay(true)
    }

    /// Returns once the other end has closed.
    async fn read_frames(&self, connection: Connection, stream: &TcpStream) -> io::Result<()> {
        let mut number = 0u32;
        loop {
            match read(stream, 4).await?.into_iter().fold(0, |length, byte| length << 8 | usize::from(byte)) {
                0 => return Ok(()),
                length @ ..=LARGEST_FRAME => {
                    self.report(connection, News::Frame(number, read(stream, length).await?)).await?
                }
                length if length == SHUTDOWN as usize => {
                    self.report(connection, News::Packet(Content::Data(Flight::whole(number, Cargo::Shutdown))))
                        .await?;
                }
                _ => return Err(ErrorKind::InvalidData.into()),
            }
            number = number.wrapping_add(1);
        }
    }

    /// A message counts as acknowledged once the system has taken it.
    async fn write_frames(
        &self,
        connection: Connection,
        stream: &TcpStream,
        flights: &mut mpsc::UnboundedReceiver<Content>,
    ) -> io::Result<()> {
        while let Some(Content::Data(mut flight)) = flights.recv().await {
            let frame = match flight.cargo.take() {
                Some(Cargo::Message(parcel)) => frame_of(&parcel.message.encode())?,
                Some(Cargo::Shutdown) => SHUTDOWN.to_be_bytes().into(),
                _ => break,
            };
            write(stream, &frame).await?;
            self.report(connection, News::Packet(Content::Ack(flight))).await?;
        }
        write(stream, &[0; 4]).await?;
        SockRef::from(stream).shutdown(Shutdown::Write)?;
        // To close with anything unread would reset the connection, and lose what is still on its way.
        // So the reader goes on until the other end has hung up.
        tokio::time::sleep(self.transport.timeout.into()).await;
        Ok(())
    }
}

fn frame_of(bytes: &[u8]) -> io::Result<Vec<u8>> {
    if bytes.len() > LARGEST_FRAME {
        tracing::warn!("a message of {} bytes is past the limit of {LARGEST_FRAME}: its connection ends", bytes.len());
        return Err(ErrorKind::InvalidData.into());
    }
    Ok([&(bytes.len() as u32).to_be_bytes(), bytes].concat())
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
