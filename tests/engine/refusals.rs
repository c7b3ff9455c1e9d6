//! Bad scenarios are refused before they run, with the place, the cause and a fix.

use peerlab::{Duration, Rng, Scenario};

use super::lab;

const GOOD: &str = "duration = '10m'\n[population]\npeers = 10\n[protocol]\nkind = 'probe'\n";

#[track_caller]
fn assert_refused(text: &str, parts: &[&str]) {
    let checked = Scenario::from_toml(text).and_then(|scenario| lab().check(&scenario));
    let error = checked.expect_err(text).to_string();
    assert!(parts.iter().all(|part| error.contains(part)), "{error:?} lacks some of {parts:?}");
}

/// `lines` follow the five good ones, so the first of them is line 6.
#[track_caller]
fn assert_addition_refused(lines: &str, parts: &[&str]) {
    assert_refused(&format!("{GOOD}{}", lines.replace("; ", "\n")), parts);
}

#[test]
fn a_misspelt_key_or_kind_is_pointed_at_with_the_nearest_right_one() {
    assert_addition_refused("[network]; los = 0.1", &["scenario:7:1: network.los", "did you mean `loss`"]);
    assert_addition_refused("[netwrok]", &[":6:1", "`network`"]);
    assert_addition_refused("pading = 3", &[":6:1: protocol.pading", "`padding`"]);
    assert_addition_refused(
        "[network]; latency = { kind = 'uniform', min = '1ms', mx = '2ms' }",
        &[":7:44: network.latency.mx", "`max`"],
    );
    assert_addition_refused("[network.latency]; kind = 'lognormal'", &[":7:1: network.latency.kind", "`log-normal`"]);
    assert_addition_refused("[[fault]]; at = '1s'; kind = 'crsh'", &[":8:1: fault.0.kind", "`crash`"]);
    assert_refused(&GOOD.replace("probe", "cord"), &[":5:1: protocol.kind", "`chord`"]);
}

#[test]
fn the_first_of_two_like_mistakes_is_the_one_pointed_at() {
    assert_addition_refused(
        "[network.latency]; kind = 'uniform'; min = 5; max = 5",
        &[":8:1: network.latency.min", "\"5ms\""],
    );
    assert_addition_refused(
        "[[workload]]; op = 'ping'; cont = 1; [[workload]]; op = 'ping'; cont = 1",
        &[":8:1: workload.0.cont"],
    );
    assert_addition_refused(
        "[[workload]]; op = 'ping'; count = 1; [[workload]]; count = 1",
        &[":9:1: workload.1", "`op` is missing"],
    );
}

#[test]
fn wrong_types_units_and_ranges_are_refused() {
    assert_refused(&GOOD.replace("10\n", "'ten'\n"), &[":3:1: population.peers", "a whole number"]);
    assert_refused(&GOOD.replace("10\n", "-1\n"), &[":3:1: population.peers", "0 or more"]);
    assert_refused(&GOOD.replace("10\n", "0\n"), &[":3:1", "1 or more"]);
    assert_refused(&GOOD.replace("'10m'", "600"), &[":1:1: duration", "no unit"]);
    assert_refused(&GOOD.replace("'10m'", "10m"), &[":1:", "in quotes"]);
    assert_refused(&GOOD.replace("10m", "10 parsecs"), &[":1:1: duration", "not a duration"]);
    assert_refused(&GOOD.replace("duration = '10m'", ""), &["`duration` is missing"]);
    assert_refused(&format!("format = 2\n{GOOD}"), &[":1:1: format", "newer"]);
    assert_addition_refused("[network]; loss = 5", &[":7:1: network.loss", "for 5%, write 0.05"]);
    assert_addition_refused("[network]; loss = nan", &[":7:1: network.loss", "finite"]);
    assert_addition_refused("[network]; bandwidth = '1000'", &[":7:1", "1Mbit/s"]);
    assert_addition_refused("[network.latency]; kind = 'uniform'; min = '9ms'; max = '2ms'", &[":8:1", "above max"]);
    assert_addition_refused("[workload]; op = 'ping'", &[":6:1", "[[workload]]"]);
}

#[test]
fn workloads_that_cannot_be_carried_out_are_refused() {
    assert_addition_refused(
        "[[workload]]; op = 'ping'; count = 1; until = '11m'",
        &[":9:1: workload.0.until", "past the end"],
    );
    assert_addition_refused("[[workload]]; op = 'search'; count = 1", &[":7:1", "no op \"search\"", "ping"]);
    assert_addition_refused("[[workload]]; op = 'ping'", &[":6:1", "count = "]);
    assert_addition_refused("[[workload]]; op = 'ping'; count = 1; rate = '1/s'", &[":9:1", "keep one"]);
    assert_addition_refused("[[workload]]; op = 'get'; count = 1", &[":6:1", "nothing has been put"]);
    assert_addition_refused(
        "[[workload]]; op = 'ping'; count = 1; [[workload]]; op = 'ping'; count = 1",
        &[":9:1", "`name`"],
    );
}

#[test]
fn expectations_that_cannot_be_judged_are_refused() {
    assert_addition_refused("[[expect]]; metric = 'peers.lve'; min = 1", &[":7:1: expect.0.metric", "`live`"]);
    assert_addition_refused("[[expect]]; metric = 'operations.ping.issued'; min = 1", &["no `ping` in `operations`"]);
    assert_addition_refused("[[expect]]; metric = 'protocol.log'; min = 1", &["`logs`"]);
    assert_addition_refused("[[expect]]; metric = 'load'; min = 1", &["not a number", "mean"]);
    assert_addition_refused("[[expect]]; metric = 'peers.live'", &["cannot fail"]);
}

