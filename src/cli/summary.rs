//! The summary that `peerlab run` prints for a person.

use super::terminal::{Stream, table};
use crate::observe::{Results, RunVerdict, Summary, Timing};
use crate::report;
use crate::text::{self, bit_rate, counted, for_terminal, grouped, rounded, span};

pub(super) fn describe(results: &Results, is_strict: bool) -> String {
    let (summary, timing) = (&results.observations.summary, &results.timing);
    let clock = if timing.lag_ms.is_some() { format!("real time ({})", timing.runtime) } else { "virtual time".into() };
    let heading = format!(
        "{}  seed {}, {} of {clock} in {} s\n",
        Stream::Out.bold(&for_terminal(&summary.scenario)),
        summary.seed,
        span(summary.virtual_ms),
        rounded(timing.wall_seconds.max(0.001)),
    );
    let sections = [
        heading,
        operations(summary),
        by_class(summary),
        broadcasts(summary),
        messages(summary),
        hosts(summary),
        network(summary) + &wall_clock(timing),
        faults(summary),
        final_check(summary),
        verdict(summary, is_strict, Stream::Out),
    ];
    sections.into_iter().filter(|section| !section.is_empty()).collect::<Vec<_>>().join("\n")
}

fn figure(number: Option<f64>) -> String {
    number.map_or("-".into(), rounded)
}

fn percent(share: Option<f64>) -> String {
    share.map_or("-".into(), text::percent)
}

/// A table of `rows` under `header`, or nothing if there are none.
fn section(header: &[&str], rows: Vec<Vec<String>>) -> String {
    let header = header.iter().map(|&cell| cell.to_owned()).collect();
    if rows.is_empty() { String::new() } else { table(&[vec![header], rows].concat(), 1) }
}

fn operations(summary: &Summary) -> String {
    let rows = summary.operations.iter().map(|(name, report)| {
        let counts = [report.issued, report.wrong, report.gave_up, report.timed_out, report.abandoned].map(grouped);
        let rate = percent(report.success_rate);
        let figures =
            [report.hops.mean, report.latency_ms.p50, report.latency_ms.p99, report.messages.mean].map(figure);
        [name.clone()].into_iter().chain(counts).chain([rate]).chain(figures).collect()
    });
    let header = [
        "operation",
        "issued",
        "wrong",
        "gave up",
        "timed out",
        "abandoned",
        "success",
        "hops",
        "p50 ms",
        "p99 ms",
        "messages",
    ];
    section(&header, rows.collect())
}

fn by_class(summary: &Summary) -> String {
    let rows = report::asked_by_class(summary).into_iter().map(|(name, issued, success, figures)| {
        [name, grouped(issued), percent(success)].into_iter().chain(figures.map(figure)).collect()
    });
    section(&["by class of hosts", "issued", "success", "hops", "p50 ms", "p99 ms"], rows.collect())
}

fn broadcasts(summary: &Summary) -> String {
    let rows = report::spreads(summary)
        .into_iter()
        .map(|(name, coverage, figures)| [name, percent(coverage)].into_iter().chain(figures.map(figure)).collect());
    section(&["broadcast", "coverage", "mean ms", "p50 ms", "p95 ms", "last ms", "duplicates"], rows.collect())
}

fn hosts(summary: &Summary) -> String {
    let rows = summary.hosts.iter().filter(|(_, it)| it.joined > 0).map(|(name, it)| {
        let rates = [it.offered_bits_per_second, it.download_bits_per_second].map(|it| it.map_or("-".into(), bit_rate));
        [name.clone()]
            .into_iter()
            .chain([it.live, it.bytes_sent, it.bytes_received].map(grouped))
            .chain(rates)
            .collect()
    });
    section(&["hosts", "live", "bytes sent", "bytes received", "mean offered", "mean download"], rows.collect())
}

