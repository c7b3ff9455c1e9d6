//! Runs unmodified tokio programs as the peers of [peerlab]: in virtual time, on its network and disks, and with exact
//! replay.
//!
//! Implement [`Program`], whose `main` is an ordinary `async fn`, and register [`Node`]:
//!
//! ```ignore
//! peerlab::Lab::new().register::<peerlab_tokio::Node<MyProgram>>().main()
//! ```
//!
//! The repository's `docs/guide/programs.md` goes through a whole program.

#[cfg(not(all(target_os = "linux", target_env = "gnu", target_arch = "x86_64")))]
compile_error!("peerlab-tokio needs Linux with glibc, on x86-64; build and run it there, or in such a container");

mod hosted;
mod kernel;
mod log;
mod machine;
mod node;
mod notice;
mod peer;
mod program;
#[doc(hidden)]
pub mod system;
mod traffic;

pub use hosted::Hosted;
pub use node::Node;
pub use peer::{Peer, Request, Requests, peer_of};
pub use program::{Error, Program};
