//! Stops a run that outgrows its estimate, before the system does.

use std::fs;
use std::time::{Duration, Instant};

use super::in_words;
use super::limits::MemoryLimits;
use crate::runtime::machine::bytes_in;

/// What the error says, by which it is known also when it comes from another process.
pub(crate) const DOES_NOT_FIT: &str = "the run does not fit in memory";
const PERIOD: Duration = Duration::from_millis(20);
/// A run that has grown by less is not to blame: the allocator may still hold what an earlier one took.
const LEAST_GROWTH: u64 = 8 << 20;

pub(in crate::runtime) struct MemoryWatch {
    looked: Instant,
    least_resident: u64,
}

impl MemoryWatch {
    pub fn new() -> Self {
        Self { looked: Instant::now(), least_resident: u64::MAX }
    }

    /// Says so if the process has taken nearly all that is to be had. Most calls only read the clock.
    pub fn shortage(&mut self) -> Option<String> {
        if self.looked.elapsed() < PERIOD {
            return None;
        }
        self.looked = Instant::now();
        let status = fs::read_to_string("/proc/self/status").ok()?;
        let (resident, mapped) = (bytes_in(&status, "VmRSS:")?, bytes_in(&status, "VmSize:")?);
        self.least_resident = self.least_resident.min(resident);
        if resident - self.least_resident < LEAST_GROWTH {
            return None;
        }
        let limits = MemoryLimits::of_this_process();
        let obstacle = limits.mapped.filter(|limit| !can_map_more(mapped, limit.bytes)).map(|limit| limit.to_string());
        let obstacle =
            obstacle.or_else(|| lack_of_room(resident, limits, &fs::read_to_string("/proc/meminfo").ok()?))?;
        Some(format!(
            "{DOES_NOT_FIT}: it has taken {}, and {obstacle}; use fewer peers, operations or connections, or smaller \
             values and messages",
            in_words(resident)
        ))
    }
}

/// Allocators map far more than they have handed out, so near the limit only a trial tells what is left.
fn can_map_more(mapped: u64, limit: u64) -> bool {
    let (margin, mut trial) = (limit / 8, Vec::<u8>::new());
    let is_granted = mapped < limit - margin || trial.try_reserve_exact(margin as usize).is_ok();
    std::hint::black_box(trial);
    is_granted
}

fn lack_of_room(resident: u64, limits: &MemoryLimits, meminfo: &str) -> Option<String> {
    let margin = |limit: u64| (limit / 20).min(1 << 30);
    if let Some(limit) = limits.group.filter(|limit| resident > limit.bytes - margin(limit.bytes)) {
        return Some(limit.to_string());
    }
    let left = bytes_in(meminfo, "MemAvailable:")? + bytes_in(meminfo, "SwapFree:").unwrap_or(0);
    (left < margin(limits.machine?.bytes) && left < resident)
        .then(|| format!("this machine has {} left", in_words(left)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_run_that_is_large_on_a_nearly_full_machine_is_short_of_memory() {
        let limits = MemoryLimits::in_files(&|_| Some("MemTotal: 16777216 kB".into()));
        let lack = |used: u64, left: u64, swap: u64| {
            lack_of_room(used << 20, &limits, &format!("MemAvailable: {} kB\nSwapFree: {} kB", left << 10, swap << 10))
        };
        assert_eq!(lack(15_000, 500, 0).unwrap(), "this machine has 500 MiB left");
        assert_eq!([lack(15_000, 1_000, 0), lack(100, 500, 0), lack(15_000, 500, 500)], [None, None, None]);
    }
}
