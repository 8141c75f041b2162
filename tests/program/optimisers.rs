//! The optimisers, and the options that go with them.

use crate::case::{Case, MOST_ERRORS, assert_close};

const ALL: [&str; 8] = ["de", "amoeba", "lm", "newton", "ps", "rl", "snobfit", "powell"];

/// A straight line through five points, whose least squares are a = 0.1 +- 0.387 and b = 2 +- 0.158.
fn line(top: &str, a: &str) -> Case {
    let case = Case::new(&format!(
        "{top}\n[parameters]\na = {{ {a} }}\nb = {{value = 1, range = [-9, 9]}}\nend = 'a + 4*b'\n[[experiment]]\ndata = 'd'\ntheory = 'a + b*x'"
    ));
    case.write("d", "0 0.6 0.5\n1 1.6 0.5\n2 4.1 0.5\n3 5.6 0.5\n4 8.6 0.5\n");
    case
}

#[test]
fn each_finds_the_minimum_and_respects_bounds_constraints_and_priors() {
    for (top, a, best) in [
        ("", "value = 2, range = [-9, 9]", [0.1, 2.0]),
        ("", "value = 2, range = [1, 9]", [1.0, 1.7]),
        ("constraints = ['a > b']", "value = 2, range = [-9, 9]", [81.5 / 55.0; 2]),
        ("", "value = 2, prior = 'normal(1.1, sqrt(0.15))'", [0.6, 11.0 / 6.0]),
    ] {
        for fitter in ALL {
            let fit = line(top, a).fit(&format!("--fit={fitter}")).converged();
            // Boxes and planes close in only slowly on a slanted edge.
            let within = if fitter == "snobfit" && !top.is_empty() { 0.05 } else { 1e-3 };
            for (name, best) in ["a", "b"].into_iter().zip(best) {
                assert!(
                    (fit.of(name, "best") - best).abs() < within,
                    "{fitter}, {top} {a}: {name} = {}",
                    fit.of(name, "best")
                );
            }
            assert!(fit.summary["stop_reason"].as_str().unwrap().contains("less than"));
            assert!(top.is_empty() || fit.of("a", "best") > fit.of("b", "best"));
        }
    }
}

#[test]
fn deviations_come_from_the_curvature_and_a_singular_one_is_explained() {
    let case = line("", "value = 2");
    let fit = case.fit("--fit=amoeba --err --cov");
    for (name, variance) in [("a", 0.15f64), ("b", 0.025), ("end", 0.15)] {
        assert_close(fit.of(name, "std"), variance.sqrt(), 1e-6);
    }
    assert_close(fit.number("/covariance/matrix/0/1"), -0.05, 1e-6);
    assert_eq!(case.fit("--fit=amoeba --steps=3").warns("limit of 3 steps").summary["converged"], false);
    case.edit("m.toml", "'a + b*x'", "'a + c + b*x'");
    case.edit("m.toml", "end =", "c = {value = 1}\nend =");
    let fit = case.fit("--fit=lm");
    assert!(fit.warns("singular").warns("a, c").summary["parameters"]["a"].get("std").is_none());
    assert_close(fit.of("b", "std"), 0.025f64.sqrt(), 1e-6);
    let plain = Case::logp("a = {value = 1}\nb = {value = 1}\nc = {value = 1}", "-(a + b)^2 - c^2/2");
    assert_close(plain.fit("--fit=newton").warns("singular").of("c", "std"), 1.0, 1e-4);
    plain.run("fitmpi m.toml --fit=lm").exits(2).says("needs residuals");
}

#[test]
fn global_methods_and_many_starts_leave_a_local_minimum() {
    let case = Case::logp(
        "x = {value = 3, range = [-4, 6]}\ny = {value = -3, range = [-5.5, 5]}",
        "-(20 + x^2 + y^2 - 10*cos(2*pi*x) - 10*cos(2*pi*y))",
    );
    assert!(case.fit("--fit=newton").number("/best/nllf") > 17.0);
    for options in [
        "de",
        "de --CR=0.5 --F=0.6 --pop=20",
        "ps",
        "rl",
        "snobfit",
        "newton --starts=1000",
        "amoeba --starts=200 --keep_best --jump=0.2 --radius=0.01",
    ] {
        assert!(case.fit(&format!("--fit={options}")).number("/best/nllf") < 1e-6, "{options}");
    }
    let calls = |options: &str| case.fit(options).number("/evaluations");
    assert!(calls("--fit=de --ftol=1").max(calls("--fit=de --xtol=0.9 --ftol=1e-3")) < calls("--fit=de"));
}

#[test]
fn resynthesis_agrees_with_dream_on_a_linear_model() {
    let case = line("", "value = 2");
    let dream = case.fit("--ess=20000");
    dream.expect_normal("a", 0.1, 0.15f64.sqrt());
    case.fit("--fit=lm --resynth=1000");
    let rows: Vec<Vec<f64>> = case
        .read("m.fit/m.rsy")
        .lines()
        .map(|row| row.split(' ').map(|word| word.parse().unwrap()).collect())
        .collect();
    assert_eq!(rows.len(), 1000);
    for (column, name) in [(1, "a"), (2, "b")] {
        let scores: Vec<f64> =
            rows.iter().map(|row| (row[column] - dream.of(name, "mean")) / dream.of(name, "std")).collect();
        assert!((scores.iter().sum::<f64>() / 1000.0).abs() < MOST_ERRORS * 0.001f64.sqrt());
        assert!(
            (scores.iter().map(|z| z * z).sum::<f64>() / 1000.0 - 1.0).abs() < MOST_ERRORS * 0.002f64.sqrt()
        );
    }
}

