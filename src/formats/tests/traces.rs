use proptest::prelude::*;

use super::*;
use crate::actor::Time;

/// Each session as `peer start end`, in seconds.
pub(super) fn describe(trace: Sessions) -> String {
    let seconds = |time: Time| if time == Time::NEVER { f64::INFINITY } else { time.since_start().as_secs_f64() };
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

/// `EPOCH` is at 10:00 UTC on 1 March 2024, and no time here is a month later.
fn date(seconds: f64, offset_hours: i8) -> String {
    let local = seconds + 3_600.0 * f64::from(10 + offset_hours);
    let (minutes, second) = ((local / 60.0) as u32, local % 60.0);
    let (day, hour, minute) = (1 + minutes / 1_440, minutes / 60 % 24, minutes % 60);
    format!("2024-03-{day:02}T{hour:02}:{minute:02}:{second:05.2}{offset_hours:+03}:00")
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
    |times| {
        "peer,start_ms,end_ms\n".to_owned()
            + &rows(times, |peer, start, end| format!("hôte{peer},{},{}", (EPOCH + start) * 1e3, (EPOCH + end) * 1e3))
    },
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
            ("a,0,\nb,1,NULL\nc,2,NaN\n", "a 0 inf, b 1 inf, c 2 inf"),
            ("time,peer,event\n9,a,leave\n2,a,join\n9,a,join\n4,b,leave\n", "a 2 9, b 2 4, a 9 inf"),
            ("ts,node,online\n0,7,1\n5,7,0\n", "7 0 5"),
            ("a,13/3/2024 10:00,13/3/2024 1:00 PM\n", "a 0 10800"),
            ("a,2024-03-01 10:00:00 +0100 CET m=+0.1,2024-03-01 10:00:00 +0000 UTC\n", "a 0 3600"),
            ("x 0 8 1 a 1.0 0 5 NULL\n0 0 9 1 b 1.0 2 3 NULL\n", "a 0 5, b 2 3"),
            ("node 1\t5\t50\n", "node 1 5 50"),
            (",0,1,2\n0,a,0,5\n", "a 0 5"),
            ("\"\",\"peer\",\"start\",\"end\"\n\"1\",\"a\",1e+05,NA\n", "a 100000 inf"),
            ("a 1 5 10\nb 0\n", "a 5 10"),
            ("a,2,0,5,6,9\nb,1,1,2,,\n", "a 0 5, b 1 2, a 6 9"),
            ("peer,start_min,end_min\na,1,2\n", "a 60 120"),
            ("a,1999-12-31T23:59:59.5-05:30,2000-03-01T05:30Z\n", "a 0 5184000.5"),
            ("a,2100-02-28,2100-03-01\n", "a 0 86400"),
            ("a,31.12.2023 23:00,1.1.2024 12:30 AM\n", "a 0 5400"),
            ("a,2024-03-01,2024-03-02\n", "a 0 86400"),
            ("a,2024-03-01T10:00:00+0100,2024-03-01 09:30:00 UTC\n", "a 0 1800"),
            ("a,20240301T100000Z,20240301T100100Z\n", "a 0 60"),
            ("0 0 8 1 NULL 1 0 5 NULL\n0 1 8 1 NULL 1 0 5 NULL\n0 0 9 1 NULL 1 2 3 NULL\n", "8 0 5, 9 2 3"),
        ],
    );
}

#[test]
fn a_setting_says_whether_the_day_comes_first() {
    let read = |day_first| {
        let settings = TraceSettings { day_first: Some(day_first), ..TraceSettings::default() };
        with_file("a,1/1/2024,2/1/2024\n", |path| read_sessions(path, settings)).map(describe).unwrap()
    };
    assert_eq!([read(true), read(false)], ["a 0 86400", "a 0 2678400"]);
}

