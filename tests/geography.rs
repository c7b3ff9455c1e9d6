//! The built-in regions, faults on sites and between classes, and results by site and class.

use peerlab::{Outcome, Scenario};

use crate::connections::{pipes, times};
use crate::support::{assert_near, caveats, column, number, real_data, refusal, result_file, run, scenario, with};

fn ring(overrides: &[&str]) -> Scenario {
    let text = "duration = '4m'\npopulation.peers = 200\nprotocol.kind = 'chord'\nnetwork.latency.kind = 'regions'\n\
                workload = [{ op = 'lookup', count = 400, from = '1m' }]";
    with(scenario(text), overrides)
}

fn count_at(outcome: &Outcome, site: &str) -> f64 {
    column(outcome, "peers.csv", "site").iter().filter(|it| *it == site).count() as f64
}

#[test]
fn regions_have_their_shares_of_the_peers_whatever_the_seed() {
    let [first, second] = ["seed=1", "seed=2"].map(|seed| run(&ring(&[seed, "workload=[]"])));
    for (site, share) in [("europe", 0.4943), ("na_east", 0.2555), ("east_asia", 0.0935)] {
        assert_near(count_at(&first, site), 200.0 * share, 3.0);
        assert_near(count_at(&second, site), 200.0 * share, 3.0);
    }
    assert_ne!(column(&first, "peers.csv", "site"), column(&second, "peers.csv", "site"));
}

#[test]
#[ignore = "reads the folder PEERLAB_DATA"]
fn real_data_regions_have_the_published_latencies() {
    let path = real_data("latency/ethereum-regions-latency.csv");
    let weights = std::fs::read_to_string(real_data("latency/ethereum-regions-weights.csv")).unwrap();
    let sites: Vec<String> =
        weights.lines().skip(1).map(|line| line.split(',').next().unwrap().to_owned() + " = 1").collect();
    let evenly = format!("hosts=[{{ name = 'all', share = 1.0, sites = {{ {} }} }}]", sites.join(", "));
    let from_file = format!("network.latency={{ kind = 'matrix', path = {path:?}, unit = 'ms', values = 'one-way' }}");
    assert_eq!(run(&ring(&[&evenly])).summary()["digest"], run(&ring(&[&evenly, &from_file])).summary()["digest"]);
}

#[test]
fn a_fault_strikes_the_peers_at_its_sites() {
    let outcome = run(&ring(&["fault=[{ kind = 'crash', at = '2m', sites = ['na_east', 'australia'] }]"]));
    for (site, exit) in column(&outcome, "peers.csv", "site").iter().zip(column(&outcome, "peers.csv", "exit")) {
        assert_eq!(exit == "crash", ["na_east", "australia"].contains(&&**site));
    }
    let some = "fault=[{ kind = 'pause', at = '2m', until = '3m', sites = ['europe'], hosts = 'a', share = 0.5 }]";
    let outcome = run(&ring(&[some, "hosts=[{ name = 'a', count = 80, sites = { europe = 1, na_west = 1 } }]"]));
    assert_eq!(number(&outcome, "faults.0.peers"), 20.0);
    let empty = [
        "hosts=[{ name = 'a', share = 1.0, sites = { europe = 1 } }]",
        "fault=[{ kind = 'partition', at = '2m', sites = ['na_west'] }]",
    ];
    assert!(caveats(&run(&ring(&empty))).contains(&"struck-nothing"));
}

#[test]
fn a_partition_cuts_some_sites_off_or_cuts_only_between_its_sides() {
    let classes = [(0, "europe"), (1, "na_east"), (2, "australia")]
        .map(|(peer, site)| format!("{{ name = 'at {site}', peers = [{peer}], sites = {{ {site} = 1 }} }}"));
    let reached = |whom: &str| {
        let (hosts, fault) =
            (format!("hosts=[{}]", classes.join(", ")), format!("fault=[{{ kind = 'partition', at = '0s', {whom} }}]"));
        let settings = [
            &*hosts,
            &fault,
            "network.latency={ kind = 'regions' }",
            "protocol.as_datagrams=true",
            "protocol.names_senders=true",
        ];
        let pairs = [(0, 1), (1, 0), (0, 2), (1, 2)];
        let outcome = pipes(&pairs.map(|(from, to)| format!("[{from}, {to}, '1s', 1, 1]")).join(", "), &settings);
        pairs.map(|(from, to)| times(&outcome, to, &format!("block from {from}")).first().map(|at| at - 1_000.0))
    };
    assert_eq!(reached("sites = ['europe']"), [None, None, None, Some(150.0)]);
    for sides in
        ["{ sites = ['europe'] }, { sites = ['na_east'] }", "{ hosts = 'at europe' }, { hosts = 'at na_east' }"]
    {
        assert_eq!(reached(&format!("between = [{sides}]")), [None, None, Some(165.0), Some(150.0)]);
        assert_eq!(
            reached(&format!("between = [{sides}], one_way = true")),
            [None, Some(70.0), Some(165.0), Some(150.0)]
        );
    }
}

#[test]
fn each_class_has_the_success_and_latency_of_what_it_was_asked() {
    let outcome = run(&ring(&["hosts=[{ name = 'far', share = 0.1, sites = { south_africa = 1 } }]"]));
    let of = |class: &str, figure: &str| number(&outcome, &format!("operations.lookup.by_hosts.{class}.{figure}"));
    assert_eq!(of("far", "issued") + of("default", "issued"), 400.0);
    assert!(of("far", "success_rate") == 1.0 && of("far", "latency_ms.mean") > of("default", "latency_ms.mean") + 30.0);
    assert!(result_file(&outcome, "report.html").contains("lookup, from far"));
    let cut =
        run(&ring(&["hosts=[{ name = 'far', share = 0.1 }]", "fault=[{ kind = 'pause', at = '50s', hosts = 'far' }]"]));
    let success = |class: &str| number(&cut, &format!("operations.lookup.by_hosts.{class}.success_rate"));
    assert!(success("far") == 0.0 && success("default") > 0.5, "{cut:?}");
}

#[test]
fn faults_that_name_no_site_or_mix_their_sides_are_refused() {
    for (whom, expected) in [
        ("kind = 'crash', sites = ['eurpoe']", "fault.0.sites: `network.latency` has no site \"eurpoe\"; did you mean"),
        ("kind = 'crash', sites = []", "name at least one site"),
        ("kind = 'crash', sites = ['europe'], peers = [1]", "`peers` already says"),
        ("kind = 'partition', sites = ['europe'], groups = [0.5, 0.5]", "`groups` already says"),
        ("kind = 'partition', between = [{ sites = ['europe'] }]", "two or more sides"),
        ("kind = 'partition', between = [{ sites = ['europe'] }, {}]", "nobody is on this side"),
        ("kind = 'partition', between = [{ sites = ['europe'] }, { sites = ['europe'] }]", "on an earlier side too"),
        ("kind = 'join', count = 1, sites = ['europe']", "a join fault has no `sites`"),
    ] {
        let words = refusal(&ring(&[&format!("fault=[{{ at = '1m', {whom} }}]")]));
        assert!(words.contains(expected), "{whom}: {words}");
    }
    let on_globe =
        ring(&["network.latency={ kind = 'geo' }", "fault=[{ kind = 'crash', at = '1m', sites = ['europe'] }]"]);
    assert!(refusal(&on_globe).contains("only a latency matrix has sites"));
}
