//! Clocks, generators and timers, inside a peer and outside.

use std::collections::HashSet;
use std::time::{Duration, Instant, SystemTime};

use futures_timer::Delay;
use peerlab::{Error, Lab, RunOptions, Runtime};
use peerlab_libp2p::Node;
use serde_json::{Value, json};

use crate::scenario;
use crate::scripted::{Scripted, results, run, script};

script!(Sleeps, |_| async {
    let (instant, wall) = (Instant::now(), SystemTime::now());
    Delay::new(Duration::from_secs(10)).await;
    let mut delay = Delay::new(Duration::from_secs(3_600));
    assert!(futures::FutureExt::now_or_never(&mut delay).is_none());
    delay.reset(Duration::from_secs(25));
    delay.await;
    println!("what a peer prints is no reply");
    json!([instant.elapsed().as_secs_f64(), wall.elapsed().unwrap().as_secs_f64()])
});

#[test]
fn delays_and_clocks_go_by_the_peers_own_time() {
    assert_eq!(results::<Sleeps>(&[]), json!([[35.0, 35.0], [35.0, 35.0]]));
    let slow = ("fault", "[{ kind = 'clock-drift', at = '0s', peers = [0], drift = -0.5 }]");
    assert_eq!(results::<Sleeps>(&[slow]), json!([null, [35.0, 35.0]]));
}

script!(LosesItsWakeUp, |_| {
    let (mut delay, mut beats) = (Delay::new(Duration::from_secs(1)), 0);
    std::future::poll_fn(move |cx| {
        if futures::FutureExt::poll_unpin(&mut delay, cx).is_ready() {
            beats += 1;
            delay.reset(Duration::from_secs(1));
        }
        if beats < 20 { std::task::Poll::Pending } else { std::task::Poll::Ready(json!(beats)) }
    })
});

#[test]
fn a_delay_that_is_reset_and_not_polled_wakes_nobody() {
    assert_eq!(results::<LosesItsWakeUp>(&[]), json!([null, null]));
}

#[allow(unsafe_code, reason = "C libraries read the time so")]
fn seconds_by_c() -> [i64; 2] {
    let mut reading = libc::timeval { tv_sec: 0, tv_usec: 0 };
    // SAFETY: The reading is writable, and both take a null pointer.
    unsafe {
        libc::gettimeofday(&raw mut reading, std::ptr::null_mut());
        [libc::time(std::ptr::null_mut()), reading.tv_sec]
    }
}

script!(ReadsByC, |_| async {
    let before = seconds_by_c();
    Delay::new(Duration::from_secs(10)).await;
    json!([0, 1].map(|clock| seconds_by_c()[clock] - before[clock]))
});

#[test]
fn the_older_clocks_of_c_go_by_the_peers_time_too() {
    assert_eq!(results::<ReadsByC>(&[]), json!([[10, 10], [10, 10]]));
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs() as i64;
    assert!(seconds_by_c().iter().all(|seconds| (now..now + 60).contains(seconds)));
}

fn draws() -> Value {
    let mut old = [0; 8];
    getrandom::getrandom(&mut old).unwrap();
    json!([rand::random::<u64>(), old, (0..20).collect::<HashSet<u8>>().into_iter().collect::<Vec<_>>()])
}

script!(Draws, |_| async { draws() });

#[test]
fn generators_and_hash_order_follow_the_seed() {
    let [first, again, other] = ["1", "1", "2"].map(|seed| results::<Draws>(&[("seed", seed)]));
    assert_eq!(first, again);
    assert!(
        (0..3).all(|source| first[0][source] != other[0][source] && first[0][source] != first[1][source]),
        "{first}"
    );
}

#[test]
fn outside_a_peer_all_is_the_systems() {
    results::<Draws>(&[]);
    let [first, second] = [(); 2].map(|()| std::thread::spawn(draws).join().unwrap());
    assert!((0..3).all(|source| first[source] != second[source]));
    let (instant, wall, waker) = (
        Instant::now(),
        SystemTime::now(),
        std::task::Waker::from(std::sync::Arc::new(Unpark(std::thread::current()))),
    );
    let mut delay = std::pin::pin!(Delay::new(Duration::from_millis(30)));
    while delay.as_mut().poll(&mut std::task::Context::from_waker(&waker)).is_pending() {
        std::thread::park();
    }
    assert!(instant.elapsed() >= Duration::from_millis(30) && wall.elapsed().unwrap() >= Duration::from_millis(20));
}

struct Unpark(std::thread::Thread);

impl std::task::Wake for Unpark {
    fn wake(self: std::sync::Arc<Self>) {
        self.0.unpark();
    }
}

script!(Leaks, |_| async {
    let mut bits = 0;
    #[allow(unsafe_code, reason = "some generators use the processor's")]
    // SAFETY: Processors have had it since 2015.
    unsafe {
        std::arch::x86_64::_rdrand64_step(&mut bits)
    };
    Delay::new(Duration::from_nanos(bits % 1_000_000_007)).await;
    Value::Null
});
script!(Opens, |_| async { json!(std::fs::File::create("escaped").is_ok()) });
script!(Spawns, |_| async { json!(tokio::spawn(async {}).is_finished()) });
script!(SpawnsBlocking, |_| async { json!(tokio::task::spawn_blocking(|| ()).is_finished()) });
script!(Waits, |_| async {
    let (_sender, receiver) = std::sync::mpsc::channel::<()>();
    json!(receiver.recv_timeout(Duration::from_millis(5)).is_ok())
});
script!(Aborts, |_| async { std::process::abort() });
script!(Spins, |_| std::future::poll_fn(|cx| {
    cx.waker().wake_by_ref();
    std::task::Poll::Pending
}));

#[test]
fn what_cannot_be_emulated_stops_the_run_and_says_why() {
    let error = run::<Leaks>(&[]).unwrap_err();
    assert!(matches!(error, Error::Scenario(_)) && error.to_string().contains("processor instruction"), "{error}");
    for (error, words) in [
        (run::<Spawns>(&[]), "Config::without_executor()"),
        (run::<SpawnsBlocking>(&[]), "an app has no runtime"),
        (run::<Opens>(&[]), "a socket or a file"),
        (run::<Waits>(&[]), "the thread waited"),
        (run::<Aborts>(&[]), "it has aborted"),
        (run::<Spins>(&[]), "wakes itself for ever"),
    ] {
        assert!(error.as_ref().is_err_and(|error| error.to_string().contains(words)), "{error:?}");
    }
    let mut options = RunOptions::default();
    options.runtime = Runtime::Udp;
    let error =
        Lab::new().register::<Node<Scripted<Draws>>>().run_with(&scenario("scripted", &[]), &options).unwrap_err();
    assert!(error.to_string().contains("only in virtual time"), "{error}");
}
