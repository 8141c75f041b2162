//! Workers that freeze, break or hang, on real ranks. None of that may change a draw.

use crate::case::{Case, Fit, Live, descendants, is_alive, rank_process, signal, wait_until};

const SHORT: &str = "--seed=1 --no-plots --init=eps --proposals=classic --chains=8 --burn=100 --steps=150";

/// A unit normal in two dimensions, with `body` run first. `has` tells whether a file is there, `rank` is that of
/// the worker, and `calls` counts those of this process.
fn model(body: &str) -> Case {
    let case = Case::new(
        "[parameters]\na = {value = 0.5, range = [-5, 5]}\nb = {value = 0.5, range = [-5, 5]}\n[[experiment]]\npython = 'm.py:f'",
    );
    let rank = r#"int((re.findall(r"(?:WORLD|PMI)_RANK=(\d+)", open(f"/proc/{os.getppid()}/environ").read()) + [0])[0])"#;
    let start = format!("import os, random, re, time\nhas, calls, rank = os.path.exists, 0, {rank}\n");
    case.write(
        "m.py",
        format!(
            "{start}def f(a, b):\n    global calls\n    calls += 1\n    {body}\n    return -(a*a + b*b)/2"
        ),
    );
    case
}

/// What a run with nothing wrong gives, and the same case with the file `sick` in place.
fn healthy_then_sick(body: &str, options: &str) -> (Fit, Case) {
    let case = model(body);
    case.run(&format!("fitmpi m.toml --store=healthy --parallel=4 {options}")).exits(0);
    case.write("sick", "");
    (case.result("healthy"), case)
}

#[track_caller]
fn expect_unharmed(case: &Case, healthy: &Fit) -> Fit {
    let fit = case.result("m.fit");
    fit.is_same_as(healthy);
    assert_eq!(fit.summary["failed_evaluations"], healthy.summary["failed_evaluations"]);
    fit
}

fn host() -> String {
    gethostname::gethostname().to_string_lossy().into()
}

#[test]
fn a_frozen_rank_is_named_and_the_job_ends_with_the_same_draws() {
    let (healthy, case) = healthy_then_sick("time.sleep(0.005 * has('sick'))", SHORT);
    let mut live = case.start(&format!("mpirun -n 4 fitmpi m.toml --worker-timeout=2s {SHORT}"));
    assert!(live.wait_for("results in"));
    let (frozen, all) = (rank_process(&live, 2), descendants(live.child.id()));
    signal(frozen, "STOP");
    let named = format!("rank 2 on {} was silent for 2 s", host());
    live.finish().exits(0).says(&named);
    expect_unharmed(&case, &healthy).warns(&named);
    wait_until(|| !all.iter().any(|&process| is_alive(process)));
}

#[test]
fn a_rank_that_thaws_goes_back_to_work_and_a_long_call_is_no_silence() {
    let body = "time.sleep(5 if has('sick') and calls == 1 else 0.1 * has('sick'))";
    let (healthy, case) = healthy_then_sick(body, SHORT);
    let mut live = case.start(&format!("mpirun -n 3 fitmpi m.toml --worker-timeout=2s {SHORT}"));
    assert!(live.wait_for("results in"));
    let frozen = rank_process(&live, 1);
    signal(frozen, "STOP");
    assert!(live.wait_for("was silent"));
    signal(frozen, "CONT");
    assert!(live.wait_for("answered again"));
    case.run("rm sick").exits(0);
    let run = live.finish().exits(0);
    assert!(
        run.err.find("results in") < run.err.find("was silent") && !run.err.contains("MPI_Abort"),
        "{}",
        run.err
    );
    expect_unharmed(&case, &healthy);
}

#[test]
fn a_stop_does_not_wait_for_a_frozen_rank() {
    let case = model("time.sleep(0.005)");
    let mut live = case.start("mpirun -n 3 fitmpi m.toml --steps=1e6 --emulate=off");
    assert!(live.wait_for("results in"));
    signal(rank_process(&live, 1), "STOP");
    std::thread::sleep(std::time::Duration::from_secs(8));
    signal(rank_process(&live, 0), "USR1");
    live.finish().exits(75);
    let warnings =
        case.result("m.fit").warns("rank 1 on").warns("had been silent").summary["warnings"].to_string();
    assert!(!warnings.contains("has not returned") && !warnings.contains("fewer ranks"), "{warnings}");
}

