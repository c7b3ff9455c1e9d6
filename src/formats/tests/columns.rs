//! A table with extra, reordered and oddly named columns is read right or refused, and is never wrong.

use std::collections::BTreeSet;

use super::sheet::{Extra, Sheet, naming, pick};
use super::*;
use crate::actor::Rng;

const SEEDS: u64 = 600;
const TIMESTAMP: Extra = ("timestamp", |rng, _| (1_700_000_000 + rng.below(9_000)).to_string());

/// What a file says, in words that do not depend on its layout.
type Facts = BTreeSet<String>;

/// Reads a text, with the inside of the setting `columns` if there is one.
type Reader = fn(&str, Option<&str>) -> Result<Facts, String>;

fn assert_never_wrong(keys: &[&str], draw: fn(&mut Rng) -> (Sheet, Facts), read: Reader) {
    let (mut right, mut wrong) = (0, Vec::new());
    for seed in 0..SEEDS {
        let rng = &mut Rng::new(seed);
        let (mut sheet, facts) = draw(rng);
        let (text, columns) = (sheet.text(), sheet.columns(rng, keys));
        sheet.shuffle_rows(rng);
        for (text, columns) in [(&text, Some(&*columns)), (&text, None), (&sheet.text(), None)] {
            match read(text, columns) {
                Ok(found) if found == facts => right += u64::from(columns.is_none()),
                Err(refusal) if columns.is_none() && refusal.contains("columns = {") => {}
                // Among names, numbers in `columns` do not say whether the first row is a header.
                Err(refusal) if refusal.contains("names no peer of the other rows") => {
                    let fix = refusal.split(['{', '}']).nth(1);
                    assert_eq!(read(text, fix).as_ref(), Ok(&facts), "{refusal}");
                }
                other => {
                    let opening: Vec<&str> = text.lines().take(3).collect();
                    let other = other.map(|found| found.difference(&facts).next().cloned());
                    wrong.push(format!("seed {seed}: {opening:?} with {columns:?} gives {other:?}"));
                }
            }
        }
    }
    assert!(wrong.is_empty(), "{} misread, or refused without the fix:\n{}", wrong.len(), wrong.join("\n"));
    assert!(right > SEEDS * 2 / 3, "refusing is easy, and only {right} were read");
}

fn either_way(a: &str, b: &str) -> String {
    format!("{} {}", a.min(b), a.max(b))
}

#[test]
fn a_graph_among_other_columns_is_never_misread() {
    let draw = |rng: &mut Rng| {
        let (name, peers) = (naming(rng), 8 + rng.index(30));
        let mut links: Vec<(usize, usize)> = (1..peers).map(|peer| (rng.index(peer), peer)).collect();
        links.extend((0..peers).map(|peer| (peer, (peer + 1 + rng.index(peers - 1)) % peers)));
        let data: Vec<Vec<String>> = links.iter().map(|&(a, b)| vec![name(a), name(b)]).collect();
        let names =
            pick(rng, &[["from", "to"], ["Source", "Target"], ["node1_pub", "node2_pub"], ["peer", "neighbor"]]);
        let extras: [Extra; 3] = [
            TIMESTAMP,
            ("weight", |rng, _| rng.below(20).to_string()),
            ("channel_id", |_, row| (7_001 + row).to_string()),
        ];
        (Sheet::new(rng, &names, &data, &extras), data.iter().map(|row| either_way(&row[0], &row[1])).collect())
    };
    assert_never_wrong(&["from", "to"], draw, |text, columns| {
        let file = with_file(text, |path| read_graph(path, None, columns.map(settings).as_ref()))?;
        let name = |peer: u32| file.names.as_ref().map_or(peer.to_string(), |names| names[peer as usize].clone());
        Ok(file.edges.iter().map(|&(a, b)| either_way(&name(a), &name(b))).collect())
    });
}

