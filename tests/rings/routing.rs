//! Hops and links, against an independent graph-level model and closed forms.

use peerlab::Outcome;

use super::{KINDS, hops, ring, run_soundly, success, workload};
use crate::support::{assert_near, load, number, run, with};

const POWER_4: &str = "protocol.keys={ kind = 'power', exponent = 4 }";

fn lookups(kind: &str, peers: usize, overrides: &[&str]) -> Outcome {
    let tables = workload("lookup", "7m", "9m", 2000) + "timeout = '3m'\n[detector]\nkind = 'ideal'";
    let outcome = run_soundly(&with(ring(kind, peers, &tables), overrides));
    assert_eq!(success(&outcome, "lookup"), 1.0);
    outcome
}

/// Compares the hops after 0, 2, 10, 50 and 200 lookups a peer with as many as `model` gives.
fn assert_follows_model(peers: usize, overrides: &[&str], model: &[f64]) {
    let windows = [(0.0, 0.3), (1.5, 2.5), (9.0, 11.0), (48.0, 52.0), (198.0, 202.0)];
    let mut tables = "[detector]\nkind = 'ideal'\n".to_owned();
    let mut done = 0.0;
    for (stage, &(from, until)) in windows[..model.len()].iter().enumerate() {
        for (name, from, until) in [("lead", done, from), ("stage", from, until)] {
            if until > from {
                let at = |each: f64| format!("{}s", 90.0 + each * 2.5);
                tables += &workload("lookup", &at(from), &at(until), ((until - from) * peers as f64) as usize);
                tables += &format!("name = '{name}-{stage}'\ntimeout = '2m'\n");
            }
        }
        done = until;
    }
    let scenario = with(ring("shortcut-ring", peers, &tables), &["protocol.key_space=10000"]);
    let outcome = run_soundly(&with(scenario, overrides));
    for (stage, &expected) in model.iter().enumerate() {
        assert_near(hops(&outcome, &format!("stage-{stage}")), expected, expected / 10.0);
    }
}

const FLOOR: &[&str] = &["protocol.floor=8"];
const TWO_WAY: &[&str] = &["protocol.floor=8", "protocol.two_way=true"];

#[test]
fn result_6_shortens_routes_as_in_the_model() {
    assert_follows_model(1000, &[], &[27.5, 21.9, 19.6]);
    assert_follows_model(1000, TWO_WAY, &[20.1, 16.3, 13.7]);
}

#[test]
#[ignore = "takes minutes"]
fn full_size_ring_follows_the_model_to_200_lookups_a_peer() {
    assert_follows_model(1000, &[], &[27.5, 21.9, 19.6, 21.3, 24.4]);
    assert_follows_model(1000, FLOOR, &[27.5, 22.0, 18.8, 18.2, 18.4]);
    assert_follows_model(1000, TWO_WAY, &[20.1, 16.3, 13.7, 13.3, 13.5]);
    assert_follows_model(3000, &[], &[48.0, 35.6, 28.0, 28.6, 32.6]);
    assert_follows_model(3000, FLOOR, &[48.0, 35.8, 27.7, 26.4, 26.3]);
}

#[test]
fn result_6_lengths_pass_a_test_against_one_over_d_that_uniform_ones_fail() {
    let long = ring("shortcut-ring", 128, &workload("lookup", "2m", "11m", 128 * 400));
    let long = with(long, &["protocol.key_space=400"]);
    let p_value = |overrides| number(&run(&with(long.clone(), overrides)), "protocol.harmonic_fit.p_value");
    assert!(p_value(&[]) > 0.01);
    assert!(p_value(&["protocol.shortcuts=uniform", "workload.0.count=1"]) < 1e-6);
}

#[test]
fn a_floor_keeps_shortcuts_long() {
    let long = ring("shortcut-ring", 200, &workload("lookup", "2m", "11m", 200 * 60));
    let shortest = |overrides| {
        let outcome = run(&with(long.clone(), overrides));
        (0..2).map(|octave| number(&outcome, &format!("protocol.shortcuts_by_octave.{octave}"))).sum::<f64>()
    };
    assert!(shortest(&[]) > 25.0);
    assert!(shortest(FLOOR) < 5.0);
}

