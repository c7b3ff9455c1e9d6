//! The `peerlab` command.

fn main() -> std::process::ExitCode {
    peerlab::Lab::new().main()
}
