//! Where a rank runs: on which host, and on how many of its cores.

use serde::{Deserialize, Serialize};

use crate::text::count;

#[derive(Clone, Serialize, Deserialize)]
pub struct Placement {
    pub host: String,
    /// Set if the process may use only so many of the machine's cores.
    bound_cores: Option<usize>,
}

#[cfg(target_os = "linux")]
fn bound_cores() -> Option<usize> {
    use rustix::process::Pid;
    let cores = |process| Some(rustix::thread::sched_getaffinity(process).ok()?.count() as usize);
    // The first process has all the cores of the machine, or of the container.
    cores(None).filter(|&own| cores(Some(Pid::INIT)).is_some_and(|all| own < all))
}

#[cfg(not(target_os = "linux"))]
fn bound_cores() -> Option<usize> {
    None
}

impl Placement {
    pub fn here() -> Placement {
        Placement { host: gethostname::gethostname().to_string_lossy().into(), bound_cores: bound_cores() }
    }

    /// What to say if this rank's threads outnumber its cores.
    pub fn crowding(&self, rank: usize, threads: usize) -> Option<String> {
        let cores = self.bound_cores.filter(|&cores| cores < threads)?;
        let advice = super::launcher::unbinding_flag(threads)?;
        Some(format!(
            "rank {rank} on {} has {threads} threads, but is bound to {}, so they must take turns. Add {advice}",
            self.host,
            count(cores, "core")
        ))
    }
}