fn messages(summary: &Summary) -> String {
    const MOST_KINDS: usize = 12;
    let messages = &summary.messages;
    let mut kinds: Vec<(String, [u64; 3])> =
        messages.by_kind.iter().map(|(name, kind)| (name.clone(), [kind.sent, kind.delivered, kind.bytes])).collect();
    kinds.retain(|(_, [sent, ..])| *sent > 0);
    kinds.sort_by_key(|(_, [sent, ..])| std::cmp::Reverse(*sent));
    if kinds.len() > MOST_KINDS {
        let rest = kinds.split_off(MOST_KINDS - 1);
        let sum = |column: usize| rest.iter().map(|(_, counts)| counts[column]).sum();
        kinds.push((format!("({} other kinds)", rest.len()), [0, 1, 2].map(sum)));
    }
    if kinds.len() != 1 {
        kinds.push(("all".into(), [messages.sent, messages.delivered, messages.bytes]));
    }
    let rows = kinds.into_iter().map(|(name, counts)| [name].into_iter().chain(counts.map(grouped)).collect());
    section(&["message", "sent", "delivered", "bytes"], rows.collect())
}

/// The counts that are not zero, each before its word.
fn listed(counts: &[(u64, &str)]) -> String {
    let given = counts.iter().filter(|(count, _)| *count > 0);
    given.map(|(count, word)| format!("{} {word}", grouped(*count))).collect::<Vec<_>>().join(", ")
}

fn network(summary: &Summary) -> String {
    let Summary { peers, overlay, messages, detector, .. } = summary;
    let mut lines = vec![("peers", format!("{} live", grouped(peers.live)))];
    if peers.joined != peers.live {
        lines[0].1 +=
            &format!("; {}", listed(&[(peers.joined, "joined"), (peers.left, "left"), (peers.crashed, "crashed")]));
    }
    if peers.contact_requests > 0 {
        lines[0].1 += &format!("; {} for contacts", counted(peers.contact_requests as usize, "request"));
    }
    if let (Some(edges @ 1..), Some(components), Some(diameter)) = (overlay.edges, overlay.components, overlay.diameter)
    {
        let components = if components == 1 { "connected".into() } else { counted(components, "component") };
        let (edges, degree) = (grouped(edges as u64), figure(overlay.degree.mean));
        let diameter = format!("{}{diameter}", if overlay.sampled { "at least " } else { "" });
        lines.push(("overlay", format!("{edges} links, {components}, mean degree {degree}, diameter {diameter}")));
    }
    lines.extend(summary.adversary.as_ref().map(|it| {
        let hold = it.capture.link_share.map_or(String::new(), |share| {
            format!(
                "; {} of honest links lead to one, {} of honest peers eclipsed",
                text::percent(share),
                percent(it.capture.eclipsed)
            )
        });
        ("adversary", format!("{} live{hold}", grouped(it.live)))
    }));
    lines.extend(summary.connections.map(|it| {
        let ends = [
            (it.refused, "refused"),
            (it.withdrawn, "withdrawn"),
            (it.reset, "ends reset"),
            (it.timed_out, "ends timed out"),
        ];
        let others = [(it.pushed_back, "sends pushed back"), (it.resent_bytes, "bytes sent again")];
        ("dials", listed(&[&[(it.dialled, "made"), (it.opened, "opened")], &ends[..], &others].concat()))
    }));
    lines.push(("wire", listed(&[(messages.wire_bytes.unwrap_or(0), "bytes with headers")])));
    let dropped = messages.dropped;
    let causes = [
        (dropped.loss, "lost"),
        (dropped.partition, "at a partition"),
        (messages.stopped_by_nat.unwrap_or(0), "by NAT"),
        (dropped.dead, summary.fate_of_dead()),
        (dropped.overflow, "by full queues"),
    ];
    lines.push(("dropped", listed(&causes)));
    lines.push(("damaged", listed(&[(messages.corrupted.unwrap_or(0), "messages")])));
    let disk = summary.disk;
    lines.push(("disk", listed(&[(disk.writes, "writes"), (disk.syncs, "syncs"), (disk.lost_writes, "writes lost")])));
    let never = summary.never_reached();
    lines.extend((!never.is_empty()).then(|| ("states", format!("never reached: {}", never.join(", ")))));
    lines.push((
        "detector",
        listed(&[(detector.suspicions, "suspicions"), (detector.false_suspicions, "of them false")]),
    ));
    let numbers =
        summary.protocol.iter().filter_map(|(name, value)| Some(format!("{name} {}", rounded(value.as_f64()?))));
    let mut label = "protocol";
    for number in numbers {
        match lines.last_mut() {
            Some((_, text)) if label.is_empty() && text.len() + number.len() < 84 => *text += &format!(", {number}"),
            _ => lines.push((std::mem::take(&mut label), number)),
        }
    }
    let line = |(label, text): &(&str, String)| {
        format!("{}  {}\n", Stream::Out.bold(&format!("{label:<8}")), for_terminal(text))
    };
    lines.iter().filter(|(_, text)| !text.is_empty()).map(line).collect()
}

