//! What the job scripts do when SLURM's own commands fail. `scripts/test-slurm.sh` runs them on real SLURM.

use crate::case::{Case, Run};

const ENDLESS: &str = "--steps=1e9 --time=1s";

/// A case whose `job` is the script for these options, and whose launchers start one rank.
fn with_job(options: &str) -> Case {
    let case = Case::example("decay", "expression.toml");
    let launcher = "echo \"launch $*\"\nwhile [ \"$1\" != /usr/bin/env ]; do shift; done\nexec \"$@\"";
    case.write_script("srun", launcher)
        .write_script("mpirun", launcher)
        .write_script("scontrol", "echo \"scontrol $*\"");
    case.write_script("sleep", "").write_script("squeue", "");
    case.write("job", case.run(&format!("fitmpi slurm m.toml --seed=1 --no-plots {options}")).exits(0).out);
    case
}

fn run_job(case: &Case, variables: &str) -> Run {
    case.run(&format!("sh -c 'PATH=$PWD:$PATH SLURM_JOB_ID=7 {variables} bash job'"))
}

#[test]
fn a_stopped_fit_is_requeued_and_a_finished_one_is_not_whatever_the_launcher_says() {
    for (options, launchers_code, code) in [(ENDLESS, 0, 75), ("--ess=400", 0, 0), ("--ess=400", 137, 0)] {
        let case = with_job(&format!("--launcher=mpirun {options}"));
        case.write_script("mpirun", &format!("\"$@\"\nexit {launchers_code}"));
        assert_eq!(run_job(&case, "").exits(code).out.contains("scontrol requeue 7"), code == 75);
    }
    let wrong = with_job("");
    wrong.write("m.toml", "nonsense");
    assert!(!run_job(&wrong, "").exits(2).out.contains("requeue") && !wrong.path("m.fit").exists());
}

#[test]
fn a_failed_requeue_is_tried_again_and_then_reported() {
    let case = with_job(ENDLESS);
    case.write_script(
        "scontrol",
        "[ $1 = requeue ] || exit\necho >>tries\n[ $(wc -l <tries) -eq 3 ] && echo requeued",
    );
    run_job(&case, "").exits(75).says("requeued\n");
    assert_eq!(case.read("tries").lines().count(), 3);
    run_job(&case, "").exits(1).says("Job 7 could not be requeued. The fit is saved");
}

#[test]
fn launches_that_start_no_rank_end_the_requeues_only_when_they_persist() {
    let case = with_job(ENDLESS);
    let working = case.read("srun");
    for status in [0, 1] {
        case.write_script("srun", &format!("exit {status}"));
        for _ in 0..3 {
            let run = run_job(&case, "").exits(75).says("scontrol requeue 7").says("did not start");
            assert!(!run.err.contains("no progress") && !run.err.contains("more time"));
        }
        if status == 0 {
            run_job(case.write_script("srun", &working), "").exits(75).says("scontrol requeue 7");
        }
    }
    assert!(!run_job(&case, "").exits(1).says("could not be started in 4 launches").out.contains("requeue"));
}

#[test]
fn a_task_of_an_array_has_its_own_store_and_its_cpus_become_workers() {
    let array = "SLURM_ARRAY_JOB_ID=7 SLURM_ARRAY_TASK_ID=2 SLURM_NTASKS=1 SLURM_CPUS_PER_TASK=6";
    for (options, variables, flag, workers) in [
        ("", "OMP_NUM_THREADS=", "--cpus-per-task=6", 6),
        ("--launcher=mpirun", "OMP_NUM_THREADS=2", "--bind-to none", 3),
        ("--parallel=2", "", "--cpus-per-task=6", 2),
    ] {
        let case = with_job(&format!("{ENDLESS} {options}"));
        run_job(&case, &format!("{array} {variables}")).exits(75).says("scontrol requeue 7_2\n").says(flag);
        assert_eq!(case.summary("m-2.fit")["workers"], workers);
        assert!(!case.path("m.fit").exists());
    }
}
