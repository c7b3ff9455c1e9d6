//! A `peerlab node` process, as its user sees it.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::UdpSocket;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{Receiver, sync_channel};
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::support;

/// No wait in these tests should come near this, even on a crowded machine.
pub const LIMIT: Duration = Duration::from_secs(90);

pub struct Node {
    child: Child,
    lines: Receiver<String>,
    pub address: String,
}

impl Node {
    /// Starts a node with these arguments, and waits until it listens.
    pub fn start(arguments: &str) -> Self {
        Self::spawn(&mut command(arguments), false)
    }

    /// Starts a command that runs a node. With `reads_lazily`, its output is read only when a line is asked for.
    pub fn spawn(command: &mut Command, reads_lazily: bool) -> Self {
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let mut output = BufReader::new(child.stdout.take().unwrap()).lines().map_while(Result::ok);
        let (sender, lines) = sync_channel(if reads_lazily { 0 } else { 10_000 });
        std::thread::spawn(move || output.try_for_each(|line| sender.send(line)));
        let mut node = Self { child, lines, address: String::new() };
        node.address = node.event("listening")["address"].as_str().unwrap().to_owned();
        node
    }

    /// Starts a node, and waits until it has joined.
    pub fn join(arguments: &str) -> Self {
        let mut node = Self::start(arguments);
        node.event("joined");
        node
    }

    pub fn write(&mut self, line: impl AsRef<[u8]>) {
        self.child.stdin.as_mut().unwrap().write_all(&[line.as_ref(), b"\n"].concat()).unwrap();
    }

    pub fn close_input(&mut self) {
        self.child.stdin = None;
    }

    fn next(&mut self, is_wanted: impl Fn(&Value) -> bool) -> Value {
        loop {
            let Ok(line) = self.lines.recv_timeout(LIMIT) else {
                let _gone_already = self.child.kill();
                panic!("the node said no more: {:?}", self.end());
            };
            let line = serde_json::from_str(&line).expect("every line is JSON");
            if is_wanted(&line) {
                return line;
            }
        }
    }

    pub fn event(&mut self, name: &str) -> Value {
        self.next(|line| line["event"] == name)
    }

    pub fn reply(&mut self) -> Value {
        self.next(|line| line["event"].is_null())
    }

    pub fn ask(&mut self, question: Value) -> Value {
        self.write(question.to_string());
        self.reply()
    }

    pub fn status(&mut self) -> Value {
        self.ask(json!({ "op": "status" }))
    }

    pub fn links_to(&mut self, address: &str) -> bool {
        self.status()["links"].as_array().unwrap().contains(&address.into())
    }

    pub fn signal(&self, name: &str) {
        let command = format!("kill -{name} {}", self.child.id());
        assert!(Command::new("sh").args(["-c", &command]).status().unwrap().success());
    }

    /// Waits for the end, and returns the exit status and standard error.
    pub fn end(&mut self) -> (Option<i32>, String) {
        wait_until("the node ends", || self.child.try_wait().unwrap().is_some());
        let mut errors = String::new();
        self.child.stderr.take().unwrap().read_to_string(&mut errors).unwrap();
        (self.child.wait().unwrap().code(), errors)
    }

    /// Sends SIGKILL. The socket returned keeps the port, so that no stranger gets what is still sent there.
    pub fn kill(mut self) -> UdpSocket {
        self.child.kill().unwrap();
        self.child.wait().unwrap();
        UdpSocket::bind(&self.address).unwrap()
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        let _gone_already = (self.child.kill(), self.child.wait());
    }
}

pub fn command(arguments: &str) -> Command {
    let arguments: Vec<&str> = ["node"].into_iter().chain(arguments.split_whitespace()).collect();
    support::command(Path::new("."), &arguments)
}

#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    let began = Instant::now();
    while !holds() {
        assert!(began.elapsed() < LIMIT, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// A socket that nobody serves, and its address.
pub fn silent_socket() -> (UdpSocket, String) {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.set_read_timeout(Some(LIMIT)).unwrap();
    let address = socket.local_addr().unwrap().to_string();
    (socket, address)
}
