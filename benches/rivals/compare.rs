//! The `relay` and `ping` workloads on peerlab and on its rivals, side by side.
//!
//! Each rival runs in a process of its own, and is timed only in its steady state.
//! peerlab is timed over its whole run, start and results included.

#[cfg(not(madsim))]
compile_error!("without `--cfg madsim`, madsim opens real sockets; use benches/rivals/run");

#[path = "../support/bare.rs"]
mod bare;
#[path = "../support/measure.rs"]
mod measure;
mod pings;
mod relays;

use std::path::Path;
use std::process::Command;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use measure::{Run, header, medians};

/// Everyone gets the allocator that peerlab uses.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const DELIVERIES: u64 = 20_000_000;

/// Runs on so many peers, for ever.
type Workload = fn(u32);

const PINGERS: [(&str, Workload); 2] = [("madsim-ping", pings::on_madsim), ("turmoil-ping", pings::on_turmoil)];
const RIVALS: [(&str, Workload); 5] = [
    ("simcore", relays::on_simcore),
    ("NeXosim", relays::on_nexosim),
    ("tokio", relays::on_tokio),
    ("madsim", relays::on_madsim),
    ("turmoil", relays::on_turmoil),
];
/// By then the tokens are spread over the whole range of latencies, and queues have their lasting size.
const HOPS_TO_WARM_UP: u64 = 3;
const LONGEST_START: Duration = Duration::from_secs(120);
const TIMED: Duration = Duration::from_millis(1500);
/// turmoil keeps a link for every pair of hosts.
const MOST_TURMOIL_HOSTS: u32 = 1_000;

fn main() {
    let arguments: Vec<String> = std::env::args().skip(1).filter(|argument| argument != "--bench").collect();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["compare", "relay", peerlab] => compare(Path::new(peerlab)),
        ["compare", "ping", program] => compare_pings(Path::new(program)),
        [rival, peers] => serve(rival, peers.parse().expect("a number of peers")),
        _ => panic!("use benches/rivals/run"),
    }
}

fn compare(peerlab: &Path) {
    println!("Million deliveries a second on one thread, and in brackets peerlab's multiple of that:\n");
    let names = RIVALS.map(|(name, _)| name);
    println!("| Peers | peerlab | {} | Bare loop |\n|{}", names.join(" | "), " --- |".repeat(names.len() + 3));
    for peers in [100, 10_000, 100_000, 1_000_000] {
        const OTHERS: usize = RIVALS.len() + 1;
        let [own, figures @ ..] = medians::<{ 1 + 2 * OTHERS }>(|| {
            let own = Run::relay(peerlab, peers, DELIVERIES, 1).rate();
            let rates = [&names.map(|name| rate_of(name, peers))[..], &[bare::rate(peers, DELIVERIES)]].concat();
            let mut figures = [own].into_iter().chain(rates.clone()).chain(rates.iter().map(|rate| own / rate));
            std::array::from_fn(|_| figures.next().expect("each has a rate and a multiple"))
        });
        let cells: Vec<String> = figures[..OTHERS].iter().zip(&figures[OTHERS..]).map(cell).collect();
        println!("| {peers} | {} | {} |", digits(own / 1e6), cells.join(" | "));
    }
}

fn compare_pings(program: &Path) {
    let run = |overrides: &[&str]| {
        let usual = ["network.latency={kind='uniform',min='10ms',max='100ms'}", "workload=[]"];
        Run::of(program, "../../tokio/examples/ping/ping.toml", &[&usual, overrides].concat(), 1)
    };
    println!("Million datagrams a second, at ten pings a second a host, and in brackets peerlab's multiple of that:");
    header(&["Hosts", "peerlab", "madsim", "turmoil"]);
    for hosts in [10, 100, 1_000] {
        let [own, madsim, turmoil, over_madsim, over_turmoil] = medians(|| {
            let own = run(&[&format!("population.peers={hosts}"), &format!("duration={}s", 30_000 / hosts)]).rate();
            let [madsim, turmoil] = PINGERS.map(|(name, _)| rate_of(name, hosts));
            [own, madsim, turmoil, own / madsim, own / turmoil]
        });
        let cells = [(&madsim, &over_madsim), (&turmoil, &over_turmoil)].map(cell);
        println!("| {hosts} | {} | {} |", digits(own / 1e6), cells.join(" | "));
    }

    let idle = run(&["population.peers=10000", "protocol={kind='ping'}"]).bytes_a_peer();
    println!("\n10,000 idle peers take {:.1} kB each.", idle / 1e3);
    header(&["Crashes among 100 peers", "Peak MiB"]);
    for seconds in [100, 1_000] {
        let churn =
            "churn={session={kind='exponential',mean='9s'},offline={kind='exponential',mean='500ms'},graceful=0}";
        let run = run(&[churn, &format!("duration={seconds}s")]);
        println!("| {} | {:.1} |", run.count("/peers/crashed"), run.timed("peak_rss_bytes") / f64::from(1 << 20));
    }
}

fn cell((&rate, &multiple): (&f64, &f64)) -> String {
    match rate {
        _ if rate.is_nan() => "not run".to_owned(),
        0.0 => "not steady in time".to_owned(),
        _ => format!("{} ({})", digits(rate / 1e6), digits(multiple)),
    }
}

/// Two significant digits, or all before the point.
fn digits(number: f64) -> String {
    format!("{number:.*}", (1.0 - number.log10().floor()).max(0.0) as usize)
}

fn rate_of(rival: &str, peers: u32) -> f64 {
    if rival == "turmoil" && peers > MOST_TURMOIL_HOSTS {
        return f64::NAN;
    }
    let program = std::env::current_exe().expect("this program has a path");
    let output = Command::new(program).args([rival, &peers.to_string()]).output().expect("this program starts");
    let rate = String::from_utf8_lossy(&output.stdout).trim().parse();
    rate.unwrap_or_else(|_| panic!("{rival} failed: {}", String::from_utf8_lossy(&output.stderr)))
}

/// Runs one rival until a second thread has timed it. One that does not warm up in time gets a rate of 0.
fn serve(rival: &str, peers: u32) {
    std::thread::spawn(move || {
        let (delivered, started) = (|| relays::DELIVERED.load(Ordering::Relaxed), Instant::now());
        let is_warm = || delivered() >= HOPS_TO_WARM_UP * u64::from(peers);
        while !is_warm() && started.elapsed() < LONGEST_START {
            std::thread::sleep(Duration::from_millis(10));
        }
        let (is_steady, before, began) = (is_warm(), delivered(), Instant::now());
        std::thread::sleep(TIMED);
        println!("{}", if is_steady { (delivered() - before) as f64 / began.elapsed().as_secs_f64() } else { 0.0 });
        std::process::exit(0);
    });
    let (_, run) = RIVALS.iter().chain(&PINGERS).find(|(name, _)| *name == rival).expect("there is such a rival");
    run(peers);
}
