//! rust-libp2p's gossipsub under peerlab's command line. It takes the settings of the built-in `gossipsub`.
//!
//! ```sh
//! cargo run --release --example gossipsub -- run examples/gossipsub/waku.toml
//! ```

mod app;
mod settings;
#[cfg(test)]
mod tests;

fn main() -> std::process::ExitCode {
    peerlab::Lab::new().register::<peerlab_libp2p::Node<app::Pubsub>>().main()
}
