//! The transport and its streams, used directly.

use std::future::poll_fn;
use std::io;
use std::pin::Pin;
use std::time::{Duration, Instant};

use futures::{AsyncReadExt, AsyncWriteExt};
use futures_timer::Delay;
use libp2p::core::muxing::{StreamMuxerBox, StreamMuxerExt};
use libp2p::core::transport::{DialOpts, ListenerId, PortUse, TransportEvent};
use libp2p::core::{Endpoint, Transport};
use peerlab_libp2p::Host;
use rand::RngExt;
use serde_json::{Value, json};

use crate::scripted::{results, run, script};

const BYTES: usize = 20_000_000;
const NEAR: (&str, &str) = ("network.latency", "{ kind = 'constant', delay = '10ms' }");
const DIAL: DialOpts = DialOpts { role: Endpoint::Dialer, port_use: PortUse::New };

/// The first peer listens, and the others dial it.
fn connect(host: &Host) -> impl Future<Output = io::Result<StreamMuxerBox>> + use<> {
    let (mut transport, first) = (host.transport(), host.contacts.first().cloned());
    async move {
        if let Some(first) = first {
            let (id, muxer) = transport.dial(first.address, DIAL).unwrap().await?;
            assert_eq!(id, first.id);
            return Ok(muxer);
        }
        transport.listen_on(ListenerId::next(), "/ip4/0.0.0.0/tcp/0".parse().unwrap()).unwrap();
        loop {
            if let TransportEvent::Incoming { upgrade, .. } = poll_fn(|cx| Pin::new(&mut transport).poll(cx)).await {
                return Ok(upgrade.await?.1);
            }
        }
    }
}

fn byte_at(place: usize) -> u8 {
    (place % 251) as u8
}

/// The dialler writes in pieces of random sizes, and the listener checks each byte, after a `nap`.
/// Each gives the bytes that it got through, and the seconds that it took.
fn transfer(host: &Host, name: &'static [u8], nap: u64) -> impl Future<Output = Value> + use<> {
    let (connecting, is_writer) = (connect(host), !host.contacts.is_empty());
    async move {
        let Ok(mut muxer) = connecting.await else { return json!("unconnected") };
        let (began, mut count) = (Instant::now(), 0);
        let opened = poll_fn(|cx| if is_writer { muxer.poll_outbound_unpin(cx) } else { muxer.poll_inbound_unpin(cx) });
        let mut stream = opened.await.unwrap();
        let copy = async {
            if is_writer {
                stream.write_all(name).await.unwrap();
                while count < BYTES {
                    let piece: Vec<u8> =
                        (count..BYTES.min(count + rand::rng().random_range(1..100_000))).map(byte_at).collect();
                    let Ok(()) = stream.write_all(&piece).await else { break };
                    count += piece.len();
                }
                stream.close().await.unwrap();
            } else {
                let mut buffer = vec![0; 30_000];
                stream.read_exact(&mut buffer[..name.len()]).await.unwrap();
                Delay::new(Duration::from_secs(nap)).await;
                while let Ok(length @ 1..) = stream.read(&mut buffer).await {
                    assert!(buffer[..length].iter().zip(count..).all(|(&byte, place)| byte == byte_at(place)));
                    count += length;
                }
            }
        };
        futures::future::select(Box::pin(copy), Box::pin(hold(muxer))).await;
        json!([count, began.elapsed().as_secs_f64()])
    }
}

/// As a swarm does, lets go of a connection once that fails.
async fn hold(mut muxer: StreamMuxerBox) {
    poll_fn(move |cx| muxer.poll_unpin(cx)).await.err().unwrap();
    std::future::pending().await
}

script!(Bulk, |host| transfer(host, b"\x06/bulk\n", 0));
script!(SlowReader, |host| transfer(host, b"\x06/bulk\n", 30));
script!(Unnamed, |host| transfer(host, b"\x07/other\n", 0));

#[test]
fn a_stream_takes_the_time_that_its_link_needs_and_counts_under_its_protocol() {
    let outcome = run::<Bulk>(&[NEAR, ("network.bandwidth", "8Mbit/s")]).unwrap();
    let [count, seconds] = [0, 1].map(|place| outcome.metric(&format!("protocol.results.0.{place}")).unwrap());
    // With their headers, the bytes take 20.7 seconds.
    assert!(count == BYTES as f64 && (20.7..21.2).contains(&seconds), "{outcome:?}");
    let [frames, bytes] = ["sent", "bytes"].map(|it| outcome.metric(&format!("messages.by_kind./bulk.{it}")).unwrap());
    assert_eq!(bytes, BYTES as f64 + 7.0 * frames);
    assert!(run::<Unnamed>(&[]).unwrap_err().to_string().contains("\"/other\"; add that to the app's PROTOCOLS"));
}

