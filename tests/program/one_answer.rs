//! The seed fixes every draw, whatever the ranks, the threads and the interruptions.

use std::time::Duration;

use rand::{RngExt, SeedableRng};

use crate::case::{Case, assert_close, descendants, example, signal};

const FITS: [&str; 3] =
    ["--proposals=classic --steps=300", "--ess=3000", "--fit=pt --nT=5 --chains=8 --burn=100 --steps=101"];

/// A bent posterior from a library that sleeps, so that calls finish out of order.
pub fn slow_case(microseconds: u32) -> Case {
    let case = Case::new(
        "[parameters]\nb = {size = 3, value = 1, range = [-30, 30]}\n[[experiment]]\nlibrary = 'slow.so:slow'\nthread_safe = true",
    );
    let source = format!(
        "#include <stddef.h>\n#include <unistd.h>\n\
         int slow(const double *p, size_t n, double *out, size_t n_out) {{\n\
             usleep({microseconds} * (1 + (long)(1e6*(p[0] + 30)) % 3) / 2);\n\
             double bend = p[1] - 0.2*p[0]*p[0];\n\
             *out = -p[0]*p[0]/8 - bend*bend - (p[2] - p[1])*(p[2] - p[1]);\n\
             return p[2] < -3;\n}}"
    );
    case.write("slow.c", source).run("cc -O2 -shared -fPIC -o slow.so slow.c").exits(0);
    case
}

#[test]
fn threads_ranks_and_instruction_sets_change_nothing() {
    let case = Case::example("peaks", "peaks.toml");
    for options in FITS {
        let alone = case.fit(options);
        for launch in [
            "fitmpi --parallel=2",
            "mpirun -n 2 fitmpi",
            "mpirun -n 5 fitmpi",
            "mpirun -n 2 fitmpi --parallel=3",
            "env FITMPI_SIMD=portable fitmpi",
            "env FITMPI_SIMD=avx2 fitmpi",
        ] {
            case.run(&format!("{launch} m.toml --seed=1 --overwrite {options}")).exits(0);
            case.result("m.fit").is_same_as(&alone);
        }
        assert!(case.fit(&format!("{options} --seed=2")).draws != alone.draws);
    }
}

/// Points share passes over such data, in groups that depend on the workers and on the timing.
#[test]
fn long_data_give_the_exact_answer_however_the_calls_are_grouped() {
    const ROWS: u32 = 70_001;
    let case = Case::new(
        "[parameters]\na = {value = 0, range = [-9, 9]}\nb = {value = 0, range = [-9, 9]}\n\
         [[experiment]]\ndata = 'd.csv'\ntheory = 'where(a > 5, log(-a), a + b*x)'\nsigma = 1",
    );
    // The mean of x is zero, so the two parameters are independent.
    let x = (0..ROWS).map(|row| 2.0 * f64::from(row) / f64::from(ROWS - 1) - 1.0);
    let rows: Vec<(f64, f64)> = x.map(|x| (x, 1.0 + 2.0 * x + 1.4 * (1e9 * x * x * x).sin())).collect();
    case.write("d.csv", rows.iter().map(|(x, y)| format!("{x},{y}\n")).collect::<String>());
    let sum = |term: fn(f64, f64) -> f64| rows.iter().map(|&(x, y)| term(x, y)).sum::<f64>();
    let (count, squares) = (f64::from(ROWS), sum(|x, _| x * x));
    let exact = [
        ("a", sum(|_, y| y) / count, count.powf(-0.5)),
        ("b", sum(|x, y| x * y) / squares, squares.powf(-0.5)),
    ];
    let (least_squares, alone) = (case.fit("--fit=lm"), case.fit("").converged());
    for (name, mean, sd) in exact {
        assert_close(least_squares.of(name, "best"), mean, 1e-9);
        assert_close(least_squares.of(name, "std"), sd, 1e-9);
        alone.expect_normal(name, mean, sd);
    }
    assert!(alone.number("/failed_evaluations") > 0.0);
    for launch in ["fitmpi --parallel=7", "mpirun -n 3 fitmpi"] {
        case.run(&format!("{launch} m.toml --seed=1 --overwrite")).exits(0);
        case.result("m.fit").is_same_as(&alone);
    }
}

#[test]
fn calls_made_ahead_change_nothing() {
    let (quick, slow) = (slow_case(0), slow_case(3000));
    let options = "--chains=8 --ess=400";
    slow.run(&format!("mpirun -n 3 fitmpi m.toml --parallel=12 --seed=1 {options}")).exits(0);
    let (wide, alone) = (slow.result("m.fit"), quick.fit(options));
    wide.is_same_as(&alone);
    assert!(wide.number("/evaluations") > alone.number("/evaluations") + 36.0, "no call was made ahead");
}

