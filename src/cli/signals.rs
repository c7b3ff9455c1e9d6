//! The signals that would otherwise end a command without its results.

use std::sync::atomic::AtomicBool;
use std::sync::{Arc, LazyLock};

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

use super::exit::Status;

/// Makes Ctrl-C, SIGTERM and a hang-up set the flag that this returns. A second Ctrl-C ends the program at once.
/// A second SIGTERM does not, since schedulers send it both to a process and to its group.
pub(super) fn catch_interrupt() -> &'static AtomicBool {
    static INTERRUPTED: LazyLock<Arc<AtomicBool>> = LazyLock::new(|| {
        let interrupted = Arc::default();
        // Without a handler a signal still stops the program, only without results.
        let _best_effort = [
            flag::register_conditional_shutdown(SIGINT, Status::Interrupted as i32, Arc::clone(&interrupted)),
            flag::register(SIGINT, Arc::clone(&interrupted)),
            flag::register(SIGTERM, Arc::clone(&interrupted)),
            // Once this is caught, a file that outgrows its limit fails as on a full disk.
            #[cfg(unix)]
            flag::register(signal_hook::consts::SIGXFSZ, Arc::default()),
        ];
        #[cfg(unix)]
        if is_fatal(signal_hook::consts::SIGHUP) {
            let _best_effort = flag::register(signal_hook::consts::SIGHUP, Arc::clone(&interrupted));
        }
        interrupted
    });
    &INTERRUPTED
}

/// Whether a signal is known not to be ignored, as `nohup` has a hang-up be. Only Linux says so without `unsafe`.
#[cfg(unix)]
fn is_fatal(signal: i32) -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let ignored = status.lines().find_map(|line| u64::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    ignored.is_some_and(|signals| signals >> (signal - 1) & 1 == 0)
}
