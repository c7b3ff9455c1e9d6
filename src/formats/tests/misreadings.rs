//! Tables that look like one thing, and are another.

use super::*;

fn links(text: &str, format: Option<GraphFormat>, columns: Option<&str>) -> Result<String, String> {
    with_file(text, |path| read_graph(path, format, columns.map(settings).as_ref())).map(graphs::describe)
}

fn plain_links(text: &str) -> Result<String, String> {
    links(text, None, None)
}

fn sessions(text: &str, columns: Option<&str>) -> Result<String, String> {
    let columns = columns.map(settings);
    let settings = TraceSettings { columns: columns.as_ref(), ..TraceSettings::default() };
    with_file(text, |path| read_sessions(path, settings)).map(traces::describe)
}

#[test]
fn row_names_as_r_writes_them_are_no_data() {
    let named = "\"from\" \"to\"\n\"1\" \"a\" \"b\"\n\"2\" \"b\" \"c\"\n";
    for columns in [None, Some("from = 'from', to = 'to'"), Some("from = 2, to = 3")] {
        assert_eq!(links(named, None, columns).unwrap(), "a-b b-c");
    }
    assert_eq!(plain_links(&named.repeat(2)).unwrap(), "a-b b-c");
    assert_eq!(plain_links("\"V1\" \"V2\"\n\"1\" 5 6\n\"4\" 6 7\n").unwrap(), "5-6 6-7");
    assert!(links(named, None, Some("from = 1, to = 2")).unwrap_err().contains("one of R's row names"));
    let pairs = latencies("\"from\" \"to\" \"latency\"\n\"1\" 7 8 30\n\"2\" 8 7 40\n").unwrap();
    assert_eq!(pairs.one_way, latencies("from to latency\n7 8 30\n8 7 40\n").unwrap().one_way);
    let rows = "\"peer\" \"start\" \"end\"\n\"1\" 7 0 5\n\"2\" 7 6 9.5\n";
    let log = "\"time\" \"peer\" \"alive\"\n\"1\" 0 7 1\n\"2\" 5 7 0\n\"3\" 6 7 1\n\"4\" 9.5 7 0\n";
    for (text, columns) in [(rows, None), (rows, Some("peer = 2, start = 3, end = 4")), (log, None)] {
        assert_eq!(sessions(text, columns).unwrap(), "7 0 5, 7 6 9.5");
    }
}

#[test]
fn a_header_that_is_one_name_short_is_refused_until_settled() {
    for text in ["from to\n1 5 6\n2 6 7\n", "from to\n1 2 0.5\n2 3 0.7\n", "from,to\na,b,friend\nb,c,foe\n"] {
        for (format, columns) in
            [(None, None), (Some(GraphFormat::EdgeList), None), (None, Some("from = 'from', to = 'to'"))]
        {
            assert!(links(text, format, columns).unwrap_err().contains("has 3 cells under 2 names"), "{text}");
        }
    }
    assert_eq!(plain_links("row from to\n1 5 6\n2 6 7\n").unwrap(), "5-6 6-7");
    assert_eq!(plain_links("from to extra\n1 5 6\n2 6 7\n").unwrap(), "1-5 2-6");
    assert_eq!(plain_links("node neighbours\n1 2 3\n2 1 3\n3 1 2\n").unwrap(), "1-2 1-3 2-3");
}

#[test]
fn a_mark_of_a_missing_value_is_no_hub() {
    for mark in ["NA", "None", "nan", "null", "\\N", "-"] {
        assert!(plain_links(&format!("source,target\na,b\nd,{mark}\n")).unwrap_err().starts_with(":3: "));
        assert!(trace(format!("peer,start,end\n{mark},0,5\n")).unwrap_err().starts_with(":2: "));
    }
    assert_eq!(plain_links("from,to\nEU,\"NA\"\n").unwrap(), "EU-NA");
    assert_eq!(latencies("from,to,ms\nEU,NA,40\n").unwrap().names.unwrap(), ["EU", "NA"]);
}

#[test]
fn a_session_that_is_flagged_as_down_is_refused() {
    let read = |name: &str, first: &str, second: &str| {
        trace(format!("peer,start,end,{name}\na,0,5,{first}\na,5,9,{second}\n"))
    };
    for [name, up, down] in [["online", "1", "0"], ["is_online", "True", "False"], ["offline", "f", "t"]] {
        assert!(read(name, up, down).unwrap_err().contains("says that its peer is down"), "{name}");
        assert!(read(name, up, up).is_ok());
    }
    assert!(read("relay", "1", "0").is_ok());
}

#[test]
fn no_format_makes_a_graph_of_markdown_or_of_split_tuples() {
    for format in [None, Some(GraphFormat::EdgeList)] {
        assert_refused(
            |text| links(text, format, None),
            &[
                ("| source | target |\n|---|---|\n| a | b |\n", "Markdown"),
                ("(0, 0) (0, 1) {}\n", "has tuples as peers"),
            ],
        );
    }
}

#[test]
fn what_only_looks_like_an_edge_list_is_refused() {
    assert_refused(
        plain_links,
        &[
            ("0 0 1 2 3\n1 2 2 3 4\n", "is not a row of `from, to`"),
            ("Id,Label\n1,a\n2,b\n", ":1: \"Id,Label\" is not a header that peerlab knows"),
            ("Id,Label\nn1,a\nn2,b\n", ":1: \"Id,Label\" names no peer"),
            ("# a\nb 1\nc 2\n# b\nc 1\nd 3\n", "LGL"),
            ("# a\nb\nc\n# b\nc\n", "LGL"),
        ],
    );
    assert!(plain_links("0 0 1\n1 2 2\n").is_err());
    assert_eq!(plain_links("# 1\n1 2\n1 3\n# 2\n2 3\n").unwrap(), "1-2 1-3 2-3");
}

#[test]
fn a_cell_that_lists_peers_is_no_peer() {
    for text in ["source,target\na,\"b,c\"\nb,\"c,d\"\n", "source,target\na,b;c\nb,c;d\n"] {
        assert!(plain_links(text).unwrap_err().contains("looks like a list"));
        assert_eq!(links(text, Some(GraphFormat::AdjacencyList), Some("from = 1, to = 2")).unwrap(), "a-b a-c b-c b-d");
    }
    assert_eq!(plain_links("source,target\nBoston,\"Washington, DC\"\n").unwrap(), "Boston-Washington, DC");
}
