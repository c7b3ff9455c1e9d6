//! The replay of a published availability trace.

use crate::support::{column, real_data, run, scenario};

#[test]
#[ignore = "reads the folder PEERLAB_DATA"]
fn real_data_two_days_of_skype_have_the_peers_of_the_trace() {
    let trace = real_data("churn/skype.avt");
    let outcome = run(&scenario(&format!(
        "duration = '48h'\nprotocol.kind = 'host-cache'\ndetector.kind = 'ideal'\nobserve.every = '12h'\nchurn.trace = '{}'",
        trace.display()
    )));
    let live = column(&outcome, "timeseries.csv", "peers");
    assert_eq!([&live[0], &live[1], &live[3]], ["931", "700", "720"]);
    assert!(outcome.passed(), "{outcome:?}");
}