#[test]
fn a_ring_without_shortcuts_takes_a_quarter_of_its_peers_in_hops() {
    let plain = ["protocol.shortcuts=uniform", "protocol.far=0"];
    let outcome = lookups("shortcut-ring", 100, &plain);
    assert_near(hops(&outcome, "lookup"), 25.0, 1.5);
    assert_eq!(number(&outcome, "protocol.routing_table.max"), 2.0, "spares are not routed over");
    let wide = lookups("shortcut-ring", 100, &[plain[0], plain[1], "protocol.near=5"]);
    assert_near(hops(&wide, "lookup"), 25.0 / 5.0 + 0.5, 0.6);
}

#[test]
fn harmonic_shortcuts_fill_the_long_octaves_evenly() {
    let outcome = lookups("shortcut-ring", 1024, &["protocol.shortcuts=harmonic", "protocol.refresh=3m"]);
    for octave in 2..9 {
        assert_near(number(&outcome, &format!("protocol.shortcuts_by_octave.{octave}")), 100.0, 35.0);
    }
}

#[test]
fn nested_shortcuts_are_few_and_halve_the_hops() {
    let outcome = lookups("shortcut-ring", 1000, &["protocol.shortcuts=nested", "protocol.refresh=10m"]);
    // 1,000 peers make arcs of 100, of 14 and of 4.
    assert_near(number(&outcome, "protocol.shortcut_length.count") / 1000.0, 3.0, 0.4);
    assert!(hops(&outcome, "lookup") < 27.5 / 2.0);
}

#[test]
fn each_of_several_keys_has_its_own_neighbours_and_shortcut() {
    let outcome = lookups("shortcut-ring", 200, &["protocol.keys_per_peer=4"]);
    assert_near(number(&outcome, "protocol.routing_table.mean"), 11.0, 1.0);
}

#[test]
fn caching_along_the_path_shortens_lookups_of_popular_keys() {
    let zipf = "workload.0.keys.kind=zipf";
    let cached = lookups("shortcut-ring", 300, &[zipf, "protocol.cache.entries=32"]);
    assert!(hops(&cached, "lookup") < 0.7 * hops(&lookups("shortcut-ring", 300, &[zipf]), "lookup"));
}

#[test]
fn cached_keys_with_links_of_their_own_shorten_lookups_of_other_keys() {
    for shortcuts in ["protocol.shortcuts=result-6", "protocol.shortcuts=harmonic"] {
        let with_cache = |members| {
            let cache = format!("protocol.cache={{ entries = 8, lifetime = '10m', members = {members} }}");
            hops(&lookups("shortcut-ring", 300, &[shortcuts, &cache]), "lookup")
        };
        assert!(with_cache(true) < 0.5 * with_cache(false), "{shortcuts}");
    }
}

#[test]
fn fixed_shortcuts_of_the_square_root_take_half_of_it_in_hops() {
    // A quarter of the ring in long steps, and a quarter of a long step in short ones.
    let outcome = lookups("shortcut-ring", 900, &["protocol.shortcuts=fixed", "protocol.refresh=3m"]);
    assert_near(hops(&outcome, "lookup"), 15.0, 1.5);
    assert_near(number(&outcome, "protocol.shortcut_length.mean"), 30.0, 1.0);
}

#[test]
fn freenets_rule_fills_a_cache_with_near_keys_unless_far_ones_are_let_in() {
    let with_chance = |chance| {
        let outcome = lookups("shortcut-ring", 100, &["protocol.shortcuts=freenet", "protocol.far=4", chance]);
        assert_eq!(number(&outcome, "protocol.routing_table.max"), 6.0);
        number(&outcome, "protocol.shortcut_length.p90")
    };
    assert!(with_chance("protocol.far_chance=0") <= 5.0 && with_chance("protocol.far_chance=1") > 15.0);
}

#[test]
fn chord_takes_half_of_log_n_hops_to_the_predecessor() {
    for (peers, half_log) in [(64, 3.0), (1024, 5.0)] {
        assert_near(hops(&lookups("chord", peers, &[]), "lookup") - 1.0, half_log, 0.3);
    }
}

