//! The published `foca` crate, a SWIM membership protocol, under peerlab's command line:
//!
//! ```sh
//! cargo run --release --example foca -- run examples/foca/foca.toml
//! cargo run --release --example foca -- explore examples/foca/foca.toml
//! ```
//!
//! The search finds a stall, which `stall.toml` keeps and explains.

mod wrapper;

#[cfg(test)]
mod tests;

use std::num::NonZeroU32;

use foca::{Config, Notification};
use peerlab::{Context, PeerId, Setup};
use serde::{Deserialize, Serialize};
use wrapper::{Id, Swim};

const STATES: [&str; 3] = ["member-down", "renewed", "alone"];

/// The keys of `[protocol]`.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Settings {
    /// Whether a peer goes on announcing itself to its contacts once it has joined. That mends the stall.
    keep_announcing: bool,
    /// The size that foca is tuned for. Default: the scenario's number of peers.
    cluster_size: Option<NonZeroU32>,
}

impl Settings {
    fn prepare(&mut self, setup: &Setup<'_>) {
        self.cluster_size = self.cluster_size.or(NonZeroU32::new(setup.peers() as u32));
    }

    fn config(&self) -> Config {
        Config::new_lan(self.cluster_size.unwrap_or(NonZeroU32::MIN))
    }
}

impl Swim {
    fn members(&self) -> Vec<PeerId> {
        self.0.iter_members().map(|member| member.id().0).collect()
    }
}

fn note_state(cx: &mut Context<'_, Swim>, news: &Notification<'_, Id>) {
    match news {
        Notification::MemberDown(_) => cx.reach("member-down"),
        Notification::Rejoin(_) => cx.reach("renewed"),
        Notification::Idle => cx.reach("alone"),
        _ => {}
    }
}

/// foca goes on after an error, such as a damaged message. Each is logged, and counted in `protocol.errors`.
fn note_error(result: Result<(), foca::Error>, cx: &mut Context<'_, Swim>) {
    if let Err(error) = result {
        tracing::info!("{error}");
        cx.count("errors", 1);
    }
}

fn main() -> std::process::ExitCode {
    peerlab::Lab::new().register::<Swim>().main()
}