fn wall_clock(timing: &Timing) -> String {
    let lag = timing.lag_ms.iter().map(|lag| {
        let [p50, p99, max] = [lag.p50, lag.p99, lag.max].map(figure);
        format!("{}  p50 {p50} ms, p99 {p99} ms, max {max} ms\n", Stream::Out.bold("lag     "))
    });
    let sockets = timing.sockets.iter().filter(|it| it.datagrams + it.too_large + it.tcp_connections > 0).map(|it| {
        let counts = listed(&[
            (it.datagrams, "datagrams"),
            (it.fragmented, "messages in pieces"),
            (it.lost, "messages dropped by the system"),
            (it.too_large, "messages too large to send"),
            (it.tcp_connections, "TCP connections"),
            (it.tcp_messages, "messages on them"),
        ]);
        format!("{}  {counts}\n", Stream::Out.bold("sockets "))
    });
    lag.chain(sockets).collect()
}

/// Says so if the lag was enough to show in the results.
pub(super) fn lag_warning(timing: &Timing) -> Option<String> {
    const TOLERABLE_MS: f64 = 20.0;
    let p99 = timing.lag_ms.as_ref()?.p99.filter(|&p99| p99 > TOLERABLE_MS)?;
    Some(format!(
        "the machine did not keep up: 1% of events ran {} ms late or more, which adds to latencies and can cause \
         timeouts; use fewer peers, a quieter machine or --runtime virtual",
        rounded(p99)
    ))
}

fn faults(summary: &Summary) -> String {
    let rows = summary.faults.iter().map(|fault| {
        let [at, until, reconnected, recovered] = report::fault_times(fault);
        vec![fault.kind.clone(), at, until, grouped(fault.peers as u64), reconnected, recovered]
    });
    section(&["fault", "at", "until", "peers", "reconnected in", "recovered in"], rows.collect())
}

fn final_check(summary: &Summary) -> String {
    let line = |words: String| format!("{}  {}\n", Stream::Out.bold("final check"), for_terminal(&words));
    report::final_check(summary).map(line).unwrap_or_default()
}

/// The verdict as a label.
pub(super) fn label(verdict: RunVerdict, has_caveats: bool, stream: Stream) -> String {
    let paint = match verdict {
        RunVerdict::Failed => Stream::red,
        _ if has_caveats || verdict == RunVerdict::Inconclusive => Stream::yellow,
        RunVerdict::Passed => Stream::green,
        _ => Stream::bold,
    };
    paint(stream, &report::heading(verdict, has_caveats).to_uppercase())
}

/// A line for each failure, then the verdict, and under it the caveats.
pub(super) fn verdict(summary: &Summary, is_strict: bool, stream: Stream) -> String {
    let mut lines: Vec<(String, String)> =
        report::failures(summary).into_iter().map(|line| (stream.red("FAILED"), line)).collect();
    if let Some(place) =
        summary.invariants.iter().filter(|it| it.held == Some(false)).position(|it| !it.conflict.is_empty())
    {
        let conflict = summary.invariants.iter().flat_map(|it| it.describe_conflict());
        lines.splice(place + 1..place + 1, conflict.map(|line| (String::new(), line)));
    }
    let (verdict, mut grounds) = (summary.verdict_if(is_strict), report::grounds(summary));
    if verdict != summary.verdict {
        grounds =
            format!("the run has {}, and --strict allows none; {grounds}", counted(summary.caveats.len(), "caveat"));
    }
    lines.push(match summary.partial {
        true => (stream.yellow("PARTIAL"), report::how_far(summary)),
        false => (label(verdict, !summary.caveats.is_empty(), stream), grounds),
    });
    let label = |kind: &str| format!("  {}", stream.yellow(&for_terminal(&format!("{kind}:"))));
    lines.extend(summary.caveats.iter().map(|caveat| (label(&caveat.kind), caveat.words.clone())));
    lines.iter().map(|(label, words)| format!("{label} {}\n", for_terminal(words))).collect()
}
