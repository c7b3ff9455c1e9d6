//! Users' files, as the command line shows them.

mod cases;
mod row_order;

use std::path::Path;

use crate::support::{Call, peerlab, real_data};
use serde_json::{Value, json};

const FLOOD: &str = "duration = '1m'\n[protocol]\nkind = 'flood'\n";
const RELAY: &str = "duration = '1m'\n[population]\npeers = 10\n[protocol]\nkind = 'relay'\n";

fn on_graph(path: impl AsRef<Path>) -> String {
    format!("{FLOOD}[topology]\nkind = 'file'\npath = '{}'\n", path.as_ref().display())
}

fn on_matrix(path: impl AsRef<Path>, values: &str) -> String {
    format!(
        "{RELAY}[network.latency]\nkind = 'matrix'\nunit = 'ms'\nvalues = '{values}'\npath = '{}'\n",
        path.as_ref().display()
    )
}

fn on_trace(path: impl AsRef<Path>) -> String {
    format!("duration = '1m'\n[protocol]\nkind = 'chord'\n[churn]\ntrace = '{}'\n", path.as_ref().display())
}

/// Checks a scenario that stands beside a file called `data`.
fn check(scenario: impl AsRef<[u8]>, data: &str, flags: &[&str]) -> Call {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("scenario.toml"), scenario).unwrap();
    std::fs::write(folder.path().join("data"), data).unwrap();
    peerlab(folder.path(), &[&["check", "scenario.toml"], flags].concat())
}

#[track_caller]
fn understood(scenario: impl AsRef<[u8]>, data: &str) -> Value {
    let call = check(scenario, data, &["--json"]);
    assert_eq!(call.status, Some(0), "{call:?}");
    serde_json::from_str(&call.out).unwrap()
}

#[track_caller]
fn assert_includes(found: &Value, expected: &Value) {
    for (key, value) in expected.as_object().unwrap() {
        assert_eq!(&found[key], value, "{key} of {found}");
    }
}

#[test]
fn check_says_what_it_read_and_what_it_skipped() {
    let graph = "# a crawl\nFrom;To;Weight\nann;bob;1\nbob;ann;1\nbob;bob;2\ncy;dee;0,5\ndee;eve;1\n";
    let out = check(on_graph("data"), graph, &[]).out;
    assert!(out.contains("5 peers, 3 edges, largest degree 2, 2 components (the largest has 3 peers)"), "{out}");
    let skipped = "1 loop, 1 repeated edge, 1 comment line, the heading \"From;To;Weight\" on line 2, 1 extra column";
    assert!(out.contains(&format!("read as \"edge-list\"; skipped {skipped}")), "{out}");

    let call = check(on_matrix("data", "rtt"), "a,b,80\nb,c,100\nc,a,140\n", &[]);
    assert!(call.out.contains("3 sites (a to c), median 50 ms one way, 3 cells filled in"), "{call:?}");
    assert!(call.err.contains("warning: data: 3 missing cells of 6 filled in"), "{call:?}");

    let out =
        check(on_trace("data"), "a,2024-03-01T10:00Z,2024-03-01T11:00Z\nb,2024-03-01T10:30Z,2024-03-01T12:30Z\n", &[])
            .out;
    assert!(out.contains("2 peers, 2 sessions over 2h30m, median session 1h30m"), "{out}");
}

#[test]
fn a_broken_file_gets_status_2_with_its_line() {
    let cases = [
        (on_graph("data"), "1 2\n3\n", "data:2: \"3\" is not a row of `from, to`"),
        (on_graph("absent"), "", "absent: there is no such file"),
        (on_matrix("data", "rtt"), "0 5\nfast 0\n", "data:2: "),
        (on_trace("data"), "a,0,9\na,5,12\n", "data:2: a session of \"a\" overlaps"),
    ];
    for (scenario, data, words) in cases {
        let call = check(scenario, data, &[]);
        assert!(call.status == Some(2) && call.err.contains(words), "{call:?}");
    }
}

#[test]
fn columns_and_units_are_settings_of_every_reader() {
    let table = "x,y,z,w\n0.25,a,b,2\n0.5,b,c,3\n0.75,c,a,4\n";
    let with = |scenario: String, settings: &str| understood(scenario + settings, table);
    assert_eq!(with(on_graph("data"), "columns = { from = 'y', to = 3 }")["topology"]["edges"], 3);
    let latency = with(on_matrix("data", "one-way"), "columns = { from = 2, to = 3, value = 'w' }");
    assert_eq!(latency["latency"]["median_ms"], 3.0);
    let churn = with(on_trace("data"), "columns = { peer = 'z', start = 'x', duration = 'w' }\nunit = 'min'");
    assert_eq!(churn["churn"]["span_seconds"], 285.0);

    let keys = RELAY.replace("relay", "small-world") + "[protocol.keys]\nkind = 'file'\npath = 'data'\n";
    assert!(check(&keys, table, &[]).err.contains("columns = { key = "));
    assert!(check(keys.clone() + "columns = { key = 'w' }", table, &[]).status == Some(2));
    with(keys, "columns = { key = 'x' }");

    let modelled = RELAY.replace("relay", "chord") + "[churn]\npreset = 'kad'\nunit = 'min'";
    assert!(check(modelled, "", &[]).err.contains("only a trace has `unit`"));
}

