use proptest::prelude::*;

use super::*;

/// Each session as `peer start end`, in seconds.
fn describe(trace: Sessions) -> String {
    let seconds = |time: crate::actor::Time| time.since_start().as_secs_f64();
    let session = |s: &Session| format!("{} {} {}", trace.names[s.peer as usize], seconds(s.start), seconds(s.end));
    trace.sessions.iter().map(session).collect::<Vec<_>>().join(", ")
}

fn described(text: &str) -> Result<String, String> {
    trace(text).map(describe)
}

/// For each peer, the starts and ends of its sessions in turn.
type Times = Vec<Vec<u32>>;

fn rows(times: &Times, row: impl Fn(usize, f64, f64) -> String) -> String {
    let sessions = times.iter().enumerate().flat_map(|(peer, own)| own.chunks(2).map(move |pair| (peer, pair)));
    sessions.rev().map(|(peer, pair)| row(peer, f64::from(pair[0]) / 4.0, f64::from(pair[1]) / 4.0) + "\n").collect()
}

const EPOCH: f64 = 1_709_287_200.0;

fn date(seconds: f64, offset_hours: i8) -> String {
    let instant = jiff::Timestamp::from_millisecond(((EPOCH + seconds) * 1e3) as i64).unwrap();
    instant.display_with_offset(jiff::tz::offset(offset_hours)).to_string()
}

const FORMS: [fn(&Times) -> String; 12] = [
    |times| rows(times, |peer, start, end| format!("hôte{peer},{start},{end}")),
    |times| rows(times, |peer, start, end| format!("hôte{peer}  {start} {end}")),
    |times| {
        "Sessions, week 1\n\nPEER;Start;End\n".to_owned()
            + &rows(times, |peer, start, end| format!("hôte{peer};{start};{end}")).replace('.', ",")
    },
    |times| {
        "End Time (s),client,Start Time (s),Node ID\n".to_owned()
            + &rows(times, |peer, start, end| format!("{end},\"a, b\",{start},hôte{peer}"))
    },
    |times| {
        "# start\tduration_ms\tpeer\n".to_owned()
            + &rows(times, |peer, start, end| format!("{start}\t{}\thôte{peer}", (end - start) * 1e3))
    },
    |times| {
        "peer,start,end\n".to_owned()
            + &rows(times, |peer, start, end| format!("hôte{peer},{},{}", EPOCH + start, EPOCH + end))
    },
    |times| rows(times, |peer, start, end| format!("hôte{peer},{},{}", (EPOCH + start) * 1e3, (EPOCH + end) * 1e3)),
    |times| rows(times, |peer, start, end| format!("hôte{peer},{},{}", date(start, -5), date(end, 1))),
    |times| {
        rows(times, |peer, start, end| format!("hôte{peer},{},{}", date(start, 0), date(end, 0)))
            .replace("+00:00", "")
            .replace('T', " ")
    },
    |times| {
        let line = |(peer, own): (usize, &Vec<u32>)| {
            let seconds: String = own.iter().map(|&time| format!(" {}", f64::from(time) / 4.0)).collect();
            format!("hôte{peer}\t{}\t{seconds}\n", own.len() / 2)
        };
        "# Availability\n".to_owned() + &times.iter().enumerate().map(line).collect::<String>()
    },
    |times| {
        let header = "#event_id component_id node_id platform_id node_name event_type event_start_time event_stop_time event_end_reason\n";
        let event = |peer, kind, start: f64, end: f64| {
            format!("0\t0\t{peer}\t4\thôte{peer}\t{kind}\t{}\t{}\tNULL", EPOCH + start, EPOCH + end)
        };
        header.to_owned()
            + &rows(times, |peer, start, end| event(peer, 1, start, end) + "\n" + &event(peer, 0, end, end + 0.25))
    },
    |times| rows(times, |peer, start, end| format!("7 0 {peer} 1 \"hôte{peer}\" 1 {start} {end} 0")),
];

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn a_trace_reads_back_the_same_from_every_form(
        drawn in prop::collection::vec(prop::collection::btree_set(1..4_000_000u32, 2..9), 1..10),
        saving in 0..SAVINGS.len(),
    ) {
        let mut times: Times = drawn.iter().map(|own| own.iter().copied().take(own.len() / 2 * 2).collect()).collect();
        times[0][0] = 0;
        let mut expected: Vec<_> = times.iter().enumerate().flat_map(|(peer, own)| own.chunks(2).map(move |pair| (pair[0], peer, pair[1]))).collect();
        expected.sort_unstable();
        let words = |&(start, peer, end): &(u32, usize, u32)| format!("hôte{peer} {} {}", f64::from(start) / 4.0, f64::from(end) / 4.0);
        let expected = expected.iter().map(words).collect::<Vec<_>>().join(", ");
        for form in FORMS {
            let text = form(&times);
            let found = trace(SAVINGS[saving](&text)).map(describe);
            prop_assert_eq!(found.as_ref(), Ok(&expected), "{}", text);
        }
    }
}

