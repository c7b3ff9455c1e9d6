use std::fs;
use std::path::Path;

use serde_json::json;

use super::process::Node;
use super::put;
use crate::support::peerlab;

const DURABLE: &str = "--protocol chord --set protocol.durable=true";

fn refusal(protocol: &str, folder: &Path) -> String {
    let call = peerlab(folder.parent().unwrap(), &["node", "--protocol", protocol, "--disk", folder.to_str().unwrap()]);
    assert!(call.status == Some(2) && call.err.contains("--disk"), "{call:?}");
    call.err
}

#[test]
fn what_a_node_has_confirmed_survives_its_kill() {
    let folder = tempfile::tempdir().unwrap();
    let arguments = format!("{DURABLE} --disk {}/new/disk", folder.path().display());
    let mut node = Node::join(&arguments);
    for (key, value) in [("colour", "red"), ("shape", "round"), ("colour", "green")] {
        put(&mut node, key, value);
    }
    let _port = node.kill();
    let disk = folder.path().join("new/disk");
    fs::write(disk.join("key-0000000000000001"), "a user's, which is not even read").unwrap();
    fs::write(disk.join("key-0000000000000002.disk"), "damaged").unwrap();
    let mut node = Node::join(&arguments);
    for (key, value) in [("colour", "green"), ("shape", "round")] {
        assert_eq!(node.ask(json!({ "op": "get", "key": key }))["value"], value);
    }
    node.write(json!({ "op": "leave" }).to_string());
    let (status, warnings) = node.end();
    assert!(status == Some(0) && warnings.contains("the node's disk still has them"), "{warnings}");
    assert!(warnings.contains("key-0000000000000002 is damaged") && !warnings.contains("0001"), "{warnings}");
}

#[test]
fn a_folder_that_is_in_use_or_somebody_elses_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let [disk, mine] = ["disk", "mine"].map(|name| folder.path().join(name));
    let node = Node::join(&format!("{DURABLE} --disk {}", disk.display()));
    assert!(refusal("chord", &disk).contains("another node is using it"));
    drop(node);
    assert!(refusal("small-world", &disk).contains("the disk of a \"chord\" node"));
    fs::create_dir(&mine).unwrap();
    fs::write(mine.join("notes"), "mine").unwrap();
    assert!(refusal("chord", &mine).contains("files that no node wrote"));
    assert!(refusal("chord", &mine.join("notes")).contains("it is a file"));
    assert_eq!(fs::read_dir(&mine).unwrap().count(), 1);
}

#[test]
fn a_node_that_cannot_write_confirms_nothing_and_one_without_a_folder_warns() {
    let folder = tempfile::tempdir().unwrap();
    let mut node = Node::join(&format!("{DURABLE} --disk {}/disk", folder.path().display()));
    fs::remove_dir_all(folder.path().join("disk")).unwrap();
    node.write(json!({ "op": "put", "key": 1, "value": "lost" }).to_string());
    let (status, errors) = node.end();
    assert!(status == Some(2) && errors.contains("key-0000000000000001.disk cannot be written"), "{errors}");

    let mut node = Node::join(DURABLE);
    put(&mut node, "colour", "red");
    node.write(json!({ "op": "leave" }).to_string());
    assert_eq!(node.end().1.matches("give it a folder with --disk").count(), 1);

    let mut node = Node::join(&format!("--protocol chord --disk {}/unused", folder.path().display()));
    node.write(json!({ "op": "leave" }).to_string());
    assert!(node.end().1.contains("--set protocol.durable=true"));
}
