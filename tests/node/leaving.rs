//! What becomes of the keys of a node that leaves.

use serde_json::json;

use super::process::Node;
use super::ring;

const ONE_COPY: &str = "--protocol chord --set protocol.replicas=1";

/// Stores `value` under keys that this node owns.
fn fill(node: &mut Node, keys: u64, value: &str) -> Vec<u64> {
    let place = node.status()["keys"][0].as_u64().unwrap();
    let keys: Vec<u64> = (place + 1 - keys..=place).collect();
    for key in &keys {
        assert_eq!(node.ask(json!({ "op": "put", "key": key, "value": value }))["peer"], node.address);
    }
    keys
}

#[test]
fn a_leave_hands_over_more_than_the_queue_of_datagrams_takes() {
    let mut nodes = ring(ONE_COPY, 2);
    let value = "v".repeat(1_000_000);
    let keys = fill(&mut nodes[1], 30, &value);
    nodes[1].signal("TERM");
    let left = nodes[1].event("left");
    assert!(left["not_handed_over"].is_null() && left["unsent"]["overflow"] == 0, "{left}");
    assert_eq!(nodes[1].end().0, Some(0));
    let _port = std::net::UdpSocket::bind(&nodes[1].address);
    for key in keys {
        assert!(nodes[0].ask(json!({ "op": "get", "key": key }))["value"] == value, "{key} is lost");
    }
}

#[test]
fn a_leave_names_the_keys_that_nobody_took_and_fails() {
    let mut alone = Node::join(ONE_COPY);
    let mut nodes = ring(&format!("{ONE_COPY} --set protocol.upkeep.reply_timeout=100ms"), 2);
    let _port = nodes.remove(0).kill();
    for node in [&mut alone, &mut nodes[0]] {
        let keys = fill(node, 3, "lost");
        node.signal("TERM");
        assert_eq!(node.event("left")["not_handed_over"], json!(keys));
        let (status, errors) = node.end();
        assert!(status == Some(1) && errors.contains(&format!("3 keys ({}, ", keys[0])), "{errors}");
    }
}
