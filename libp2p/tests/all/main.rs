//! The package as its users see it.

mod command;
mod observed;
mod planted;
mod polling;
mod scripted;
mod streams;
mod system;

use peerlab::Scenario;

fn scenario(kind: &str, overrides: &[(&str, &str)]) -> Scenario {
    let text = format!(
        "duration = '1m'\npopulation = {{ peers = 2, join_over = '2s' }}\nprotocol.kind = '{kind}'
         network.latency = {{ kind = 'constant', delay = '50ms' }}"
    );
    overrides
        .iter()
        .fold(Scenario::from_toml(&text).unwrap(), |scenario, (key, value)| scenario.with(key, value).unwrap())
}

#[test]
fn the_code_on_the_page_is_that_of_the_example() {
    let examples = [include_str!("../../examples/pinger.rs"), include_str!("../../examples/pinger.toml")];
    let page = include_str!("../../../docs/guide/libp2p.md");
    let code = examples[0].split_once("\n\n").unwrap().1;
    assert!(page.contains(code) && page.contains(examples[1]));
}