/// Delays are the same both ways, since nothing can tell which of two oddly named ends sends.
#[test]
fn latencies_among_other_columns_are_never_misread() {
    let draw = |rng: &mut Rng| {
        let (name, sites, fraction) = (naming(rng), 3 + rng.index(6), pick(rng, &[0.0, 0.25]));
        let mut data = Vec::new();
        for (a, b) in (0..sites).flat_map(|a| (0..a).map(move |b| (a, b))) {
            let delay = ((10 + rng.below(300)) as f64 + fraction).to_string();
            data.extend([vec![name(a), name(b), delay.clone()], vec![name(b), name(a), delay]]);
        }
        let [from, to] = pick(rng, &[["from", "to"], ["src", "dst"], ["Source Region", "Target Region"]]);
        let value = pick(rng, &["latency_ms", "delay", "avg", "p50", "value", "Latency (ms)"]);
        let extras: [Extra; 4] = [
            TIMESTAMP,
            ("jitter_ms", |rng, _| (1 + rng.below(9)).to_string()),
            ("size", |_, _| "64".to_owned()),
            ("distance_km", |rng, _| (100 + rng.below(9_000)).to_string()),
        ];
        (Sheet::new(rng, &[from, to, value], &data, &extras), data.iter().map(|row| row.join(" ")).collect())
    };
    assert_never_wrong(&["from", "to", "value"], draw, |text, columns| {
        let columns = columns.map(settings);
        let matrix =
            with_file(text, |path| read_latencies(path, MatrixSettings { columns: columns.as_ref(), ..ONE_WAY_MS }))?;
        let (names, sites) = (matrix.names.unwrap_or_default(), matrix.sites);
        let fact = |cell: usize| {
            let [from, to] = [cell / sites, cell % sites].map(|site| names.get(site).map_or("", String::as_str));
            format!("{from} {to} {}", matrix.one_way[cell].as_millis_f64())
        };
        Ok((0..sites * sites).filter(|cell| cell / sites != cell % sites).map(fact).collect())
    });
}

/// Rows of a peer, a start and an end.
fn draw_sessions(rng: &mut Rng) -> Vec<Vec<String>> {
    let (name, mut data) = (naming(rng), Vec::new());
    for peer in 0..4 + rng.index(8) {
        let mut now = 0;
        for _ in 0..2 + rng.index(2) {
            let start = now + 1 + rng.below(900);
            now = start + 1 + rng.below(3_000);
            data.push(vec![name(peer), start.to_string(), now.to_string()]);
        }
    }
    data
}

fn read_trace(text: &str, columns: Option<&str>) -> Result<Facts, String> {
    let columns = columns.map(settings);
    let trace = with_file(text, |path| {
        read_sessions(path, TraceSettings { columns: columns.as_ref(), ..TraceSettings::default() })
    })?;
    let seconds = |time: crate::actor::Time| time.since_start().as_secs_f64();
    let fact = |it: &Session| format!("{} {} {}", trace.names[it.peer as usize], seconds(it.start), seconds(it.end));
    Ok(trace.sessions.iter().map(fact).collect())
}

const BESIDE_SESSIONS: [Extra; 2] =
    [("session_id", |_, row| (row + 1).to_string()), ("state", |_, _| "closed".to_owned())];

#[test]
fn sessions_among_other_columns_are_never_misread() {
    let draw = |rng: &mut Rng| {
        let data = draw_sessions(rng);
        let names =
            pick(rng, &[["peer", "start", "end"], ["Node ID", "joined_at", "left_at"], ["multihash", "from", "to"]]);
        (Sheet::new(rng, &names, &data, &BESIDE_SESSIONS), data.iter().map(|row| row.join(" ")).collect())
    };
    assert_never_wrong(&["peer", "start", "end"], draw, read_trace);
}

#[test]
fn joins_and_leaves_among_other_columns_are_never_misread() {
    let draw = |rng: &mut Rng| {
        let (sessions, words) =
            (draw_sessions(rng), pick(rng, &[["join", "leave"], ["UP", "DOWN"], ["connected", "disconnected"]]));
        let events =
            |row: &Vec<String>| [0, 1].map(|it| vec![row[0].clone(), row[1 + it].clone(), words[it].to_owned()]);
        let data: Vec<Vec<String>> = sessions.iter().flat_map(events).collect();
        let names = pick(rng, &[["peer", "time", "event"], ["host", "t", "action"]]);
        (Sheet::new(rng, &names, &data, &BESIDE_SESSIONS), sessions.iter().map(|row| row.join(" ")).collect())
    };
    assert_never_wrong(&["peer", "time", "event"], draw, read_trace);
}

