//! Lines that a thread of their own writes, so that a reader who stalls does not stall the node.

use std::io;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use tokio::sync::watch;

/// What has yet to be written.
#[derive(Clone, Copy, Default)]
struct Backlog {
    lines: usize,
    bytes: usize,
    /// Lines that were dropped since the reader was last told so.
    dropped: u64,
}

#[derive(Clone)]
pub(crate) struct Output {
    lines: mpsc::Sender<String>,
    backlog: watch::Sender<Backlog>,
    most_bytes: usize,
}

impl Output {
    /// It is full while `most_bytes` wait for `write`. Once the reader has caught up, `notice` words
    /// how many lines were dropped.
    pub fn spawn(most_bytes: usize, write: fn(&str), notice: fn(u64) -> String) -> io::Result<Self> {
        let ((lines, queued), backlog) = (mpsc::channel::<String>(), watch::Sender::new(Backlog::default()));
        let output = Self { lines, backlog: backlog.clone(), most_bytes };
        std::thread::Builder::new().name("output".into()).spawn(move || {
            for line in queued {
                write(&line);
                let Backlog { lines, dropped, .. } = *backlog.borrow();
                let told = if lines == 1 { dropped } else { 0 };
                if told > 0 {
                    write(&notice(told));
                }
                backlog.send_modify(|it| {
                    *it = Backlog { lines: it.lines - 1, bytes: it.bytes - line.len(), dropped: it.dropped - told }
                });
            }
        })?;
        Ok(output)
    }

    /// Queues a line that must not be lost. The caller bounds these, by heeding [`is_full`](Self::is_full).
    pub fn push(&self, line: String) {
        self.backlog.send_modify(|it| (it.lines, it.bytes) = (it.lines + 1, it.bytes + line.len()));
        let _unless_the_writer_panicked = self.lines.send(line);
    }

    /// Queues a line, or counts it as dropped.
    pub fn push_unless_full(&self, line: String) {
        if self.is_full() { self.backlog.send_modify(|it| it.dropped += 1) } else { self.push(line) }
    }

    pub fn is_full(&self) -> bool {
        self.backlog.borrow().bytes >= self.most_bytes
    }

    pub(super) async fn until_not_full(&self) {
        _ = self.backlog.subscribe().wait_for(|it| it.bytes < self.most_bytes).await;
    }

    pub(super) async fn until_written(&self) {
        _ = self.backlog.subscribe().wait_for(|it| it.lines == 0).await;
    }

    /// Blocks until all is written, for at most `patience`, and gives the number of lines that are not.
    pub fn flush(&self, patience: Duration) -> usize {
        let began = Instant::now();
        loop {
            let unwritten = self.backlog.borrow().lines;
            if unwritten == 0 || began.elapsed() >= patience {
                return unwritten;
            }
            std::thread::sleep(Duration::from_millis(1));
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Mutex;

    use super::*;

    #[test]
    fn a_reader_that_stalls_loses_only_what_may_be_dropped_and_is_told_how_much() {
        static READ: Mutex<Vec<String>> = Mutex::new(Vec::new());
        let stall = READ.lock().unwrap();
        let output =
            Output::spawn(6, |line| READ.lock().unwrap().push(line.into()), |it| format!("{it} dropped")).unwrap();
        ["one", "two", "three", "four"].into_iter().for_each(|line| output.push_unless_full(line.into()));
        output.push("reply".into());
        assert_eq!(output.flush(Duration::ZERO), 3);
        drop(stall);
        assert_eq!(output.flush(Duration::from_secs(90)), 0);
        assert_eq!(*READ.lock().unwrap(), ["one", "two", "reply", "2 dropped"]);
    }
}
