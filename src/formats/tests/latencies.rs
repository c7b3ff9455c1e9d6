use proptest::prelude::*;

use super::*;

/// The names, if any, and the delays in milliseconds: `a b | 5 5 / 6 6`.
pub(super) fn describe(matrix: LatencyMatrix) -> String {
    let row = |row: &[_]| {
        row.iter().map(|&delay| crate::actor::Duration::as_millis_f64(delay).to_string()).collect::<Vec<_>>().join(" ")
    };
    let rows: Vec<String> = matrix.one_way.chunks(matrix.sites).map(row).collect();
    matrix.names.map_or(String::new(), |names| names.join(" ") + " | ") + &rows.join(" / ")
}

fn described(text: &str) -> Result<String, String> {
    latencies(text).map(describe)
}

/// Milliseconds, where `None` is a cell that was not measured.
struct Matrix(Vec<Vec<Option<f64>>>);

impl Matrix {
    fn join(
        &self,
        cell: impl Fn(usize, usize, Option<f64>) -> String,
        between: &str,
        row: impl Fn(usize, String) -> String,
    ) -> String {
        let cells =
            |from: usize| self.0[from].iter().enumerate().map(|(to, &value)| cell(from, to, value)).collect::<Vec<_>>();
        (0..self.0.len()).map(|from| row(from, cells(from).join(between))).collect()
    }

    fn square(&self, between: &str, missing: &str, label: impl Fn(usize) -> String) -> String {
        self.join(|_, _, value| shown(value, missing), between, |from, row| format!("{}{row}\n", label(from)))
    }

    fn header(&self, between: &str, name: impl Fn(usize) -> String) -> String {
        (0..self.0.len()).map(name).collect::<Vec<_>>().join(between) + "\n"
    }

    fn pairs(&self, row: impl Fn(usize, usize, f64) -> String) -> String {
        self.join(
            |from, to, value| value.map_or(String::new(), |value| row(from, to, value) + "\n"),
            "",
            |_, rows| rows,
        )
    }
}

fn shown(value: Option<f64>, missing: &str) -> String {
    value.map_or(missing.to_owned(), |value| value.to_string())
}

fn site(index: usize) -> String {
    format!("São_{}", (b'z' - index as u8) as char)
}

/// The delays in the order of [`site`], which is not that of a list of pairs.
fn by_site(matrix: &LatencyMatrix) -> Vec<crate::actor::Duration> {
    let place = |index| matrix.names.iter().flatten().position(|name| *name == site(index)).unwrap_or(index);
    let places: Vec<usize> = (0..matrix.sites).map(place).collect();
    places.iter().flat_map(|from| places.iter().map(move |to| matrix.one_way[from * matrix.sites + to])).collect()
}