#[test]
fn a_run_that_is_stopped_resumes_on_other_ranks_and_pays_for_no_call_twice() {
    let (case, options) = (slow_case(200), "m.toml --seed=1 --steps=500 --chains=32");
    let whole = case.fit("--steps=500 --chains=32");
    std::fs::remove_dir_all(case.path("m.fit")).unwrap();
    let launches =
        [("fitmpi --parallel=2", "INT"), ("mpirun -n 3 fitmpi", "USR1"), ("fitmpi --parallel=1", "TERM")];
    for (launch, name) in launches {
        let mut live = case.start(&format!("{launch} {options}"));
        assert!(live.wait_for("results in"));
        std::thread::sleep(Duration::from_millis(150));
        live.signal(name);
        // MPICH's launcher exits with 0 once it has passed a signal on, whatever its ranks do.
        let is_mpich = std::env::var("FITMPI_TEST_MPIRUN").is_ok_and(|launcher| launcher.contains("mpich"));
        let code = if is_mpich && launch.starts_with("mpirun") { 0 } else { 75 };
        live.finish().exits(code).says(&format!("stopped by SIG{name}"));
        assert_eq!(case.summary("m.fit")["status"], "stopped");
    }
    case.run(&format!("fitmpi {options} --time=0.3s --parallel=1")).exits(75).says("the time limit");
    case.run(&format!("mpirun -n 4 fitmpi {options}")).exits(0).says("resuming");
    let pieced = case.result("m.fit");
    pieced.is_same_as(&whole);
    // Each launch evaluates the stored point on every worker.
    assert_eq!(pieced.number("/evaluations") - whole.number("/evaluations"), 1.0 + 3.0 + 1.0 + 1.0 + 4.0);
}

/// Threads call so cheap a model for themselves, and ranks get it through the scheduler.
#[test]
fn a_cheap_model_that_is_stopped_counts_each_call_and_failure_once() {
    let parameters = "b = {size = 2, value = 1, range = [-9, 9]}\nsum = 'b[1] + b[2]'";
    let case = Case::logp(parameters, "-b[1]^2 - (b[2] - b[1])^2 + 0.1*sqrt(b[1] + 1)");
    for options in ["--steps=8000", "--steps=8000 --proposals=classic", "--fit=pt --nT=4 --steps=4000"] {
        let options = format!("m.toml --seed=1 --no-plots --thin=20 {options}");
        case.run(&format!("mpirun -n 2 fitmpi {options} --store=whole --overwrite")).exits(0);
        let (mut limit, mut stops_while_sampling) = (0.02, 0);
        while stops_while_sampling < 3 {
            let threads = 1 + stops_while_sampling;
            case.run(&format!("fitmpi {options} --store=cut --parallel={threads} --time={limit}s")).exits(75);
            let has_draws =
                case.path("cut/summary.json").exists() && case.summary("cut")["steps"].as_u64() > Some(0);
            if has_draws { stops_while_sampling += 1 } else { limit = (1.2f64 * limit).min(0.04) }
        }
        let mut live = case.start(&format!("fitmpi {options} --store=cut --parallel=2"));
        assert!(live.wait_for("results in"));
        // A step that is held up hands the rest of its chains to the scheduler.
        for _ in 0..3 {
            std::thread::sleep(Duration::from_millis(30));
            live.signal("STOP");
            std::thread::sleep(Duration::from_millis(250));
            live.signal("CONT");
        }
        live.finish().exits(0);
        let (whole, pieced) = (case.result("whole"), case.result("cut"));
        pieced.is_same_as(&whole);
        assert!(whole.number("/failed_evaluations") > 1000.0);
        for count in ["/evaluations", "/failed_evaluations"] {
            assert_eq!(pieced.number(count), whole.number(count), "{options}: {count}");
        }
        std::fs::remove_dir_all(case.path("cut")).unwrap();
    }
}

#[test]
fn a_short_run_that_is_extended_equals_a_long_one() {
    let case = Case::example("peaks", "peaks.toml");
    for (fit, short, long) in [
        ("--proposals=classic --thin=3", "--steps=37", "--steps=4000"),
        ("", "--ess=500", "--ess=9000"),
        ("", "--steps=21", "--samples=2e4"),
        ("--fit=pt --nT=4 --chains=8 --burn=50", "--steps=33", "--steps=140"),
        ("--fit=de", "--steps=7", "--steps=60"),
    ] {
        let whole = case.fit(&format!("{fit} {long}"));
        let part = case.fit(&format!("{fit} {short}"));
        case.run(&format!("mpirun -n 2 fitmpi m.toml {fit} {long}")).exits(0);
        case.result("m.fit").is_same_as(&whole);
        assert!(part.number("/evaluations") < whole.number("/evaluations"));
    }
}

