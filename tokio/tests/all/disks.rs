//! What a crash and a goodbye leave on a disk.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::Write;

use serde_json::json;
use tokio::signal::unix::{SignalKind, signal};

use crate::scripted::{results, run, scripts};

scripts! {
    writes: |peer| {
        if peer.life == 0 {
            let mut synced = File::create("synced")?;
            synced.write_all(b"old").and(synced.sync_all()).and(synced.write_all(b"new"))?;
            fs::write("draft", "abc").and(fs::rename("draft", "renamed"))?;
        }
        ["synced", "renamed"].map(|name| fs::read_to_string(name).ok())
    };
    says_goodbye: |peer| {
        if peer.life == 0 {
            let _farewell = Farewell;
            signal(SignalKind::terminate())?.recv().await;
        }
        fs::exists("farewell")?
    };
    takes_leave: |peer| {
        signal(SignalKind::terminate())?.recv().await;
        tokio::time::sleep(std::time::Duration::from_secs(peer.settings.argument.parse()?)).await;
        std::process::exit(0) as u8
    };
    lists: |_| {
        ["a", "b", "c"].into_iter().try_for_each(|name| fs::write(format!("/tmp/{name}"), ""))?;
        fs::read_dir("/tmp")?.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect::<String>()
    };
}

struct Farewell;

impl Drop for Farewell {
    fn drop(&mut self) {
        File::create("farewell").and_then(|file| file.sync_all()).unwrap();
    }
}

#[test]
fn a_crash_keeps_what_was_synced_and_any_part_of_the_rest() {
    let crash = ("fault", "[{ kind = 'crash', restart_after = '1s', at = '3s', share = 1.0 }]");
    let found = results("writes", &[("population.peers", "600"), crash]);
    let seen = |file: usize| found.as_array().unwrap().iter().map(|it| it[file].as_str()).collect::<BTreeSet<_>>();
    assert_eq!(seen(0), ["old", "oldn", "oldne", "oldnew"].map(Some).into());
    assert_eq!(seen(1), [None, Some(""), Some("a"), Some("ab"), Some("abc")].into());
}

#[test]
fn a_leaver_gets_sigterm_and_a_crash_runs_no_destructor() {
    let mut net = peerlab::Testbed::<peerlab_tokio::Node<crate::scripted::Scripted>>::builder(2)
        .set("protocol.script", "says_goodbye")
        .build();
    net.leave(0);
    net.crash(1);
    net.run_for(peerlab::Duration::from_secs(1));
    net.restart(0);
    net.restart(1);
    assert_eq!([0, 1].map(|peer| net.read(peer, crate::scripted::result_of)), [json!(true), json!(false)]);
}

#[test]
fn a_leaver_may_exit_and_is_killed_if_it_takes_too_long() {
    let killed = |seconds| {
        let leave = ("fault", "[{ kind = 'leave', at = '10s', peers = [0] }]");
        run("takes_leave", &[("protocol.argument", seconds), leave]).unwrap().metric("protocol.killed_while_leaving")
    };
    assert_eq!(["'29'", "'31'"].map(killed), [0.0, 1.0].map(Some));
}

#[test]
fn a_folder_is_listed_in_any_order() {
    let orders = results("lists", &[("population.peers", "60")]);
    assert_eq!(orders.as_array().unwrap().iter().map(ToString::to_string).collect::<BTreeSet<_>>().len(), 6);
}