#[test]
fn what_could_be_misread_is_refused_with_its_place() {
    assert_refused(
        trace,
        &[
            ("a,0,5\nb,9,7\n", ":2: a session of \"b\" is reversed: it ends at \"7\", before it starts at \"9\""),
            ("a,4,9\nb,0,9\na,0,5\n", ":3: a session of \"a\" overlaps the one on line 1 by 1s"),
            ("a 2 0 5 3 9\n", ":1: a session of \"a\" overlaps another by 2s"),
            ("a 3 0 5\n", ":1: \"a 3 0 5\" has \"3\" as its count of sessions, and 2 times"),
            ("a\t3\t 0 5\n", "\"3\" as its count of sessions"),
            ("a 1 0 5\nb 2 0 5 7\nc 1 0 5\n", ":2: \"b 2 0 5 7\" has \"2\" as its count of sessions, and 3 times"),
            ("time,event\n0,join\n", "give the table the columns `time, event, peer`"),
            ("sessions:\n- peer: a\n  start: 0\n", "it looks like YAML"),
            ("a,,5\n", ":1: a time is missing"),
            ("peer,start,end\na,0,5\nb,0\n", ":3: \"b,0\" has 2 cells, not 3"),
            ("a,0,\na,5,9\n", ":2: a session of \"a\" overlaps"),
            ("time,peer,event\n0,a,join\n5,a,join\n", ":3: \"a\" joins here, and on line 2"),
            ("time,peer,event\n0,a,join\n5,a,ping\n9,a,leave\n", ":3: \"ping\" is neither a join nor a leave"),
            ("[{\"peer\": 1}]", "it looks like JSON"),
            ("a,-3,5\n", ":1: \"-3\" is negative"),
            ("a,NaN,5\n", ":1: \"NaN\" is not a time"),
            ("a,0,1e30\n", "too large"),
            ("peer,start,end\na,1,5,2,5\n", "has 5 cells under 3 names"),
            ("a,01/02/2024,03/02/2024\n", ":1: no date shows whether \"01/02/2024\" has its day or its month first"),
            ("a,2024-02-30,2024-03-02\n", "\"2024-02-30\" is not a time"),
            ("a,0,5\nb,2024-03-01,2024-03-02\n", ":2: \"2024-03-01\" is not written like \"0\" on line 1"),
            ("a,2024-03-01T10:00Z,2024-03-01T12:00\n", "is not written like"),
            ("a,0,5\nb,1709287200,1709287300\n", ":2: this session is decades after"),
            ("peer,start,end\n,0,5\n", ":2: a name is missing"),
            ("peer,start,end\n", "no rows of data"),
            ("peer,start,end,status\na,0,5,up\na,5,9,down\n", ":3: \"a,5,9,down\" says that its peer is down"),
            ("peer,start,end\na,0,5\nTotal,0,5\n", ":3: \"Total,0,5\" is a row of totals"),
            ("peer,start,end\n,s,s\na,0,5\n", "is a row of units"),
            ("time,peer,event\n-,,\n0,a,join\n", "is a row of units"),
            ("a,45352.4,45365.5\n", "set unit = \"d\""),
            ("a,10.25,\"1,900\"\n", "no thousands marks"),
            ("peer,start_ms,duration\na,0,5\n", "\"duration\" has none"),
            ("a,2024-03-01T24:10,2024-03-02T01:00\n", "is not a time"),
            ("a 0\n", "no peer is ever online"),
            ("node_id,event_type,event_start_time,event_end_time\n1,x,0,5\n", ":2: \"x\" is not an event type"),
        ],
    );
}

#[test]
fn split_times_and_flags_mean_what_they_say() {
    assert_read(
        described,
        &[
            ("peer,start_s,end_s\na,20240131,20240201\n", "a 20240131 20240201"),
            ("peer,start,end\na,20240131,20240201\nb,0,5\n", "b 0 5, a 20240131 20240201"),
            ("time,peer,offline\n0,a,0\n5,a,1\n", "a 0 5"),
            ("time,peer,is_down\n0,a,false\n5,a,true\n", "a 0 5"),
            ("time,peer,is_up\n0,a,1\n5,a,0\n", "a 0 5"),
            ("date,time,peer,event\n2024-03-01,9:00:00,a,join\n2024-03-02,10:00:00,a,leave\n", "a 0 90000"),
        ],
    );
    assert_refused(
        described,
        &[
            ("peer,start,end\na,20240131,20240231\n", "its times look like dates"),
            ("a,20240301100000,20240301110000\n", "write it like 2024-03-01T10:00:00Z"),
        ],
    );
    let columns = settings("peer = 3, time = \"date\", event = 4");
    let log = "date,time,peer,offline\n2024-03-01,10:00,a,0\n2024-03-01,11:00,a,1\n";
    let file =
        with_file(log, |path| read_sessions(path, TraceSettings { columns: Some(&columns), ..Default::default() }));
    assert_eq!(describe(file.unwrap()), "a 0 3600");
}
