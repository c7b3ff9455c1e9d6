//! Nodes let in only their own.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;

use serde_json::json;

use super::mock::{CHANNEL, Mock, PREAMBLE, context, sample, seal};
use super::process::{Node, command, silent_socket, wait_until};
use crate::support;

#[track_caller]
fn await_counts(node: &mut Node, received: u64, forged: usize, replayed: u64) {
    wait_until("all is counted", || {
        let status = node.status();
        [&status["received"], &status["rejected"]["forged"], &status["rejected"]["replayed"]]
            == [&json!(received), &json!(forged), &json!(replayed)]
    });
}

#[test]
fn altered_redirected_and_replayed_datagrams_are_counted_and_ignored_even_after_a_restart() {
    let (piece, mut node) = (sample("chord"), Node::join("--protocol chord"));
    let mut mock = Mock::knocking_at(&node);
    let (genuine, withheld) = (mock.datagram(&piece), mock.datagram(&piece));
    assert!(!genuine.windows(piece.len()).any(|part| part == piece));
    for place in PREAMBLE.len()..genuine.len() {
        let mut altered = genuine.clone();
        altered[place] ^= 1;
        mock.socket.send(&altered).unwrap();
    }
    silent_socket().0.send_to(&genuine, &node.address).unwrap();
    let forged = genuine.len() - PREAMBLE.len() + 1;
    await_counts(&mut node, 0, forged, 0);
    (0..3).for_each(|_| assert_eq!(mock.socket.send(&genuine).unwrap(), genuine.len()));
    await_counts(&mut node, 1, forged, 2);

    let address = node.address.clone();
    drop(node.kill());
    let mut node = Node::join(&format!("--protocol chord --listen {address}"));
    [genuine, withheld].iter().for_each(|datagram| assert_eq!(mock.socket.send(datagram).unwrap(), datagram.len()));
    await_counts(&mut node, 0, 0, 2);
}

#[test]
fn a_replayed_or_altered_stream_is_counted_and_ended() {
    let (piece, mut node) = (sample("gossipsub"), Node::join("--protocol gossipsub"));
    let (_socket, me) = silent_socket();
    let (me, address) = (me.parse::<std::net::SocketAddr>().unwrap(), node.address.clone());
    let greet = || {
        let (mut stream, mut greeting) = (TcpStream::connect(&address).unwrap(), [0; 23]);
        stream.write_all(&[PREAMBLE, &me.port().to_be_bytes(), &CHANNEL].concat()).unwrap();
        stream.read_exact(&mut greeting).unwrap();
        (stream, [&context(me, address.parse().unwrap()), &greeting[7..]].concat())
    };
    let (mut first, context) = greet();
    let opening = seal(0, &context, &piece[..4]);
    first.write_all(&opening).unwrap();
    first.read_exact(&mut [0; 20]).unwrap();
    await_counts(&mut node, 0, 0, 0);

    let (mut second, _) = greet();
    second.write_all(&opening).unwrap();
    assert_eq!(second.read(&mut [0; 20]).unwrap(), 0);
    await_counts(&mut node, 0, 1, 0);
    // It is sealed well, but out of its turn.
    first.write_all(&seal(2, &context, &[0; 4])).unwrap();
    await_counts(&mut node, 0, 2, 0);
    let _closed_or_reset = first.read_to_end(&mut Vec::new());
}

#[test]
fn a_node_with_another_secret_is_told_so_and_a_copy_saved_on_windows_is_the_same_secret() {
    let folder = tempfile::tempdir().unwrap();
    let start = |arguments: &str| {
        let mut command = command(&format!("--protocol chord {arguments}"));
        Node::spawn(command.current_dir(&folder).envs(support::HOME.map(|(name, _)| (name, folder.path()))), false)
    };
    let mut first = start("");
    let (status, errors) = Node::start(&format!("--protocol chord --contact {} --patience 2s", first.address)).end();
    let words = format!("{} cannot read this node's traffic, so its secret may not be that in", first.address);
    assert!(status == Some(2) && errors.matches(&words).count() == 1, "{errors}");
    assert!(first.status()["rejected"]["forged"].as_u64() > Some(0) && first.status()["received"] == 0);

    let made = ["peerlab/secret", "Library/Application Support/peerlab/secret"].map(|it| folder.path().join(it));
    let made = made.iter().find(|path| path.exists()).unwrap();
    assert_eq!(made.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    let copy = folder.path().join("copy");
    std::fs::write(&copy, format!("\u{feff}{}\r\n", std::fs::read_to_string(made).unwrap().trim())).unwrap();
    std::fs::set_permissions(&copy, PermissionsExt::from_mode(0o644)).unwrap();
    let mut second = start(&format!("--secret copy --contact {}", first.address));
    second.event("joined");
    second.signal("TERM");
    assert!(second.end().1.contains("every user of this machine can read copy"));

    std::fs::write(folder.path().join("short"), "password\n").unwrap();
    for (file, words) in [("short", "short: a secret has at least 32 characters"), ("missing", "missing")] {
        let call = support::peerlab(folder.path(), &["node", "--protocol", "chord", "--secret", file]);
        assert!(call.status == Some(2) && call.err.contains(words), "{call:?}");
    }
}
