//! What the environment says about the program that started us.

use std::io::IsTerminal;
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

/// The programs whose children are ranks, as the system names them.
const STARTERS: [&str; 9] =
    ["mpirun", "mpiexec", "orterun", "orted", "prterun", "prted", "hydra_pmi_proxy", "palsd", "slurmstepd"];

/// The nearest of our ancestors that starts ranks.
struct Starter {
    command_line: String,
    is_parent: bool,
}

fn starter() -> Option<Starter> {
    let parent_of = |process: &u32| {
        let stat = std::fs::read_to_string(format!("/proc/{process}/stat")).ok()?;
        stat.rsplit_once(") ")?.1.split(' ').nth(1)?.parse().ok()
    };
    let ancestors = std::iter::successors(Some(std::os::unix::process::parent_id()), parent_of);
    ancestors.enumerate().find_map(|(generation, process)| {
        let read =
            |file: &str| std::fs::read_to_string(format!("/proc/{process}/{file}")).unwrap_or_default();
        let name = read("comm");
        let is_starter = STARTERS.iter().any(|known| name.starts_with(known));
        is_starter.then(|| Starter { command_line: read("cmdline"), is_parent: generation == 0 })
    })
}

/// Whether a launcher's variables in our environment were meant for a shell, and not for us. That is so in the
/// shell of `srun --pty`, and in a batch job that was submitted from any task of `srun`.
fn has_inherited_variables() -> bool {
    starter().is_some_and(|Starter { command_line, is_parent }| {
        let is_typed =
            !is_parent && std::env::var_os("SLURM_PTY_PORT").is_some() && std::io::stdin().is_terminal();
        command_line.starts_with("slurmstepd") && (command_line.contains(".batch]") || is_typed)
    })
}

/// Whether a launcher started this process, even as its only one.
pub fn is_launched() -> bool {
    ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "PMIX_RANK"].iter().any(|name| std::env::var_os(name).is_some())
        && !has_inherited_variables()
}

/// Whether a launcher has itself started rank 0 with the same command, so that it need not be done here.
pub fn is_extra_rank() -> bool {
    Launcher::detect().is_some_and(|launcher| launcher.rank > 0)
        && starter().is_some_and(|starter| starter.is_parent)
}

/// What would make the launcher, if there is one, give each rank so many cores.
pub fn unbinding_flag(threads: usize) -> Option<String> {
    let has = |name: &str| std::env::var_os(name).is_some();
    if has("OMPI_COMM_WORLD_SIZE") {
        Some(format!("`--bind-to none` or `--map-by slot:PE={threads}` to mpirun"))
    } else if has("MPI_LOCALNRANKS") {
        Some("`-bind-to none` to mpiexec".into())
    } else {
        has("SLURM_STEP_ID").then(|| format!("`--cpus-per-task={threads}` to both sbatch and srun"))
    }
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
        managed.or_else(bare_srun).filter(|launcher| launcher.size != Some(1) && !has_inherited_variables())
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
