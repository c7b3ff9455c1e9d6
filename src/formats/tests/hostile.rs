use proptest::prelude::*;

use super::*;

/// Pieces of every format, so that random mixes get past the first check of each reader.
const PIECES: [&str; 71] = [
    "\n",
    "\n",
    "\n",
    "\n",
    " ",
    " ",
    " ",
    "\t",
    ",",
    ",",
    ";",
    "|",
    ":",
    ": ",
    "\"",
    "#",
    "%",
    "0",
    "0",
    "1",
    "1",
    "2",
    "3",
    "0.5",
    "1,5",
    "-1",
    "1e9",
    "1e308",
    "NaN",
    "18446744073709551615",
    "a",
    "b",
    "é",
    "\u{a0}",
    "\x1b",
    "from",
    "to",
    "peer,start,end\n",
    "duration",
    "2024-03-01T10:00:00Z",
    "-009999-01-02",
    "{",
    "}",
    "[",
    "]",
    "{\"a\":",
    "[[",
    "graph [",
    "node [ id ",
    "edge [ source ",
    " target ",
    "<graphml><graph>",
    "<node id='1'/>",
    "<edge source='1' target='",
    "'/>",
    "</graph></graphml>",
    "%%MatrixMarket\n",
    "sep=",
    "->",
    "ms",
    "0 1\n",
    "1 0 5\n",
    ",a,b\n",
    "0 0 1 1 h 1 ",
    "join",
    "leave",
    "3/14/2024",
    "{\"source\":1,\"target\":0}",
    "{\"nodes\":[1],\"links\":[",
    " latency ",
    "(1, 2)\n",
];

/// Every reader, in every format, gives a usable result or one short line.
fn assert_handled(extension: &str, bytes: &[u8], has_columns: bool) {
    let links: Option<LinkColumns> = has_columns.then(|| settings("from = 1, to = 2"));
    let pairs = has_columns.then(|| settings("from = 2, to = 1, value = 3"));
    let times = has_columns.then(|| settings("peer = 1, start = 2, duration = 3"));
    let check = |error: InputError| {
        let message = error.to_string();
        assert!(message.len() < 1_500 && !message.contains(char::is_control), "{message:?}");
    };
    let outcome = with_extension(extension, bytes, |path| {
        use GraphFormat::*;
        for format in [
            None,
            Some(EdgeList),
            Some(Ncol),
            Some(AdjacencyList),
            Some(MatrixMarket),
            Some(Graphml),
            Some(Gml),
            Some(Json),
        ] {
            read_graph(path, format, links.as_ref()).map_or_else(check, |graph| {
                assert!(graph.peers > 0 && graph.edges.iter().all(|&(a, b)| (a.max(b) as usize) < graph.peers));
            });
        }
        for format in
            [MatrixFormat::Square, MatrixFormat::Pairs, MatrixFormat::Json, MatrixFormat::Triangle, MatrixFormat::Gml]
                .map(Some)
                .into_iter()
                .chain([None])
        {
            read_latencies(
                path,
                MatrixSettings { values: MatrixValues::Rtt, format, columns: pairs.as_ref(), ..ONE_WAY_MS },
            )
            .map_or_else(check, |matrix| {
                assert_eq!(matrix.one_way.len(), matrix.sites * matrix.sites);
                assert!(matrix.names.is_none_or(|names| names.len() == matrix.sites));
                assert!(matrix.one_way.iter().all(|delay| delay.as_nanos() > 0));
            });
        }
        for format in
            [None, Some(TraceFormat::Avt), Some(TraceFormat::Csv), Some(TraceFormat::Fta), Some(TraceFormat::Log)]
        {
            read_sessions(path, TraceSettings { format, columns: times.as_ref(), ..TraceSettings::default() })
                .map_or_else(check, |trace| {
                    assert!(trace.sessions.iter().all(|s| s.start < s.end && (s.peer as usize) < trace.names.len()));
                });
        }
        read_numbers(path, links.as_ref().map(|links| &links.to))
            .map_or_else(check, |numbers| assert!(numbers.iter().all(|number| number.is_finite())));
        Ok(())
    });
    outcome.unwrap();
}

