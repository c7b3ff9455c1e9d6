//! Users' text stays text in every file.

use serde_json::Value;

use super::{Desk, assert_has};

fn with_workload(name: &str) -> Desk {
    Desk::with(&format!(
        "name = \"{name}\"\nduration = '20s'\npopulation.peers = 4\nprotocol.kind = 'chord'\n\
         workload = [{{ op = 'lookup', name = \"{name}\", from = '10s', until = '11s', count = 2 }}]"
    ))
}

#[test]
fn no_part_of_a_cell_is_a_formula() {
    for (name, cell) in [
        ("a;=1+1;", "a;'=1+1;"),
        (r#"a; \"@x"#, r#"a;' "@x"#),
        ("-inf", "'-inf"),
        ("+NaN", "'+NaN"),
        (r"a\n=1", r"a\n=1"),
        (r"\t=1", r"'\t=1"),
        ("-12", "-12"),
    ] {
        let desk = with_workload(name);
        desk.call("run s.toml --out out", 0);
        assert_eq!(desk.rows("out/operations.csv")[0]["workload"], cell);
        assert_has(&desk.read("out/report.html"), "<title>");
    }
}

#[test]
fn control_characters_are_escaped_in_json_and_csv_and_json_reads_back() {
    let desk = with_workload(r"a\u001b\u007f\u009b\u202eb");
    let mut texts = vec![
        desk.call("run s.toml --out run --trace --json", 0).out,
        desk.call("check s.toml --json", 0).out,
        desk.call("sweep s.toml --seeds 1 --out sweep", 0).out,
    ];
    assert_eq!(serde_json::from_str::<Value>(&texts[0]).unwrap()["scenario"], "a\u{1b}\u{7f}\u{9b}\u{202e}b");
    let files = ["run", "sweep", "sweep/runs"].into_iter().flat_map(|folder| desk.contents(folder));
    texts.extend(
        files.filter(|it| it.0.contains(".json") || it.0.contains(".csv")).map(|it| String::from_utf8(it.1).unwrap()),
    );
    for text in texts {
        assert!(!text.contains(['\u{1b}', '\u{7f}', '\u{9b}', '\u{202e}']), "{text:?}");
    }
}
