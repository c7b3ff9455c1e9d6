//! What a node needs of the operating system, besides its socket: a clock, signals and input.

use std::io::{self, BufReader, IsTerminal, Read};
use std::time::{Instant, SystemTime};

use tokio::sync::mpsc;

use super::lines;
use crate::actor::{Duration, Time};

/// Time since the Unix epoch, so that nodes on different machines can compare it. It is set once,
/// and so never runs backwards.
pub(super) struct Clock {
    set: Instant,
    read_then: Time,
}

impl Clock {
    pub fn new() -> Self {
        let since_epoch = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        Self { set: Instant::now(), read_then: Time::from_nanos(since_epoch.as_nanos() as u64) }
    }

    pub fn now(&self) -> Time {
        self.read_then + self.set.elapsed().into()
    }

    pub async fn sleep_until(&self, time: Time) {
        let span = (time - self.now()).min(Duration::from_mins(60));
        tokio::time::sleep(span.into()).await;
    }

    /// A number above that of any node that had this address before: the quarter seconds since
    /// 2025, which last until 2059. Call it once the address is ours. It waits for its quarter to begin.
    pub async fn begin_life(&self) -> u32 {
        const FIRST: Time = Time::from_nanos(Duration::from_secs(1_735_689_600).as_nanos());
        const QUARTER: Duration = Duration::from_millis(250);
        let life = (self.now() - FIRST).as_nanos() / QUARTER.as_nanos() + 1;
        self.sleep_until((FIRST + QUARTER * life).min(self.now() + QUARTER)).await;
        life as u32
    }
}

/// Gives an item for each SIGTERM or Ctrl-C from now on. Call it inside a tokio runtime.
pub(super) fn stop_signals() -> io::Result<mpsc::Receiver<()>> {
    let (stop, stops) = mpsc::channel(1);
    #[cfg(unix)]
    let signals = {
        use tokio::signal::unix::{SignalKind, signal};
        [signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?]
    };
    #[cfg(windows)]
    let signals = [tokio::signal::windows::ctrl_c()?];
    for mut signal in signals {
        let stop = stop.clone();
        tokio::spawn(async move { while signal.recv().await.is_some() && stop.send(()).await.is_ok() {} });
    }
    Ok(stops)
}

/// Keeps a terminal from stopping a background job that reads or writes it: a write then succeeds, and
/// a read fails. It holds for this thread, and for those that it starts from now on.
pub(crate) fn block_terminal_stops() -> io::Result<()> {
    #[cfg(unix)]
    {
        use nix::sys::signal::{SigSet, Signal};
        SigSet::from_iter([Signal::SIGTTIN, Signal::SIGTTOU]).thread_block()?;
    }
    Ok(())
}

/// Standard input. A background job waits for its terminal until `fg` hands that over.
struct Input;

impl Read for Input {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            match io::stdin().read(buffer) {
                // No signal says that a running job has come to the foreground.
                Err(_) if io::stdin().is_terminal() => std::thread::sleep(std::time::Duration::from_millis(200)),
                read => return read,
            }
        }
    }
}

/// Reads standard input on a thread that nobody waits for, since a read cannot be cancelled.
pub(super) fn input_lines() -> io::Result<mpsc::Receiver<Vec<u8>>> {
    let (sender, receiver) = mpsc::channel(1);
    std::thread::Builder::new().name("input".into()).spawn(move || {
        let mut input = BufReader::new(Input);
        while lines::read(&mut input).is_some_and(|line| sender.blocking_send(line).is_ok()) {}
    })?;
    Ok(receiver)
}