const FORMS: [fn(&Matrix) -> String; 17] = [
    |m| {
        let nodes = m.header("", |site| format!("node {}\n", site + 1));
        format!("topology E2EGraph\n\n{nodes}") + &m.pairs(|from, to, value| format!("{},{} {value}", from + 1, to + 1))
    },
    |m| m.square("\t", "0", |_| String::new()),
    |m| m.square("  ", "-1", |_| " ".to_owned()),
    |m| m.square(",", "", |_| String::new()),
    |m| "Round trips\n\n".to_owned() + &m.square(";", "NaN", |_| String::new()).replace('.', ","),
    |m| "From/to,".to_owned() + &m.header(",", site) + &m.square(",", "", |from| site(from) + ","),
    |m| {
        "Title;\n;".to_owned()
            + &m.header(";", |to| site(to).to_uppercase())
            + &m.square(";", "", |from| site(from) + ";").replace('.', ",")
    },
    |m| m.header(" ", site) + &m.square(" ", "NA", |from| site(from) + " "),
    |m| m.header(",", site) + &m.square(",", "0", |_| String::new()),
    |m| m.square("\t", "", |from| site(from) + "\t"),
    |m| ",".to_owned() + &m.header(",", |to| to.to_string()) + &m.square(",", "", |from| format!("{from},")),
    |m| m.pairs(|from, to, value| format!("{from} {to} {value}")),
    |m| m.pairs(|from, to, value| format!("{},{},{value}", site(from), site(to))),
    |m| {
        "Pings\nLatency (ms);Probes;DST;SRC\n".to_owned()
            + &m.pairs(|from, to, value| format!("{value};3;{};{}", site(to), site(from))).replace('.', ",")
    },
    |m| {
        let rows = m.join(
            |_, to, value| format!("\"{}\": {}", site(to), shown(value, "null")),
            ", ",
            |from, row| format!("\"{}\": {{{row}}},", site(from)),
        );
        format!("{{\"meta\": {{\"probes\": 3}}, \"data\": {{\n{}}}}}\n", rows.trim_end_matches(','))
    },
    |m| {
        format!(
            "[{}]",
            m.join(|_, _, value| shown(value, "null"), ",", |_, row| format!("[{row}],")).trim_end_matches(',')
        )
    },
    |m| {
        format!(
            "[{}]",
            m.pairs(|from, to, value| format!("{{\"from\": {from}, \"to\": {to}, \"ms\": {value}}},"))
                .trim_end_matches([',', '\n'])
        )
    },
];

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn a_matrix_reads_back_the_same_from_every_form(
        sites in 3..12usize,
        cells in prop::collection::vec(prop::option::weighted(0.85, 1..40_000u32), 144),
        saving in 0..SAVINGS.len(),
    ) {
        let cell = |from: usize, to: usize| if from == to { Some(0.0) } else { cells[from * 12 + to].map(|value| f64::from(value) / 100.0) };
        let matrix = Matrix((0..sites).map(|from| (0..sites).map(|to| cell(from, to)).collect()).collect());
        let plain = latencies(FORMS[0](&matrix)).unwrap();
        for (delay, given) in plain.one_way.iter().zip(matrix.0.concat()) {
            prop_assert!(given.is_none_or(|given| given == 0.0 || (delay.as_millis_f64() - given).abs() < 1e-6));
        }
        prop_assert_eq!(plain.filled, matrix.0.concat().iter().filter(|cell| cell.is_none()).count());
        for form in FORMS {
            let text = form(&matrix);
            let found = latencies(SAVINGS[saving](&text)).or_else(|refusal| {
                // A few numbered pairs could be a small matrix.
                assert!(text.lines().count() <= 4 && refusal.contains("for a list of pairs"), "{text}{refusal}");
                with_file(&text, |path| read_latencies(path, MatrixSettings { format: Some(MatrixFormat::Pairs), ..ONE_WAY_MS }))
            });
            let found = found.map(|found| (by_site(&found), found.median_ms, found.filled));
            prop_assert_eq!(found, Ok((plain.one_way.clone(), plain.median_ms, plain.filled)), "{}", text);
        }
    }
}

#[test]
fn gaps_take_the_opposite_direction_and_then_the_median() {
    let matrix = latencies("0,10,,-1\n20,7,30,NaN\n40,0,0,50\n,,60,0\n").unwrap();
    assert_eq!((matrix.filled, matrix.median_ms), (6, 35.0));
    assert!(matrix.warnings[0].contains(": 6 missing cells of 12 filled in: 2 from the opposite direction, 4 with"));
    assert_eq!(describe(matrix), "10 10 40 35 / 20 7 30 35 / 40 30 30 50 / 35 35 60 35");
}

#[test]
fn units_and_round_trips_scale_the_delays() {
    let read = |unit, values| {
        with_file("0 80\n80 0\n", |path| read_latencies(path, MatrixSettings { unit, values, ..ONE_WAY_MS })).unwrap()
    };
    assert_eq!(read(TimeUnit::Ms, MatrixValues::Rtt).median_ms, 40.0);
    assert_eq!(read(TimeUnit::Us, MatrixValues::OneWay).median_ms, 0.08);
    let slow = read(TimeUnit::S, MatrixValues::Rtt);
    assert_eq!(slow.median_ms, 40_000.0);
    assert!(slow.warnings[0].contains("check `unit`"));
}

