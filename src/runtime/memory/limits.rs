//! How much memory this process may take.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use super::in_words;
use crate::runtime::machine::bytes_in;

#[derive(Clone, Copy)]
pub(super) struct Limit {
    pub bytes: u64,
    /// Who sets it, as the start of a clause.
    source: &'static str,
}

impl fmt::Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.source, in_words(self.bytes))
    }
}

pub(super) struct MemoryLimits {
    pub machine: Option<Limit>,
    /// The tightest of the control groups that the process is in. Past it, the process is killed.
    pub group: Option<Limit>,
    /// That group's `memory.stat`.
    group_statistics: Option<PathBuf>,
    /// The tighter resource limit. It counts what is mapped, used or not, and past it an allocation fails.
    pub mapped: Option<Limit>,
}

pub(super) type Read<'a> = &'a dyn Fn(&Path) -> Option<String>;

impl MemoryLimits {
    pub fn of_this_process() -> &'static Self {
        static LIMITS: LazyLock<MemoryLimits> =
            LazyLock::new(|| MemoryLimits::in_files(&|path| std::fs::read_to_string(path).ok()));
        &LIMITS
    }

    pub(super) fn in_files(read: Read<'_>) -> Self {
        let text = |path: &str| read(Path::new(path)).unwrap_or_default();
        let resources = text("/proc/self/limits");
        let soft_limit = |name: &str, source| {
            let bytes =
                resources.lines().find_map(|line| line.strip_prefix(name)?.split_whitespace().next()?.parse().ok());
            bytes.map(|bytes| Limit { bytes, source })
        };
        let group_files = group_files(&text("/proc/self/cgroup"), &text("/proc/self/mountinfo"));
        let group = group_files.iter().filter_map(|file| Some((read(file)?.trim().parse().ok()?, file))).min();
        Self {
            machine: bytes_in(&text("/proc/meminfo"), "MemTotal:")
                .map(|bytes| Limit { bytes, source: "this machine has" }),
            group_statistics: group.map(|(_, file)| file.with_file_name("memory.stat")),
            group: group.map(|(bytes, _)| Limit { bytes, source: "the control group of this job or container allows" }),
            mapped: tightest([
                soft_limit("Max address space", "`ulimit -v` allows"),
                soft_limit("Max data size", "`ulimit -d` allows"),
            ]),
        }
    }

    /// What all of the group's processes hold, without the cached files that the system can take back.
    pub fn used_by_group(&self, read: Read<'_>) -> Option<u64> {
        let statistics = read(self.group_statistics.as_ref()?)?;
        statistics.lines().find_map(|line| line.strip_prefix("anon ").or(line.strip_prefix("total_rss "))?.parse().ok())
    }

    pub fn tightest(&self) -> Option<Limit> {
        tightest([self.machine, self.group, self.mapped])
    }
}

fn tightest(limits: impl IntoIterator<Item = Option<Limit>>) -> Option<Limit> {
    limits.into_iter().flatten().min_by_key(|limit| limit.bytes)
}

/// The files with the limits of the process's control group and of those around it, in versions 1 and 2.
fn group_files(memberships: &str, mounts: &str) -> Vec<PathBuf> {
    let has_memory = |list: &str| list.split(',').any(|name| name == "memory");
    let files_under = |mount: &str| {
        let (place, system) = mount.split_once(" - ")?;
        let (mut place, system) = (place.split(' ').skip(3), system.split(' ').collect::<Vec<_>>());
        let (root, folder) = (place.next()?, Path::new(place.next()?));
        let (is_unified, file) = match system[..] {
            ["cgroup2", ..] => (true, "memory.max"),
            ["cgroup", _, options] if has_memory(options) => (false, "memory.limit_in_bytes"),
            _ => return None,
        };
        let own = memberships.lines().find_map(|line| {
            let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
            if is_unified { controllers.is_empty() } else { has_memory(controllers) }.then_some(group)
        })?;
        // A container may see only its own part of the hierarchy.
        let within = Path::new(own).strip_prefix(root).unwrap_or(Path::new(""));
        Some(within.ancestors().map(|group| folder.join(group).join(file)).collect::<Vec<_>>())
    };
    mounts.lines().filter_map(files_under).flatten().collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    const VERSION_1: &str = "40 36 0:36 / /cg/memory rw,relatime - cgroup cgroup rw,memory\n\
                             41 36 0:37 / /cg/cpu rw,relatime - cgroup cgroup rw,cpu";
    const VERSION_2: &str = "30 24 0:26 / /cg rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate";

    /// The tightest limit on a machine of 16 GiB.
    fn tightest_given(files: &[(&str, &str)]) -> String {
        let files = [files, &[("/proc/meminfo", "MemTotal:       16777216 kB")]].concat();
        let read = |path: &Path| files.iter().find(|file| Path::new(file.0) == path).map(|file| file.1.to_owned());
        MemoryLimits::in_files(&read).tightest().unwrap().to_string()
    }

    #[test]
    fn a_limit_on_any_enclosing_control_group_counts() {
        let slurm = [
            ("/proc/self/mountinfo", VERSION_2),
            ("/proc/self/cgroup", "0::/slurm/job_7/step_0\n"),
            ("/cg/slurm/job_7/step_0/memory.max", "max\n"),
            ("/cg/slurm/job_7/memory.max", "2147483648\n"),
            ("/cg/slurm/memory.max", "8589934592\n"),
            ("/cg/slurm/job_8/memory.max", "1\n"),
        ];
        assert!(tightest_given(&slurm).ends_with("container allows 2.0 GiB"));
        let older = [
            ("/proc/self/mountinfo", VERSION_1),
            ("/proc/self/cgroup", "5:cpu:/other\n4:memory:/slurm/job_7\n0::/\n"),
            ("/cg/memory/slurm/job_7/memory.limit_in_bytes", "9223372036854771712\n"),
            ("/cg/memory/slurm/memory.limit_in_bytes", "536870912\n"),
        ];
        assert!(tightest_given(&older).ends_with("container allows 512 MiB"));
        assert_eq!(tightest_given(&older[..3]), "this machine has 16.0 GiB");
    }

    #[test]
    fn a_container_finds_its_groups_below_the_root_of_its_mount() {
        let files = [
            ("/proc/self/mountinfo", &*VERSION_1.replacen(" / ", " /docker/abc ", 1)),
            ("/proc/self/cgroup", "4:memory:/docker/abc/inner\n"),
            ("/cg/memory/inner/memory.limit_in_bytes", "1073741824\n"),
        ];
        assert!(tightest_given(&files).ends_with("container allows 1.0 GiB"));
    }

    #[test]
    fn soft_resource_limits_count() {
        let limits = "Max data size             unlimited            unlimited            bytes\n\
                      Max address space         1073741824           4294967296           bytes\n";
        assert_eq!(tightest_given(&[("/proc/self/limits", limits)]), "`ulimit -v` allows 1.0 GiB");
    }
}
