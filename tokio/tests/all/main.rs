//! The package as its users see it.

mod disks;
mod escapes;
mod examples;
mod hosted;
mod linux;
mod scripted;
mod threads;
mod world;

use peerlab::Scenario;

fn scenario(protocol: &str, overrides: &[(&str, &str)]) -> Scenario {
    let text = format!(
        "duration = '1m'\npopulation = {{ peers = 2, join_over = '2s' }}\nprotocol = {{ {protocol} }}
         network.latency = {{ kind = 'constant', delay = '50ms' }}"
    );
    overrides
        .iter()
        .fold(Scenario::from_toml(&text).unwrap(), |scenario, (key, value)| scenario.with(key, value).unwrap())
}
