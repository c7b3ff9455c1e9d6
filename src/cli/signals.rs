//! The signals that would otherwise end a command without its results.

use std::sync::atomic::AtomicBool;
use std::sync::{Arc, LazyLock};

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

use super::exit::Status;

/// Makes Ctrl-C and SIGTERM set the flag that this returns. A second Ctrl-C ends the program at once.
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
        interrupted
    });
    &INTERRUPTED
}
