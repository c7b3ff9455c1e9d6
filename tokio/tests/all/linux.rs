//! The same calls on the real kernel and on the emulated one.

use std::fmt::Debug;
use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::net::{IpAddr, Ipv4Addr, Shutdown, SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::path::Path;
use std::thread::{sleep, spawn};
use std::time::Duration;

use peerlab::Rng;

use crate::scripted::{results, scripts};

const PORT: u16 = 4_000;
/// Longer than a round trip.
const PAUSE: Duration = Duration::from_millis(200);

scripts! {
    files: |_| (0..20).flat_map(|seed| use_files(Path::new("/"), seed)).collect::<Vec<_>>();
    loopback: |_| use_sockets(serve(Ipv4Addr::LOCALHOST.into(), 0)?)?;
    remote: |peer| match peer.contacts.first() {
        Some(server) => use_sockets([SocketAddr::new(server.ip(), PORT); 2])?,
        None => serve(peer.address.ip(), PORT).map(|_| Vec::new())?,
    };
}

fn told(what: impl Debug, result: io::Result<impl Debug>) -> String {
    format!("{what:?}: {:?}", result.map_err(|error| error.kind()))
}

/// Makes random calls in a new folder, and says how each went.
fn use_files(root: &Path, seed: u64) -> Vec<String> {
    const NAMES: [&str; 8] = ["a", "b", "c", "a/a", "a/b", "b/a", "a/a/a", "a.b"];
    let (root, mut rng, mut open) = (root.join(seed.to_string()), Rng::new(seed), None::<File>);
    fs::create_dir(&root).unwrap();
    let call = |_| {
        let [name, other] = [(); 2].map(|()| NAMES[rng.index(NAMES.len())]);
        let (path, kind, number) = (root.join(name), rng.index(17), rng.index(32));
        let (what, has) = ((seed, kind, name, other, number), |bit: usize| number >> bit & 1 == 1);
        match (kind, &mut open) {
            (0, _) => told(what, fs::create_dir(path)),
            (1, _) => told(what, fs::remove_dir(path)),
            (2, _) => told(what, fs::remove_file(path)),
            (3, _) => told(what, fs::rename(path, root.join(other))),
            (4, _) => told(what, fs::write(path, other)),
            (5, _) => told(what, fs::read(path)),
            (6, _) => told(what, fs::metadata(path).map(|it| it.is_file().then_some(it.len()))),
            (7, _) => {
                let names = fs::read_dir(path).map(|all| all.map(|entry| entry.unwrap().file_name()));
                told(what, names.map(Iterator::collect::<std::collections::BTreeSet<_>>))
            }
            (8, _) => told(what, fs::create_dir_all(&path).and_then(|()| fs::remove_dir_all(root.join(other)))),
            (9, _) => told(what, fs::copy(root.join("c"), path)),
            (10, _) => told(what, path.canonicalize().map(|whole| whole.ends_with(name))),
            (11, Some(file)) => told(what, file.write(other.as_bytes())),
            (12, Some(file)) => told(what, file.read_to_end(&mut Vec::new())),
            (13, Some(file)) => told(what, file.seek(SeekFrom::End(number as i64 - 8))),
            (14, Some(file)) => told(what, file.set_len(number as u64)),
            _ => {
                let mut options = File::options();
                options.read(has(0)).write(has(1)).append(has(2)).create(has(3)).create_new(has(4) && has(3));
                let is_file = |file: &File| file.metadata().unwrap().is_file();
                told(what, options.open(path).map(|file| open = Some(file).filter(is_file)))
            }
        }
    };
    let mut log: Vec<_> = (0..200).map(call).collect();

    let file = root.join("file");
    let [first, second] = [(); 2].map(|()| File::create(&file).unwrap());
    for name in ["file/", "file/..", "none/../file", &"n".repeat(256)] {
        log.push(told(name, fs::read(root.join(name))));
    }
    log.extend((0..20).map(|_| {
        let (file, kind) = ([&first, &second][rng.index(2)], rng.index(3));
        told(
            kind,
            match kind {
                0 => file.try_lock().map_err(Into::into),
                1 => file.try_lock_shared().map_err(Into::into),
                _ => file.unlock(),
            },
        )
    }));
    drop(first);
    log.push(told("after a close", second.lock()));
    log
}

/// Gives the addresses of a server of TCP, which does as its first byte says, and of an echo of UDP.
fn serve(ip: IpAddr, port: u16) -> io::Result<[SocketAddr; 2]> {
    let (listener, echo) = (TcpListener::bind((ip, port))?, UdpSocket::bind((ip, port))?);
    let addresses = [listener.local_addr()?, echo.local_addr()?];
    let obey = |mut stream: TcpStream| {
        let mut command = [0];
        stream.read_exact(&mut command)?;
        match &command {
            b"e" => io::copy(&mut &stream, &mut &stream).map(drop),
            b"r" => io::copy(&mut stream, &mut io::sink()).map(drop),
            b"w" | b"s" => {
                sleep(if &command == b"w" { PAUSE } else { 100 * PAUSE });
                Ok(())
            }
            _ => stream.write_all(b"last"),
        }
    };
    spawn(move || listener.incoming().flatten().for_each(|stream| drop(spawn(move || obey(stream)))));
    spawn(move || {
        let mut buffer = [0; 100];
        while let Ok((length, from)) = echo.recv_from(&mut buffer) {
            echo.send_to(&buffer[..length], from).unwrap();
        }
    });
    Ok(addresses)
}

fn use_sockets([tcp, udp]: [SocketAddr; 2]) -> io::Result<Vec<String>> {
    let dial = |first: &[u8]| TcpStream::connect(tcp).and_then(|mut it| it.write_all(first).map(|()| it));
    let rest = |stream: &TcpStream| io::read_to_string(stream);
    let own = TcpListener::bind("127.0.0.1:0")?;
    let mut log = vec![
        told("a closed port", TcpStream::connect((tcp.ip(), 1)).map(drop)),
        told("a port in use", TcpListener::bind(own.local_addr()?).map(drop)),
        told("nobody dials", own.set_nonblocking(true).and_then(|()| own.accept().map(drop))),
    ];
    log.push(told(
        "a listener's shutdown",
        socket2::SockRef::from(&own).shutdown(Shutdown::Both).and_then(|()| own.accept().map(drop)),
    ));
    log.push(told("a long write", dial(b"r")?.write(&vec![0; 1 << 23])));

    let mut echoed = dial(b"e12345")?;
    sleep(PAUSE);
    log.push(told("a peek", echoed.peek(&mut [0; 3])));
    log.push(told("a short read", echoed.read(&mut [0; 2])));
    echoed.shutdown(Shutdown::Write)?;
    log.extend([told("after a shutdown", echoed.write(b"6")), told("the rest", rest(&echoed))]);

    let mut closed = dial(b"c")?;
    log.extend([told("up to a close", rest(&closed)), told("a first write", closed.write(b"1"))]);
    sleep(PAUSE);
    log.push(told("a second write", closed.write(b"2")));

    let mut reset = dial(b"w and what is never read")?;
    log.extend([told("a reset", rest(&reset)), told("again", rest(&reset)), told("a write", reset.write(b"1"))]);

    let mut stuck = dial(b"s")?;
    stuck.set_read_timeout(Some(PAUSE)).and(stuck.set_write_timeout(Some(5 * PAUSE)))?;
    log.push(told("no answer", rest(&stuck)));
    log.push(told("no reader", io::copy(&mut io::repeat(0).take(1 << 28), &mut stuck)));

    let socket = UdpSocket::bind("0.0.0.0:0")?;
    socket.set_read_timeout(Some(5 * PAUSE))?;
    log.extend([told("no address", socket.send(b"1")), told("too long", socket.send_to(&[0; 65_508], udp))]);
    log.extend([told("no port", socket.send_to(b"1", (udp.ip(), 0))), told("hops", socket.ttl())]);
    socket.connect(udp)?;
    for (datagram, room) in [(&b"12345"[..], 3), (b"", 3), (b"12", 3)] {
        log.push(told("an echo", socket.send(datagram).and_then(|_| socket.recv(&mut vec![0; room]))));
    }
    UdpSocket::bind("0.0.0.0:0")?.send_to(b"1", socket.local_addr()?)?;
    log.push(told("a stranger", socket.recv(&mut [0])));
    Ok(log)
}

fn assert_same(real: &[String], emulated: &serde_json::Value) {
    let emulated: Vec<String> = serde_json::from_value(emulated.clone()).unwrap();
    real.iter().zip(&emulated).for_each(|(real, emulated)| assert_eq!(real, emulated));
    assert_eq!(real.len(), emulated.len());
}

#[test]
fn files_and_folders_behave_as_on_linux() {
    let folder = tempfile::tempdir().unwrap();
    let real: Vec<_> = (0..20).flat_map(|seed| use_files(folder.path(), seed)).collect();
    assert!(real.iter().filter(|line| line.contains("Ok(")).count() > 1_000);
    assert_same(&real, &results("files", &[])[0]);
}

#[test]
fn sockets_behave_as_on_linux_within_a_peer_and_between_two() {
    let real = use_sockets(serve(Ipv4Addr::LOCALHOST.into(), 0).unwrap()).unwrap();
    assert_same(&real, &results("loopback", &[])[0]);
    assert_same(&real, &results("remote", &[])[1]);
}