proptest! {
    #![proptest_config(seeded(2_000))]

    #[test]
    fn arbitrary_bytes_never_cause_a_panic(start in 0..9usize, bytes in prop::collection::vec(any::<u8>(), 0..60)) {
        let starts: [(&str, &[u8]); 9] = [
            ("txt", b""), ("txt", b"\xff\xfe"), ("txt", b"\xef\xbb\xbf"), ("txt", b"<?xml encoding='"),
            ("gz", b"\x1f\x8b\x08"), ("bz2", b"BZh11AY&SY"), ("xz", b"\xfd7zXZ\0"), ("zst", b"\x28\xb5\x2f\xfd"),
            ("zip", b"PK\x05\x06"),
        ];
        let (extension, start) = starts[start];
        assert_handled(extension, &[start, &bytes].concat(), false);
    }

    #[test]
    fn scrambled_formats_never_cause_a_panic(pieces in prop::collection::vec(prop::sample::select(&PIECES[..]), 1..30)) {
        assert_handled("txt", pieces.concat().as_bytes(), false);
        assert_handled("txt", pieces.concat().as_bytes(), true);
    }
}

#[test]
fn a_gzip_bomb_is_refused_before_it_is_unpacked() {
    // Members of a gzip file add up: these unpack to 4 GiB.
    let bomb = gzip(&b"1 2\n".repeat(1 << 18)).repeat(4_096);
    assert!(graph(bomb).unwrap_err().contains("unpacks to more than the limit"));
}

#[test]
fn a_file_over_the_size_limit_is_refused_unread() {
    let sparse = tempfile::NamedTempFile::new().unwrap();
    sparse.as_file().set_len(limits::DATA.bytes + 1).unwrap();
    let refusal = read_graph(sparse.path(), None, None).unwrap_err();
    assert!(refusal.to_string().contains("larger than the limit of 1024 MiB"));
    sparse.as_file().set_len(limits::SCENARIO.bytes + 1).unwrap();
    assert!(read_text(sparse.path()).unwrap_err().to_string().contains("larger than the limit of 16 MiB"));
}

#[test]
fn a_scenario_s_limit_holds_while_it_is_unpacked() {
    let packed = gzip(&b"#\n".repeat(1 << 19)).repeat(20);
    assert!(with_file(packed, read_text).unwrap_err().contains("more than the limit of 16 MiB for a scenario"));
}

#[test]
fn an_overlong_line_is_refused() {
    let text = "1 2\n".to_owned() + &"7".repeat(limits::LINE + 1);
    assert!(graph(&text).unwrap_err().starts_with(":2: the line is longer than the limit of 16 MiB"));
    assert!(trace(text.replacen("1 2", "a 1 2", 1)).unwrap_err().starts_with(":2: the line is longer"));
    assert!(latencies("1,".repeat(limits::CELLS + 2)).unwrap_err().starts_with(":1: the row has more cells"));
}

#[test]
fn deep_nesting_is_refused() {
    let refusals = [
        graph("<graphml>".to_owned() + &"<a>".repeat(100_000)).unwrap_err(),
        graph("graph [ ".to_owned() + &"a [ ".repeat(100_000)).unwrap_err(),
    ];
    assert!(refusals.iter().all(|message| message.contains("deeper than the limit of 64")), "{refusals:?}");
    assert!(latencies("[".repeat(100_000)).unwrap_err().contains("recursion limit"));
}

#[test]
fn a_small_file_cannot_ask_for_much_memory() {
    assert!(graph("%%MatrixMarket\n40000000 40000000 1\n1 2\n").unwrap_err().contains("over the limit"));
    assert_eq!(graph("1 18446744073709551615\n").unwrap().peers, 2);
    let chain: String = (0..5_000).map(|site| format!("s{site},s{},5\n", site + 1)).collect();
    assert!(latencies(chain).unwrap_err().contains("too few for 5001 sites"));
    let entities =
        "<!DOCTYPE g [<!ENTITY a 'aa'><!ENTITY b '&a;&a;'>]><graphml><graph><node id='&b;'/></graph></graphml>";
    assert!(graph(entities).unwrap_err().contains("XML is broken"));
}
