//! Fits with an emulator: exact ones, which it must not bias, and approximate ones, which must say so.

use std::collections::HashSet;
use std::f64::consts::TAU;

use crate::case::Case;

/// With u = a and v = b - a^2, the two residuals are u and 2 v: a curved ridge whose moments are known.
const RIDGE: &str = "[parameters]\na = {value = 2, range = [-8, 8]}\nb = {value = 1, range = [-10, 70]}\n";
const RIDGE_EVIDENCE: f64 = 0.5 / (16.0 * 80.0);

/// The ridge as a library, which logs each finished call.
fn library(microseconds: u32) -> Case {
    let case = Case::new(&format!(
        "{RIDGE}[[experiment]]\ndata = 'd'\nsigma = 1\nlibrary = 'r.so:ridge'\nthread_safe = true"
    ));
    let source = format!(
        "#include <stddef.h>\n#include <stdio.h>\n#include <unistd.h>\n\
         int ridge(const double *p, size_t n, double *out, size_t n_out) {{\n\
             usleep({microseconds} * (1 + (long)(1e6*(p[0] + 30)) % 3) / 2);\n\
             out[0] = p[0], out[1] = 2*(p[1] - p[0]*p[0]);\n\
             FILE *log = fopen(\"calls\", \"a\"); fprintf(log, \"%a %a\\n\", p[0], p[1]); return fclose(log);\n}}"
    );
    case.write("d", "x y\n0 0\n1 0\n").write("r.c", source).run("cc -O2 -shared -fPIC -o r.so r.c").exits(0);
    case
}

/// A formula whose residuals are these, in a model with these parameters.
fn residuals(parameters: &str, residuals: &[&str]) -> Case {
    let experiment =
        |residual| format!("[[experiment]]\ndata = 'd'\nsigma = 1\ntheory = '{residual} + 0*x'\n");
    let case = Case::new(&format!("{parameters}\n{}", residuals.iter().map(experiment).collect::<String>()));
    case.write("d", "x y\n0 0\n");
    case
}

fn calls(case: &Case) -> Vec<String> {
    case.read("calls").lines().map(String::from).collect()
}

#[test]
fn an_outside_model_is_emulated_by_default_and_the_answer_is_exact() {
    let case = library(0);
    let (with, without) = (case.fit("").converged(), case.fit("--emulate=off").converged());
    assert_eq!((&with.summary["exact"], &with.summary["emulator"]["used"]), (&true.into(), &true.into()));
    assert!(without.summary.get("emulator").is_none());
    assert!(with.number("/evaluations") < 4500f64.min(without.number("/evaluations") / 2.0));
    let long = case.fit("--ess=30000").converged();
    long.expect_normal("a", 0.0, 1.0)
        .expect_moments("b", 1.0, 1.5)
        .expect_evidence(RIDGE_EVIDENCE.ln(), 0.01);
}

#[test]
fn the_choice_goes_by_the_source_and_the_options() {
    let (case, formula) = (library(0), residuals(RIDGE, &["a", "2*(b - a^2)"]));
    let is_emulated = |case: &Case, options: &str| {
        case.fit(&format!("--steps=8 {options}")).summary.get("emulator").is_some()
    };
    assert!(!is_emulated(&formula, "") && is_emulated(&formula, "--emulate=on"));
    for options in ["--burn=20", "--init=lhs", "--proposals=classic", "--gamma=1"] {
        assert!(!is_emulated(&case, options), "{options}");
    }
    for steps in [0, 20] {
        assert_eq!(
            case.fit(&format!("--steps=8 --burn={steps} --emulate=on")).number("/burn"),
            f64::from(steps)
        );
    }
    case.run("fitmpi m.toml --emulate=on --init=lhs").exits(2).says("--emulate=on does not work with --init");
    case.run("fitmpi m.toml --emulate=on --fit=pt").exits(2).says("no effect");
    case.run("fitmpi m.toml --fit=emulator --limit=50").exits(2).says("at least 80 calls");
    case.edit("m.toml", "value = 2,", "value = 2, integer = true,");
    assert!(!is_emulated(&case, ""));
    case.run("fitmpi m.toml --fit=emulator").exits(2).says("a whole number such as a");
}

