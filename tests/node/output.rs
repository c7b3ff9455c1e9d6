//! A node whose streams are not read, or belong to a terminal.

use serde_json::json;

use super::process::{Node, command};
use super::put;

/// A node that holds a value of 1 MiB, and owes more copies of it than its pipe and its backlog take.
fn node_with_unread_replies(gets: usize) -> Node {
    let mut node = Node::spawn(&mut command("--protocol chord"), true);
    put(&mut node, "large", &"v".repeat(1 << 20));
    (0..gets).for_each(|id| node.write(json!({ "op": "get", "key": "large", "id": id }).to_string()));
    node
}

#[test]
fn a_node_whose_output_is_not_read_serves_others_and_obeys_a_signal() {
    let mut unread = node_with_unread_replies(12);
    let mut other = Node::join(&format!("--protocol chord --contact {}", unread.address));
    put(&mut other, "colour", "green");
    unread.signal("TERM");
    let (status, errors) = unread.end();
    assert!(status == Some(0) && errors.contains("standard output is not being read"), "{errors}");
}

#[test]
fn a_reader_that_comes_late_gets_every_reply() {
    let mut unread = node_with_unread_replies(12);
    let _other = Node::join(&format!("--protocol chord --contact {}", unread.address));
    unread.write(r#"{"op": "leave"}"#);
    let mut ids: Vec<_> = (0..12).map(|_| unread.reply()["id"].as_u64().unwrap()).collect();
    ids.sort_unstable();
    assert_eq!(ids, Vec::from_iter(0..12));
    unread.event("left");
}

#[test]
fn a_node_whose_log_is_not_read_serves_on_and_obeys_a_signal() {
    let mut node = Node::join("--protocol chord --log trace");
    // Each has a line in the log, and together they are more than a pipe takes.
    for key in 0..2000 {
        assert_eq!(node.ask(json!({ "op": "lookup", "key": key }))["outcome"], "answered");
    }
    node.signal("TERM");
    let (status, log) = node.end();
    assert!(status == Some(0) && log.len() > 30_000, "{status:?} after {} bytes", log.len());
}

#[test]
#[cfg(target_os = "linux")]
fn a_background_job_serves_and_takes_its_input_after_fg() {
    // `script` gives the shell a terminal, which stops background jobs that read or write it.
    const SHELL: &str = r#"stty tostop -echo; set -m
        "$PEERLAB" node --protocol chord &
        trap 'kill -9 $!' HUP TERM
        read go; fg >/dev/null"#;
    let mut script = std::process::Command::new("script");
    script.envs(crate::support::HOME);
    script.args(["-qec", SHELL, "/dev/null"]).env("SHELL", "/bin/sh").env("PEERLAB", env!("CARGO_BIN_EXE_peerlab"));
    let mut job = Node::spawn(script.env_remove("RUST_LOG"), false);
    let mut other = Node::join(&format!("--protocol chord --contact {}", job.address));
    put(&mut other, "colour", "green");
    job.write("go");
    assert_eq!(job.ask(json!({ "op": "get", "key": "colour" }))["value"], "green");
    job.write(r#"{"op": "leave"}"#);
    assert_eq!(job.end().0, Some(0));
}