#[test]
fn a_unit_in_a_header_is_never_overruled_in_silence() {
    use TimeUnit::{Ms, Ns, S, Us};
    let spellings = [(Ns, "ns"), (Us, "us"), (Us, "µs"), (Us, "microseconds"), (Ms, "ms"), (S, "s"), (S, "seconds")];
    let forms = ["{}_UNIT", "{} (UNIT)", "{} [UNIT]", "{}_UNIT_avg", "{} in UNIT"];
    for ((named, word), form) in spellings.into_iter().flat_map(|spelling| forms.map(|form| (spelling, form))) {
        let name = |stem: &str| form.replace("{}", stem).replace("UNIT", word);
        let (delay, fix) = (name("delay"), format!("set unit = \"{}\"", named.describe().0));
        let columns = settings("from = 1, to = 2, value = 3");
        let matrices = [
            (format!("from,to,{delay}\na,b,40\n"), None),
            (format!("x,y,{delay}\na,b,40\n"), Some(&columns)),
            (format!("# x,y,{delay}\na,b,40\n"), Some(&columns)),
            (format!("{delay},a,b\na,0,40\nb,40,0\n"), None),
            (format!("# {delay}\n0 40\n40 0\n"), None),
            (format!("{{\"from\": 1, \"to\": 2, \"{delay}\": 40}}\n{{\"from\": 2, \"to\": 1, \"{delay}\": 40}}"), None),
            (format!("{{\"{delay}\": [[0, 40], [40, 0]]}}"), None),
        ];
        for unit in [Ns, Us, Ms, S] {
            for (text, columns) in &matrices {
                let read = with_file(text, |path| {
                    read_latencies(path, MatrixSettings { unit, columns: *columns, ..ONE_WAY_MS })
                });
                assert_eq!(read.is_ok(), unit == named, "{text} in {unit:?}: {read:?}");
                assert!(read.err().is_none_or(|refusal| refusal.contains(&fix)), "{text} in {unit:?}");
            }
        }
        // A time has no mean.
        let name = |stem| name(stem).replace("_avg", "");
        let columns = settings("peer = 1, start = 2, end = 3");
        let traces = [
            (format!("peer,{},{}\na,0,4000000\n", name("start"), name("end")), None),
            (format!("peer,start,{}\na,0,4000000\n", name("duration")), None),
            (format!("who,{},{}\na,0,4000000\n", name("x"), name("y")), Some(&columns)),
            (format!("# who,{},{}\na,0,4000000\n", name("x"), name("y")), Some(&columns)),
            (format!("# {}\na 1 0 4000000\n", name("times")), None),
            (format!("peer,{},event\na,0,join\na,4000000,leave\n", name("time")), None),
            (
                format!("node_id,event_type,{},{}\n1,1,0,4000000\n", name("event_start_time"), name("event_end_time")),
                None,
            ),
        ];
        for ((text, columns), unit) in traces.iter().flat_map(|it| [None, Some(Us), Some(S)].map(|unit| (it, unit))) {
            let settings = TraceSettings { unit, columns: *columns, ..TraceSettings::default() };
            match with_file(text, |path| read_sessions(path, settings)) {
                Ok(trace) => {
                    let seconds = trace.sessions[0].end.since_start().as_secs_f64();
                    assert!((seconds / 4e6 / named.describe().1 - 1.0).abs() < 1e-9, "{text} in {unit:?}: {seconds} s");
                }
                Err(refusal) => {
                    assert!(unit.unwrap_or(S) != named && refusal.contains(&fix), "{text}: {refusal}")
                }
            }
        }
    }
}

#[test]
fn a_column_of_measures_is_an_end_of_links_only_if_the_user_says_so() {
    let tables = [
        ("From,Weight\nann,1\nbob,1\nbob,2\n", "Weight"),
        ("node,count\n1,2\n2,4\n3,1\n", "count"),
        ("node,uptime_s\n1,20\n2,40\n3,10\n", "uptime_s"),
        ("node,count,score\n1,2,3\n2,4,3\n3,1,2\n", "count"),
    ];
    for (text, measure) in tables {
        let refusal = graph(text).map(|file| file.edges).unwrap_err();
        assert!(refusal.contains("is not a header that peerlab knows") && refusal.contains(measure), "{refusal}");
        let fix = settings(refusal.split(['{', '}']).nth(1).unwrap().trim());
        assert_eq!(with_file(text, |path| read_graph(path, None, Some(&fix))).unwrap().edges.len(), 3, "{text}");
    }
}

#[test]
fn sessions_are_no_links() {
    let text = "peer,start,end\n1,0,30\n2,10,300\n3,15,20\n";
    assert_refused(
        |text| graph(text).map(|file| file.edges),
        &[(text, ":1: \"peer,start,end\" is not a header that peerlab knows")],
    );
    let fix = settings("from = 'start', to = 'end'");
    assert_eq!(with_file(text, |path| read_graph(path, None, Some(&fix))).unwrap().edges.len(), 3);
    assert_eq!(graph("start,end\na,b\nb,c\n").unwrap().peers, 3);
}

#[test]
fn columns_that_cannot_be_meant_are_refused() {
    let read = |columns| with_file("a,b,b\n1,2,3\n", |path| read_graph(path, None, Some(&settings(columns))));
    assert_refused(
        read,
        &[
            ("from = 'a', to = 'c'", ":1: there is no column \"c\" among the 3 of \"a b b\""),
            ("from = 1, to = 4", "there is no column 4"),
            ("from = 'a', to = 'b'", "several columns are called \"b\"; give its number"),
            ("from = 'a', to = 1", "has the column 1 twice"),
        ],
    );
    assert!(read_trace("a,0,5\n", Some("peer = 1, start = 2")).unwrap_err().contains("does not say what a row is"));
}