/// Where the density is ignored, a few links into the crowded end decide much, so seeds differ widely.
fn assert_small_world_follows_model(peers: usize, [uniform, known, ignored]: [f64; 3], spread: f64) {
    let mean_hops = |overrides: &[&str], seeds: u32| {
        let of_seed = |seed| lookups("small-world", peers, &[overrides, &[&format!("seed={seed}")]].concat());
        (1..=seeds).map(|seed| hops(&of_seed(seed), "lookup")).sum::<f64>() / f64::from(seeds)
    };
    assert_near(mean_hops(&[], 1), uniform, uniform / 10.0);
    assert_near(mean_hops(&[POWER_4], 1), known, known / 10.0);
    assert_near(mean_hops(&[POWER_4, "protocol.density=ignored"], 4), ignored, ignored * spread);
}

#[test]
fn small_world_hops_are_those_of_the_model() {
    assert_small_world_follows_model(1024, [5.6, 5.7, 17.0], 0.1);
}

#[test]
#[ignore = "takes minutes"]
fn full_size_small_world_hops_are_those_of_the_model() {
    assert_small_world_follows_model(4096, [6.9, 6.9, 29.0], 0.1);
    // A known miss of the usual 10%: about 53 against 62. See docs/protocols/rings.md.
    assert_small_world_follows_model(16384, [8.1, 8.2, 62.0], 0.2);
}

fn assert_estimates_serve(peers: usize, keys: &str) {
    let estimated = lookups("small-world", peers, &[keys, "protocol.density=estimated"]);
    assert!(hops(&estimated, "lookup") <= 1.25 * hops(&lookups("small-world", peers, &[keys]), "lookup"));
    assert_near(number(&estimated, "protocol.estimated_peers.p50"), peers as f64, peers as f64 / 5.0);
}

#[test]
fn estimating_the_density_is_nearly_as_good_as_knowing_it() {
    assert_estimates_serve(400, POWER_4);
}

#[test]
#[ignore = "takes minutes"]
fn full_size_estimating_the_density_is_nearly_as_good_as_knowing_it() {
    assert_estimates_serve(4096, POWER_4);
}

#[test]
fn keys_can_follow_a_sample_from_a_file() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("keys.txt");
    let sample: String = (1..500).map(|step| format!("{}\n", (f64::from(step) / 500.0).powi(4))).collect();
    std::fs::write(&path, sample).unwrap();
    let keys = format!("protocol.keys={{ kind = 'file', path = '{}' }}", path.display());
    let hops_if = |density| hops(&lookups("small-world", 256, &[&keys, density]), "lookup");
    assert!(hops_if("protocol.density=known") < 5.0);
    assert!(hops_if("protocol.density=ignored") > 7.0);
}

#[test]
fn links_follow_a_density_that_changes_unless_it_is_ignored() {
    let after = |density| {
        let outcome = run_soundly(&load("small-world-shift", &["population.peers=200", density]));
        hops(&outcome, "after") / hops(&outcome, "before")
    };
    assert!(after("protocol.density=estimated") < 1.25);
    assert!(after("protocol.density=known") < 1.25);
    let ignored = run(&load("small-world-shift", &["population.peers=200", "protocol.density=ignored"]));
    assert!(hops(&ignored, "after") > 3.0 * hops(&ignored, "before"));
}

#[test]
fn the_number_of_long_links_can_be_constant() {
    let outcome = lookups("small-world", 256, &["protocol.links=2"]);
    assert_eq!(number(&outcome, "protocol.routing_table.max"), 4.0);
}

#[test]
fn a_lookup_on_a_ring_at_rest_costs_its_hops_and_one_answer() {
    for kind in KINDS {
        let outcome = lookups(kind, 100, &[]);
        assert_near(number(&outcome, "operations.lookup.messages.mean"), hops(&outcome, "lookup") + 1.0, 1e-9);
    }
}

#[test]
fn doubled_messages_do_not_multiply_along_a_route() {
    let outcome =
        lookups("shortcut-ring", 100, &["protocol.shortcuts=uniform", "protocol.far=0", "network.duplicate=0.5"]);
    assert_near(number(&outcome, "operations.lookup.messages.mean"), hops(&outcome, "lookup") + 1.0, 0.1);
}