#[test]
fn faults_that_make_no_sense_are_refused() {
    let fault = |keys: &str, parts: &[&str]| assert_addition_refused(&format!("[[fault]]; at = '2m'; {keys}"), parts);
    fault("kind = 'crash'; peers = [10]", &[":9:1: fault.0.peers", "no peer \"10\"", "0 to 9"]);
    fault("kind = 'crash'; count = 11", &[":9:1", "1 to 10"]);
    fault("kind = 'crash'", &[":6:1", "whom"]);
    fault("kind = 'crash'; share = 0.1; count = 1", &["keep one"]);
    fault("kind = 'crash'; share = 0.1; until = '3m'", &[":10:1", "restart_after"]);
    fault("kind = 'pause'; share = 0.1; until = '1m'", &[":10:1", "before it starts"]);
    fault("kind = 'partition'; groups = [0.5, 0.6]", &[":9:1", "add up to 1.1"]);
    fault("kind = 'partition'; groups = [[1], [1]]", &["twice"]);
}

#[test]
fn no_setting_is_accepted_and_ignored() {
    assert_addition_refused("[network]; queue = '1kB'", &[":7:1", "`bandwidth`"]);
    assert_addition_refused("[topology]; kind = 'power-law'", &[":6:1", "would ignore it"]);
    assert_addition_refused("[overlay]; kind = 'host-cache'", &[":6:1", "does not run on an overlay"]);
    assert_addition_refused(
        "[churn]; preset = 'kad'; arrivals = 'replace'; offline = { kind = 'exponential', mean = '1m' }",
        &[":9:1", "rejoin"],
    );
    assert_addition_refused("[detector]; kind = 'ideal'; interval = '1s'", &[":8:1", "no key `interval`"]);
    assert_refused(&GOOD.replace("peers = 10", "peers = 10\njoin_over = '1m'"), &[":4:1", "all start at 0"]);
    assert_refused(&format!("{}[detector]", GOOD.replace("probe", "relay")), &["would ignore [detector]"]);
}

#[test]
fn a_population_that_cannot_fit_is_refused_with_the_estimate() {
    assert_refused(&GOOD.replace("10\n", "9000000000\n"), &[":3:1", "estimated", "GiB", "limit"]);
}

#[test]
fn an_override_is_blamed_for_its_own_mistake() {
    let error = |key, value| {
        Scenario::from_toml(GOOD).unwrap().with(key, value).and_then(|it| lab().check(&it)).unwrap_err().to_string()
    };
    assert!(error("network.los", "0.1").starts_with("--set network.los=0.1: network.los: "));
    assert!(error("netwrok.loss", "0.1").starts_with("--set netwrok.loss=0.1: netwrok: "));
    assert!(error("duration.unit", "s").contains("a single value"));
    assert!(error("workload.3.count", "1").contains("pick one by number"));
}

#[test]
fn a_duration_reads_back_as_it_was_written() {
    let mut rng = Rng::new(1);
    for _ in 0..5000 {
        let grain = 10u64.pow(rng.below(12) as u32);
        let span = Duration::from_nanos((rng.bits() >> (3 + rng.below(61))) / grain * grain);
        assert_eq!(span.to_string().parse(), Ok(span));
    }
}

#[test]
fn damaged_scenarios_never_cause_a_panic() {
    let whole = format!(
        "{GOOD}[network]\nlatency = {{ kind = 'log-normal', median = '4ms', sigma = 0.5 }}\nbandwidth = '1Mbit/s'\n\
         [churn]\nsession = {{ kind = 'weibull', shape = 0.5, scale = '1h' }}\n[observe]\nevery = '30s'\n\
         [[workload]]\nop = 'ping'\nrate = '5/s'\n[[fault]]\nkind = 'partition'\nat = '1m'\ngroups = [0.5, 0.5]\n\
         [[expect]]\nmetric = 'peers.live'\nmin = 1\n"
    );
    let (mut rng, mut accepted) = (Rng::new(2), 0);
    for _ in 0..3000 {
        let mut text = whole.clone();
        let at = rng.index(text.len());
        let damage = rng.pick(&["", "0", "-", "9999999999999", "e308", ".", "é", "[", "'", "\n", "\u{1b}"]).unwrap();
        text.replace_range(at..(at + rng.index(3)).min(text.len()), damage);
        accepted += usize::from(Scenario::from_toml(&text).and_then(|scenario| lab().check(&scenario)).is_ok());
    }
    assert!((30..1500).contains(&accepted), "{accepted}");
}

#[test]
fn the_key_at_fault_is_named_wherever_it_stands_in_a_fault() {
    let sound = ["kind = 'loss'", "at = '1s'", "loss = 0.5", "until = '2s'", "count = 1"];
    for (key, mistake, words) in [
        ("kind", "kind = 'los'", "fault.0.kind: `los` is not one of the choices; did you mean `loss`?"),
        ("at", "at = 5", "fault.0.at: "),
        ("at", "", "`at` is missing"),
        ("loss", "loss = 7", "fault.0.loss: "),
        ("loss", "", "`loss` is missing"),
        ("until", "untill = '2s'", "fault.0.untill: there is no key `untill` here; did you mean `until`?"),
        ("count", "drift = 0.1", "fault.0.drift: there is no key `drift` here"),
    ] {
        let mut lines = sound.map(|line| if line.starts_with(key) { mistake } else { line });
        for _ in 0..lines.len() {
            lines.rotate_left(1);
            let text = format!(
                "duration = '5s'\npopulation.peers = 3\nprotocol.kind = 'relay'\n[[fault]]\n{}",
                lines.join("\n")
            );
            let refusal = crate::support::refusal(&crate::support::scenario(&text));
            assert!(refusal.contains(words), "{text}\n{refusal}");
        }
    }
}
