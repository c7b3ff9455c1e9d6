//! Checks, before any run, that this program's clocks, generators and timers are the ones that peerlab stands in for.

use std::hash::{BuildHasher, RandomState};
use std::sync::{Arc, OnceLock};
use std::task::{Context, Waker};
use std::time::{Instant, SystemTime};

use libp2p_core::transport::{DialOpts, PortUse};
use libp2p_core::{Endpoint, Transport};
use peerlab::{Duration, PeerId, Time};
use stand_in::Timers;

use crate::{Host, system};

const PLATFORM: &str = "peerlab-libp2p stands in for the system's clock and generator, which it can do only on Linux \
                        with glibc, on x86-64 or AArch64; run it there, or in a container";
const LINKING: &str = "link the program to the system's C library dynamically, as is the default, and as an executable";

/// Takes a reading of a clock or a generator.
type Read = fn() -> u128;

/// The fix for what is wrong, if anything is.
pub(crate) fn check() -> Result<(), String> {
    static VERDICT: OnceLock<Result<(), String>> = OnceLock::new();
    VERDICT.get_or_init(examine).clone()
}

fn examine() -> Result<(), String> {
    if !system::IS_SUPPORTED {
        return Err(PLATFORM.into());
    }
    // Each thread seeds its generators once.
    let on_new_thread = |read: Read| std::thread::spawn(move || system::stand_in(Time::ZERO, 1, read)).join().ok();
    let sources: [(&str, Read); 4] = [
        ("`Instant`", an_hour_by_instant),
        ("`SystemTime`", || SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos()),
        ("the keys of hash tables", || RandomState::new().hash_one(0).into()),
        ("`rand`'s generator", rand::random),
    ];
    for (source, read) in sources {
        if on_new_thread(read) != on_new_thread(read) {
            return Err(format!(
                "{source} escapes peerlab, so no run would replay; {LINKING}, with getrandom's default backend"
            ));
        }
    }
    if !has_stand_in() {
        return Err(format!(
            "libp2p's timers would never fire, since they are not peerlab's; in the Cargo.toml at the top of your \
             workspace, add a table [patch.crates-io] with futures-timer = {{ path = {:?} }}, and then run \
             `cargo update futures-timer@VERSION`, with the version that Cargo.lock has from crates.io",
            concat!(env!("CARGO_MANIFEST_DIR"), "/futures-timer")
        ));
    }
    Ok(())
}

/// If the clock is the system's, this gives its present reading, which is never the same twice.
fn an_hour_by_instant() -> u128 {
    let before = Instant::now();
    system::set_time(Time::ZERO + Duration::from_mins(60));
    if before.elapsed().as_secs() == 3_600 { 0 } else { u128::from(RandomState::new().hash_one(before)) }
}

/// Whether the timer that libp2p puts on a dial is one of the stand-in's.
fn has_stand_in() -> bool {
    let (timers, host) = (Arc::<Timers>::default(), Host::new(PeerId::new(0), &[], Arc::default()));
    timers.scope(|| {
        let options = DialOpts { role: Endpoint::Dialer, port_use: PortUse::New };
        let Ok(mut dial) = host.transport().dial(host.address.clone(), options) else { return false };
        dial.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending() && timers.next().is_some()
    })
}
