//! The files of `tests/cases/files`, each with the facts that `cases.tsv` gives it.

use std::fs::read_to_string;

use serde_json::Value;

use super::{RELAY, check, on_graph, on_matrix, on_trace};
use crate::support::{number, refusal, result_file, run, scenario};

enum Fix {
    /// Add this setting, which the message spells out.
    Set(&'static str),
    /// The message has these words, and asks for another format, in which the file is this.
    Convert(&'static str, &'static str),
    /// The message has these words, and asks for this text to be replaced.
    Replace(&'static str, &'static str, &'static str),
}

/// The files that are refused. All others give their facts at once.
const FIXES: [(&str, Fix); 19] = [
    ("unit-ns.csv", Fix::Set("unit = \"ns\"")),
    ("unit-mid.csv", Fix::Set("unit = \"us\"")),
    ("time-col.csv", Fix::Set(r#"columns = { from = "source", to = "dest", value = "time" }"#)),
    ("lower-strict.txt", Fix::Set("format = \"triangle\"")),
    ("excel-serial.csv", Fix::Set("unit = \"d\"")),
    ("fixed-degree-adjacency.txt", Fix::Set("format = \"adjacency-list\"")),
    ("nbsp-adjacency.txt", Fix::Set("format = \"adjacency-list\"")),
    ("commas-in-names.txt", Fix::Set("format = \"ncol\"")),
    ("unit-in-corner.csv", Fix::Set("unit = \"us\"")),
    ("edge-like-counts.txt", Fix::Set("columns = { from = 1, to = 2 }")),
    ("length-not-end.csv", Fix::Set(r#"columns = { peer = "host", start = "begin", duration = "online_for" }"#)),
    ("counts-then-tabs.txt", Fix::Replace("put # before it", "5 4", "#5 4")),
    ("mtx-sizes-commented.txt", Fix::Replace("with no % before", "%3", "3")),
    ("churn-total-row.csv", Fix::Replace("is a row of totals; remove it", "Total,10,1500", "")),
    ("inet.txt", Fix::Convert("Inet's format", "0 1\n0 2\n2 3\n1 4\n")),
    ("metis-fmt.graph", Fix::Convert("METIS", "1 2\n1 3\n2 3\n3 4\n")),
    ("metis-isolated.graph", Fix::Convert("METIS", r#"{"1": [2, 3], "2": [3], "3": [4], "5": []}"#)),
    ("dot-brace-next-line.dot", Fix::Convert("Graphviz DOT", "a b\nb c\nc a\n")),
    ("topology.yaml", Fix::Convert("YAML", "ann bob\n")),
];

fn path(name: &str) -> String {
    format!("{}/tests/cases/files/{name}", env!("CARGO_MANIFEST_DIR"))
}

/// A scenario on the file `data`, whose last table is the one that names it.
fn on_data(role: &str, unit: &str) -> String {
    match role {
        "topology" => on_graph("data"),
        "latency" => on_matrix("data", "one-way").replace("'ms'", &format!("'{unit}'")),
        _ => on_trace("data"),
    }
}

/// The scenario and the file, after doing what the `message` says.
fn apply(fix: &Fix, message: &str, scenario: &str, data: &str) -> Result<(String, String), String> {
    let (words, scenario, data) = match *fix {
        Fix::Set(setting) => {
            let key = setting.split(' ').next().unwrap();
            let others = scenario.lines().filter(|line| !line.starts_with(key));
            (setting, others.chain([setting]).collect::<Vec<_>>().join("\n"), data.to_owned())
        }
        Fix::Convert(words, converted) => (words, scenario.to_owned(), converted.to_owned()),
        Fix::Replace(words, old, new) => (words, scenario.to_owned(), data.replace(old, new)),
    };
    if message.contains(words) { Ok((scenario, data)) } else { Err(format!("{words:?} is not in {message:?}")) }
}

fn hold(name: &str, role: &str, unit: &str, facts: &str, must: &str) -> Result<(), String> {
    let (mut scenario, mut data) = (on_data(role, unit), read_to_string(path(name)).unwrap());
    if let Some((_, fix)) = FIXES.iter().find(|(own, _)| *own == name) {
        let call = check(&scenario, &data, &[]);
        if call.status != Some(2) || !must.contains("refuse") {
            return Err(format!("it must be one of \"{must}\", and have a fix only if refused: {call:?}"));
        }
        (scenario, data) = apply(fix, &call.err, &scenario, &data)?;
    }
    let call = check(scenario, &data, &["--json"]);
    let found: Value = serde_json::from_str(&call.out).map_err(|_| call.err)?;
    let holds = |fact: &str| {
        let (key, right) = fact.split_once('=').unwrap();
        // A spreadsheet's serial date has five decimals, which is most of a second.
        found[role][key].as_f64().is_some_and(|own| (own / right.parse::<f64>().unwrap() - 1.0).abs() < 1e-4)
    };
    if facts.split(' ').all(holds) { Ok(()) } else { Err(format!("{facts} is not {found}")) }
}

#[test]
fn every_case_gives_its_facts_at_once_or_after_the_fix_in_its_message() {
    let table = read_to_string(path("cases.tsv")).unwrap();
    let failure = |line: &str| {
        let [name, role, unit, facts, must] = line.split('\t').collect::<Vec<_>>()[..] else { panic!("{line}") };
        hold(name, role, unit, facts, must).err().map(|cause| format!("{name}: {cause}"))
    };
    let failures: Vec<String> = table.lines().skip(1).filter_map(failure).collect();
    assert!(failures.is_empty(), "{}", failures.join("\n"));
    assert_eq!(table.lines().skip(1).count(), 52);
}

#[test]
fn the_order_of_a_list_of_latencies_does_not_change_the_run() {
    let [a, b] = ["order-a.csv", "order-b.csv"].map(|name| run(&scenario(&on_matrix(path(name), "one-way"))));
    assert!(number(&a, "messages.delivered") > 0.0);
    for file in ["peers.csv", "timeseries.csv"] {
        assert_eq!(result_file(&a, file), result_file(&b, file));
    }
    assert_eq!(a.summary()["messages"], b.summary()["messages"]);
}

#[test]
fn peers_at_the_one_site_of_a_graph_are_its_loop_apart() {
    let constant = format!("{RELAY}[network.latency]\nkind = 'constant'\ndelay = '25ms'");
    let [on_file, constant] = [on_matrix(path("one-site.gml"), "one-way"), constant].map(|text| run(&scenario(&text)));
    assert!(number(&on_file, "messages.delivered") > 0.0);
    assert_eq!(on_file.summary()["messages"], constant.summary()["messages"]);
}

#[test]
fn a_fault_can_name_a_peer_whose_label_has_an_entity() {
    let crash = |peer| {
        scenario(&format!(
            "{}[[fault]]\nkind = 'crash'\nat = '1s'\npeers = ['{peer}']\n",
            on_graph(path("gml-entity.gml"))
        ))
    };
    assert_eq!(number(&run(&crash("Zürich")), "peers.live"), 1.0);
    assert!(refusal(&crash("Z&uuml;rich")).contains("Z&uuml;rich"));
}
