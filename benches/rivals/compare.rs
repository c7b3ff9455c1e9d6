//! The `relay` workload on peerlab and on its rivals, side by side.
//!
//! Each rival runs in a process of its own, and is timed only once it is up and delivering.
//! peerlab is timed over its whole run, start and results included.

#[cfg(not(madsim))]
compile_error!("without `--cfg madsim`, madsim opens real sockets; use benches/rivals/run");

#[path = "../support/bare.rs"]
mod bare;
#[path = "../support/measure.rs"]
mod measure;
mod relays;

use std::path::Path;
use std::process::Command;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use measure::{Run, medians};

/// Everyone gets the allocator that peerlab uses.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const DELIVERIES: u64 = 20_000_000;
const TIMED: Duration = Duration::from_millis(1500);
const LONGEST_START: Duration = Duration::from_secs(30);
/// turmoil keeps a link for every pair of hosts.
const MOST_TURMOIL_HOSTS: u32 = 1_000;

fn main() {
    let arguments: Vec<String> = std::env::args().skip(1).filter(|argument| argument != "--bench").collect();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["compare", peerlab] => compare(Path::new(peerlab)),
        [rival, peers] => serve(rival, peers.parse().expect("a number of peers")),
        _ => panic!("use benches/rivals/run"),
    }
}

fn compare(peerlab: &Path) {
    println!("Million deliveries a second on one thread, and in brackets peerlab's multiple of that:\n");
    println!("| Peers | peerlab | madsim | turmoil | tokio, paused clock | Bare loop |\n|{}", " --- |".repeat(6));
    for peers in [100, 10_000, 100_000, 1_000_000] {
        let [own, figures @ ..] = medians::<9>(|| {
            let own = Run::relay(peerlab, peers, DELIVERIES, 1).rate();
            let turmoil = if peers <= MOST_TURMOIL_HOSTS { rate_of("turmoil", peers) } else { f64::NAN };
            let rates = [rate_of("madsim", peers), turmoil, rate_of("tokio", peers), bare::rate(peers, DELIVERIES)];
            std::array::from_fn(|at| match at {
                0 => own,
                1..5 => rates[at - 1],
                _ => own / rates[at - 5],
            })
        });
        let cell = |(&rate, &multiple): (&f64, &f64)| match rate {
            _ if rate.is_nan() => "not run".to_owned(),
            0.0 => "no delivery in time".to_owned(),
            _ => format!("{} ({})", digits(rate / 1e6), digits(multiple)),
        };
        let cells: Vec<String> = figures[..4].iter().zip(&figures[4..]).map(cell).collect();
        println!("| {peers} | {} | {} |", digits(own / 1e6), cells.join(" | "));
    }
}

/// Two significant digits, or all before the point.
fn digits(number: f64) -> String {
    format!("{number:.*}", (1.0 - number.log10().floor()).max(0.0) as usize)
}

fn rate_of(rival: &str, peers: u32) -> f64 {
    let program = std::env::current_exe().expect("this program has a path");
    let output = Command::new(program).args([rival, &peers.to_string()]).output().expect("this program starts");
    let rate = String::from_utf8_lossy(&output.stdout).trim().parse();
    rate.unwrap_or_else(|_| panic!("{rival} failed: {}", String::from_utf8_lossy(&output.stderr)))
}

/// Runs one rival until a second thread has timed it.
fn serve(rival: &str, peers: u32) {
    std::thread::spawn(|| {
        let (delivered, started) = (|| relays::DELIVERED.load(Ordering::Relaxed), Instant::now());
        while delivered() == 0 && started.elapsed() < LONGEST_START {
            std::thread::sleep(Duration::from_millis(10));
        }
        let (before, began) = (delivered(), Instant::now());
        std::thread::sleep(TIMED);
        println!("{}", (delivered() - before) as f64 / began.elapsed().as_secs_f64());
        std::process::exit(0);
    });
    match rival {
        "madsim" => relays::on_madsim(peers),
        "turmoil" => relays::on_turmoil(peers),
        "tokio" => relays::on_tokio(peers),
        _ => panic!("there is no rival {rival}"),
    }
}
