//! Logs on standard error, stamped with the virtual time and the peer.

use std::fmt;
use std::io::{self, Write};
use std::sync::OnceLock;

use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::time::FormatTime;
use tracing_subscriber::layer::SubscriberExt;

use crate::runtime::node::Output;
use crate::runtime::position;

static QUEUE: OnceLock<Output> = OnceLock::new();

/// From now on the log goes to `queue`, and no thread that logs waits for a reader.
pub(super) fn send_to(queue: &Output) {
    QUEUE.get_or_init(|| queue.clone());
}

/// It is given one whole line at a time.
struct Destination;

impl Write for Destination {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        match QUEUE.get() {
            Some(queue) => queue.push_unless_full(String::from_utf8_lossy(line).trim_end().into()),
            None => io::stderr().write_all(line)?,
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

struct Position;

impl FormatTime for Position {
    fn format_time(&self, out: &mut Writer<'_>) -> fmt::Result {
        let Some((at, peer)) = position() else { return write!(out, "{:27}", "") };
        let who = peer.map_or("observer".into(), |peer| format!("peer {peer}"));
        write!(out, "{:>13.6}s {who:<12}", at.since_start().as_secs_f64())
    }
}

/// A program that has set up its own logging keeps it.
pub(super) fn install(filter: Option<Targets>) {
    let from_environment = || std::env::var("RUST_LOG").ok().filter(|text| !text.is_empty())?.parse().ok();
    let filter = filter.or_else(from_environment).unwrap_or_else(|| Targets::new().with_default(Level::WARN));
    let lines = tracing_subscriber::fmt::layer().with_writer(|| Destination).with_timer(Position).with_target(false);
    let _already_set = tracing::subscriber::set_global_default(tracing_subscriber::registry().with(lines).with(filter));
}
