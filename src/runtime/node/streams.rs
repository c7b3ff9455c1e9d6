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
use super::frames::{FORGED, Way, greet};
use super::secret::Secret;
use crate::actor::{CloseReason, Connection, Duration, PeerId};
use crate::network::Transport;
use crate::population::LARGEST_BROADCAST;
use crate::runtime::group::SealedPacket;
use crate::runtime::packet::{Cargo, Content, Flight, Leg};
use crate::runtime::wire::Framing;

const LARGEST_FRAME: usize = 2 * LARGEST_BROADCAST;
/// Further dials wait in the system's queue.
const MOST_INBOUND: usize = 4096;
const GREETING_PATIENCE: Duration = Duration::from_secs(10);
const ACCEPTED: u32 = 1;
/// In place of a length: its sender will send no more, but still listens.
const SHUTDOWN: u32 = u32::MAX;

/// What has happened on one connection.
pub(crate) enum News {
    Packet(Content),
    /// The encoding of the message with this number.
    Frame(u32, Vec<u8>),
    /// Something has come that no node of this network sent there.
    Forged,
}

/// An inbound connection's first news comes with the way to its task.
type Report = (Connection, News, Option<Orders>);
type Orders = mpsc::UnboundedSender<Box<SealedPacket>>;

/// What all tasks know.
struct Common {
    address: SocketAddrV4,
    framing: Framing,
    secret: Secret,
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
    pub fn new(
        listener: TcpListener,
        address: SocketAddrV4,
        framing: Framing,
        secret: Secret,
        transport: Transport,
    ) -> Self {
        let (sender, reports) = mpsc::channel(1);
        let common = Arc::new(Common { address, framing, secret, transport, reports: sender });
        tokio::spawn(Arc::clone(&common).listen(listener));
        Self { common, reports, tasks: BTreeMap::new() }
    }

