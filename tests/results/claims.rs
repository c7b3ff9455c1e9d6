use super::{Desk, TOKENS, assert_has, figure};
use crate::support::assert_near;

/// With no loss, each peer's token is sent once for every 10 ms, so all figures are known exactly.
const GRID: &str = r#"
[sweep]
seeds = 2
vary = { "population.peers" = [10, 20, 40], duration = ["1s", "2s", "4s"] }
metrics = { sent = "messages.sent", each = "sent / population.peers", squared = "sent ^ 2" }
"#;

fn judged(claim: &str) -> Desk {
    Desk::with(&format!("{TOKENS}{GRID}[[sweep.claim]]\nsays = \"it\"\n{claim}"))
}

#[test]
fn every_kind_of_measure_gives_its_closed_form() {
    let one = r#"at = { "population.peers" = 20, duration = "2s" }"#;
    let row = r#"at = { duration = "1s" }"#;
    let measures = [
        (format!("measure = {{ of = 'sent', {one} }}"), 4000.0),
        (format!("measure = {{ of = '-2 ^ 2 + 3 * (each - 100) / sqrt(4) - log2(8) - 1', {one} }}"), 142.0),
        (format!("measure = {{ of = 'sent', {one} }}\nover = {{ of = 'each', take = 'max' }}"), 10.0),
        (format!("measure = {{ of = 'sent', {one} }}\nminus = {{ of = 'sent', take = 'min' }}"), 3000.0),
        ("measure = { of = 'each', at = { duration = ['1s', '4s'] }, take = 'mean' }".into(), 250.0),
        (format!("measure = {{ of = 'sent', {row}, slope = 'population.peers' }}"), 100.0),
        (format!("measure = {{ of = 'squared', {row}, slope = 'peers.live', log = true }}"), 2.0),
        (format!("measure = {{ of = 'sent', {row}, when = {{ peers.live = 25 }} }}"), 2500.0),
        (format!("measure = {{ of = 'squared', {row}, when = {{ sent = 3000 }}, log = true }}"), 8e6),
        ("measure = { of = 'sent', when = { peers.live = 30 }, slope = 'duration' }".into(), 3000.0),
        ("measure = { of = 'sent', when = { each = 300 }, slope = 'peers.live' }".into(), 300.0),
    ];
    let claims = measures.iter().map(|(measure, _)| format!("{measure}\nmin = 0\n"));
    let desk = judged(&claims.collect::<Vec<_>>().join("[[sweep.claim]]\nsays = \"it\"\n"));
    desk.call("sweep s.toml --out out", 0);
    let rows = desk.rows("out/claims.csv");
    assert_eq!(rows.len(), measures.len());
    for (row, (_, expected)) in rows.iter().zip(measures) {
        assert_near(figure(row, "mean"), expected, 1e-6);
    }
}

#[test]
fn the_verdict_follows_the_interval() {
    let desk = Desk::with(TOKENS);
    let sweep = "sweep s.toml --set network.loss=0.25 --out out";
    desk.call(sweep, 0);
    let means = desk.rows("out/sweep.csv");
    let sent = means.iter().find(|row| row["metric"] == "messages.sent").unwrap();
    let (mean, high) = (figure(sent, "mean"), figure(sent, "ci_high"));
    let claim = |of: &str, rule: String| format!("[[sweep.claim]]\nsays = 'it'\nmeasure.of = '{of}'\n{rule}\n");
    let claims = [
        claim("messages.sent", format!("paper = {}\nwithin = 0.5", mean * 1.1)),
        claim("messages.sent", format!("min = {}", (mean + high) / 2.0)),
        claim("messages.sent", format!("min = {}", high + 0.01)),
        claim(&format!("ln(messages.sent - {mean})"), "max = 100".into()),
    ];
    desk.write("s.toml", &format!("{TOKENS}{}", claims.concat()));
    let call = desk.call(sweep, 0);
    assert_has(&call.err, "Runs to make: 0");
    assert_has(&call.out, "1 of 4 claims holds, 1 does not, 1 is unclear, 1 was not measured");
    let verdicts: Vec<String> = desk.rows("out/claims.csv").iter().map(|row| row["verdict"].clone()).collect();
    assert_eq!(verdicts, ["holds", "unclear", "does not hold", "not measured"]);
}

