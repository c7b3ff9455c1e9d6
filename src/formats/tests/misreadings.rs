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

fn graph_warnings(text: &str) -> String {
    graph(text).unwrap().warnings.concat()
}

#[test]
fn row_names_as_r_writes_them_are_no_data() {
    let named = "\"from\" \"to\"\n\"1\" \"a\" \"b\"\n\"2\" \"b\" \"c\"\n";
    for columns in [None, Some("from = 'from', to = 'to'"), Some("from = 2, to = 3")] {
        assert_eq!(links(named, None, columns).unwrap(), "a-b b-c");
    }
    assert_eq!(plain_links(&named.repeat(2)).unwrap(), "a-b b-c");
    assert_eq!(plain_links("\"V1\" \"V2\"\n\"1\" 5 6\n\"4\" 6 7\n").unwrap(), "5-6 6-7");
    assert!(links(named, None, Some("from = 1, to = 2")).unwrap_err().contains("\"from\" is column 2"));
    let pairs = latencies("\"from\" \"to\" \"latency\"\n\"1\" 7 8 30\n\"2\" 8 7 40\n").unwrap();
    assert_eq!(pairs.one_way, latencies("from to latency\n7 8 30\n8 7 40\n").unwrap().one_way);
    let rows = "\"peer\" \"start\" \"end\"\n\"1\" 7 0 5\n\"2\" 7 6 9.5\n";
    let log = "\"time\" \"peer\" \"alive\"\n\"1\" 0 7 1\n\"2\" 5 7 0\n\"3\" 6 7 1\n\"4\" 9.5 7 0\n";
    for (text, columns) in [(rows, None), (rows, Some("peer = 2, start = 3, end = 4")), (log, None)] {
        assert_eq!(sessions(text, columns).unwrap(), "7 0 5, 7 6 9.5");
    }
}

#[test]
fn a_short_header_that_fits_both_ways_is_named_until_settled() {
    let text = "from to\n1 5 6\n2 6 7\n";
    assert_eq!(plain_links(text).unwrap(), "1-5 2-6");
    assert!(graph_warnings(text).contains("the header is one name short"));
    assert_eq!(links(text, None, Some("from = 2, to = 3")).unwrap(), "5-6 6-7");
    assert_eq!(links(text, None, Some("from = 1, to = 2")).unwrap(), "1-5 2-6");
    assert_eq!(plain_links(&format!("row {text}")).unwrap(), "5-6 6-7");
    assert_eq!(plain_links(&text.replace("to", "to extra")).unwrap(), "1-5 2-6");
    let text = "peer,start,end\n1,2,3,4\n2,5,6,7\n";
    assert!(sessions(text, None).unwrap_err().contains("one name short"));
    assert_eq!(sessions(text, Some("peer = 1, start = 2, end = 3")).unwrap(), "1 2 3, 2 5 6");
    assert_eq!(sessions(text, Some("peer = 2, start = 3, end = 4")).unwrap(), "2 3 4, 5 6 7");
}

#[test]
fn an_unnamed_weight_is_no_end() {
    assert_read(
        plain_links,
        &[
            ("from to\n1 2 0.5\n2 3 0.7\n", "1-2 2-3"),
            ("from to\n1 2 5\n1 3 7\n", "1-2 1-3"),
            ("from,to\na,b,5\nc,d,7\n", "a-b c-d"),
            ("from,to\na,b,friend\nb,c,foe\n", "a-b b-c"),
            ("node neighbours\n1 2 3\n2 1 3\n3 1 2\n", "1-2 1-3 2-3"),
        ],
    );
}

#[test]
fn a_mark_of_a_missing_value_is_no_silent_hub() {
    for mark in ["NA", "None", "nan", "null"] {
        let warning = format!("\"{mark}\" was read as a name");
        assert!(graph_warnings(&format!("source,target\na,b\nd,{mark}\n")).contains(&warning));
        assert!(trace(format!("peer,start,end\n{mark},0,5\n")).unwrap().warnings.concat().contains(&warning));
    }
    assert_refused(plain_links, &[("source,target\na,b\nd,\\N\n", ":3: \"\\\\N\" stands where a name should")]);
}