#[test]
fn ranks_and_kills_change_no_draw_and_repeat_no_call() {
    let (quick, case) = (library(0), library(2000));
    let whole = quick.fit("");
    // The start is tried twice before the fit, and the best point's curve is asked for after it.
    assert_eq!(calls(&quick).len() - calls(&quick).into_iter().collect::<HashSet<_>>().len(), 3);

    case.run("mpirun -n 3 fitmpi m.toml --parallel=12 --seed=1 --store=wide --no-plots").exits(0);
    case.result("wide").is_same_as(&whole);

    // One stop falls in the search, one in the training and one among the kept draws.
    let before_draws = whole.number("/burn_evaluations") as usize;
    for name in ["USR1", "KILL"] {
        case.write("calls", "");
        for made in [before_draws / 4, before_draws - 40, before_draws + 700] {
            let live = case.start(&format!(
                "fitmpi m.toml --seed=1 --no-plots --checkpoint=1ms --parallel=2 --store={name}"
            ));
            crate::case::wait_until(|| calls(&case).len() >= made);
            live.signal(name);
            live.finish();
        }
        let (made, distinct) = (calls(&case).len(), calls(&case).into_iter().collect::<HashSet<_>>().len());
        // Each launch tries one point on both workers and may ask for its curve, and a stop abandons a short batch on each.
        assert!(name == "KILL" || made - distinct <= 3 * (3 + 2 * 4), "{made} calls at {distinct} points");
    }
    for name in ["USR1", "KILL"] {
        case.run(&format!("mpirun -n 4 fitmpi m.toml --no-plots --store={name}")).exits(0).says("resuming");
        case.result(name).is_same_as(&whole);
    }
}

#[test]
fn a_short_run_that_is_extended_equals_a_long_one() {
    let case = library(0);
    for (short, long) in
        [("--ess=500", "--ess=6000"), ("--limit=200", "--limit=3000"), ("--steps=5", "--steps=70")]
    {
        let whole = case.fit(long);
        assert!(case.fit(short).number("/evaluations") < whole.number("/evaluations"));
        case.run(&format!("fitmpi m.toml {long} --no-plots")).exits(0);
        case.result("m.fit").is_same_as(&whole);
    }
    assert!(case.fit("--limit=3000").number("/evaluations") <= 3000.0);
}

#[test]
fn modes_bounds_constraints_failures_and_long_tails_get_their_due() {
    let wide = "[parameters]\na = {value = 1, range = [-9, 9]}\nb = {value = 1, range = [-9, 9]}";
    let fit = |case: Case| {
        let fit = case.fit("--emulate=on --ess=8000").converged();
        assert_eq!(fit.summary["emulator"]["used"], true, "{}", fit.summary["emulator"]);
        fit
    };
    // The mode at a = -4 is half as wide as the one at a = 4, and its curve is another.
    let two = fit(residuals(wide, &["where(a > 0, 4*(a - 4), 8*(a + 4))", "b + 0*a", "sign(a)"]));
    two.expect_share_below("a", 0.0, 1.0 / 3.0)
        .expect_evidence((0.375 / 324.0 / TAU.sqrt()).ln() - 0.5, 0.03);
    let (half_mean, half_sd) = ((4.0 / TAU).sqrt(), (1.0 - 4.0 / TAU).sqrt());
    for (model, residual) in [
        (wide.replacen("[-9, 9]", "[0, 9]", 1), "a"),
        (format!("constraints = ['a > 0']\n{wide}"), "a"),
        (wide.into(), "a + 0*sqrt(a)"),
    ] {
        let cut = fit(residuals(&model, &[residual, "b - a"]));
        cut.expect_moments("a", half_mean, half_sd).expect_evidence((0.5f64 / 162.0).ln(), 0.1);
    }
    // One observation of each, with Student's t for 4 degrees of freedom, whose 95% point is 2.1318.
    let case = residuals(&wide.replace('9', "300"), &["a", "b"]);
    case.edit("m.toml", "sigma = 1", "sigma = 1\nnoise = 'student_t(4)'");
    case.fit("--emulate=on --ess=8000")
        .converged()
        .expect_share_below("a", -2.131_847, 0.05)
        .expect_share_below("b", 2.131_847, 0.95);
}

#[test]
fn long_outputs_and_many_parameters_are_emulated() {
    const ROWS: u32 = 100_000;
    let case = Case::new(&format!(
        "{RIDGE}[[experiment]]\ndata = 'd'\nsigma = 100\ntheory = 'where(x, a, 2*(b - a^2)) / sqrt(5)'"
    ));
    case.write(
        "d",
        (0..ROWS)
            .map(|row| format!("{} {}\n", row % 2, if row % 4 < 2 { 100 } else { -100 }))
            .collect::<String>(),
    );
    let fit = case.fit("--emulate=on").converged();
    assert!(fit.expect_normal("a", 0.0, 1.0).expect_moments("b", 1.0, 1.5).number("/evaluations") < 8000.0);
    assert!(std::fs::metadata(case.path("m.fit/checkpoint.h5")).unwrap().len() < 20_000_000);

    let steps: Vec<String> = (2..=30).map(|i| format!("b[{i}] - 0.5*b[{}]", i - 1)).collect();
    let all: Vec<&str> = ["b[1]"].into_iter().chain(steps.iter().map(String::as_str)).collect();
    let fit = residuals("[parameters]\nb = {size = 30, value = 1, range = [-20, 20]}", &all)
        .fit("--emulate=on")
        .converged();
    fit.expect_moments("b[30]", 0.0, (4.0f64 / 3.0).sqrt()).expect_evidence(-30.0 * 40f64.ln(), 0.05);
    assert!(fit.number("/evaluations") < 8000.0);
}