#[test]
fn the_start_and_the_data_can_be_replaced() {
    let case = line("", "value = 2, range = [-9, 9]");
    case.write("old.par", "b 2\nsome thing 5\n");
    let run =
        case.run("fitmpi m.toml --pars=old.par --chisq").exits(0).says("some thing").says("no value for a");
    assert_close(run.last("nllf"), 0.5 * (4.0 + 5.0 * 3.8f64.powi(2)), 1e-12);
    let cost = |options: &str| case.run(&format!("fitmpi m.toml --chisq {options}")).exits(0).last("nllf");
    assert!(
        cost("--shake --seed=1") == cost("--shake --seed=1")
            && cost("--shake --seed=1") != cost("--shake --seed=2")
    );

    case.write("d", (0..2000).map(|x| format!("{} 0 0.5\n", f64::from(x) / 100.0)).collect::<String>());
    for options in ["--simulate --shake", "--simulate --noise=data", "--simrandom --noise=1"] {
        let fit = case.fit(&format!("--fit=lm {options}"));
        assert!(
            (fit.warns("simulated").number("/best/chisq") - 1.0).abs() < MOST_ERRORS * 0.001f64.sqrt(),
            "{options}"
        );
        assert_eq!(
            (fit.of("b", "best") - 1.0).abs() < MOST_ERRORS * fit.of("b", "std"),
            !options.contains("simrandom")
        );
        assert_eq!(
            case.read("m.fit/theory-1.csv").lines().nth(1).unwrap().contains(",0.5,"),
            options.contains("data")
        );
    }
}

#[test]
fn simulated_counts_scatter_as_poissons_do_at_any_size() {
    for mean in [30.0, 1e6, 1e15] {
        let case = Case::new(&format!(
            "[parameters]\nm = {{value = {mean:e}}}\n[[experiment]]\ndata = 'd'\ntheory = 'm'\nnoise = 'poisson'"
        ));
        case.write("d", (0..2000).map(|x| format!("{x} 1\n")).collect::<String>());
        case.run("fitmpi m.toml --simulate --seed=1 --preview --no-plots").exits(0);
        let table = case.read("m.fit/theory-1.csv");
        let counts = table.lines().skip(1).map(|row| row.split(',').nth(1).unwrap().parse::<f64>().unwrap());
        let scores: Vec<f64> = counts.map(|count| (count - mean) / f64::sqrt(mean)).collect();
        let moment = |power| scores.iter().map(|score| score.powi(power)).sum::<f64>() / 2000.0;
        assert!(moment(1).abs() < MOST_ERRORS * (1.0f64 / 2000.0).sqrt(), "{mean}");
        assert!((moment(2) - 1.0).abs() < MOST_ERRORS * ((2.0 + 1.0 / mean) / 2000.0).sqrt(), "{mean}");
    }
}

#[test]
fn a_fit_can_be_logged_timed_and_profiled() {
    let case = line("", "value = 2");
    let fit = case.fit("--fit=de --steps=5 --stepmon --profiler");
    // All but the trial of the start, and the curves at the end.
    assert_eq!(case.read("m.fit/m.log").lines().skip(1).count() as f64, fit.number("/evaluations") - 2.0);
    assert!(fit.number("/profile/experiments/1") > 0.0 && fit.number("/profile/phases/optimising") > 0.0);
    case.run("fitmpi m.toml --timer --steps=7").exits(0).says("(mean of 7)").says("rank");
}

#[test]
fn the_controls_of_burn_in_act() {
    // Below zero lies a ditch that holds no mass.
    let case =
        Case::logp("x = {range = [-10, 90]}", "max(-1e4*(x - 50)^2, -1e4*(x + 5)^2 - 1e6 - 1e7*(x > 0))");
    let strays = |options: &str| {
        case.fit(&format!("--proposals=classic --init=lhs --burn=16 --steps=4 {options}"))
            .mean("x", |x| f64::from((x - 50.0).abs() > 1.0))
            .0
    };
    let left_alone = strays("--outliers=none");
    for test in ["iqr", "grubbs", "mahal"] {
        assert!(strays(&format!("--outliers={test}")) < left_alone, "{test}");
    }
    let case = Case::logp("b = {size = 4, value = 1}\nsquares = 'b^2'", "-sum(squares)");
    let burn = |options: &str| {
        (1..=4)
            .map(|seed| case.fit(&format!("--steps=4 --seed={seed} {options}")).number("/burn"))
            .sum::<f64>()
    };
    assert!(burn("--alpha=0.9") > burn("--alpha=1e-6"));
}

#[test]
fn trimming_discards_kept_draws_that_were_burn_in() {
    // Nearly all the mass lies past a gap, which some chain leaps about once in a thousand steps.
    let case = Case::logp("x = {value = 0, range = [-10, 60]}", "where(x > 11, 0, -x^2/2)");
    let mut trimmed_runs = 0;
    for seed in 1..=4 {
        let options = format!("--init=cov --gamma=1 --proposals=classic --steps=4200 --seed={seed}");
        let (trimmed, whole) = (case.fit(&options), case.fit(&format!("{options} --trim=false")));
        if trimmed.number("/burn") > whole.number("/burn") {
            trimmed_runs += 1;
            let near = std::f64::consts::TAU.sqrt();
            trimmed.expect_share_below("x", 11.0, near / (near + 49.0));
            assert!(whole.of("x", "mean") < trimmed.of("x", "mean"));
        }
    }
    assert!(trimmed_runs > 0);
}