#[test]
fn a_claim_or_plot_that_cannot_be_worked_out_is_refused_at_its_line() {
    let fine = "measure = { of = 'sent', take = 'max' }";
    let plot = |keys: &str| format!("{fine}\nmin = 0\n[[sweep.plot]]\ntitle = 't'\n{keys}");
    for (claim, words) in [
        ("measure = { of = 'messages.snet', take = 'max' }\nmin = 0".into(), "did you mean `sent`?"),
        ("measure = { of = '(sent', take = 'max' }\nmin = 0".into(), "never closed"),
        ("measure = { of = 'sent each', take = 'max' }\nmin = 0".into(), "lacks one of"),
        ("measure.of = 'sent'\nmin = 0".into(), "9 combinations fit"),
        ("measure = { of = 'sent', at.duration = '3s' }\nmin = 0".into(), "never 3s; use one of: 1s, 2s, 4s"),
        ("measure = { of = 'sent', at.peers = 3 }\nmin = 0".into(), "does not vary `peers`"),
        ("measure = { of = 'sent', when.each = 3 }\nmin = 0".into(), "2 are free"),
        (fine.into(), "it cannot fail"),
        (format!("{fine}\nwithin = 0.1"), "a number in `paper`"),
        (plot("x = [1, 2]\ny = 'sent'"), "for each entry of `y`"),
        (plot("x = 'each'\ny = 'sent'\nalong = 'time'"), "does not vary `time`"),
    ] {
        let desk = judged(&claim);
        let err = desk.call("sweep s.toml --out out", 2).err;
        assert_has(&err, words);
        assert_has(&err, "s.toml:1");
        assert!(!desk.path("out").exists());
    }
}

#[test]
fn plots_draw_a_curve_for_each_free_value_and_the_papers_points() {
    let plots = r#"
        [[sweep.plot]]
        title = "by key"
        x = "population.peers"
        y = "sent"
        paper = [{ label = "Table 9", points = [[15, 1234]] }]
        [[sweep.plot]]
        title = "interpolated"
        x = "duration"
        y = "sent"
        when = { peers.live = 30 }
        [[sweep.plot]]
        title = "within a run"
        x = [7, 8]
        y = ["each", "sent"]
        at = { "population.peers" = 10, duration = "1s" }
    "#;
    let desk = Desk::with(&format!("{TOKENS}{GRID}{plots}"));
    desk.call("sweep s.toml --out out", 0);
    let page = desk.read("out/report.html");
    let charts: Vec<&str> = page.split("<figure").skip(1).collect();
    let curves: Vec<usize> = charts.iter().map(|chart| chart.matches("class=\"series").count()).collect();
    assert_eq!(curves, [4, 1, 1]);
    for (chart, mark) in [(0, "40: 16,000"), (0, "15: 1,234"), (1, "4: 12,000"), (2, "7: 100"), (2, "8: 1,000")] {
        assert_has(charts[chart], &format!("<title>{mark}"));
    }
}

#[test]
fn a_claim_holds_only_if_its_whole_interval_does_or_with_every_seed_its_worst_run() {
    let desk = Desk::with(TOKENS);
    let sweep = "sweep s.toml --set network.loss=0.25 --out out";
    desk.call(sweep, 0);
    let most = desk.rows("out/runs.csv").iter().map(|row| figure(row, "messages.sent")).fold(0.0, f64::max);
    let means = desk.rows("out/sweep.csv");
    let mean = figure(means.iter().find(|row| row["metric"] == "messages.sent").unwrap(), "mean");
    let claim = |(max, every_seed): (f64, bool)| {
        format!("[[sweep.claim]]\nsays = 'it'\nmeasure.of = 'messages.sent'\nmax = {max}\nevery_seed = {every_seed}\n")
    };
    let claims = [(mean + 0.01, false), (most, true), (most - 0.5, true), (1e9, false)].map(claim);
    desk.write("s.toml", &format!("{TOKENS}{}", claims.concat()));
    let verdicts = |out: &str| -> Vec<String> {
        desk.rows(&format!("{out}/claims.csv")).iter().map(|row| row["verdict"].clone()).collect()
    };
    assert_has(&desk.call(sweep, 0).out, " at worst;");
    assert_eq!(verdicts("out"), ["unclear", "holds", "does not hold", "holds"]);
    desk.call("sweep s.toml --seeds 1 --out one", 0);
    assert_eq!(verdicts("one")[3], "unclear");
}