    /// Does what a packet of the peer's would.
    pub fn send(&mut self, to: PeerId, sealed: SealedPacket) {
        let connection = sealed.packet.connection.other_end(to);
        match sealed.packet.content {
            _ if sealed.packet.leg != Leg::Out => drop(self.tasks.remove(&connection)),
            Content::Dial(..) => {
                let (orders, received) = mpsc::unbounded_channel();
                self.tasks.insert(connection, orders);
                tokio::spawn(Arc::clone(&self.common).dial(connection, received));
            }
            // A task that is left without orders resets its connection.
            Content::Broken(_) | Content::NoSuchEnd => drop(self.tasks.remove(&connection)),
            Content::Dialled(_) | Content::Data(_) => {
                drop(self.tasks.get(&connection).map(|task| task.send(sealed.into())))
            }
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

    /// Has the node count what is forged.
    async fn count_forgery<T>(&self, connection: Connection, result: io::Result<T>) -> io::Result<T> {
        if result.as_ref().is_err_and(|error| error.kind() == FORGED) {
            self.report(connection, News::Forged).await?;
        }
        result
    }

    async fn answer(&self, stream: TcpStream, from: SocketAddrV4, count: u32) {
        let inbound = |from| Connection::outbound(PeerId::at(self.address), 0, count).other_end(PeerId::at(from));
        let greeted = timeout(GREETING_PATIENCE.into(), async {
            let (from, mut ways) = greet(&stream, &self.secret, self.address, from).await?;
            Ok((from, ways[0].read_number(&stream).await?, ways))
        });
        let Ok(greeted) = greeted.await else { return };
        let Ok((from, fingerprint, mut ways)) = self.count_forgery(inbound(from), greeted).await else { return };
        if fingerprint != self.framing.fingerprint {
            return tracing::info!("{from} has connected, but runs another protocol or release");
        }
        let connection = inbound(from);
        let (orders, mut received) = mpsc::unbounded_channel();
        if self.reports.send((connection, News::Packet(Content::Dial(1, 0)), Some(orders))).await.is_ok() {
            let is_accepted = received.recv().await.is_some();
            let answered = ways[1].write(&stream, if is_accepted { ACCEPTED } else { 0 }, None).await;
            if is_accepted {
                self.serve(connection, answered.map(|()| (stream, ways)), received).await;
            }
        }
    }

    async fn dial(self: Arc<Self>, connection: Connection, orders: mpsc::UnboundedReceiver<Box<SealedPacket>>) {
        let open = async {
            let address = connection.peer().address().filter(|&to| can_reach(self.address, to));
            let (address, socket) = (address.ok_or(ErrorKind::ConnectionRefused)?, TcpSocket::new_v4()?);
            socket.bind(SocketAddrV4::new(*self.address.ip(), 0).into())?;
            let stream = socket.connect(address.into()).await?;
            let greeted = async {
                let (other, mut ways) = greet(&stream, &self.secret, self.address, address).await?;
                ways[1].write(&stream, self.framing.fingerprint, None).await?;
                Ok((other, ways[0].read_number(&stream).await?, ways))
            };
            match self.count_forgery(connection, greeted.await).await {
                Ok((other, ACCEPTED, ways)) if other == address => {
                    self.report(connection, News::Packet(Content::Dialled(0))).await.map(|()| (stream, ways))
                }
                _ => Err(ErrorKind::ConnectionRefused.into()),
            }
        };
        let stream = timeout(self.transport.timeout.into(), open).await.unwrap_or(Err(ErrorKind::TimedOut.into()));
        self.serve(connection, stream, orders).await;
    }

    /// Carries messages both ways, and then says why that has ended.
    async fn serve(
        &self,
        connection: Connection,
        stream: io::Result<(TcpStream, [Way; 2])>,
        mut orders: mpsc::UnboundedReceiver<Box<SealedPacket>>,
    ) {
        let served = async {
            let (stream, [inward, outward]) = stream?;
            configure(&stream, &self.transport)?;
            let (flights, mut unwritten) = mpsc::unbounded_channel();
            let until_reset = async {
                while let Some(order) = orders.recv().await {
                    let _unless_closed = flights.send(order);
                }
                SockRef::from(&stream).set_linger(Some(std::time::Duration::ZERO))?;
                Err(ErrorKind::ConnectionReset.into())
            };
            tokio::select! {
                read = self.read_frames(connection, &stream, inward) => self.count_forgery(connection, read).await,
                written = self.write_frames(connection, &stream, outward, &mut unwritten) => written,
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

    /// Returns once the other end has closed.
    async fn read_frames(&self, connection: Connection, stream: &TcpStream, mut way: Way) -> io::Result<()> {
        let mut number = 0u32;
        loop {
            match way.read_number(stream).await? as usize {
                0 => return Ok(()),
                length @ ..=LARGEST_FRAME => {
                    self.report(connection, News::Frame(number, way.read(stream, length).await?)).await?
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
        mut way: Way,
        flights: &mut mpsc::UnboundedReceiver<Box<SealedPacket>>,
    ) -> io::Result<()> {
        while let Some(SealedPacket { packet, message }) = flights.recv().await.map(|sealed| *sealed)
            && let Content::Data(mut flight) = packet.content
        {
            match (flight.cargo.take(), message.map(|message| message.encode())) {
                (_, Some(bytes)) => {
                    way.write(stream, length_of(&bytes)?, Some(&bytes)).await?;
                }
                (Some(Cargo::Shutdown), _) => way.write(stream, SHUTDOWN, None).await?,
                _ => break,
            }
            self.report(connection, News::Packet(Content::Ack(flight))).await?;
        }
        way.write(stream, 0, None).await?;
        SockRef::from(stream).shutdown(Shutdown::Write)?;
        // To close with anything unread would reset the connection, and lose what is still on its way.
        // So the reader goes on until the other end has hung up.
        tokio::time::sleep(self.transport.timeout.into()).await;
        Ok(())
    }
}

/// The system ends a stream that has had no answer for `timeout`, idle or not. So probes begin within half of that,
/// and several must be lost.
fn configure(stream: &TcpStream, &Transport { keep_alive, timeout, .. }: &Transport) -> io::Result<()> {
    // Linux takes whole seconds up to this.
    let seconds = |time: Duration| time.clamp(Duration::from_secs(1), Duration::from_secs(32_767)).into();
    let probes = TcpKeepalive::new().with_time(seconds(keep_alive.min(timeout / 2)));
    SockRef::from(stream).set_tcp_keepalive(&probes.with_interval(seconds(timeout / 10)).with_retries(5))?;
    #[cfg(target_os = "linux")]
    SockRef::from(stream).set_tcp_user_timeout(Some(timeout.into()))?;
    stream.set_nodelay(true)
}

fn length_of(bytes: &[u8]) -> io::Result<u32> {
    if bytes.len() > LARGEST_FRAME {
        tracing::warn!("a message of {} bytes is past the limit of {LARGEST_FRAME}: its connection ends", bytes.len());
        return Err(ErrorKind::InvalidData.into());
    }
    Ok(bytes.len() as u32)
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;
    use crate::network::NetworkSpec;

    #[tokio::test]
    async fn several_probes_fit_into_the_timeout() {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let stream = TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();
        let usual = NetworkSpec::default().check(0, (true, true), &mut Vec::new()).unwrap().transport.unwrap();
        for (keep_alive, timeout, expected) in [(4, 10, [4, 1]), (3_600, 30, [15, 3]), (1, 1, [1, 1])] {
            let [keep_alive, timeout] = [keep_alive, timeout].map(Duration::from_secs);
            configure(&stream, &Transport { keep_alive, timeout, ..usual }).unwrap();
            let set = [SockRef::from(&stream).tcp_keepalive_time(), SockRef::from(&stream).tcp_keepalive_interval()];
            assert_eq!(set.map(|time| time.unwrap().as_secs()), expected);
        }
    }
}
