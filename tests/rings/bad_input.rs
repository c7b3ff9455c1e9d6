//! Settings that are refused, each with its cause.

use super::ring;
use crate::support::{peerlab, refusal, with};

#[track_caller]
fn assert_refused(kind: &str, settings: &[&str], words: &str) {
    let overrides: Vec<String> = settings.iter().map(|setting| format!("protocol.{setting}")).collect();
    let overrides: Vec<&str> = overrides.iter().map(String::as_str).collect();
    let cause = refusal(&with(ring(kind, 100, ""), &overrides));
    assert!(cause.contains(words), "{cause}");
}

#[test]
fn more_peers_than_keys_ends_with_status_2() {
    let folder = tempfile::tempdir().unwrap();
    let call = peerlab(folder.path(), &["run", "shortcut-ring", "--set", "protocol.key_space=999"]);
    assert_eq!(call.status, Some(2));
    assert!(call.err.contains("1000 peers need 1000 distinct keys, but there are only 999"), "{call:?}");
    assert_refused("shortcut-ring", &["key_space=299", "keys_per_peer=3"], "use at least 300");
    assert_refused("shortcut-ring", &["key_space=0"], "use at least 100");
}

#[test]
fn a_density_that_is_not_one_is_refused() {
    let clusters = |list: &str| format!("keys={{ kind = 'clusters', clusters = [{list}] }}");
    for (keys, words) in [
        (clusters("{ from = 0.1, to = 0.2, share = 0.5 }"), "add up to 0.5"),
        (clusters(""), "add up to 0.0"),
        (clusters("{ from = 0.3, to = 0.2, share = 1 }"), "leaves no room for keys"),
        (clusters("{ from = 0.3, to = 1.5, share = 1 }"), "1.5 is out of range"),
        (clusters("{ from = 0, to = 1, share = 2 }, { from = 0, to = 1, share = -1 }"), "2 is out of range"),
        ("keys={ kind = 'power', exponent = 0 }".to_owned(), "0 is out of range"),
        ("keys={ kind = 'power', exponent = nan }".to_owned(), "exponent"),
        ("keys={ kind = 'uniform', exponent = 2 }".to_owned(), "exponent"),
        ("keys={ kind = 'file', path = 'no-such-keys.txt' }".to_owned(), "no-such-keys.txt"),
    ] {
        assert_refused("small-world", &[&keys], words);
    }
}

#[test]
fn a_sample_that_makes_no_density_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("keys.txt");
    for (sample, words) in [("0.2\n1.0\n", "has the key 1"), ("0.5\n0.5\n", "at least two different keys")] {
        std::fs::write(&path, sample).unwrap();
        assert_refused("small-world", &[&format!("keys={{ kind = 'file', path = '{}' }}", path.display())], words);
    }
}

#[test]
fn settings_that_contradict_each_other_are_refused() {
    assert_refused("shortcut-ring", &["refresh=5m"], "no effect on this kind of shortcuts");
    assert_refused("shortcut-ring", &["far=2"], "set shortcuts to \"uniform\"");
    assert_refused("shortcut-ring", &["shortcuts=nested", "floor=8"], "\"result-6\" or \"harmonic\"");
    assert_refused("small-world", &["density=estimated", "refresh=never"], "estimates only improve");
    assert_refused("small-world", &["density=estimated", "expected_peers=5"], "count each other");
    assert_refused("small-world", &["shift={ at = '1h', keys = { kind = 'uniform' } }"], "before the run ends");
    assert_refused("chord", &["replicas=5", "upkeep.spares=2"], "set upkeep.spares to 4 or more");
    assert_refused("chord", &["upkeep.every=1s", "upkeep.reply_timeout=2s"], "rounds would overlap");
}

#[test]
fn settings_out_of_range_are_refused() {
    for setting in ["replicas=0", "keys_per_peer=0", "floor=-1", "cache.entries=0", "upkeep.reply_timeout=0s"] {
        assert_refused("shortcut-ring", &[setting], "is out of range");
    }
    assert_refused("small-world", &["links=0"], "is out of range");
    assert_refused("chord", &["refresh=often"], "or \"never\"");
}

#[test]
fn settings_that_freenets_rule_would_ignore_or_that_need_it_are_refused() {
    assert_refused("shortcut-ring", &["far_chance=0.1"], "set shortcuts to \"freenet\"");
    assert_refused("shortcut-ring", &["shortcuts=freenet", "refresh=1m"], "has no effect");
    assert_refused("shortcut-ring", &["shortcuts=freenet", "cache.entries=4"], "the path's cache already");
}