#[test]
fn broken_workers_are_named_and_change_no_draw() {
    const FULL: &str = "raise OSError(28, 'No space left on device')";
    // The model fails for reasons of its own too, and that must still count.
    for (launch, when, verdict) in [
        ("mpirun -n 4 fitmpi", "rank == 2 and calls > 20", "and is retired"),
        ("mpirun -n 4 fitmpi", "rank == 0", "and is retired"),
        (
            "mpirun -n 4 fitmpi",
            "rank > 0 and (has('full') or calls > 50 and open('full', 'w'))",
            "and is retired",
        ),
        ("mpirun -n 3 fitmpi", "rank == 1 and calls > 1 and random.random() < 0.5", "kept failing"),
        ("fitmpi --parallel=1", "calls > 300", "retired for a fresh one"),
    ] {
        let body = format!(
            "if has('sick') and ({when}): {FULL}\n    time.sleep(0.002 * has('sick')); assert a < 1.8"
        );
        let (healthy, case) = healthy_then_sick(&body, SHORT);
        case.run(&format!("{launch} m.toml {SHORT}")).exits(0).says(verdict);
        let fit = expect_unharmed(&case, &healthy);
        fit.warns(&format!(" on {} kept failing", host())).warns("No space left").warns("AssertionError");
        assert!(fit.number("/repeated_evaluations") > 0.0);
        assert!(!healthy.summary["warnings"].to_string().contains("kept failing"));
    }
}

#[test]
fn a_broken_worker_leaves_the_emulator_and_the_evidence_alone() {
    let options = "--seed=1 --no-plots --ess=500";
    let (healthy, case) =
        healthy_then_sick("if has('sick') and rank == 1 and calls > 20: return float('nan')", options);
    case.run(&format!("mpirun -n 3 fitmpi m.toml {options}")).exits(0);
    expect_unharmed(&case, &healthy)
        .warns("rank 1 on")
        .expect_evidence((0.02 * std::f64::consts::PI).ln(), 0.1);
}

#[test]
fn a_rank_that_cannot_load_the_model_or_whose_model_is_stuck_is_done_without() {
    let (healthy, case) =
        healthy_then_sick("if has('sick') and rank == 1 and calls == 5: time.sleep(1e6)", SHORT);
    case.edit("m.py", "def f", "assert rank != 2, 'a stale file handle'\ndef f");
    case.run(&format!("mpirun -n 4 fitmpi m.toml {SHORT}")).exits(0);
    let fit = expect_unharmed(&case, &healthy);
    fit.warns("rank 2 on").warns("a stale file handle").warns(&format!("rank 1 on {} was stuck", host()));
    assert!(!fit.summary["warnings"].to_string().contains("has not returned"));
}

#[test]
fn a_short_outage_of_every_worker_changes_no_draw() {
    let count = "print(file=open('count', 'a'))\n    time.sleep(0.003)\n    assert not (has('sick') and 100 <= os.path.getsize('count') < 106)";
    let options = "--seed=1 --no-plots --init=eps --proposals=classic --chains=64 --burn=2 --steps=4";
    let (healthy, case) = healthy_then_sick(count, options);
    case.write("count", "").run(&format!("fitmpi m.toml --parallel=4 {options}")).exits(0);
    assert!(expect_unharmed(&case, &healthy).number("/repeated_evaluations") > 0.0);
}

#[test]
fn a_worker_that_starts_late_must_still_agree_with_the_others() {
    for shift in [0, 3] {
        let late = "time.sleep(7 * (calls == 1 and not has('late') and bool(open('late', 'w'))))";
        let body =
            format!("if has('sick') and rank == 2: {late}; a += {shift}\n    time.sleep(0.01 * has('sick'))");
        let (healthy, case) = healthy_then_sick(&body, SHORT);
        case.run(&format!("mpirun -n 3 fitmpi m.toml {SHORT}")).exits(0);
        let warnings = expect_unharmed(&case, &healthy).summary["warnings"].to_string();
        assert_eq!(
            [warnings.contains("rank 2"), warnings.contains("gives an nllf of")],
            [shift > 0; 2],
            "{warnings}"
        );
    }
}

#[test]
fn a_slow_call_on_the_last_sound_worker_is_waited_for() {
    let body = "assert not (has('sick') and rank == 1)\n    time.sleep(6 * (has('sick') and calls == 1500))";
    let (healthy, case) = healthy_then_sick(body, SHORT);
    case.run(&format!("mpirun -n 2 fitmpi m.toml {SHORT}")).exits(0);
    expect_unharmed(&case, &healthy);
}

#[test]
fn a_point_that_breaks_every_process_is_the_models_failure() {
    let logged = model("print(repr(a), file=open('points', 'a'))");
    logged.fit(SHORT);
    let point = logged.read("points").lines().nth(200).unwrap().to_owned();
    let reference = model(&format!("assert a != {point}")).fit(SHORT);
    let case = model(&format!("if a == {point}: calls = -10**9\n    assert calls > 0"));
    for workers in [1, 3] {
        case.fit(&format!("{SHORT} --parallel={workers}"));
        assert!(expect_unharmed(&case, &reference).number("/failed_evaluations") > 0.0);
    }
}

#[test]
fn failures_that_are_confirmed_in_bulk_are_no_breakdown() {
    let fit = model("assert int(a * 1e9) % 2 == 0")
        .fit("--init=lhs --proposals=classic --chains=600 --burn=2 --steps=4");
    assert!(fit.number("/failed_evaluations") > 1000.0);
}

