//! The `relay` workload, written for each rival the way its documentation shows. All addresses
//! here exist only inside the simulators.

use std::cell::RefCell;
use std::net::{Ipv4Addr, SocketAddr};
use std::rc::Rc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use nexosim::model::Model;
use nexosim::ports::EventSource;
use nexosim::simulation::{EventId, Mailbox, Scheduler, SimInit};
use serde::{Deserialize, Serialize};

use crate::bare::below;

pub static DELIVERED: AtomicU64 = AtomicU64::new(0);

pub const MIN: Duration = Duration::from_millis(10);
pub const MAX: Duration = Duration::from_millis(100);
pub const FOR_EVER: Duration = Duration::from_secs(1 << 24);
pub const PORT: u16 = 9000;

/// One peer's choice of whom to pass a token to.
pub fn chooser(me: u32, peers: u32) -> impl FnMut() -> u32 {
    let mut random = u64::from(me) << 32;
    move || below(&mut random, peers.into()) as u32
}

fn latency(random: &mut u64) -> Duration {
    MIN + Duration::from_micros(below(random, (MAX - MIN).as_micros() as u64))
}

/// Only one thread delivers, so this needs no locked instruction.
pub fn count_delivery() {
    DELIVERED.store(DELIVERED.load(Ordering::Relaxed) + 1, Ordering::Relaxed);
}

/// A node and an endpoint for each peer.
pub fn on_madsim(peers: u32) {
    let address = |peer: u32| SocketAddr::from((Ipv4Addr::from(0x0a00_0001 + peer), PORT));
    let mut config = madsim::Config::default();
    config.net.send_latency = MIN..MAX;
    let runtime = madsim::runtime::Runtime::with_seed_and_config(1, config);
    for me in 0..peers {
        runtime.create_node().ip(address(me).ip()).build().spawn(async move {
            let (endpoint, mut next) =
                (madsim::net::Endpoint::bind(address(me)).await.expect("binds"), chooser(me, peers));
            // Everyone must be bound before the first token is sent.
            madsim::time::sleep(Duration::from_secs(1)).await;
            loop {
                endpoint.send_to(address(next()), 0, &[0]).await.expect("sends");
                endpoint.recv_from(0, &mut [0]).await.expect("receives");
                count_delivery();
            }
        });
    }
    runtime.block_on(async { madsim::time::sleep(FOR_EVER).await });
}

/// A host and a UDP socket for each peer. Its latencies have these bounds, but are not uniform.
pub fn on_turmoil(peers: u32) {
    let mut simulation =
        turmoil::Builder::new().min_message_latency(MIN).max_message_latency(MAX).simulation_duration(FOR_EVER).build();
    let addresses: Arc<[_]> = (0..peers).map(|peer| simulation.lookup(format!("peer-{peer}"))).collect();
    for me in 0..peers {
        let addresses = Arc::clone(&addresses);
        simulation.client(format!("peer-{me}"), async move {
            let (socket, mut next) =
                (turmoil::net::UdpSocket::bind((Ipv4Addr::UNSPECIFIED, PORT)).await?, chooser(me, peers));
            loop {
                socket.send_to(&[0], (addresses[next() as usize], PORT)).await?;
                socket.recv_from(&mut [0]).await?;
                count_delivery();
            }
        });
    }
    simulation.run().expect("the relay runs until it is stopped");
}

/// A task and a channel for each peer, and a sleeping task for each message.
pub fn on_tokio(peers: u32) {
    let runtime =
        tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build().expect("builds");
    let (senders, receivers): (Vec<_>, Vec<_>) =
        (0..peers).map(|_| tokio::sync::mpsc::unbounded_channel::<()>()).unzip();
    let senders: &'static [_] = senders.leak();
    for (me, mut mailbox) in (0..).zip(receivers) {
        runtime.spawn(async move {
            let (mut next, mut random) = (chooser(me, peers), u64::from(me));
            loop {
                let (to, delay) = (next(), latency(&mut random));
                tokio::spawn(async move {
                    tokio::time::sleep(delay).await;
                    senders[to as usize].send(()).expect("mailboxes stay open");
                });
                mailbox.recv().await;
                count_delivery();
            }
        });
    }
    runtime.block_on(std::future::pending::<()>());
}

/// The scheduler, and the event that brings a token to each peer.
static NEXOSIM: OnceLock<(Scheduler, Vec<EventId<()>>)> = OnceLock::new();

#[derive(Serialize, Deserialize)]
struct NexosimPeer {
    random: u64,
}

#[Model]
impl NexosimPeer {
    fn receive(&mut self) {
        count_delivery();
        pass_on_nexosim(&mut self.random);
    }
}

fn pass_on_nexosim(random: &mut u64) {
    let (scheduler, arrivals) = NEXOSIM.get().expect("the bench is assembled");
    let arrival = &arrivals[below(random, arrivals.len() as u64) as usize];
    scheduler.schedule_event(latency(random), arrival, ()).expect("it is in the future");
}

/// A model and a mailbox for each peer. Ports would need a connection for each pair of peers, so a token
/// is an event that is scheduled straight for its receiver.
pub fn on_nexosim(peers: u32) {
    let (mut bench, mut arrivals) = (SimInit::with_num_threads(1), Vec::new());
    for me in 0..peers {
        let mailbox = Mailbox::with_capacity(2);
        arrivals.push(EventSource::new().connect(NexosimPeer::receive, &mailbox).register(&mut bench));
        bench = bench.add_model(NexosimPeer { random: u64::from(me) << 32 }, mailbox, &format!("peer-{me}"));
    }
    let mut simulation = bench.init(nexosim::time::MonotonicTime::EPOCH).expect("the models start");
    NEXOSIM.get_or_init(|| (simulation.scheduler(), arrivals));
    (0..peers).for_each(|me| pass_on_nexosim(&mut u64::from(me)));
    simulation.run().expect("the relay runs until it is stopped");
}

struct SimcorePeer {
    context: simcore::SimulationContext,
    peers: u32,
    random: u64,
}

impl SimcorePeer {
    fn pass(&mut self) {
        let to = below(&mut self.random, self.peers.into()) as simcore::Id;
        self.context.emit((), to, latency(&mut self.random).as_secs_f64());
    }
}

impl simcore::EventHandler for SimcorePeer {
    fn on(&mut self, _: simcore::Event) {
        count_delivery();
        self.pass();
    }
}

/// A component with a callback for each peer. Components are numbered from 0.
pub fn on_simcore(peers: u32) {
    let mut simulation = simcore::Simulation::new(1);
    for me in 0..peers {
        let name = format!("peer-{me}");
        let mut peer = SimcorePeer { context: simulation.create_context(&name), peers, random: u64::from(me) << 32 };
        peer.pass();
        assert_eq!(simulation.add_handler(&name, Rc::new(RefCell::new(peer))), me);
    }
    simulation.step_until_no_events();
}