#[test]
fn under_faults_a_stream_delivers_all_or_a_beginning() {
    let rough = [("network.loss", "0.0005"), ("network.jitter", "30ms"), ("duration", "10m")];
    assert_eq!(results::<Bulk>(&rough)[0][0], BYTES);
    let ends = results::<Bulk>(&[
        NEAR,
        ("network.bandwidth", "8Mbit/s"),
        ("fault", "[{ kind = 'reset', at = '6s', peers = [0] }]"),
    ]);
    let [read, written] = [0, 1].map(|peer| ends[peer][0].as_u64().unwrap());
    assert!(read > 3_000_000 && read < written && written < BYTES as u64, "{ends}");
}

#[test]
fn a_reader_that_does_not_read_holds_the_writer_up() {
    let ends = results::<SlowReader>(&[]);
    assert!(ends[0][0] == BYTES && ends[1][1].as_f64().unwrap() > 30.0, "{ends}");
    assert!(results::<Bulk>(&[])[1][1].as_f64().unwrap() < 3.0);
}

// The writer gives how much it had written after ten seconds, in one call, to a reader that never reads.
script!(NeverRead, |host| {
    let (connecting, is_writer) = (connect(host), !host.contacts.is_empty());
    async move {
        let mut muxer = connecting.await.unwrap();
        if !is_writer {
            let _stream = poll_fn(|cx| muxer.poll_inbound_unpin(cx)).await.unwrap();
            return std::future::pending().await;
        }
        let (mut stream, mut count) = (poll_fn(|cx| muxer.poll_outbound_unpin(cx)).await.unwrap(), 0);
        let writing = Box::pin(async {
            while count < BYTES {
                count += stream.write(&vec![0; BYTES - count]).await.unwrap();
            }
        });
        futures::future::select(writing, Delay::new(Duration::from_secs(10))).await;
        json!(count)
    }
});

#[test]
fn a_writer_gets_one_window_ahead_of_its_reader_however_long_its_writes_are() {
    assert_eq!(results::<NeverRead>(&[])[1], 256 << 10);
}

#[test]
fn frames_that_a_fault_withholds_do_not_use_up_the_window() {
    let withheld = ("fault", "[{ kind = 'loss', at = '0s', loss = 1.0, messages = ['/bulk'] }]");
    let ends = results::<Bulk>(&[withheld]);
    assert_eq!([&ends[0][0], &ends[1][0]], [0, BYTES], "{ends}");
}

script!(DialsAround, |host| {
    let (mut transport, me) = (host.transport(), host.address.clone());
    async move {
        let mut errors = Vec::new();
        for address in
            ["/ip4/192.0.2.1/tcp/7000", "/ip4/240.0.0.1/udp/7000/quic-v1", "/ip4/240.0.0.9/tcp/7000", &me.to_string()]
        {
            errors.push(match transport.dial(address.parse().unwrap(), DIAL) {
                Ok(dial) => format!("{:?}", dial.await.err().unwrap()),
                Err(error) => format!("{error:?}"),
            });
        }
        json!(errors)
    }
});

#[test]
fn dials_that_lead_nowhere_fail_as_they_would() {
    let errors = results::<DialsAround>(&[]);
    for (place, words) in
        ["NetworkUnreachable", "MultiaddrNotSupported", "Timeout", "ConnectionRefused"].into_iter().enumerate()
    {
        assert!(errors[0][place].as_str().unwrap().contains(words), "{errors}");
    }
}

script!(DialsFirst, |host| {
    let (mut transport, connecting) = (host.transport(), connect(host));
    let is_first = host.address.to_string().starts_with("/ip4/240.0.0.0/");
    async move {
        if is_first {
            return json!(connecting.await.is_ok());
        }
        json!(transport.dial("/ip4/240.0.0.0/tcp/7000".parse().unwrap(), DIAL).unwrap().await.is_ok())
    }
});

#[test]
fn a_host_behind_nat_dials_and_is_not_dialled() {
    let behind_nat = |peer| {
        results::<DialsFirst>(&[("hosts", &format!("[{{ name = 'home', peers = [{peer}], reachable = false }}]"))])
    };
    assert_eq!(behind_nat(1), json!([true, true]));
    assert_eq!(behind_nat(0), json!([null, false]));
}
