//! `peerlab node`, in processes of its own on loopback.
#![cfg(unix)]

mod bad_input;
mod disk;
mod fuzz;
mod leaving;
mod mock;
mod output;
mod process;
mod secret;
mod world;

use std::io::Write;
use std::net::UdpSocket;
use std::time::Duration;

use self::mock::Mock;
use self::process::{Node, silent_socket, wait_until};
use serde_json::json;

/// The bytes of a piece before its payload.
const HEADER: usize = 12;
const QUICK_DETECTOR: &str = "--set detector.interval=300ms --set detector.timeout=1500ms";

fn ring(arguments: &str, size: usize) -> Vec<Node> {
    let first = Node::join(arguments);
    let mut nodes: Vec<Node> =
        (1..size).map(|_| Node::start(&format!("{arguments} --contact {}", first.address))).collect();
    nodes.iter_mut().for_each(|node| drop(node.event("joined")));
    nodes.push(first);
    let mut keyed: Vec<_> = nodes.into_iter().map(|mut node| (node.status()["keys"][0].as_u64(), node)).collect();
    keyed.sort_by_key(|&(key, _)| key);
    let mut nodes: Vec<Node> = keyed.into_iter().map(|(_, node)| node).collect();
    wait_until("the ring is whole", || is_whole(&mut nodes));
    nodes
}

/// Whether each node links to both of its neighbours, given the nodes in the order of their keys.
fn is_whole(nodes: &mut [Node]) -> bool {
    (0..nodes.len()).all(|place| {
        let next = (place + 1) % nodes.len();
        let [own, other] = [place, next].map(|place| nodes[place].address.clone());
        nodes[place].links_to(&other) && nodes[next].links_to(&own)
    })
}

fn put(node: &mut Node, key: &str, value: &str) {
    let reply = node.ask(json!({ "op": "put", "key": key, "value": value }));
    assert_eq!(reply["outcome"], "answered", "{reply}");
}

#[test]
fn twenty_nodes_keep_every_key_while_five_neighbours_are_killed_in_turn() {
    const KEYS: usize = 200;
    const TIME_TO_COPY: Duration = Duration::from_secs(4);
    let mut nodes = ring(&format!("--protocol chord {QUICK_DETECTOR}"), 20);
    for key in 0..KEYS {
        put(&mut nodes[key % 20], &format!("key {key}"), &format!("value {key}"));
    }
    let mut ports = Vec::new();
    // A value has three copies, on neighbours. Only repair can save it from five deaths in a row.
    for _ in 0..5 {
        ports.push(nodes.remove(0).kill());
        wait_until("the ring has closed", || is_whole(&mut nodes));
        std::thread::sleep(TIME_TO_COPY);
    }
    for key in 0..KEYS {
        nodes[key % 15].write(json!({ "op": "get", "key": format!("key {key}"), "id": key }).to_string());
    }
    for key in 0..KEYS {
        let reply = nodes[key % 15].reply();
        assert_eq!(reply["value"], format!("value {}", reply["id"]), "{reply}");
    }
}

#[test]
fn sigterm_and_ctrl_c_make_a_node_hand_over_its_values_and_leave() {
    for signal in ["TERM", "INT"] {
        // With one copy of each value, only a graceful leave can keep them all.
        let mut nodes = ring("--protocol chord --set protocol.replicas=1", 2);
        let keys = (0..16).map(|sixteenth: u64| sixteenth << 60).chain(nodes[1].status()["keys"][0].as_u64());
        let keys: Vec<u64> = keys.collect();
        for key in &keys {
            assert_eq!(nodes[0].ask(json!({ "op": "put", "key": key, "value": "kept" }))["outcome"], "answered");
        }
        nodes[1].signal(signal);
        nodes[1].event("left");
        assert_eq!(nodes[1].end(), (Some(0), String::new()));
        let _port = UdpSocket::bind(&nodes[1].address);
        for key in &keys {
            assert_eq!(nodes[0].ask(json!({ "op": "get", "key": key }))["value"], "kept");
        }
    }
}

#[test]
fn a_value_of_a_mebibyte_crosses_between_nodes() {
    let mut nodes = ring("--protocol small-world --set protocol.replicas=1", 2);
    let (key, value) = (nodes[1].status()["keys"][0].clone(), "é✓\"\n.".repeat(1 << 17));
    assert_eq!(nodes[0].ask(json!({ "op": "put", "key": key, "value": value }))["peer"], nodes[1].address);
    assert!(nodes[0].ask(json!({ "op": "get", "key": key }))["value"] == value);
}

