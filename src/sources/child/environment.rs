//! The environment of a model's process: the user's own, without what makes it a rank of our job.

use std::process::Command;

/// How those variables begin by which a launcher tells a process that it is a rank. A child that inherited them
/// would try to join the job. Settings such as `OMPI_MCA_btl` are not among them.
const RANK_PREFIXES: [&str; 30] = [
    "OMPI_APP_CTX_",
    "OMPI_ARGV",
    "OMPI_COMMAND",
    "OMPI_COMM_WORLD_",
    "OMPI_FILE_LOCATION",
    "OMPI_FIRST_RANKS",
    "OMPI_NUM_APP_CTX",
    "OMPI_UNIVERSE_SIZE",
    "OMPI_WORLD_",
    "OMPI_MCA_ess",
    "OMPI_MCA_initial_wdir",
    "OMPI_MCA_mpi_oversubscribe",
    "OMPI_MCA_num_procs",
    "OMPI_MCA_orte_",
    "OMPI_MCA_pmix",
    "OMPI_MCA_shmem_RUNTIME_QUERY_hint",
    "ORTE_",
    "PRTE_",
    "PMI_",
    "PMIX_",
    "HYDRA_",
    "HYDI_",
    // Open MPI takes these for a launch by `srun`, and an inner `srun` would repeat the outer one's binding.
    "SLURM_STEPID",
    "SLURM_STEP_ID",
    "SLURM_STEP_NUM_TASKS",
    "SLURM_PMI",
    "SLURM_SRUN_COMM_",
    "SLURM_CPU_BIND",
    "SLURM_MEM_BIND",
    "FITMPI_EXIT_FILE",
];
/// Settings that begin like one of those.
const SETTING_PREFIXES: [&str; 6] = [
    "OMPI_MCA_orte_base_",
    "OMPI_MCA_orte_tmpdir_base",
    "OMPI_MCA_orte_default_hostfile",
    "OMPI_MCA_orte_keep_fqdn_hostnames",
    "OMPI_MCA_orte_allowed_exit_without_sync",
    "PRTE_MCA_",
];

/// Each worker has one core, so the libraries that a model uses get one thread unless the user says otherwise.
const THREAD_VARIABLES: [&str; 7] = [
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMEXPR_NUM_THREADS",
    "NUMBA_NUM_THREADS",
];

pub fn prepare(command: &mut Command) {
    for (name, _) in std::env::vars_os() {
        let begins_with =
            |prefixes: &[&str]| prefixes.iter().any(|prefix| name.to_string_lossy().starts_with(prefix));
        if begins_with(&RANK_PREFIXES) && !begins_with(&SETTING_PREFIXES) {
            command.env_remove(name);
        }
    }
    // The other variables would override a user's OMP_NUM_THREADS, so they follow it.
    let threads = std::env::var("OMP_NUM_THREADS").unwrap_or("1".into());
    THREAD_VARIABLES.into_iter().for_each(|name| set_default(command, name, &threads));
}

/// Sets a variable unless the user has.
pub fn set_default(command: &mut Command, name: &str, value: &str) {
    if std::env::var_os(name).is_none() {
        command.env(name, value);
    }
}
