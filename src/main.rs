//! The `peerlab` command.

/// It packs the peers' tasks side by side on huge pages, which makes large runs much faster.
#[cfg(feature = "mimalloc")]
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    peerlab::Lab::new().main()
}