#[test]
fn a_session_that_is_flagged_as_down_gets_a_warning() {
    let warnings = |name: &str, first: &str, second: &str| {
        trace(format!("peer,start,end,{name}\na,0,5,{first}\na,5,9,{second}\n")).unwrap().warnings.concat()
    };
    for [name, up, down] in [["online", "1", "0"], ["is_online", "True", "False"], ["offline", "f", "t"]] {
        assert!(warnings(name, up, down).contains("line 3 says that its peer is down"), "{name}");
        assert_eq!(warnings(name, up, up), "");
    }
    assert_eq!(warnings("relay", "1", "0"), "");
}

#[test]
fn no_format_makes_a_graph_of_markdown_or_of_split_tuples() {
    for format in [None, Some(GraphFormat::EdgeList)] {
        assert_refused(
            |text| links(text, format, None),
            &[
                ("| source | target |\n|---|---|\n| a | b |\n", "Markdown"),
                ("(0, 0) (0, 1) {}\n", ":1: the peers are tuples"),
            ],
        );
    }
}

#[test]
fn ports_are_no_ends_and_merged_ones_get_a_warning() {
    let (fix, text) = ("columns = { from = 1, to = 3 }", "10.0.0.1,81,10.0.0.1,82\n10.0.0.1,82,10.0.0.2,81\n");
    assert_refused(plain_links, &[(text, fix), ("10.0.0.1,80,10.0.0.2,80\n10.0.0.2,80,10.0.0.3,80\n", fix)]);
    let given = with_file(text, |path| read_graph(path, None, Some(&settings("from = 1, to = 3"))));
    assert!(given.unwrap().warnings.concat().contains("has a second port on line 1"));
    assert!(graph_warnings("src,dst,src_port,dst_port\na,b,1,1\nb,c,2,1\n").contains("\"b\" has a second port"));
    assert_eq!(graph_warnings("src,dst,src_port,dst_port\na,b,1,2\nb,c,2,1\n"), "");
}

#[test]
fn what_only_looks_like_an_edge_list_is_refused() {
    assert_refused(
        plain_links,
        &[
            ("0 0 1 2 3\n1 2 2 3 4\n", "transpose"),
            ("Id,Label\n1,a\n2,b\n", ":1: its rows look like peers"),
            ("Id,Label\nn1,a\nn2,b\n", ":1: its rows look like peers"),
            ("# a\nb 1\nc 2\n# b\nc 1\nd 3\n", "LGL"),
            ("# a\nb\nc\n# b\nc\n", "LGL"),
        ],
    );
    assert!(graph_warnings("0 0 1\n1 2 2\n").contains("transpose"));
    assert_eq!(plain_links("# 1\n1 2\n1 3\n# 2\n2 3\n").unwrap(), "1-2 1-3 2-3");
    let wide = format!("1 2{}\n", " 0.5".repeat(100)).repeat(4);
    assert!(graph(wide).unwrap().skipped.contains(&"100 extra columns".to_owned()));
}

#[test]
fn a_cell_that_lists_peers_is_no_peer() {
    for text in ["source,target\na,\"b,c\"\nb,\"c,d\"\n", "source,target\na,b;c\nb,c;d\n"] {
        assert!(plain_links(text).unwrap_err().contains("looks like a list"));
        assert_eq!(links(text, Some(GraphFormat::AdjacencyList), Some("from = 1, to = 2")).unwrap(), "a-b a-c b-c b-d");
    }
    assert!(graph_warnings("source,target\na,\"x,y\"\n").contains("\"x,y\" was read as one name"));
    assert_eq!(graph_warnings("source,target\nBoston,\"Washington, DC\"\n"), "");
}
