//! Sockets meet the scenario's network.

use std::time::{Duration, Instant};

use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream, UdpSocket, lookup_host};
use tokio::time::{sleep, timeout};

use crate::scripted::{results, run, scripts};

scripts! {
    // What each of its two ports hears in half a minute.
    greets: |peer| {
        let sockets = [UdpSocket::bind("0.0.0.0:1").await?, UdpSocket::bind("0.0.0.0:2").await?];
        sleep(Duration::from_secs(5)).await;
        for (port, greeting) in [(1, "hello"), (2, "bye"), (2, "other"), (3, "to no socket")] {
            sockets[0].send_to(greeting.as_bytes(), (format!("peer-{}", 1 - peer.id.number()), port)).await?;
        }
        sleep(Duration::from_secs(30)).await;
        let next = |socket: &UdpSocket, mut bytes: Vec<u8>| socket.try_recv_buf(&mut bytes).ok().map(|_| bytes.len());
        sockets.map(|socket| std::iter::from_fn(|| next(&socket, Vec::new())).sum::<usize>())
    };
    // The seconds that a megabyte takes from peer 0.
    downloads: |peer| {
        if peer.id.number() == 0 {
            TcpListener::bind("0.0.0.0:80").await?.accept().await?.0.write_all(&vec![7; 1_000_000]).await?;
            return Ok(json!("sent"));
        }
        let (began, mut bytes) = (Instant::now(), Vec::new());
        timeout(Duration::from_secs(5), TcpStream::connect("peer-0:80")).await??.read_to_end(&mut bytes).await?;
        assert_eq!(bytes, vec![7; 1_000_000]);
        began.elapsed().as_secs_f64()
    };
    // The seconds until peer 1 learns that peer 0 has crashed at 10 s.
    outlives: |peer| {
        if peer.id.number() == 0 {
            let _accepted = TcpListener::bind("0.0.0.0:80").await?.accept().await?;
            std::future::pending::<()>().await;
        }
        let mut stream = TcpStream::connect("peer-0:80").await?;
        if peer.settings.argument == "floods" {
            let (began, error) = (Instant::now(), stream.write_all(&vec![0; 1 << 23]).await.unwrap_err());
            assert_eq!(error.kind(), std::io::ErrorKind::TimedOut);
            return Ok(json!(began.elapsed().as_secs()));
        }
        sleep(Duration::from_secs(10)).await;
        let (began, socket, span) = (Instant::now(), socket2::SockRef::from(&stream), Duration::from_secs(20));
        match &*peer.settings.argument {
            "dials" => return Ok(json!(TcpStream::connect("peer-0:80").await.err().map(|_| began.elapsed().as_secs()))),
            "probes" => socket.set_tcp_keepalive(&socket2::TcpKeepalive::new().with_time(span).with_interval(span).with_retries(3))?,
            "writes" => stream.write_all(b"1").await?,
            "hurries" => socket.set_tcp_user_timeout(Some(span)).and(stream.write_all(b"1").await)?,
            _ => {}
        }
        assert_eq!(stream.read_u8().await.unwrap_err().kind(), std::io::ErrorKind::TimedOut);
        began.elapsed().as_secs()
    };
    reads_once: |peer| {
        if peer.id.number() == 0 {
            TcpListener::bind("0.0.0.0:80").await?.accept().await?.0.write_all(&[7; 4_000]).await?;
            return Ok(json!("sent"));
        }
        TcpStream::connect("peer-0:80").await?.read(&mut [0; 4_000]).await?
    };
    reads_two_writes: |peer| {
        if peer.id.number() == 0 {
            let listener = TcpListener::bind("0.0.0.0:80").await?;
            loop {
                let (mut stream, _) = listener.accept().await?;
                sleep(Duration::from_secs(1)).await;
                stream.write_all(b"one").await.and(stream.write_all(b"two").await)?;
            }
        }
        TcpStream::connect("peer-0:80").await?.read(&mut [0; 10]).await?
    };
    looks_up: |peer| {
        sleep(Duration::from_secs(5)).await;
        let mut found = Vec::new();
        for name in ["peer-1", "localhost", "bootstrap", "example.org"] {
            found.push(lookup_host((name, 7_000)).await.ok().and_then(|mut all| all.next()));
        }
        (peer.address, found)
    };
    old: |_| "old";
    new: |_| "new";
}

#[test]
fn datagrams_reach_their_ports_and_a_codec_names_them_for_results_and_faults() {
    let outcome = run("greets", &[]).unwrap();
    assert_eq!(outcome.summary()["protocol"]["results"], json!([[5, 8], [5, 8]]));
    let sent = ["hello", "bye", "udp"].map(|kind| outcome.metric(&format!("messages.by_kind.{kind}.sent")));
    assert_eq!(sent, [2.0, 2.0, 4.0].map(Some));
    let fault = |text| results("greets", &[("fault", text)]);
    assert_eq!(fault("[{ kind = 'loss', at = '0s', loss = 1.0, messages = ['bye'] }]"), json!([[5, 5], [5, 5]]));
    assert_eq!(fault("[{ kind = 'partition', at = '0s', groups = [0.5, 0.5] }]"), json!([[0, 0], [0, 0]]));
}

#[test]
fn nat_lets_in_only_what_follows_a_datagram_out() {
    let behind_nat = ("hosts", "[{ name = 'home', peers = [1], reachable = false }]");
    assert_eq!(results("greets", &[behind_nat]), json!([[5, 8], [0, 0]]));
}

#[test]
fn a_stream_takes_the_time_that_its_link_needs() {
    let seconds = results("downloads", &[("network.bandwidth", "1Mbit/s")])[1].as_f64().unwrap();
    assert!((8.3..9.5).contains(&seconds), "{seconds}");
}

#[test]
fn a_write_of_several_segments_is_not_one_read() {
    assert_eq!(results("reads_once", &[])[1], 1_448);
}

#[test]
fn two_short_writes_are_sometimes_one_read() {
    let lengths = results("reads_two_writes", &[("population.peers", "20")]);
    assert!([3, 6].iter().all(|&length| lengths.as_array().unwrap().contains(&json!(length))), "{lengths}");
}

/// The figures are those of Linux's `ip-sysctl.rst` and `tcp(7)`.
#[test]
fn a_socket_has_linuxs_timeouts_and_no_keep_alive_unless_it_asks() {
    let crash = ("fault", "[{ kind = 'crash', at = '10s', peers = [0] }]");
    let seconds = |what| results("outlives", &[("protocol.argument", what), ("duration", "3h"), crash])[0].as_u64();
    assert_eq!(["idles", "dials", "writes", "hurries"].map(seconds), [None, Some(127), Some(924), Some(20)]);
    assert!((70..=85).contains(&seconds("probes").unwrap()));
    assert!((924..=960).contains(&seconds("floods").unwrap()), "a closed window is probed");
    let error = run("old", &[("network.connections.keep_alive", "5s")]).unwrap_err().to_string();
    assert!(error.contains("would ignore it"), "{error}");
}

#[test]
fn names_are_those_of_the_emulated_network() {
    let found = results("looks_up", &[]);
    assert_eq!(found[0][1], json!([found[1][0], "127.0.0.1:7000", found[1][0], null]));
}

#[test]
fn a_class_of_hosts_can_run_another_program() {
    let upgraded = ("hosts", "[{ name = 'upgraded', peers = [1], protocol = { script = 'new' } }]");
    assert_eq!(results("old", &[upgraded]), json!(["old", "new"]));
}
