//! The program of `tokio/examples/ping`, on the rivals' own sockets. All addresses exist only inside the simulators.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use crate::relays::{FOR_EVER, MAX, MIN, PORT, chooser, count_delivery};

const EVERY: Duration = Duration::from_millis(100);
const CONTACTS: usize = 5;

/// Gives the next of a host's contacts to ping.
fn contacts(me: u32, hosts: u32) -> impl FnMut() -> u32 {
    let (mut other, mut pick) = (chooser(me, hosts - 1), chooser(me, CONTACTS as u32));
    let contacts = [(); CONTACTS].map(|()| (me + 1 + other()) % hosts);
    move || contacts[pick() as usize]
}

pub fn on_madsim(hosts: u32) {
    let address = |host: u32| SocketAddr::from((Ipv4Addr::from(0x0a00_0001 + host), PORT));
    let mut config = madsim::Config::default();
    config.net.send_latency = MIN..MAX;
    let runtime = madsim::runtime::Runtime::with_seed_and_config(1, config);
    for me in 0..hosts {
        runtime.create_node().ip(address(me).ip()).build().spawn(async move {
            let (socket, mut next) =
                (madsim::net::UdpSocket::bind(address(me)).await.expect("binds"), contacts(me, hosts));
            let (mut ticks, mut buffer) = (madsim::time::interval(EVERY), [0; 4]);
            loop {
                tokio::select! {
                    _ = ticks.tick() => socket.send_to(address(next()), b"ping").await.expect("sends"),
                    Ok((_, from)) = socket.recv_from(&mut buffer) => {
                        count_delivery();
                        if &buffer == b"ping" {
                            socket.send_to(from, b"pong").await.expect("sends");
                        }
                    }
                }
            }
        });
    }
    runtime.block_on(async { madsim::time::sleep(FOR_EVER).await });
}

pub fn on_turmoil(hosts: u32) {
    let mut simulation =
        turmoil::Builder::new().min_message_latency(MIN).max_message_latency(MAX).simulation_duration(FOR_EVER).build();
    let addresses: Arc<[_]> = (0..hosts).map(|host| simulation.lookup(format!("host-{host}"))).collect();
    for me in 0..hosts {
        let addresses = Arc::clone(&addresses);
        simulation.client(format!("host-{me}"), async move {
            let (socket, mut next) =
                (turmoil::net::UdpSocket::bind((Ipv4Addr::UNSPECIFIED, PORT)).await?, contacts(me, hosts));
            let (mut ticks, mut buffer) = (tokio::time::interval(EVERY), [0; 4]);
            loop {
                tokio::select! {
                    _ = ticks.tick() => socket.send_to(b"ping", (addresses[next() as usize], PORT)).await.map(drop)?,
                    Ok((_, from)) = socket.recv_from(&mut buffer) => {
                        count_delivery();
                        if &buffer == b"ping" {
                            socket.send_to(b"pong", from).await?;
                        }
                    }
                }
            }
        });
    }
    simulation.run().expect("the hosts ping until they are stopped");
}
