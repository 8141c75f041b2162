//! What the environment says about the program that started us.

use std::time::Duration;

/// A launcher that started more than one process, or that does not say how many.
pub struct Launcher {
    pub name: &'static str,
    pub size: Option<usize>,
    pub rank: usize,
    /// Whether it offers the processes a way to find each other.
    pub has_process_manager: bool,
}

fn number(name: &str) -> Option<usize> {
    std::env::var(name).ok()?.trim().parse().ok()
}

impl Launcher {
    pub fn detect() -> Option<Launcher> {
        if std::env::var("FITMPI_MPI").is_ok_and(|value| value == "off") {
            return None;
        }
        let known = [
            ("Open MPI's mpirun", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
            ("a PMI launcher (MPICH's mpiexec, or srun --mpi=pmi2)", "PMI_SIZE", "PMI_RANK"),
            ("a PMIx launcher", "SLURM_STEP_NUM_TASKS", "PMIX_RANK"),
            ("a PMI launcher", "PALS_NRANKS", "PMI_RANK"),
        ];
        let managed = known.into_iter().find_map(|(name, size, rank)| {
            let is_last_resort = matches!(size, "SLURM_STEP_NUM_TASKS" | "PALS_NRANKS");
            let (size, rank) = (number(size), number(rank));
            (size.is_some() && !is_last_resort || is_last_resort && rank.is_some()).then(|| Launcher {
                name,
                size,
                rank: rank.unwrap_or(0),
                has_process_manager: true,
            })
        });
        let bare_srun = || {
            let (size, rank) = (Some(number("SLURM_STEP_NUM_TASKS")?), number("SLURM_PROCID")?);
            Some(Launcher { name: "srun", size, rank, has_process_manager: false })
        };
        managed.or_else(bare_srun).filter(|launcher| launcher.size != Some(1))
    }

    /// Why the processes cannot work together. `library` is the linked MPI, if there is one.
    pub fn refusal(&self, library: Option<String>) -> String {
        let (cause, remedy) = match library {
            Some(library) => (
                format!("the launcher does not match the MPI that fitmpi is linked to ({library})"),
                "Use that MPI's own mpirun, or `srun --mpi=pmix` (see `srun --mpi=list`), or rebuild fitmpi \
                 with the launcher's MPI",
            ),
            None => (
                "this fitmpi was built without MPI".into(),
                "Start it without a launcher, to use every core of one machine, or rebuild it with its \
                 default `mpi` feature",
            ),
        };
        format!(
            "{} started {} processes, but they cannot find each other: {cause}. Each would run the whole fit \
             into the same store. {remedy}. If separate runs are what you want, set FITMPI_MPI=off.",
            self.name,
            self.size.map_or("several".into(), |size| size.to_string()),
        )
    }
}

/// Ends this rank if its launcher is killed, as it would otherwise hold the store and its cores.
pub fn die_with_launcher() {
    let launcher = rustix::process::getppid();
    std::thread::spawn(move || {
        while rustix::process::getppid() == launcher {
            std::thread::sleep(Duration::from_millis(250));
        }
        // Every write to the store is atomic, so this is as safe as the kill was.
        signal_hook::low_level::exit(1);
    });
}
