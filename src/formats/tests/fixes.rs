//! A table that could mean two things is refused with its line, and each setting in the refusal then reads it.

use serde::Deserialize;

use super::*;

#[derive(Deserialize)]
struct Settings<Format, Columns> {
    format: Option<Format>,
    columns: Option<Columns>,
    unit: Option<TimeUnit>,
}

/// A text, the line that is blamed, a setting that the refusal spells out, and what the text is with it.
type Case = (&'static str, usize, &'static str, &'static str);

#[track_caller]
fn assert_fixed(read: fn(&str, &str) -> Result<String, String>, cases: &[Case]) {
    let wrong = |&(text, line, fix, expected): &Case| {
        let shown = text.lines().nth(line - 1).unwrap().replace('\t', " ");
        let (refusal, fixed) = (read(text, ""), read(text, fix));
        // Where only `unit` is wrong, the refusal shows the words that say so.
        let is_helpful = |it: &String| {
            it.starts_with(&format!(":{line}: "))
                && it.contains(fix)
                && (fix.starts_with("unit") || it.contains(&shown))
        };
        (!refusal.as_ref().is_err_and(is_helpful) || fixed.as_deref() != Ok(expected))
            .then(|| format!("{text:?} gives {refusal:?}, and then {fixed:?}"))
    };
    let failures: Vec<String> = cases.iter().filter_map(wrong).collect();
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
fn the_setting_in_a_graph_s_refusal_reads_it() {
    const EDGES: &str = "format = \"edge-list\"";
    const NEIGHBOURS: &str = "format = \"adjacency-list\"";
    const NCOL: &str = "format = \"ncol\"";
    const FIRST_TWO: &str = "columns = { from = 1, to = 2 }";
    let read = |text: &str, keys: &str| {
        let Settings { format, columns, .. } = settings(keys);
        with_file(text, |path| read_graph(path, format, Option::as_ref(&columns))).map(graphs::describe)
    };
    assert_fixed(
        read,
        &[
            ("1 2 10\n2 3 20\n", 1, EDGES, "1-2 2-3"),
            ("1 2 10\n2 3 20\n", 1, NEIGHBOURS, "1-2 1-10 2-3 2-20"),
            ("0 1 2\n1 0 2\n2 0 1\n", 1, NEIGHBOURS, "0-1 0-2 1-2"),
            ("a b c d\nb c d\nc d\n", 1, NEIGHBOURS, "a-b a-c a-d b-c b-d c-d"),
            ("1\t2,3\n2\t1,3\n3\t1,2\n", 2, NEIGHBOURS, "1-2 1-3 2-3"),
            ("0 1\n1 2 0.5\n2 3\n", 2, FIRST_TWO, "0-1 1-2 2-3"),
            ("1,2,5,1700000000\n2,3,4,1700000001\n", 1, FIRST_TWO, "1-2 2-3"),
            ("0,a,b\n1,b,c\n", 1, "columns = { from = 2, to = 3 }", "a-b b-c"),
            ("1\t\t2\n2\t\t3\n", 1, NCOL, "1-2 2-3"),
            ("Oslo,NO Bern,CH\nBern,CH Rome,IT\n", 1, NCOL, "Bern,CH-Oslo,NO Bern,CH-Rome,IT"),
            ("1 2\n2 3\n3 sink\n", 3, EDGES, "1-2 2-3 3-sink"),
            ("hub 1\nhub 2\n", 1, EDGES, "1-hub 2-hub"),
            ("3 2\n0 1\n1 2\n", 1, FIRST_TWO, "0-1 1-2 2-3"),
            ("4 9\n0 1\n1 2\n2 3\n", 1, FIRST_TWO, "0-1 1-2 2-3 4-9"),
            ("who,whom,weight\nann,bob,1\n", 1, "columns = { from = \"who\", to = \"whom\" }", "ann-bob"),
            (",who,whom\n0,5,6\n1,6,7\n", 1, "columns = { from = \"who\", to = \"whom\" }", "5-6 6-7"),
            ("who,whom\nann,bob\n", 1, "columns = { from = \"who\", to = \"whom\" }", "ann-bob"),
            ("cy,dee\nann,bob\n", 1, EDGES, "ann-bob cy-dee"),
            ("from to\n1 5 6\n2 6 7\n", 2, FIRST_TWO, "1-5 2-6"),
            ("from to\n1 5 6\n2 6 7\n", 2, "columns = { from = 2, to = 3 }", "5-6 6-7"),
            ("0,1,2\n5,6,0.5\n", 1, "columns = { from = \"0\", to = \"1\" }", "5-6"),
            ("0,1,2\n5,6,0.5\n", 1, FIRST_TWO, "0-1 5-6"),
            ("0,1\n5,6\n6,7\n", 1, "columns = { from = \"0\", to = \"1\" }", "5-6 6-7"),
            ("0,1\n5,6\n6,7\n", 1, EDGES, "0-1 5-6 6-7"),
            ("0,0,1,4\n1,0,2,5\n2,1,2,3\n", 1, "columns = { from = 2, to = 3 }", "0-1 0-2 1-2"),
            ("Unnamed: 0,0,1\n0,5,6\n1,6,7\n", 1, "columns = { from = \"0\", to = \"1\" }", "5-6 6-7"),
            ("from,to\na,b;c\nb,c\n", 2, NEIGHBOURS, "a-b a-c b-c"),
        ],
    );
    for calls in
        [r#"{"caller":["a","b"],"callee":["b","c"]}"#, r#"[{"caller":"a","callee":"b"},{"caller":"b","callee":"c"}]"#]
    {
        let fix = "columns = { from = \"caller\", to = \"callee\" }";
        assert!(read(calls, "").unwrap_err().contains(fix));
        assert_eq!(read(calls, fix).unwrap(), "a-b b-c");
    }
}

#[test]
fn the_setting_in_a_refusal_of_latencies_reads_them() {
    const IN_ORDER: &str = "columns = { from = 1, to = 2, value = 3 }";
    let read = |text: &str, keys: &str| {
        let Settings { format, columns, unit } = settings(keys);
        let (columns, unit) = (Option::as_ref(&columns), unit.unwrap_or(TimeUnit::Ms));
        with_file(text, |path| read_latencies(path, MatrixSettings { format, columns, unit, ..ONE_WAY_MS }))
            .map(latencies::describe)
    };
    assert_fixed(
        read,
        &[
            ("1 2 5\n2 3 7\n3 1 6\n", 1, IN_ORDER, "1 2 3 | 5 5 6 / 5 5 7 / 6 7 6"),
            ("1 2 5\n2 3 7\n3 1 6\n", 1, "format = \"square\"", "1 2 5 / 2 3 7 / 3 1 6"),
            ("1 2 5\n2 1 7\n", 1, IN_ORDER, "1 2 | 5 5 / 7 7"),
            (",a,b,0\n0,x,y,5\n", 1, "columns = { from = \"a\", to = \"b\", value = \"0\" }", "x y | 5 5 / 5 5"),
            ("a,b,5,64\n", 1, IN_ORDER, "a b | 5 5 / 5 5"),
            ("5,a,b\n", 1, "columns = { from = 2, to = 3, value = 1 }", "a b | 5 5 / 5 5"),
            (
                "von;nach;Zeit\na;b;5,5\n",
                1,
                "columns = { from = \"von\", to = \"nach\", value = \"Zeit\" }",
                "a b | 5.5 5.5 / 5.5 5.5",
            ),
            ("5\n6 7\n", 1, "format = \"triangle\"", "5 5 6 / 5 5 7 / 6 7 6"),
            ("5\n6 7\n", 1, "format = \"square\"", "5 6 / 6 7"),
            ("# Pings in us\n0 5000\n6000 0\n", 1, "unit = \"us\"", "5 5 / 6 6"),
            ("Latency (s)\n\nfrom,to,value\na,b,0.005\n", 1, "unit = \"s\"", "a b | 5 5 / 5 5"),
        ],
    );
}

#[test]
fn the_setting_in_a_trace_s_refusal_reads_it() {
    let read = |text: &str, keys: &str| {
        let Settings { format, columns, unit } = settings(keys);
        let settings = TraceSettings { format, columns: Option::as_ref(&columns), unit, day_first: None };
        with_file(text, |path| read_sessions(path, settings)).map(traces::describe)
    };
    assert_fixed(
        read,
        &[
            ("wer;von;bis\na;1,5;2\n", 1, "columns = { peer = \"wer\", start = \"von\", end = \"bis\" }", "a 1.5 2"),
            (
                "peer,start,up_for\na,1,2\n",
                1,
                "columns = { peer = \"peer\", start = \"start\", duration = \"up_for\" }",
                "a 1 3",
            ),
            (
                "wer,wann,was\na,0,join\na,5,leave\n",
                1,
                "columns = { time = \"wann\", peer = \"wer\", event = \"was\" }",
                "a 0 5",
            ),
            ("0,5,a\n", 1, "columns = { peer = 3, start = 1, end = 2 }", "a 0 5"),
            ("a,0,5,geth\n", 1, "columns = { peer = 1, start = 2, end = 3 }", "a 0 5"),
            ("a 3 5 9\n", 1, "columns = { peer = 1, start = 2, end = 3 }", "a 3 5"),
            ("a,0,join\na,5,leave\n", 1, "columns = { time = 2, peer = 1, event = 3 }", "a 0 5"),
            ("0,1,2\n7,0,5\n", 1, "columns = { peer = \"0\", start = \"1\", end = \"2\" }", "7 0 5"),
            ("0,1,2\n7,0,5\n", 1, "columns = { peer = 1, start = 2, end = 3 }", "7 0 5, 0 1 2"),
            ("peer,start,end\n1,2,3,4\n", 2, "columns = { peer = 1, start = 2, end = 3 }", "1 2 3"),
            ("peer,start,end\n1,2,3,4\n", 2, "columns = { peer = 2, start = 3, end = 4 }", "2 3 4"),
            ("a,1709287200000,1709287200500\n", 1, "unit = \"ms\"", "a 0 0.5"),
            ("a,20240131,20240201\n", 1, "unit = \"s\"", "a 20240131 20240201"),
            ("# Times in ms\na,0,2000\n", 1, "unit = \"ms\"", "a 0 2"),
            ("peer,start,end,unit\na,0,2000,ms\n", 2, "unit = \"ms\"", "a 0 2"),
        ],
    );
}

#[test]
fn what_pandas_and_networkx_write_by_default_is_not_misread() {
    assert_refused(
        graph,
        &[
            ("(0, 0) 2\n(1, 0) {}\n(0, 1) {}\n", "tuples as peers"),
            ("0 2\n1 {'weight': 4}\n2 {'weight': 5}\n1 0\n", "multiline adjacency list"),
            (",0\n0,5\n1,3\n2,9\n", "is not a row of `from, to`"),
            (r#"{"nodes":[{"id":[0,0]},{"id":[0,1]}],"links":[{"source":[0,0],"target":[0,1]}]}"#, "a list"),
        ],
    );
    assert!(!graph("\"\",\"X1\",\"X2\"\n\"1\",5,6\n").unwrap_err().contains("ncol"));
    let keys = |column: Option<&str>| {
        let column = column.map(|it| it.parse::<toml::Value>().unwrap().try_into().unwrap());
        with_file("0\n0.5\n0.25\n", |path| read_numbers(path, column.as_ref()))
    };
    assert!(keys(None).unwrap_err().contains("set columns = { key = \"0\" }, and if not columns = { key = 1 }"));
    assert_eq!([keys(Some("'0'")), keys(Some("1"))], [Ok(vec![0.5, 0.25]), Ok(vec![0.0, 0.5, 0.25])]);
}
