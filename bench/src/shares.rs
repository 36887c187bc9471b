//! Caps on the CPU time of servers, so that one machine stands for several equal ones.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU32, Ordering};

use anyhow::{Context, Result};
use muster_tests::Server;

/// Short, so that a cap feels like a slow processor and not like pauses. In microseconds.
const PERIOD: f64 = 10_000.0;
/// The kernel takes no smaller one.
const LEAST_QUOTA: f64 = 1_000.0;

/// A control group that holds one server. Dropping it lifts the cap.
pub struct Share {
    directory: PathBuf,
    /// The benchmark's own group.
    home: PathBuf,
    is_v2: bool,
}

impl Share {
    /// Holds a running server, and every process that it starts from now on, to `cpus` of one processor.
    ///
    /// It fails where this user may not make control groups, as in most containers.
    pub fn new(server: &Server, cpus: f64) -> Result<Share> {
        static SERIAL: AtomicU32 = AtomicU32::new(0);
        let (home, parent, is_v2) = hierarchy().context("no control group has the cpu controller")?;
        let name = format!("muster-bench-{}-{}", std::process::id(), SERIAL.fetch_add(1, Ordering::Relaxed));
        let directory = parent.join(name);
        fs::create_dir(&directory).with_context(|| format!("cannot make a control group in {}", parent.display()))?;
        let share = Share { directory, home, is_v2 };
        share.set(cpus)?;

        let pid_file = fs::read_to_string(server.directory.join("data/postmaster.pid"))?;
        let postmaster = pid_file.lines().next().context("the server is not running")?;
        share.write("cgroup.procs", postmaster)?;
        for child in children(postmaster)? {
            // It may have ended since.
            share.write("cgroup.procs", &child).ok();
        }
        Ok(share)
    }

    pub fn set(&self, cpus: f64) -> Result<()> {
        let period = PERIOD.max(LEAST_QUOTA / cpus).ceil();
        let quota = (period * cpus).round();
        if self.is_v2 {
            return self.write("cpu.max", &format!("{quota} {period}"));
        }
        self.write("cpu.cfs_period_us", &period.to_string())?;
        self.write("cpu.cfs_quota_us", &quota.to_string())
    }

    fn write(&self, file: &str, value: &str) -> Result<()> {
        let path = self.directory.join(file);
        fs::write(&path, value).with_context(|| format!("cannot write {}", path.display()))
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        // Only an empty group can be removed.
        for process in fs::read_to_string(self.directory.join("cgroup.procs")).unwrap_or_default().lines() {
            fs::write(self.home.join("cgroup.procs"), process).ok();
        }
        fs::remove_dir(&self.directory).ok();
    }
}

/// This process's group, the group in which to make others, and whether they are of version 2.
fn hierarchy() -> Option<(PathBuf, PathBuf, bool)> {
    let (root, own) = (Path::new("/sys/fs/cgroup"), fs::read_to_string("/proc/self/cgroup").ok()?);
    let groups = || own.lines().filter_map(|line| line.split_once(':')?.1.split_once(":/"));
    if let Some((_, path)) = groups().find(|(controllers, _)| controllers.split(',').any(|name| name == "cpu")) {
        // A container has its own group mounted as the root.
        let home = [root.join("cpu").join(path), root.join("cpu")].into_iter().find(|home| home.exists())?;
        return Some((home.clone(), home, false));
    }
    // In version 2 a group with processes has no groups below it, so they go beside it or further up.
    let home = root.join(groups().find(|(controllers, _)| controllers.is_empty())?.1);
    let shares_cpu = |group: &&Path| {
        let controllers = fs::read_to_string(group.join("cgroup.subtree_control")).unwrap_or_default();
        controllers.split_whitespace().any(|name| name == "cpu")
    };
    let parent = home.ancestors().find(shares_cpu)?.to_owned();
    Some((home, parent, true))
}

fn children(parent: &str) -> Result<Vec<String>> {
    let child = |process: fs::DirEntry| {
        let status = fs::read_to_string(process.path().join("status")).ok()?;
        let own_parent = status.lines().find_map(|line| line.strip_prefix("PPid:"))?.trim();
        process.file_name().into_string().ok().filter(|_| own_parent == parent)
    };
    Ok(fs::read_dir("/proc")?.flatten().filter_map(child).collect())
}
