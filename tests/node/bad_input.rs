//! What a node does with bad datagrams, lines and arguments.

use std::path::Path;

use peerlab::Rng;
use serde_json::json;

use super::mock::{Mock, sample};
use super::process::{Node, silent_socket, wait_until};
use super::{HEADER, put};
use crate::support;

#[test]
fn bad_datagrams_are_counted_by_cause_in_bounded_memory_and_the_node_serves_on() {
    let [sample, other_protocol] = ["chord", "small-world"].map(sample);
    let (mut node, mut rng) = (Node::join("--protocol chord"), Rng::new(1));
    let mut mock = Mock::knocking_at(&node);
    put(&mut node, "colour", "green");

    let random = (0..40).map(|length| (0..length * 30).map(|_| rng.bits() as u8).collect()).collect();
    let cases: [(&str, Vec<Vec<u8>>); 6] = [
        ("foreign", random),
        ("damaged", (1..=HEADER).map(|length| mock.datagram(&sample[..length])).collect()),
        ("oversized", [1148, 9000].map(|length| mock.datagram(&vec![0; length])).into()),
        ("other_protocol", vec![mock.datagram(&other_protocol)]),
        ("other_version", vec![[b"PLAB\x01", &sample[..]].concat()]),
        ("undecodable", vec![mock.datagram(&[&sample[..HEADER], &[0, 0x7f]].concat())]),
    ];
    for (cause, datagrams) in cases {
        datagrams.iter().for_each(|datagram| assert_eq!(mock.socket.send(datagram).unwrap(), datagram.len()));
        wait_until(cause, || node.status()["rejected"][cause] == datagrams.len());
    }

    // The first pieces of messages of 3 MB each, whose other pieces never come.
    let (mut sent, mut most_held) = (0u32, 0);
    while sent < 20_000 {
        for message in sent..sent + 100 {
            mock.send(&[&sample[..4], &message.to_be_bytes(), &[0, 0, 10, 0], &[7; 1135]].concat());
        }
        sent += 100;
        wait_until("every piece is held or counted", || {
            let status = node.status();
            let held = status["pieces_held"].as_u64().unwrap();
            most_held = most_held.max(held);
            held + status["rejected"]["incomplete"].as_u64().unwrap() == u64::from(sent)
        });
    }
    assert!(most_held * 1135 <= 16 << 20, "{most_held} pieces were held");
    assert_eq!(node.ask(json!({ "op": "get", "key": "colour" }))["value"], "green");
}

#[test]
fn a_malformed_line_is_explained_and_the_node_serves_on() {
    let mut node = Node::join("--protocol chord");
    let long_value = json!({ "op": "put", "key": "k", "value": "v".repeat((1 << 20) + 1) }).to_string();
    let cases: [(&[u8], &str); 11] = [
        (b"get colour", "this is not JSON"),
        (b"{\"op\": \"\xff\"}", "this is not JSON"),
        (b"[1]", "not a JSON object"),
        (br#"{"key": "k"}"#, "`op` must name the operation"),
        (br#"{"op": "gett", "key": "k"}"#, "use one of: lookup, put, get, status, leave"),
        (br#"{"op": "get", "key": -1}"#, "get needs a `key`"),
        (br#"{"op": "put", "key": "k"}"#, "put needs a `value`"),
        (br#"{"op": "get", "key": "k", "value": "v"}"#, "get has no field \"value\""),
        (br#"{"op": "get", "key": "k", "timeout": 5}"#, "such as \"5s\""),
        (long_value.as_bytes(), "use at most 1048576"),
        (&vec![b'x'; 9 << 20], "longer than the limit"),
    ];
    for (number, (line, words)) in (1..).zip(cases) {
        node.write(line);
        let reply = node.reply();
        assert_eq!((&reply["outcome"], &reply["line"]), (&json!("refused"), &json!(number)));
        assert!(reply["error"].as_str().unwrap().contains(words), "{reply}");
    }
    put(&mut node, "colour", "green");
}

#[test]
fn a_contact_that_never_answers_is_named_and_open_operations_end() {
    let (_socket, address) = silent_socket();
    let (status, errors) = Node::start(&format!("--protocol chord --contact {address} --patience 1s")).end();
    assert_eq!(status, Some(2));
    assert!(errors.contains(&format!("no answer from {address} in 1s")), "{errors}");

    let (mut node, _mock) = Mock::contacted_by("--protocol chord");
    node.write(r#"{"op": "get", "key": "patient"}"#);
    assert_eq!(node.ask(json!({ "op": "get", "key": "hasty", "timeout": "50ms" }))["outcome"], "timed_out");
    node.signal("TERM");
    assert_eq!(node.reply()["outcome"], "abandoned");
}

#[test]
fn arguments_that_cannot_work_are_explained() {
    let (_socket, taken) = silent_socket();
    for (arguments, words) in [
        (&*format!("--protocol chord --listen {taken}"), "the port is in use"),
        ("--protocol chrod", "did you mean `chord`?"),
        ("--protocol relay", "address each other by number"),
        ("--protocol power-law-dht", "in a file for --scenario"),
        ("--protocol chord --listen 70000", "0 to 65535"),
        ("--protocol chord --as-server", "chord has no servers"),
        ("--protocol chord --capacity 3", "no capacities"),
        ("--protocol chord --set network.loss=0.1", "a node would ignore it"),
        ("--protocol chord --set detector.kind=ideal", "only an emulated network has an ideal detector"),
    ] {
        let arguments: Vec<&str> = ["node"].into_iter().chain(arguments.split(' ')).collect();
        let call = support::peerlab(Path::new("."), &arguments);
        assert!(call.status == Some(2) && call.err.contains(words) && call.out.is_empty(), "{call:?}");
    }
}
