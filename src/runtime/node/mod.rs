//! One peer as a process of its own: a socket towards other nodes, and JSON lines towards its user.

mod lines;
mod peer;
mod session;
mod system;

use std::hash::{BuildHasher, RandomState};
use std::io::{self, ErrorKind};
use std::net::{SocketAddr, SocketAddrV4};
use std::sync::Arc;

use serde_json::json;
use tokio::net::UdpSocket;

use super::config::RunConfig;
use super::event::Instruction;
use super::failure::Cause;
use super::group::ActorGroup;
use super::wire::{BURST, Framing};
use super::{Failure, Program, World, udp};
use crate::actor::{Duration, Footing, PeerId, Start, Time};
use crate::network::NetworkSpec;
use crate::population::Names;
use peer::WiredPeer;
pub(crate) use peer::{can_reach, is_single_host};
use session::Session;
use system::Clock;

/// Supervisors commonly kill a process 10 seconds after they ask it to stop.
const LONGEST_LINGER: std::time::Duration = std::time::Duration::from_secs(8);

const PROBE_EVERY: Duration = Duration::from_millis(500);
/// The pause after each burst of datagrams, in which their receiver can empty its buffer.
const PACE: Duration = Duration::from_millis(1);

/// Where a node is, and whom it knows.
pub(crate) struct NodeConfig {
    pub listen: SocketAddrV4,
    /// Under [`Footing::Graph`], the neighbours.
    pub contacts: Vec<SocketAddrV4>,
    pub servers: Vec<SocketAddrV4>,
    pub is_server: bool,
    pub capacity: Option<f64>,
    /// How long all contacts and servers may stay silent at the start.
    pub patience: Duration,
}

pub(crate) enum Report {
    Line(serde_json::Value),
    Warning(String),
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum NodeError {
    #[error("cannot listen on {0}: {cause}", cause = explain(.1))]
    Listen(SocketAddrV4, io::Error),
    #[error(
        "no answer from {} in {patience}; check that a node listens there, and that it runs {protocol} from the \
         same release, or wait longer with --patience",
        silent.iter().map(ToString::to_string).collect::<Vec<_>>().join(" or ")
    )]
    NoAnswer { silent: Vec<PeerId>, patience: Duration, protocol: &'static str },
    #[error("the protocol panicked: {0}")]
    Panic(String),
    #[error("the node cannot be set up: {0}")]
    System(#[from] io::Error),
}

fn explain(error: &io::Error) -> String {
    match error.kind() {
        ErrorKind::AddrInUse => "the port is in use; choose another, or port 0 for any that is free".into(),
        ErrorKind::AddrNotAvailable => "this machine has no such address; give one of its own".into(),
        ErrorKind::PermissionDenied => "permission is denied; choose a port above 1023".into(),
        _ => error.to_string(),
    }
}

impl From<Failure> for NodeError {
    fn from(failure: Failure) -> Self {
        Self::Panic(if let Cause::Panic(words) = failure.cause { words } else { failure.describe(&Names::default()) })
    }
}

/// Runs a node until it is told to leave. Of `world`, only the detector counts.
pub(crate) fn serve(
    program: &dyn Program,
    world: &World,
    config: &NodeConfig,
    report: &mut dyn FnMut(Report),
) -> Result<(), NodeError> {
    let mut world = world.clone();
    world.facts.seed = RandomState::new().hash_one(config.listen);
    let executor = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    executor.block_on(async {
        let mut stops = system::stop_signals()?;
        let (socket, address) = udp::bind(config.listen).map_err(|error| NodeError::Listen(config.listen, error))?;
        let clock = Clock::new();
        let life = clock.begin_life().await;
        let session = begin(program, &world, config, address, life, clock.now())?;
        report(Report::Line(json!({ "event": "listening", "address": address, "protocol": program.name() })));
        let contact_wait = ContactWait::new(program, config, address, clock.now());
        let mut node = Node { session, socket, clock, life, contact_wait, next_burst: Time::ZERO, report };
        let served = tokio::select! {
            served = node.run() => served,
            _ = stops.recv() => Ok(()),
        };
        if !matches!(served, Err(NodeError::Panic(_))) {
            node.session.leave(node.clock.now())?;
            // A further signal ends the wait for a peer that lingers.
            tokio::select! {
                lingered = tokio::time::timeout(LONGEST_LINGER, node.linger()) => lingered.unwrap_or(Ok(()))?,
                _ = stops.recv() => {}
            }
            node.depart().await;
        }
        served
    })
}

fn others(addresses: &[SocketAddrV4], me: SocketAddrV4) -> Vec<PeerId> {
    addresses.iter().filter(|&&address| address != me).map(|&address| PeerId::at(address)).collect()
}

fn sorted(mut peers: Vec<PeerId>) -> Vec<PeerId> {
    peers.sort_unstable();
    peers.dedup();
    peers
}

/// Starts the peer that `config` describes.
pub(crate) fn begin(
    program: &dyn Program,
    world: &World,
    config: &NodeConfig,
    address: SocketAddrV4,
    life: u32,
    now: Time,
) -> Result<Session, Failure> {
    let mut world = world.clone();
    (world.facts.topology, world.facts.names) = (None, Names::default());
    world.network = NetworkSpec::default().check(0, &mut Vec::new()).expect("the default network is valid");
    let known = others(&config.contacts, address);
    let (contacts, neighbours) =
        if program.footing() == Footing::Graph { (Vec::new(), sorted(known)) } else { (known, Vec::new()) };
    let mut servers = others(&config.servers, address);
    servers.extend(config.is_server.then(|| PeerId::at(address)));
    let start = Start { contacts, servers: sorted(servers), is_server: config.is_server, capacity: config.capacity };
    let mut run_config = RunConfig::new(program.own_kinds(), &world, false);
    run_config.neighbours = neighbours;
    let group = ActorGroup::new(Arc::new(run_config), program.states());
    let mut peer =
        WiredPeer::new(group, Framing::new(program.name(), &program.kinds()), address, life.wrapping_mul(0x9e37_79b9));
    peer.obey(Instruction::Start { life, start, drifts: Vec::new() }, now)?;
    Ok(Session::new(peer, program.operations()))
}

/// The wait for a first sign of life from any contact or server.
struct ContactWait {
    silent: Vec<PeerId>,
    next_probe: Time,
    deadline: Time,
    complaint: NodeError,
    /// A node that others may be waiting for goes on without them.
    is_fatal: bool,
}

impl ContactWait {
    fn new(program: &dyn Program, config: &NodeConfig, address: SocketAddrV4, now: Time) -> Option<Self> {
        let silent = sorted([others(&config.contacts, address), others(&config.servers, address)].concat());
        let patience = config.patience;
        let complaint = NodeError::NoAnswer { silent: silent.clone(), patience, protocol: program.name() };
        let is_awaited = config.is_server || config.contacts.contains(&address) || program.footing() == Footing::Graph;
        let contact_wait = Self { silent, next_probe: now, deadline: now + patience, complaint, is_fatal: !is_awaited };
        Some(contact_wait).filter(|contact_wait| !contact_wait.silent.is_empty())
    }
}

struct Node<'a> {
    session: Session,
    socket: UdpSocket,
    clock: Clock,
    life: u32,
    contact_wait: Option<ContactWait>,
    next_burst: Time,
    report: &'a mut dyn FnMut(Report),
}