#[test]
fn a_call_that_never_returns_is_reported_with_its_parameters() {
    // The second model is so quick that its points travel in batches.
    for (launch, pause) in [("mpirun -n 3 fitmpi", "time.sleep(0.003)"), ("fitmpi --parallel=1", "pass")] {
        let case = model(&format!(
            "if a > 2.9: print(a, file=open('stuck', 'a'), flush=True); time.sleep(1e6)\n    {pause}"
        ));
        let line = format!("{launch} m.toml {}", SHORT.replace("150", "400"));
        let mut live = case.start(&line);
        assert!(live.wait_for("has not returned"));
        wait_until(|| case.run("fitmpi status m.fit").out.contains("set `timeout`"));
        let leader =
            |live: &Live| if launch.starts_with("mpirun") { rank_process(live, 0) } else { live.child.id() };
        signal(leader(&live), "USR1");
        live.finish().exits(75);
        case.run("fitmpi status m.fit").says("stopped").says("has not returned");
        let warnings = case.result("m.fit").warns("set `timeout`").summary["warnings"].to_string();
        let named: f64 =
            warnings.split("the call at a = ").nth(1).unwrap().split(',').next().unwrap().parse().unwrap();
        assert!(
            case.read("stuck").lines().any(|a| (a.parse::<f64>().unwrap() - named).abs() < 1e-4),
            "{warnings}"
        );
        assert!(!warnings.contains("more time") && !warnings.contains("fewer ranks"));

        case.edit("m.toml", "python =", "timeout = 0.3\npython =");
        let mut live = case.start(&line);
        assert!(live.wait_for("resuming") && live.wait_for("the model failed"));
        signal(leader(&live), "USR1");
        live.finish().exits(75);
        let warnings = case.result("m.fit").warns("timeout of").summary["warnings"].to_string();
        assert!(!warnings.contains("has not returned") && !warnings.contains("fewer ranks"), "{warnings}");
    }
}

#[test]
fn only_a_command_that_evaluates_a_model_joins_mpi() {
    let case = Case::logp("a = {value = 0, range = [-5, 5]}", "-a^2/2");
    case.fit("");
    for variables in [
        "SLURM_STEP_NUM_TASKS=4 SLURM_PROCID=2",
        "SLURM_STEP_NUM_TASKS=4 PMIX_RANK=0",
        "PMI_SIZE=4 PMI_RANK=1",
    ] {
        for (words, text) in
            [("--version", "fitmpi 0"), ("status m.fit", "finished"), ("slurm m.toml", "#SBATCH")]
        {
            case.run(&format!("env {variables} fitmpi {words}")).exits(0).says(text);
        }
    }
    assert_eq!(case.run("mpirun -n 3 fitmpi status m.fit").exits(0).out.matches("finished").count(), 1);
    assert_eq!(case.run("mpirun -n 3 fitmpi m.toml --sed=1").exits(2).err.matches("error: ").count(), 1);
}

#[test]
fn threads_that_outnumber_a_ranks_cores_get_the_launchers_flag() {
    let case = Case::logp("a = {value = 0, range = [-5, 5]}", "-a^2/2");
    let own = case.read("/proc/self/status");
    let cores = own.lines().find_map(|line| line.strip_prefix("Cpus_allowed_list:")).unwrap().trim();
    let first = cores.split(['-', ',']).next().unwrap();
    for ranks in [1, 2] {
        let launch = |pin: &str, threads: u32| {
            let run = case.run(&format!(
                "mpirun -n {ranks} {pin} fitmpi m.toml --overwrite --fit=amoeba --parallel={threads}"
            ));
            run.exits(0).err.matches("is bound to 1 core, so they must take turns. Add `-").count()
        };
        let pin = format!("taskset -c {first}");
        assert_eq!([launch(&pin, 2), launch(&pin, 1), launch("", 2)], [usize::from(cores != first), 0, 0]);
    }
}

#[test]
fn too_low_a_thread_level_is_reported() {
    let case = Case::logp("a = {value = 0, range = [-5, 5]}", "-a^2/2");
    let shim = "#include <mpi.h>\nint MPI_Init_thread(int *c, char ***v, int asked, int *granted) { return PMPI_Init_thread(c, v, MPI_THREAD_SINGLE, granted); }";
    let compiler = std::env::var("MPICC").unwrap_or("mpicc".into());
    case.write("single.c", shim).run(&format!("{compiler} -shared -fPIC -o single.so single.c")).exits(0);
    case.run("mpirun -n 2 env LD_PRELOAD=./single.so fitmpi m.toml --chisq")
        .exits(0)
        .says("grants only MPI_THREAD_SINGLE");
    assert!(!case.run("mpirun -n 2 fitmpi m.toml --chisq").exits(0).err.contains("MPI_THREAD"));
}