#[test]
fn every_optimiser_gives_one_answer_through_stops_and_ranks() {
    let case = Case::example("decay", "expression.toml");
    for fitter in ["de", "amoeba", "lm", "newton", "ps", "rl", "snobfit", "powell"] {
        let options = format!(
            "--fit={fitter} --starts=3 --steps=150 --resynth={}",
            if ["lm", "newton"].contains(&fitter) { 600 } else { 10 }
        );
        let (whole, refits) = (case.fit(&options), case.read("m.fit/m.rsy"));
        // Growing limits, so that some stop lands inside the fit on any machine.
        let mut limits = (0..).map(|round| 0.004 * 1.4f64.powi(round));
        let is_under_way = |case: &Case| {
            case.path("cut/summary.json").exists() && case.summary("cut")["evaluations"].as_u64() > Some(100)
        };
        while !is_under_way(&case) {
            case.run(&format!(
                "fitmpi m.toml --seed=1 --store=cut {options} --time={}s",
                limits.next().unwrap()
            ));
        }
        case.run(&format!("mpirun -n 3 fitmpi m.toml --seed=1 --store=cut {options}")).exits(0);
        case.result("cut").is_same_as(&whole);
        assert_eq!(case.read("cut/m.rsy"), refits);
        std::fs::remove_dir_all(case.path("cut")).unwrap();
    }
}

#[test]
fn rust_programs_get_the_same_pools_and_checkpoints() {
    let (case, program, own) =
        (Case::example("decay", "expression.toml"), example("rust_likelihood"), example("own_fitter"));
    case.run(&format!("{program} --seed=1 --store=threads --parallel=2")).exits(0).says("half_life");
    case.run(&format!("mpirun -n 3 {program} --seed=1")).exits(0);
    case.result("decay.fit").is_same_as(&case.result("threads"));
    assert!(
        (case.result("threads").number("/log_evidence/value") - case.fit("").number("/log_evidence/value"))
            .abs()
            < 0.02
    );

    case.run(&format!("{own} seed=1 store=whole")).exits(0).says("finished");
    case.run(&format!("{own} seed=1 time=0.03s"));
    case.run(&format!("mpirun -n 2 {own} seed=1")).exits(0).says("finished");
    case.result("valley.fit").is_same_as(&case.result("whole"));
    crate::case::assert_close(case.result("whole").of("a", "best"), 1.0, 1e-4);
}

/// `FITMPI_TEST_KILLS` sets the number of kills.
#[test]
fn kills_at_random_moments_lose_nothing() {
    let wanted: u32 = std::env::var("FITMPI_TEST_KILLS").map_or(20, |count| count.parse().unwrap());
    let (case, mut random) = (slow_case(0), rand_pcg::Pcg64::seed_from_u64(1));
    let fits = [
        "--proposals=classic --steps=900 --burn=100",
        "--ess=20000",
        "--fit=pt --nT=4 --chains=16 --steps=300",
        "--fit=anneal --floor=1 --temperature=50 --cooling=5000 --limit=60000",
    ];
    let wholes = fits.map(|options| case.fit(options));
    let (mut kills, mut inside_writes) = (0, 0);
    for (options, whole) in fits.iter().zip(&wholes).cycle() {
        std::fs::remove_dir_all(case.path("m.fit")).unwrap();
        let mut kills_left = 5.min(wanted - kills);
        loop {
            let ranks = random.random_range(2..=4);
            let mut live =
                case.start(&format!("mpirun -n {ranks} fitmpi m.toml --seed=1 --checkpoint=1ms {options}"));
            if kills_left > 0 && live.wait_for("results in") {
                let mut victims = descendants(live.child.id());
                victims.retain(|id| {
                    std::fs::read_to_string(format!("/proc/{id}/comm"))
                        .is_ok_and(|name| name.trim() == "fitmpi")
                });
                victims.push(live.child.id());
                std::thread::sleep(Duration::from_millis(random.random_range(0..400)));
                signal(victims[random.random_range(0..victims.len())], "KILL");
                (kills, kills_left) = (kills + 1, kills_left - 1);
                live.finish();
                inside_writes += u32::from(case.path("m.fit/checkpoint.h5.partial").exists());
            } else {
                assert!(!live.finish().exits(0).err.contains("damaged"));
                break;
            }
        }
        case.result("m.fit").is_same_as(whole);
        if kills == wanted {
            break;
        }
    }
    println!("{kills} kills, of which {inside_writes} left a checkpoint half written");
}
