//! Settings that cannot work are refused, with the cause.

use super::{searches, searches_on, with_graph};
use crate::support::refusal;

#[test]
fn a_threshold_multiple_is_refused_on_a_graph_without_a_threshold() {
    let path = (0..20).map(|peer| (peer, peer + 1));
    let why = with_graph(path, |graph| refusal(&searches_on(graph, "percolation", &["protocol.threshold_multiple=1"])));
    assert!(why.contains("no percolation threshold") && why.contains("escalate"), "{why}");
}

#[test]
fn settings_that_contradict_each_other_or_would_be_ignored_are_refused() {
    let cases: [(&str, &[&str], &str); 17] = [
        ("percolation", &["probability=0.1", "threshold_multiple=1"], "keep one"),
        ("percolation", &["probability=1.5"], "between 0 and 1"),
        ("percolation", &["threshold_multiple=-1"], "not a positive number"),
        ("percolation", &["threshold_multiple=500"], "use at most"),
        ("percolation", &["probability=0", "escalate=true"], "cannot double 0"),
        ("percolation", &["attempts=1", "escalate=true"], "second attempt"),
        ("percolation", &["retry_after=1s"], "never retried"),
        ("percolation", &["refresh=2m", "lifetime=1m"], "expire before"),
        ("percolation", &["refresh=0s"], "at least"),
        ("percolation", &["branching=true", "query_walk=1"], "too short to split"),
        ("percolation", &["replicas=1001"], "use 1 to 1000"),
        ("flood", &["attempts=0"], "at least 1"),
        ("flood", &["ttl=0"], "never leave"),
        ("flood", &["refresh=1m"], "refresh"),
        ("random-walk", &["index=none", "refresh=1m"], "no lists"),
        ("ultra-peer", &["ultra_degree=999"], "no peer has degree"),
        ("ultra-peer", &["attachments=0"], "at least 1"),
    ];
    for (kind, settings, cause) in cases {
        let overrides: Vec<String> = settings.iter().map(|setting| format!("protocol.{setting}")).collect();
        let why = refusal(&searches(kind, &overrides.iter().map(String::as_str).collect::<Vec<_>>()));
        assert!(why.contains(cause), "{kind} {settings:?}: {why}");
    }
}