#[test]
fn a_rough_model_does_without_it_for_few_more_calls() {
    let case = residuals(
        "[parameters]\na = {value = 1, range = [-9, 9]}\nb = {value = 1, range = [-9, 9]}",
        &["a + 2*sin(1e6*b)", "b"],
    );
    let calls = |options: &str| -> f64 {
        (1..=5).map(|seed| case.fit(&format!("{options} --seed={seed}")).number("/evaluations")).sum()
    };
    assert!(calls("--emulate=on") < 1.2 * calls("--emulate=off"));
    let fit = case.fit("--emulate=on").converged();
    assert_eq!(fit.expect_moments("a", 0.0, 3f64.sqrt()).summary["emulator"]["used"], false);
    let approximate = case.fit("--fit=emulator  --limit=300");
    assert_eq!(
        (&approximate.summary["converged"], &approximate.summary["emulator"]["check"]["passed"]),
        (&false.into(), &false.into())
    );
    assert!(approximate.warns("the emulator failed its check").number("/evaluations") <= 300.0);
}

#[test]
fn peaks_that_can_change_places_count_twice_in_the_evidence() {
    let parameters = "[parameters]\na = {value = -1.1, range = [-3, 3]}\nb = {value = 0.9, range = [-3, 3]}";
    let fit = residuals(parameters, &["100*(a + b)", "100*(a*b + 1)"]).fit("--emulate=on").converged();
    fit.warns("a, b change places").expect_share_below("a", 0.0, 1.0).expect_evidence(-36e4f64.ln(), 0.05);
}

#[test]
fn an_approximate_fit_says_so_keeps_its_limit_and_can_be_made_exact() {
    let case = library(0);
    let run = case.run("mpirun -n 3 fitmpi m.toml --fit=emulator --limit=240 --seed=1").exits(0);
    assert!(run.out.starts_with("approximate results"), "{}", run.out);
    assert!(case.read("m.fit/report.html").contains("Parameters (approximate)"));
    case.run("fitmpi status m.fit").says("approximate");
    case.run("fitmpi export m.fit").exits(0).says("approximate");
    assert!(case.read("m.fit/m.err").contains("approximate"));
    case.run(
        "python -c \"import arviz; arviz.from_netcdf('m.fit/posterior.nc').posterior.attrs['approximate']\"",
    )
    .exits(0);

    let (fit, first) = (case.result("m.fit").converged(), calls(&case));
    assert_eq!(
        (&fit.summary["exact"], &fit.summary["emulator"]["check"]["passed"]),
        (&false.into(), &true.into())
    );
    assert!(first.len() <= 240 && fit.notes("approximate").number("/evaluations") == first.len() as f64);
    for (name, mean, sd) in [("a", 0.0, 1.0), ("b", 1.0, 1.5)] {
        assert!((fit.of(name, "mean") - mean).abs().max((fit.of(name, "std") - sd).abs()) < 0.1 * sd);
    }
    assert!((fit.of("a", "p95/1") - 1.96).abs() < 0.1);

    case.write("calls", "");
    case.run("fitmpi m.toml --resume --fit=dream --parallel=1 --no-plots")
        .exits(0)
        .says("the calls so far are kept");
    let (exact, later) = (case.result("m.fit").converged(), calls(&case));
    assert_eq!(
        (&exact.summary["exact"], exact.number("/evaluations")),
        (&true.into(), (first.len() + later.len()) as f64)
    );
    // Only the best point is evaluated again: to check the model, and for its curve.
    assert!(later.iter().filter(|call| first.contains(call)).count() <= 2);
    exact.expect_normal("a", 0.0, 1.0).expect_evidence(RIDGE_EVIDENCE.ln(), 0.03);
}

#[test]
fn time_model_foresees_the_cost() {
    let case = library(20_000);
    let out = case
        .run("fitmpi m.toml --time_model --steps=3")
        .exits(0)
        .says("core-hours")
        .says("Use about 128 ranks")
        .out;
    let (_, rest) = out.split_once("takes about ").unwrap();
    let foreseen: f64 = rest.split(' ').next().unwrap().parse().unwrap();
    crate::case::assert_close(library(0).fit("").number("/evaluations"), foreseen, 0.35);
}
