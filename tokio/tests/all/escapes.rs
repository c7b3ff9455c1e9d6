//! Nothing gets out of the emulation, and what is not emulated is named.

use std::io::ErrorKind;
use std::net::{TcpListener, TcpStream, UdpSocket};
use std::time::Duration;

use rustix::net::{AddressFamily, SendFlags, SocketType};
use serde_json::json;

use crate::scripted::{results, run, scripts};

scripts! {
    reaches_out: |peer| {
        let (port, path) = peer.settings.argument.split_once(' ').unwrap();
        let real = std::net::SocketAddr::from(([127, 0, 0, 1], port.parse()?));
        UdpSocket::bind("0.0.0.0:0")?.send_to(b"by libc", real)?;
        let socket = rustix::net::socket(AddressFamily::INET, SocketType::DGRAM, None)?;
        rustix::net::sendto(socket, b"by rustix", SendFlags::empty(), &real)?;
        std::fs::create_dir_all(path)?;
        std::fs::write(format!("{path}/written"), "by a peer")?;
        let is_refused = TcpStream::connect(real).is_err_and(|error| error.kind() == ErrorKind::ConnectionRefused);
        [is_refused, !std::fs::exists(format!("{path}/real"))?, std::env::var_os("PATH").is_none()]
    };
    without_libc: |_| {
        let read = || (rustix::time::clock_gettime(rustix::time::ClockId::Monotonic).tv_sec, counter());
        let (before, mut bytes) = (read(), [0u8; 8]);
        tokio::time::sleep(Duration::from_secs(10)).await;
        rustix::rand::getrandom(&mut bytes, rustix::rand::GetRandomFlags::empty())?;
        (read().0 - before.0, (read().1 - before.1) / 1_000_000_000, bytes)
    };
    starts_a_process: |_| std::process::Command::new("true").status()?.success();
    joins_a_group: |_| UdpSocket::bind("0.0.0.0:0")?.join_multicast_v4(&[224, 0, 0, 251].into(), &[0; 4].into())?;
    makes_a_timer: |_| rustix::time::timerfd_create(rustix::time::TimerfdClockId::Monotonic, rustix::time::TimerfdFlags::empty()).is_ok();
    links: |_| std::fs::hard_link("a", "b")?;
    exits: |_| std::process::exit(7) as u8;
    spins: |_| while std::hint::black_box(true) {
        std::thread::yield_now();
    };
    overflows: |_| depth(0);
    panics_in_a_task: |_| tokio::spawn(async { panic!("in a task") }).await.is_ok();
    fails: |_| Err::<(), _>("it cannot go on")?;
}

#[allow(unsafe_code, reason = "some clocks read the processor's")]
fn counter() -> u64 {
    // SAFETY: It has no requirements.
    unsafe { std::arch::x86_64::_rdtsc() }
}

fn depth(so_far: u64) -> u64 {
    if std::hint::black_box([so_far; 20])[0] == u64::MAX { 0 } else { std::hint::black_box(depth(so_far + 1)) + 1 }
}

#[test]
fn no_packet_and_no_file_reaches_the_real_system() {
    let (listener, folder) = (TcpListener::bind("127.0.0.1:0").unwrap(), tempfile::tempdir().unwrap());
    let socket = UdpSocket::bind(listener.local_addr().unwrap()).unwrap();
    std::fs::write(folder.path().join("real"), "").unwrap();
    let argument = format!("{} {}", socket.local_addr().unwrap().port(), folder.path().display());
    assert_eq!(results("reaches_out", &[("protocol.argument", &argument)]), json!(vec![[true; 3]; 2]));
    listener.set_nonblocking(true).and(socket.set_nonblocking(true)).unwrap();
    assert!(listener.accept().is_err() && socket.recv(&mut [0]).is_err());
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 1);
}

#[test]
fn calls_and_instructions_that_bypass_the_c_library_are_emulated_too() {
    let [first, again, other] = ["1", "1", "2"].map(|seed| results("without_libc", &[("seed", seed)]));
    assert_eq!([&first[0][0], &first[0][1]], [10, 10]);
    assert!(first == again && first[0][2] != other[0][2] && first[0][2] != first[1][2], "{first}");
}

#[test]
fn what_is_not_emulated_stops_the_run_and_is_named() {
    for (script, words) in [
        ("starts_a_process", "`posix_spawn"),
        ("joins_a_group", "multicast"),
        ("makes_a_timer", "the system call 283 of x86-64, which is not emulated"),
        ("links", "`linkat`, which is not emulated"),
        ("exits", "it has exited, with status 7"),
        ("spins", "it is in a busy loop"),
        ("overflows", "overflowed its stack"),
        ("panics_in_a_task", "in a task (tests/all/escapes.rs:"),
        ("fails", "it cannot go on"),
    ] {
        let error = run(script, &[]).unwrap_err().to_string();
        assert!(error.contains(words) && error.contains("peer 0"), "{error}");
    }
}