impl Node<'_> {
    async fn run(&mut self) -> Result<(), NodeError> {
        let (mut lines, mut buffer) = (system::input_lines()?, vec![0; 1 << 16]);
        loop {
            let now = self.clock.now();
            self.await_contacts(now)?;
            self.session.catch_up(now)?;
            self.session.reports.drain(..).for_each(&mut *self.report);
            self.send_burst().await;
            if self.session.is_done() {
                return Ok(());
            }
            let next_probe = self
                .contact_wait
                .as_ref()
                .map_or(Time::NEVER, |contact_wait| contact_wait.next_probe.min(contact_wait.deadline));
            let next_burst = if self.session.peer.outgoing.is_empty() { Time::NEVER } else { self.next_burst };
            tokio::select! {
                // Some systems report an earlier datagram's fate as an error here, which is no news.
                received = self.socket.recv_from(&mut buffer) => if let Ok((length, SocketAddr::V4(from))) = received
                    && self.session.peer.receive(from, &buffer[..length], self.clock.now())?
                {
                    self.contact_wait.take_if(|contact_wait| contact_wait.silent.contains(&PeerId::at(from)));
                },
                Some(line) = lines.recv(), if self.session.wants_line() => self.session.take_line(&line, self.clock.now()),
                () = self.clock.sleep_until(self.session.next_due().min(next_probe).min(next_burst)) => {}
            }
        }
    }

    fn await_contacts(&mut self, now: Time) -> Result<(), NodeError> {
        match self.contact_wait.take_if(|contact_wait| now >= contact_wait.deadline) {
            Some(ContactWait { complaint, is_fatal: true, .. }) => return Err(complaint),
            Some(ContactWait { complaint, .. }) => (self.report)(Report::Warning(complaint.to_string())),
            None => {}
        }
        if let Some(contact_wait) = self.contact_wait.as_mut().filter(|contact_wait| now >= contact_wait.next_probe) {
            contact_wait.next_probe = now + PROBE_EVERY;
            contact_wait.silent.iter().for_each(|&peer| self.session.peer.probe(peer, self.life));
        }
        Ok(())
    }

    async fn send_burst(&mut self) {
        let (peer, now) = (&mut self.session.peer, self.clock.now());
        if now < self.next_burst {
            return;
        }
        for _ in 0..BURST {
            let Some((to, datagram)) = peer.outgoing.front() else { return };
            peer.unsent.refused += u64::from(self.socket.send_to(datagram, to).await.is_err());
            peer.outgoing.pop_front();
        }
        self.next_burst = now + PACE;
    }

    /// Serves a peer that has left but is still handing over.
    async fn linger(&mut self) -> Result<(), NodeError> {
        let mut buffer = vec![0; 1 << 16];
        while self.session.peer.is_present {
            self.send_burst().await;
            let peer = &mut self.session.peer;
            let next_burst = if peer.outgoing.is_empty() { Time::NEVER } else { self.next_burst };
            tokio::select! {
                received = self.socket.recv_from(&mut buffer) => if let Ok((length, SocketAddr::V4(from))) = received {
                    peer.receive(from, &buffer[..length], self.clock.now())?;
                },
                () = self.clock.sleep_until(peer.next_timer().min(next_burst)) => {}
            }
            peer.fire_timers(self.clock.now())?;
        }
        Ok(())
    }

    async fn depart(&mut self) {
        while !self.session.peer.outgoing.is_empty() {
            self.clock.sleep_until(self.next_burst).await;
            self.send_burst().await;
        }
        self.session.report_departure(self.clock.now());
        self.session.reports.drain(..).for_each(&mut *self.report);
    }
}
