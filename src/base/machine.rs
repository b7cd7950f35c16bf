//! How much memory this process may use.

/// What is assumed where the system does not say.
const ASSUMED: u64 = 8 << 30;

/// The bytes of the machine or, on Linux, those of the tightest control group round this process.
pub(crate) fn memory() -> usize {
    usize::try_from(reported().unwrap_or(ASSUMED)).unwrap_or(usize::MAX)
}

#[cfg(not(target_os = "linux"))]
fn reported() -> Option<u64> {
    let mut system = sysinfo::System::new();
    system.refresh_memory_specifics(sysinfo::MemoryRefreshKind::nothing().with_ram());
    Some(system.total_memory()).filter(|&bytes| bytes > 0)
}

#[cfg(target_os = "linux")]
fn reported() -> Option<u64> {
    linux::memory(std::path::Path::new("/"))
}

/// The versions of `sysinfo` that follow nested groups need a newer Rust than this crate does.
#[cfg(target_os = "linux")]
mod linux {
    use std::fs;
    use std::path::Path;

    /// The least of all limits that `/proc` and the control groups under `root` state.
    pub(super) fn memory(root: &Path) -> Option<u64> {
        let read = |file: &str| {
            String::from_utf8_lossy(&fs::read(root.join(file)).unwrap_or_default()).into_owned()
        };
        let groups = read("proc/self/cgroup");
        let mounts = read("proc/self/mountinfo");
        let limits = mounts.lines().filter_map(Hierarchy::mounted);
        let limits = limits.filter_map(|hierarchy| hierarchy.limit(root, &groups));
        limits.chain(physical(&read("proc/meminfo"))).min()
    }

    fn physical(meminfo: &str) -> Option<u64> {
        let rest = meminfo.lines().find_map(|line| line.strip_prefix("MemTotal:"))?;
        rest.split_whitespace().next()?.parse::<u64>().ok()?.checked_mul(1024)
    }

    /// A mounted tree of control groups that can limit memory; see `cgroups(7)`.
    struct Hierarchy<'a> {
        /// The group at the mount point. In a container it need not be the root of the tree.
        top: &'a str,
        mount_point: &'a str,
        /// Its name in `/proc/self/cgroup`, which is empty for version 2.
        controller: &'static str,
        limit_file: &'static str,
    }

    impl<'a> Hierarchy<'a> {
        /// From a line `ID PARENT DEVICE TOP MOUNT_POINT … - TYPE SOURCE OPTIONS` of `mountinfo`.
        fn mounted(line: &'a str) -> Option<Self> {
            let (mount, system) = line.split_once(" - ")?;
            let has_memory = system.split([' ', ',']).any(|option| option == "memory");
            let (controller, limit_file) = match system.split(' ').next()? {
                "cgroup2" => ("", "memory.max"),
                "cgroup" if has_memory => ("memory", "memory.limit_in_bytes"),
                _ => return None,
            };
            let mut fields = mount.split(' ').skip(3);
            Some(Self { top: fields.next()?, mount_point: fields.next()?, controller, limit_file })
        }

        /// The least limit of this process's group and of those above it, which all apply.
        fn limit(&self, root: &Path, groups: &str) -> Option<u64> {
            let group = groups.lines().find_map(|line| {
                let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
                controllers.split(',').any(|name| name == self.controller).then_some(group)
            })?;
            let group = Path::new(group).strip_prefix(self.top).unwrap_or(Path::new(""));
            let mount_point = root.join(self.mount_point.trim_start_matches('/'));
            let limit = |group: &Path| {
                let text =
                    fs::read_to_string(mount_point.join(group).join(self.limit_file)).ok()?;
                text.trim().parse().ok()
            };
            group.ancestors().filter_map(limit).min()
        }
    }

    #[cfg(test)]
    mod tests {
        use super::*;

        const VERSION_2: &str = "30 24 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw\n";
        const VERSION_1: &str = "31 24 0:27 / /sys/fs/cgroup/cpu rw - cgroup cgroup rw,cpu\n\
                                 32 24 0:28 / /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory\n";

        /// On a machine of 1024 000 bytes. The limits are named from `/sys/fs/cgroup`.
        fn found(mounts: &str, groups: &str, limits: &[(&str, &str)]) -> Option<u64> {
            let root = tempfile::tempdir().unwrap();
            let write = |folder: &str, file: &str, text: &str| {
                let path = root.path().join(folder).join(file);
                fs::create_dir_all(path.parent().unwrap()).unwrap();
                fs::write(path, text).unwrap();
            };
            write("proc", "meminfo", "MemTotal:       1000 kB\nMemFree:         10 kB\n");
            write("proc", "self/mountinfo", mounts);
            write("proc", "self/cgroup", groups);
            limits.iter().for_each(|(file, text)| write("sys/fs/cgroup", file, text));
            memory(root.path())
        }

        #[test]
        fn a_job_is_held_by_the_groups_above_its_own() {
            let limits = [
                ("slurm/memory.max", "9000\n"),
                ("slurm/job_7/memory.max", "5000\n"),
                ("slurm/job_7/step_0/memory.max", "max\n"),
                ("slurm/job_8/memory.max", "1\n"),
            ];
            assert_eq!(found(VERSION_2, "0::/slurm/job_7/step_0\n", &limits), Some(5000));
            assert_eq!(found(VERSION_2, "0::/user.slice\n", &limits), Some(1_024_000));
        }

        #[test]
        fn version_1_is_read_also_inside_a_container() {
            let groups = "5:cpu:/other\n4:memory:/docker/abc\n0::/\n";
            let unlimited = ("memory/memory.limit_in_bytes", "9223372036854771712\n");
            let limited = ("memory/docker/abc/memory.limit_in_bytes", "7000\n");
            assert_eq!(found(VERSION_1, groups, &[unlimited]), Some(1_024_000));
            assert_eq!(found(VERSION_1, groups, &[unlimited, limited]), Some(7000));
            let inside = VERSION_1.replace(" / ", " /docker/abc ");
            assert_eq!(found(&inside, groups, &[(unlimited.0, "3000\n")]), Some(3000));
        }
    }
}