#[test]
fn a_peer_whose_session_is_open_stays_online() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("trace");
    std::fs::write(&path, "peer,start,end\nann,0,10\nbob,1,\ncy,2,20\n").unwrap();
    let outcome = crate::support::run(&crate::support::scenario(&on_trace(&path)));
    assert_eq!(crate::support::number(&outcome, "peers.live"), 1.0);
}

#[test]
fn a_scenario_means_the_same_however_it_was_saved() {
    let text = format!("name = 'Zürich'\n{RELAY}");
    let savings: [Vec<u8>; 3] = [
        format!("\u{feff}{text}").into(),
        text.trim_end().replace('\n', "\r\n").into(),
        format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
    ];
    for saved in savings {
        assert_includes(&understood(saved, ""), &json!({ "scenario": "Zürich", "peers": 10 }));
    }
}

#[test]
fn a_scenario_s_refusal_names_the_character_that_only_looks_right() {
    let cases = [
        ("name =\u{a0}'a'", ":1:7: this is not valid TOML: there is a no-break space"),
        ("\u{a0}\u{a0}name = 'a'", ":1:1: this is not valid TOML: there is a no-break space"),
        ("name = 'a\u{a0}b'\u{a0}# c", ":1:13: this is not valid TOML: there is a no-break space"),
        ("name = “a”", "a curly quote"),
        ("name\u{200b} = 'a'", "an invisible character"),
        ("name = a # b\u{a0}c", "text and durations go in quotes"),
    ];
    for (line, words) in cases {
        let call = check(format!("{line}\n{RELAY}"), "", &[]);
        assert!(call.status == Some(2) && call.err.contains(words), "{call:?}");
    }
    let western = check([b"name = 'Z\xfcrich'\n", RELAY.as_bytes()].concat(), "", &[]);
    assert!(western.err.contains("scenario.toml:1: character 10 is not UTF-8; save the file as UTF-8"), "{western:?}");
}

#[test]
fn results_use_the_names_in_the_file() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("graph");
    for (graph, edges) in [("Oslo,Bern\nBern,Zürich\n", "Bern Oslo\nBern Zürich\n"), ("70 8\n8 900\n", "8 70\n8 900\n")]
    {
        std::fs::write(&path, graph).unwrap();
        let outcome = crate::support::run(&crate::support::scenario(&on_graph(&path)));
        assert_eq!(crate::support::result_file(&outcome, "overlay.edges"), edges);
    }
}

#[test]
#[ignore = "reads the folder PEERLAB_DATA"]
fn real_data_graphs_load_with_their_published_counts() {
    let graphs = [
        ("p2p-Gnutella04.txt", json!({ "peers": 10_876, "edges": 39_994, "components": 1, "max_degree": 103 })),
        ("p2p-Gnutella08.txt.gz", json!({ "peers": 6_301, "edges": 20_777, "components": 2 })),
        ("as20000102.txt", json!({ "peers": 6_474, "edges": 12_572, "max_degree": 1_458, "loops": 1_323 })),
        ("tech-as-caida2007.mtx", json!({ "peers": 26_475, "edges": 53_381, "format": "matrix-market" })),
        ("Cogentco.graphml", json!({ "peers": 197, "edges": 243, "repeated_edges": 2, "format": "graphml" })),
    ];
    for (name, facts) in graphs {
        let found = understood(on_graph(real_data(&format!("graphs/{name}"))), "");
        assert_includes(&found["topology"], &facts);
        assert_eq!(found["warnings"], json!([]), "{name}");
    }
}

#[test]
#[ignore = "reads the folder PEERLAB_DATA"]
fn real_data_latencies_load_with_their_published_medians() {
    for (name, values, sites, median) in
        [("PlanetLabData_1", "rtt", 490, 135.01 / 2.0), ("aws-latencies.csv", "one-way", 13, 69.0)]
    {
        let found = understood(on_matrix(real_data(&format!("latency/{name}")), values), "");
        assert_includes(&found["latency"], &json!({ "sites": sites, "median_ms": median }));
    }
}

#[test]
#[ignore = "reads the folder PEERLAB_DATA"]
fn real_data_trace_loads_with_its_published_counts() {
    let found = understood(on_trace(real_data("churn/skype.avt")), "");
    assert_includes(&found["churn"], &json!({ "peers": 2_081, "sessions": 29_217, "span_seconds": 2_478_200.0 }));
}