#[test]
fn heartbeats_show_a_higher_life_after_each_restart_at_the_same_address() {
    let (mut listen, mut lives) = ("0".to_owned(), Vec::new());
    for _ in 0..4 {
        let (node, mut mock) = Mock::contacted_by(&format!("--protocol chord --listen {listen}"));
        let heartbeat = std::iter::repeat_with(|| mock.receive()).find(|piece| piece[HEADER..].starts_with(&[1, 0]));
        lives.push(postcard::from_bytes::<u32>(&heartbeat.unwrap()[HEADER + 2..]).unwrap());
        listen = node.address.clone();
    }
    assert!(lives.is_sorted_by(|earlier, later| earlier < later), "{lives:?}");
}

#[test]
fn a_search_finds_content_over_an_overlay_that_a_host_server_builds() {
    let arguments = "--protocol flood --set overlay.kind=host-cache";
    let server = Node::start(&format!("{arguments} --as-server"));
    let mut nodes: Vec<Node> =
        (0..5).map(|_| Node::join(&format!("{arguments} --contact {}", server.address))).collect();
    let search = json!({ "op": "search", "key": nodes[4].status()["keys"][0], "timeout": "2s" });
    wait_until("the holder is found", || nodes[0].ask(search.clone())["peer"] == nodes[4].address);
}

#[test]
fn a_search_runs_on_neighbours_that_the_user_names() {
    let (sockets, addresses): (Vec<_>, Vec<_>) = (0..3).map(|_| silent_socket()).unzip();
    let start = |(node, socket): (usize, UdpSocket)| {
        let line = (0..3).filter(|&other| node.abs_diff(other) == 1);
        let neighbours: String = line.map(|other| format!(" --contact {}", addresses[other])).collect();
        drop(socket);
        Node::join(&format!("--scenario flood --listen {} {neighbours}", addresses[node]))
    };
    let mut nodes: Vec<Node> = sockets.into_iter().enumerate().map(start).collect();
    let search = json!({ "op": "search", "key": nodes[2].status()["keys"][0] });
    let reply = nodes[0].ask(search);
    assert_eq!((&reply["peer"], &reply["hops"]), (&json!(addresses[2]), &json!(2)), "{reply}");
}

#[test]
fn a_piped_script_is_answered_in_full_before_the_node_leaves() {
    let mut first = Node::join("--protocol shortcut-ring");
    assert!(first.address.starts_with("127.0.0.1:"), "a node listens on loopback unless told otherwise");
    put(&mut first, "colour", "green");
    first.close_input();
    let mut second = Node::start(&format!("--protocol shortcut-ring --contact {}", first.address));
    second.write(r#"{"op": "get", "key": "colour"}"#);
    second.write(r#"{"op": "get", "key": "shape"}"#);
    second.write(r#"{"op": "leave"}"#);
    second.close_input();
    let mut replies = [second.reply(), second.reply()];
    replies.sort_by_key(|reply| reply["key"].to_string());
    assert_eq!((&replies[0]["value"], &replies[1]["outcome"]), (&json!("green"), &json!("not_found")));
    second.event("left");
    assert_eq!(second.end().0, Some(0));
}

#[test]
fn gossipsub_nodes_spread_a_large_message_over_tcp_and_notice_who_goes() {
    const GOSSIPSUB: &str = "--protocol gossipsub --set protocol.heartbeat=100ms";
    let mut nodes = vec![Node::join(GOSSIPSUB)];
    for _ in 0..3 {
        let contact = nodes.last().unwrap().address.clone();
        nodes.push(Node::join(&format!("{GOSSIPSUB} --contact {contact}")));
        let (newcomer, [.., older, newer]) = (nodes.last().unwrap().address.clone(), &mut nodes[..]) else {
            unreachable!()
        };
        wait_until("each is in the other's mesh", || older.links_to(&newcomer) && newer.links_to(&contact));
    }
    // A stranger does a node no harm.
    std::net::TcpStream::connect(&nodes[1].address).unwrap().write_all(b"GET / HTTP/1.1\r\n\r\n").unwrap();
    assert_eq!(nodes[0].ask(json!({ "op": "publish", "key": 7, "size": 20_000_000 }))["outcome"], "answered");
    nodes[1..].iter_mut().for_each(|node| assert_eq!(node.event("accepted")["key"], 7));
    // What a leaver has sent still arrives.
    let mut leaver = nodes.pop().unwrap();
    leaver.write(format!("{}\n{}", json!({ "op": "publish", "key": 8, "size": 20_000_000 }), json!({ "op": "leave" })));
    assert_eq!(leaver.end().0, Some(0));
    nodes.iter_mut().for_each(|node| assert_eq!(node.event("accepted")["key"], 8));
    let killed = nodes.remove(0);
    let address = killed.address.clone();
    let _ports = (killed.kill(), std::net::TcpListener::bind(&address), std::net::TcpListener::bind(&leaver.address));
    wait_until("both are out of the meshes", || {
        nodes.iter_mut().all(|it| !it.links_to(&address) && !it.links_to(&leaver.address))
    });
}
