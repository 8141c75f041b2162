//! `tasks`: starts a program that uses MPI itself, as a job step inside SLURM and with `mpirun` elsewhere.

use std::process::{Command, Stdio};
use std::sync::LazyLock;

use crate::sources::child::environment::set_default;

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

/// The nodes of the SLURM job, if there is one.
pub fn job_nodes() -> Option<usize> {
    variable("SLURM_JOB_ID")
        .map(|_| variable("SLURM_JOB_NUM_NODES").and_then(|nodes| nodes.parse().ok()).unwrap_or(1))
}

/// What `srun --mpi` must be told for the MPI on the PATH, on a cluster that has no default.
static PROCESS_MANAGER: LazyLock<Option<&str>> = LazyLock::new(|| {
    let printed = |program: &str, arguments: &[&str]| {
        let output = Command::new(program).args(arguments).stdin(Stdio::null()).output().ok()?;
        Some(String::from_utf8_lossy(&output.stdout).into_owned())
    };
    let settings = printed("scontrol", &["show", "config"])?;
    let default = settings.lines().find(|line| line.starts_with("MpiDefault"))?.split_whitespace().last()?;
    let version = printed("mpirun", &["--version"]).filter(|_| ["none", "(null)"].contains(&default))?;
    Some(if version.contains("HYDRA") || version.contains("Intel") { "pmi2" } else { "pmix" })
});

/// The launcher, with the arguments that come before the program's name.
pub fn launcher(tasks: usize) -> Command {
    let chosen =
        variable("FITMPI_MPIRUN").and_then(|line| shlex::split(&line)).filter(|words| !words.is_empty());
    if let Some(nodes) = job_nodes().filter(|_| chosen.is_none()) {
        return job_step(tasks, nodes);
    }
    let words = chosen.unwrap_or(vec!["mpirun".into()]);
    let mut command = Command::new(&words[0]);
    command.args(&words[1..]).args(["-n", &tasks.to_string()]);
    // Each mpirun takes the machine for its own, and would bind its ranks to the same first cores as the others.
    for (name, value) in [
        ("OMPI_MCA_hwloc_base_binding_policy", "none"),
        ("OMPI_MCA_rmaps_base_oversubscribe", "1"),
        ("PRTE_MCA_hwloc_default_binding_policy", "none"),
        ("PRTE_MCA_rmaps_default_mapping_policy", ":oversubscribe"),
    ] {
        set_default(&mut command, name, value);
    }
    command
}

fn job_step(tasks: usize, nodes: usize) -> Command {
    let mut command = Command::new("srun");
    command.args(["--exact", "--kill-on-bad-exit=1", "--quiet"]);
    command.args([format!("--ntasks={tasks}"), format!("--nodes=1-{}", nodes.min(tasks))]);
    command.args(variable("SLURM_CPUS_PER_TASK").map(|cpus| format!("--cpus-per-task={cpus}")));
    // Otherwise one step holds all the memory of a node, and the next one waits for it.
    command.args(variable("SLURM_MEM_PER_CPU").is_none().then_some("--mem=0"));
    // If fitmpi is in a step itself, that step may hold every core.
    let is_in_step =
        ["SLURM_STEP_ID", "OMPI_COMM_WORLD_SIZE", "PMI_SIZE"].iter().any(|name| variable(name).is_some());
    command.args(is_in_step.then_some("--overlap"));
    if variable("SLURM_MPI_TYPE").is_none() {
        command.args(PROCESS_MANAGER.map(|manager| format!("--mpi={manager}")));
    }
    command.env_remove("SLURM_NTASKS_PER_NODE").env_remove("SLURM_DISTRIBUTION");
    command
}
