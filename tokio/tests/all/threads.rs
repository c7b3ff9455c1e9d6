//! Time, chance, threads and statics.

use std::collections::{BTreeSet, HashSet};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::channel;
use std::thread;
use std::time::{Duration, Instant, SystemTime};

use peerlab::Testbed;
use peerlab_tokio::Node;
use serde_json::json;

use crate::scripted::{Scripted, result_of, results, scripts};

const SECOND: Duration = Duration::from_secs(1);
static STARTS: AtomicU64 = AtomicU64::new(0);

scripts! {
    waits: |_| {
        let (instant, wall, (_sender, receiver)) = (Instant::now(), SystemTime::now(), channel::<()>());
        tokio::time::sleep(SECOND).await;
        tokio::task::spawn_blocking(|| thread::sleep(2 * SECOND)).await?;
        thread::spawn(move || receiver.recv_timeout(4 * SECOND).unwrap_err()).join().unwrap();
        futures_timer::Delay::new(8 * SECOND).await;
        tokio::task::spawn_blocking(on_several_threads).await?;
        let spun = Instant::now();
        while spun.elapsed() < SECOND / 100 {}
        [instant.elapsed(), wall.elapsed()?].map(|span| span.as_secs())
    };
    draws: |_| {
        let order: Vec<u8> = (0..20).collect::<HashSet<_>>().into_iter().collect();
        (rand::random::<u64>(), order, std::ptr::from_ref(&*Box::new(0u8)) as usize, draws as *const () as usize)
    };
    races: |_| {
        let (sender, receiver) = channel();
        let send = |number| (number, sender.clone());
        let all = [1, 2, 3].map(send).map(|(number, sender)| thread::spawn(move || (thread::yield_now(), sender.send(number))));
        all.into_iter().for_each(|thread| thread.join().unwrap().1.unwrap());
        receiver.try_iter().collect::<Vec<u8>>()
    };
    logs: |_| {
        let block = || std::ptr::from_ref(Box::leak(Box::new([0u8; 100]))).addr();
        let untidy = std::fmt::from_fn(|f| write!(f, "{} {:?}", block(), (0..20_000).map(|_| Instant::now()).max()));
        let (began, first) = (Instant::now(), block());
        tracing::debug!(drawn = rand::random::<u8>(), %untidy);
        (rand::random::<u64>(), block().wrapping_sub(first), began.elapsed())
    };
    counts_starts: |_| {
        let starts = STARTS.fetch_add(1, Ordering::Relaxed);
        // Its thread is in a static.
        futures_timer::Delay::new(20 * SECOND).await;
        [starts, STARTS.load(Ordering::Relaxed)]
    };
}

fn draws() {}

#[tokio::main]
async fn on_several_threads() {
    let sleepers = [(); 4].map(|()| tokio::spawn(tokio::time::sleep(16 * SECOND)));
    for sleeper in sleepers {
        sleeper.await.unwrap();
    }
}

#[test]
fn every_way_to_wait_goes_by_the_peers_clock() {
    assert_eq!(results("waits", &[]), json!([[31, 31], [31, 31]]));
    let slow = ("fault", "[{ kind = 'clock-drift', at = '0s', peers = [0], drift = -0.5 }]");
    assert_eq!(results("waits", &[slow]), json!([null, [31, 31]]));
}

#[test]
fn generators_hash_order_and_addresses_are_the_same_in_each_process() {
    let [first, again, other] = ["1", "1", "2"].map(|seed| results("draws", &[("seed", seed)]));
    assert_eq!(first, again);
    assert!((0..2).all(|source| first[0][source] != other[0][source] && first[0][source] != first[1][source]));
}

#[test]
fn the_seed_decides_which_thread_runs() {
    let many = [("population.peers", "200")];
    let orders = results("races", &many);
    assert_eq!(orders.as_array().unwrap().iter().map(ToString::to_string).collect::<BTreeSet<_>>().len(), 6);
    assert_eq!(orders, results("races", &many));
}

#[test]
fn each_life_of_each_peer_has_its_own_statics() {
    let restart = ("fault", "[{ kind = 'crash', restart_after = '1s', at = '10s', peers = [0] }]");
    assert_eq!(results("counts_starts", &[restart]), json!([[0, 1], [0, 1]]));
    assert_eq!(STARTS.load(Ordering::Relaxed), 0);
}

#[test]
fn what_is_logged_changes_no_draw_address_or_time() {
    let run = |level: tracing::Level| {
        let log = tempfile::NamedTempFile::new().unwrap();
        let subscriber = tracing_subscriber::fmt().with_max_level(level).with_writer(log.reopen().unwrap()).finish();
        let _listening = tracing::subscriber::set_default(subscriber);
        let mut net = Testbed::<Node<Scripted>>::builder(1).set("protocol.script", "logs").build();
        net.run_for(SECOND.into());
        (net.read(0, result_of), std::fs::read_to_string(log).unwrap().contains("untidy"))
    };
    let (quiet, is_logged) = run(tracing::Level::INFO);
    assert!(quiet.is_array() && !is_logged);
    assert_eq!(run(tracing::Level::DEBUG), (quiet, true));
}