#[test]
fn small_matrices_are_read_as_meant() {
    assert_read(
        described,
        &[
            ("0 1 2\n1 0 3\n2 3 0\n", "1 1 2 / 1 1 3 / 2 3 2"),
            ("1 2 3\n2 1 4\n3 4 1\n", "1 2 3 / 2 1 4 / 3 4 1"),
            ("0\n5 0\n6 7 0\n", "5 5 6 / 5 5 7 / 6 7 6"),
            ("0,1,2\n0,5,6\n5,0,7\n6,7,0\n", "0 1 2 | 5 5 6 / 5 5 7 / 6 7 6"),
            (",a,b,c\na,,5,6\nb,,,7\nc,,,\n", "a b c | 5 5 6 / 5 5 7 / 6 7 6"),
            ("c,b,a,site\n6,5,0,a\n7,0,5,b\n0,7,6,c\n", "c b a | 6 7 6 / 7 5 5 / 6 5 5"),
            ("from,a,b,note\na,0,5,x\nb,6,0,y\n", "a b | 5 5 / 6 6"),
            ("Pings 2024\n,a,b\na,0,5\nb,6,0\n", "a b | 5 5 / 6 6"),
            ("\"\",\"us.east\",\"NA\"\n\"us-east\",0,5\n\"NA\",6,0\n", "us-east NA | 5 5 / 6 6"),
            (",a,b\n0,0,5\n1,6,0\n", "a b | 5 5 / 6 6"),
            ("site,node1,node2\nnode1,0,5\nnode2,6,0\n", "node1 node2 | 5 5 / 6 6"),
            (",V1,V2\na,0,5\nb,6,0\n", "a b | 5 5 / 6 6"),
            ("a,0,5\nb,6,0\n", "a b | 5 5 / 6 6"),
            ("a,b\n0,5\n6,0\n", "a b | 5 5 / 6 6"),
            ("0,5\ninf,0\n", "5 5 / 5 5"),
            ("from,to,value,unit\na,b,5000,us\nb,a,6,ms\n", "a b | 5 5 / 6 6"),
            (r#"[{"from": "a", "to": "b", "value": 5000, "unit": "us"}]"#, "a b | 5 5 / 5 5"),
            ("a,b,5\n", "a b | 5 5 / 5 5"),
            (",,0\na,b,5\nb,a,6\n", "a b | 5 5 / 6 6"),
            ("a,b,5\na,b,9\na,b,6\n", "a b | 6 6 / 6 6"),
            ("from,to,rtt\na,b,5 ms\nb,a,0.006s\n", "a b | 5 5 / 6 6"),
            ("10.0.0.1 10.0.0.2 5\n10.0.0.2 10.0.0.1 6\n", "10.0.0.1 10.0.0.2 | 5 5 / 6 6"),
            ("{\"sites\": [\"a\", \"b\"], \"matrix\": [[0, 5], [\"6\", null]]}", "a b | 5 5 / 6 6"),
            ("{\"a\": {\"b\": 5}}", "a b | 5 5 / 5 5"),
        ],
    );
}

#[test]
fn a_message_takes_the_shortest_path_through_a_graph_of_shadow_s() {
    let shadow = |directed, edges: &[(u8, u8, &str)]| {
        let edge = |(a, b, latency): &(u8, u8, &str)| format!("edge [ source {a} target {b} latency \"{latency}\" ]\n");
        let edges: String = edges.iter().map(edge).collect();
        described(&format!("graph [ directed {directed} node [ id 0 ] node [ id 1 ] node [ id 2 ]\n{edges}]"))
    };
    let edges = [(0, 1, "5 ms"), (1, 2, "7000 us"), (2, 0, "1 s"), (0, 0, "1 ms")];
    assert_eq!(shadow(0, &edges).unwrap(), "0 1 2 | 1 5 12 / 5 5 7 / 12 7 7");
    assert_eq!(shadow(1, &edges).unwrap(), "0 1 2 | 1 5 12 / 1007 7 7 / 1000 1005 1000");
    assert!(shadow(1, &edges[..2]).unwrap_err().contains("no path leads from node \"1\" to node \"0\""));
    assert!(shadow(0, &[(0, 1, "-5 ms")]).unwrap_err().contains("give it one above 0"));
    assert!(shadow(0, &[(0, 3, "5 ms")]).unwrap_err().starts_with(":2: an edge ends at \"3\""));
}

#[test]
fn what_could_be_misread_is_refused_with_its_place() {
    assert_refused(
        latencies,
        &[
            ("0 1 2 3\n1 0 4\n2 4 0 5\n3 4 5 0\n", ":2: \"1 0 4\" has 3 values, but the matrix has 4 rows"),
            ("0 1.5 2\n1.5 0 4\n", ":1: \"0 1.5 2\" has 3 values, but the matrix has 2 rows"),
            ("0 10 20\n10 0 40\n", ":1: \"0 10 20\" has 3 values, but the matrix has 2 rows"),
            ("0 10 20\n10 0 40\n20 40 0\n30 50 60\n", "the matrix has 4 rows"),
            ("0 5 6\n5 0 x\n6 7 0\n", ":2: in column 3, \"x\" is not a number"),
            ("x 5.5 6\n5.5 0 7\n6 7 0\n", ":1: in column 1, \"x\" is not a number"),
            ("0,5\n-inf,0\n", ":2: in column 1, \"-inf\" is not a number"),
            ("0,5\n1e300,0\n", "over a year"),
            ("0,0\n0,0\n", "no delay between two sites"),
            (",a,b\na,0,5\nb,5,0\nTotal,5,5\n", ":4: \"Total,5,5\" is a row of totals"),
            (",a,b,c\na,0,5,6\nb,5,0,7\n", ":2: \"a,0,5,6\" has 3 values, but the matrix has 2 rows"),
            (",a,b\na,0,5\na,5,0\n", ":3: \"a,5,0\" is a second row of that name"),
            ("from,to,ms\na,b,12,5\n", ":2: \"a,b,12,5\" has 4 cells under 3 names"),
            ("<graphml>\n<graph/>\n</graphml>\n", "it looks like XML"),
            ("a:\n- b: 40\nb:\n- a: 40\n", "it looks like YAML"),
            ("from,to,rtt (us)\na,b,12\n", "set unit = \"us\""),
            ("a,b,12,5\nb,a,13,5\n", ":1: \"a,b,12,5\" is not a row of `from, to, value`"),
            ("from,to,ms\na,b\n", ":2: \"a,b\" has 2 cells, not 3"),
            (
                "from,to,rtt_us\na,b,12\n",
                ":1: the values are called \"rtt_us\", which is another unit; set unit = \"us\"",
            ),
            ("from,to,low,high\na,b,1,2\n", "is not a header that peerlab knows"),
            ("a,b,\"1,234\"\n", "decimals or thousands"),
            ("a,b,\"1,234.5\"\n", "no thousands marks"),
            ("a;b;1.234\nb;a;12,5\n", ":2: \"12,5\" has a comma, but \"1.234\" on line 1"),
            ("{\"a\": {\"b\": 5},\n\"b\": }", ":2: the JSON is broken"),
            ("{\"a\": {\"b\": \"slow\"}}", "from \"a\" to \"b\", \"slow\" is not a number"),
            ("[[0, 1], [1]]", "row 2 has 1 values"),
            ("{\"p50\": [[0, 1], [1, 0]], \"p99\": [[0, 2], [2, 0]]}", "both \"p50\" and \"p99\""),
            ("{\"unit\": \"us\", \"data\": [[0, 1], [1, 0]]}", "set unit = \"us\""),
            (",5,6\n5,,7\n6,7,\n", ":1: \",5,6\" could name the columns"),
            (",a,b\nx,0,5\ny,6,0\n", ":1: the column \"a\" has no row of its name"),
            ("site,a,b\n,ms,ms\na,0,5\nb,6,0\n", ":2: \",ms,ms\" is a row of units"),
            ("from,to,rtt\n,,ms\na,b,5\n", ":2: \",,ms\" is a row of units"),
            ("site,a,b\n,-,-\na,0,5\nb,6,0\n", "is a row of units"),
            ("from,to,rtt\nsite,site,msec.\na,b,5\n", "if it is a row of units, remove it"),
            ("[[0, 5], [Infinity, 0]]", "null in place of NaN"),
            ("{\"a\": 1}", "holds no matrix"),
        ],
    );
}

#[test]
fn pandas_split_json_is_matched_by_name() {
    assert_read(
        described,
        &[
            (r#"{"columns":["x","y"],"index":["y","x"],"data":[[6,2],[1,5]]}"#, "x y | 1 5 / 6 2"),
            (r#"{"columns":["x","y"],"index":[0,1],"data":[[1,5],[6,2]]}"#, "x y | 1 5 / 6 2"),
            (
                r#"{"columns":["from","to","rtt"],"index":[0,1,2],"data":[[1,2,20],[2,3,40],[1,3,60]]}"#,
                "1 2 3 | 20 20 60 / 20 20 40 / 60 40 40",
            ),
        ],
    );
    assert_refused(
        described,
        &[
            (r#"{"columns":["x","y"],"index":["p","q"],"data":[[1,5],[6,2]]}"#, "no row of its name"),
            (
                r#"{"columns":["p","q","rtt"],"data":[[1,2,20],[2,3,40],[1,3,60]]}"#,
                "columns = { from = \"p\", to = \"q\", value = \"rtt\" }",
            ),
        ],
    );
}

#[test]
fn summaries_and_other_measures_are_no_delays() {
    assert_refused(
        described,
        &[
            (",a,b,Average\na,0,4,2\nb,4,0,2\nAverage,2,2,2\n", ":4: \"Average,2,2,2\" is a row of totals"),
            (r#"{"a":{"b":4,"All":4},"All":{"b":4}}"#, "is a summary"),
            ("from,to,metric,value\na,b,rtt,20\na,b,loss,1\na,b,jitter,2\n", ":3: the row measures \"loss\""),
            ("from,to,stat,value\na,b,max,20\na,b,avg,10\n", "the row measures \"avg\""),
            (r#"[{"from":"a","to":"b","metric":"jitter","value":2}]"#, "the row measures \"jitter\""),
        ],
    );
    assert_read(described, &[("from,to,metric,value\na,b,rtt,20\nb,a,rtt,20\n", "a b | 20 20 / 20 20")]);
}