#[test]
fn small_traces_are_read_as_meant() {
    assert_read(
        described,
        &[
            ("a,5,10\n", "a 5 10"),
            ("1 5 10\n1 10 20\n2 7 7\n", "1 5 10, 1 10 20"),
            ("a 1 5 10\nb 0\n", "a 5 10"),
            ("a,2,0,5,6,9\nb,1,1,2,,\n", "a 0 5, b 1 2, a 6 9"),
            ("peer,start_min,end_min\na,1,2\n", "a 60 120"),
            ("Knoten;Anfang;Ende\na;1,5;2\n", "a 1.5 2"),
            ("a,2024-03-01,2024-03-02\n", "a 0 86400"),
            ("a,2024-03-01T10:00:00+0100,2024-03-01 09:30:00 UTC\n", "a 0 1800"),
            ("a,20240301T100000Z,20240301T100100Z\n", "a 0 60"),
            ("0 0 8 1 NULL 1 0 5 NULL\n0 1 8 1 NULL 1 0 5 NULL\n0 0 9 1 NULL 1 2 3 NULL\n", "8 0 5, 9 2 3"),
        ],
    );
}

#[test]
fn what_could_be_misread_is_refused_with_its_place() {
    assert_refused(
        trace,
        &[
            ("a,0,5\nb,9,7\n", ":2: a session of \"b\" is reversed: it ends at \"7\", before it starts at \"9\""),
            ("a,4,9\nb,0,9\na,0,5\n", ":3: a session of \"a\" overlaps the one on line 1 by 1s"),
            ("a 2 0 5 3 9\n", ":1: a session of \"a\" overlaps another by 2s"),
            ("a 3 0 5\n", ":1: the count of sessions is \"3\", but the line has 2 times"),
            ("a\t3\t 0 5\n", ":1: the count of sessions is \"3\""),
            ("a 1 0 5\nb 2 0 5 7\nc 1 0 5\n", ":2: the count of sessions is \"2\", but the line has 3 times"),
            ("a,0,\n", ":1: a time is missing"),
            ("a,-3,5\n", ":1: \"-3\" is negative"),
            ("a,0,NaN\n", ":1: \"NaN\" is not a time"),
            ("a,0,1e30\n", "too large"),
            ("peer,start,end\na,1,5,2,5\n", ":2: the row has 5 cells, not 3"),
            ("a,01/02/2024,03/02/2024\n", ":1: \"01/02/2024\" is not a time"),
            ("a,2024-02-30,2024-03-02\n", "\"2024-02-30\" is not a time"),
            ("a,0,5\nb,2024-03-01,2024-03-02\n", ":2: \"2024-03-01\" is not written like \"0\" on line 1"),
            ("a,2024-03-01T10:00Z,2024-03-01T12:00\n", "is not written like"),
            ("a,0,5\nb,1709287200,1709287300\n", ":2: this session is decades after"),
            ("peer,start,end\n,0,5\n", ":2: a name is missing"),
            ("peer,start,end\n", "no rows of data"),
            ("a 0\n", "no peer is ever online"),
            ("node_id,event_type,event_start_time,event_end_time\n1,2,0,5\n", ":2: \"2\" is not an event type"),
        ],
    );
}
