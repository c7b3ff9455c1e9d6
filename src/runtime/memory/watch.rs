//! Stops a run that outgrows its estimate, before the system does.

use std::fs;
use std::time::{Duration, Instant};

use super::in_words;
use super::limits::{MemoryLimits, Read};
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
        let obstacle = obstacle.or_else(|| lack_of_room(resident, limits, &|path| fs::read_to_string(path).ok()))?;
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

/// Other processes count too, such as those of a sweep's other runs.
fn lack_of_room(resident: u64, limits: &MemoryLimits, read: Read<'_>) -> Option<String> {
    let is_short = |left: u64, limit: u64| left < (limit / 20).min(1 << 30).min(resident);
    let used = limits.used_by_group(read).unwrap_or(0).max(resident);
    if let Some(limit) = limits.group.filter(|limit| is_short(limit.bytes.saturating_sub(used), limit.bytes)) {
        return Some(format!("{limit}, of which {} are in use", in_words(used)));
    }
    let meminfo = read("/proc/meminfo".as_ref())?;
    let left = bytes_in(&meminfo, "MemAvailable:")? + bytes_in(&meminfo, "SwapFree:").unwrap_or(0);
    is_short(left, limits.machine?.bytes).then(|| format!("this machine has {} left", in_words(left)))
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;

    /// For a run that has taken so many MiB.
    fn lack_given(resident: u64, files: &[(&str, &str)]) -> Option<String> {
        let read = |path: &Path| files.iter().find(|file| Path::new(file.0) == path).map(|file| file.1.to_owned());
        lack_of_room(resident << 20, &MemoryLimits::in_files(&read), &read)
    }

    #[test]
    fn only_a_run_that_is_large_on_a_nearly_full_machine_is_short_of_memory() {
        let lack = |used: u64, left: u64, swap: u64| {
            let text = format!("MemTotal: 16777216 kB\nMemAvailable: {} kB\nSwapFree: {} kB", left << 10, swap << 10);
            lack_given(used, &[("/proc/meminfo", &text)])
        };
        assert_eq!(lack(15_000, 500, 0).unwrap(), "this machine has 500 MiB left");
        assert_eq!([lack(15_000, 1_000, 0), lack(100, 500, 0), lack(15_000, 500, 500)], [None, None, None]);
    }

    #[test]
    fn the_processes_of_a_job_share_its_limit() {
        let versions = [
            ("cgroup2 cgroup2 rw", "0::/job", "/cg/job/memory.max", "file 900000000\nanon"),
            ("cgroup cgroup rw,memory", "4:memory:/job", "/cg/job/memory.limit_in_bytes", "rss 0\ntotal_rss"),
        ];
        for (system, membership, limit, line) in versions {
            let lack = |own: u64, all: u64| {
                let (mount, used) = (format!("30 24 0:26 / /cg rw - {system}"), format!("{line} {}\n", all << 20));
                let files = [
                    ("/proc/self/mountinfo", &*mount),
                    ("/proc/self/cgroup", membership),
                    (limit, "1073741824"),
                    ("/cg/job/memory.stat", &used),
                ];
                lack_given(own, &files)
            };
            assert!(lack(500, 1_000).unwrap().ends_with("allows 1.0 GiB, of which 1000 MiB are in use"));
            assert_eq!([lack(500, 520), lack(10, 1_000)], [None, None]);
        }
    }
}
