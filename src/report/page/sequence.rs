//! The message sequence diagram of one operation.

use super::markup::{Markup, html, join};
use super::parts::{clipped, remark};
use super::story::{Step, Story};
use crate::observe::{Ending, EventKind};
use crate::report::operation_line::OperationLine;
use crate::text::{counted, rounded};

const MOST_ROWS: usize = 48;
const ROW: f64 = 25.0;
const TOP: f64 = 52.0;
/// The room for the times.
const MARGIN: f64 = 84.0;

pub(super) fn diagram(title: &str, operation: &OperationLine<'_>, story: &Story) -> Markup {
    let mut note = String::new();
    let mut steps: Vec<Option<&Step>> = story.steps.iter().map(Some).collect();
    if steps.len() > MOST_ROWS {
        let answered = operation.latency_ms.map(|latency| operation.start_ms + latency);
        steps = story.main_line(answered).into_iter().map(Some).collect();
        note = format!(
            " Shown: the chain to {}, and the first drops.",
            if answered.is_some() { "its answer" } else { "the last of them" }
        );
    }
    let left_out = steps.len().saturating_sub(MOST_ROWS);
    if left_out > 0 {
        steps.splice(MOST_ROWS / 2..MOST_ROWS / 2 + left_out, [None]);
    }
    let mut peers: Vec<&str> = operation.origin.iter().map(String::as_str).collect();
    for peer in steps.iter().flatten().flat_map(|step| [Some(&step.event.peer), step.event.to.as_ref()]).flatten() {
        if !peers.contains(&peer.as_str()) {
            peers.push(peer);
        }
    }
    let spacing = (880.0 / peers.len().max(1) as f64).clamp(36.0, 150.0);
    let place =
        |peer: &str| MARGIN + 24.0 + spacing * peers.iter().position(|&known| known == peer).unwrap_or(0) as f64;
    let (width, height) = (MARGIN + 130.0 + spacing * (peers.len().max(2) - 1) as f64, TOP + ROW * steps.len() as f64);
    let lifeline = |peer: &&str| {
        let name = clipped(peer, (spacing / 6.5) as usize);
        let x = place(peer);
        html!(
            "<path class=\"life\" d=\"M{} 24V{}\"/><text class=\"peer\" x=\"{}\" y=\"16\">{}</text>",
            x,
            height,
            x,
            name
        )
    };
    let row = |(index, step): (usize, &Option<&Step>)| {
        let y = TOP + ROW * index as f64;
        let Some(step) = step else {
            return html!("<text x=\"{}\" y=\"{}\">… {} more …</text>", MARGIN + 32.0, y, left_out);
        };
        let detail = step.event.detail.as_ref().or(step.end.as_ref().and_then(|end| end.detail.as_ref()));
        html!(
            "<g><title>{}</title><text class=\"time\" x=\"{}\" y=\"{}\">{} ms</text>{}</g>",
            detail.map(|detail| clipped(detail, 300)),
            MARGIN - 10.0,
            y + 4.0,
            rounded(((step.event.time_ms - operation.start_ms) * 10.0).round() / 10.0),
            drawing(step, &place, y),
        )
    };
    let ending = match (operation.outcome, operation.latency_ms) {
        (Ending::Succeeded, latency) => format!("succeeded after {} ms", rounded(latency.unwrap_or(0.0))),
        (Ending::Failed, Some(latency)) => format!("got a wrong answer after {} ms", rounded(latency)),
        (Ending::TimedOut, _) => "timed out".into(),
        _ => "was given up".into(),
    };
    let words = format!(
        "Operation {} ({}, from peer {}) {ending}{}.{note}",
        operation.id,
        operation.workload,
        operation.origin.as_deref().unwrap_or("none"),
        operation
            .messages
            .map_or(String::new(), |count| format!(", and caused {}", counted(count as usize, "message"))),
    );
    html!(
        "<figure class=\"card sequence\"><figcaption>{}</figcaption>{}<div class=\"scroll\">\
         <svg role=\"img\" aria-label=\"{}\" width=\"{}\" height=\"{}\"><text class=\"time\" x=\"{}\" y=\"16\">peer</text>{}{}</svg></div></figure>\n",
        title,
        remark(&words),
        title,
        width,
        height,
        MARGIN - 10.0,
        join(peers.iter().map(lifeline)),
        join(steps.iter().enumerate().map(row)),
    )
}

fn drawing(step: &Step, place: &dyn Fn(&str) -> f64, y: f64) -> Markup {
    let from = place(&step.event.peer);
    let Some(to) = step.event.to.as_deref().filter(|_| step.event.event == EventKind::Send).map(place) else {
        let (class, words) = match step.event.event {
            EventKind::Request => ("event", "request"),
            EventKind::Finish => ("event", "answer"),
            EventKind::Fail => ("event lost", "gives up"),
            EventKind::Timer => ("timer", "timer"),
            _ => ("timer", "event"),
        };
        let dot = html!("<circle cx=\"{}\" cy=\"{}\" r=\"4\"/>", from, y);
        return html!(
            "<g class=\"{}\">{}<text x=\"{}\" y=\"{}\">{}</text></g>",
            class,
            dot,
            from + 9.0,
            y + 4.0,
            words
        );
    };
    let kind = clipped(step.event.kind.as_deref().unwrap_or_default(), 30);
    let back = if to < from { 6.0 } else { -6.0 };
    let (class, head, words) = match &step.end {
        Some(end) if end.event == EventKind::Deliver => {
            ("message", html!("m{} -4L{} {}l{} 4", back, to, y, back), kind)
        }
        end => {
            let cause = end.as_ref().and_then(|end| serde_json::to_value(end.cause?).ok());
            let fate =
                cause.as_ref().and_then(|it| it.as_str()).map_or("never arrived".into(), |it| format!("dropped: {it}"));
            ("message lost", html!("m-4 -4l8 8m0 -8l-8 8"), format!("{kind}, {fate}"))
        }
    };
    html!(
        "<g class=\"{}\"><path class=\"shaft\" d=\"M{} {}H{}\"/><path d=\"M{} {}{}\"/><text x=\"{}\" y=\"{}\">{}</text></g>",
        class,
        from,
        y,
        to,
        to,
        y,
        head,
        from.min(to) + 7.0,
        y - 6.0,
        words
    )
}
