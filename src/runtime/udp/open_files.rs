//! The limit on open files, which a socket for each peer soon meets.

use crate::actor::SettingError;
use crate::runtime::World;

/// For the standard streams, the result files and tokio.
const OTHER_FILES: u64 = 32;

/// Raises this process's limit as far as it may go, and refuses a world that still cannot fit.
pub(crate) fn reserve_sockets(world: &World) -> Result<(), SettingError> {
    let sockets = world.population.peers as u64 + u64::from(world.facts.names.servers);
    // Churn and crowds can want more sockets than there are peers at the start.
    match rlimit::increase_nofile_limit(u64::MAX) {
        Ok(limit) if limit < sockets + OTHER_FILES => {
            let cause = format!(
                "the udp runtime needs {sockets} sockets and {OTHER_FILES} other files, but the limit on open files is \
                 {limit}; raise the hard limit (`ulimit -Hn`), use fewer peers, or use --runtime realtime"
            );
            Err(SettingError::new("population.peers", cause))
        }
        _ => Ok(()),
    }
}
