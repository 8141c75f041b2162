//! What newcomers get wrong, and what they are told of it.

use crate::case::{Case, assert_close};

fn decay() -> Case {
    Case::example("decay", "expression.toml")
}

/// The warnings of `--chisq`, with these keys added to the experiment.
fn warnings(case: &Case, model: &str, keys: &str) -> String {
    case.write("try.toml", format!("{}{keys}", case.read(model)));
    let log = case.run("fitmpi try.toml --chisq").exits(0).err;
    log.lines().filter(|line| line.contains("warning")).collect()
}

#[test]
fn errors_under_another_heading_are_pointed_out() {
    let case = Case::example("decay", "expression.toml");
    let (expected, data) = (case.fit("--fit=lm"), case.read("decay.csv"));
    for heading in ["err", "Y_err", "sigma (V)"] {
        case.write("decay.csv", data.replace("dy", heading));
        let name = heading.trim_end_matches(" (V)");
        let advice = format!("sigma = \"`{name}`\"");
        case.fit("--fit=lm").warns(&advice.replace('"', "\\\""));
        case.write("mended.toml", format!("{}{advice}", case.read("m.toml")));
        case.run("fitmpi mended.toml --fit=lm --overwrite").exits(0);
        assert_eq!(case.result("mended.fit").of("rate", "std"), expected.of("rate", "std"));
    }
}

#[test]
fn errors_on_another_scale_than_the_observations_are_pointed_out() {
    let case = decay();
    for (keys, warning) in [
        ("observed = 'log(y)'", "is not rescaled"),
        ("observed = '1 - y/2'", "is not rescaled"),
        ("noise = 'lognormal'", "error of log(y)"),
    ] {
        assert!(warnings(&case, "m.toml", keys).contains(warning), "{keys}");
        assert_eq!(warnings(&case, "m.toml", &format!("{keys}\nsigma = 'dy/y'")), "");
    }
    assert_eq!(warnings(&case, "m.toml", "observed = '2*x - y'"), "");
}

#[test]
fn a_library_that_cannot_know_its_rows_is_pointed_out() {
    let case = decay();
    case.run(&format!("cc -shared -fPIC -I{}/include -o libdecay.so decay.c -lm", crate::case::ROOT))
        .exits(0);
    assert!(warnings(&case, "library.toml", "where = 'x > 1'").contains("a library is not told which"));
    assert_eq!(warnings(&case, "library.toml", "where = 'x < 5'"), "");
}

#[test]
fn each_experiment_is_shown_with_its_file_and_its_noise() {
    let case = Case::new(
        "[[experiment]]\ndata = 'run*.csv'\ntheory = 'a'\n[experiment.parameters]\na = {value = 1}",
    );
    for run in [1, 2, 10] {
        case.write(&format!("run{run}.csv"), format!("x,y\n1,0\n2,{}\n", 2 * run));
    }
    let log = case.run("fitmpi m.toml --fit=lm").exits(0).says("experiment 2 is run10.csv and 3 is run2.csv");
    log.says("estimated noise, by experiment: 1: 1 (run1.csv), 2: 10 (run10.csv), 3: 2 (run2.csv)");
    assert_eq!(case.summary("m.fit")["experiments"]["2"]["data"], "run10.csv");
}

#[test]
fn a_constraint_that_cuts_the_posterior_is_pointed_out() {
    let case = Case::logp("a = {value = -1}\nb = {value = 1}", "-(a^2 + b^2)/2");
    let model = case.read("m.toml");
    for (gap, is_cut) in [(-0.5, true), (3.0, false)] {
        case.write("m.toml", format!("constraints = ['a < b + {gap}']\n{model}"));
        for (fit, warning) in [("dream", "piled against a constraint"), ("newton", "edge of a constraint")] {
            let warnings = case.fit(&format!("--fit={fit}")).summary["warnings"].to_string();
            assert_eq!(warnings.contains(warning), is_cut, "{fit}, {gap}: {warnings}");
        }
    }
}

fn line_through_unix_times() -> Case {
    let case = Case::new(
        "[parameters]\na = {value = 1}\nb = {value = 1}\n[[experiment]]\ndata = 'd.csv'\ntheory = 'a + b*x'",
    );
    let row = |step: u32| format!("{},{},1\n", 1_700_000_000 + 1000 * step, 5 + step);
    case.write("d.csv", (0..30).map(row).collect::<String>());
    case
}

#[test]
fn no_refit_stalls_at_the_best_point_of_a_line_through_unix_times() {
    const REFITS: usize = 60;
    let case = line_through_unix_times();
    let slopes = |fitter: &str| -> Vec<f64> {
        case.fit(&format!("--fit={fitter} --resynth={REFITS}")).converged();
        case.read("m.fit/m.rsy")
            .lines()
            .map(|line| line.rsplit(' ').next().unwrap().parse().unwrap())
            .collect()
    };
    // For 30 unit errors 1000 apart, the slope's deviation is exact.
    let (sd, expected) = (1e-3 * (12.0 / (30.0 * 899.0_f64)).sqrt(), slopes("lm"));
    let scatter = (expected.iter().map(|slope| (slope - 1e-3).powi(2)).sum::<f64>() / REFITS as f64).sqrt();
    assert_close(scatter, sd, 4.5 / (2.0 * REFITS as f64).sqrt());
    for fitter in ["newton", "powell", "amoeba", "de", "rl"] {
        for (found, expected) in slopes(fitter).iter().zip(&expected) {
            assert!((found - expected).abs() < 0.15 * sd, "{fitter}: {found} is not {expected}");
        }
    }
    case.fit("--fit=amoeba --resynth=5 --steps=3").warns("5 of 5 resynthesised fits did not converge");
}

#[test]
fn no_optimiser_stops_half_way_along_a_line_through_unix_times() {
    let case = line_through_unix_times();
    for fitter in ["lm", "newton", "powell", "amoeba", "de", "ps", "rl"] {
        let fit = case.fit(&format!("--fit={fitter}")).converged();
        assert!(
            (fit.of("b", "best") - 1e-3).abs() < 0.15 * fit.of("b", "std"),
            "{fitter}: {}",
            fit.of("b", "best")
        );
    }
}

#[test]
fn a_starter_model_takes_the_errors_and_eulers_number_as_meant() {
    let case = Case::new("");
    let row = |x: u32| {
        format!("{x},{0},{1}\n", 8.0 * (-0.5 * f64::from(x)).exp(), 0.08 * (-0.5 * f64::from(x)).exp())
    };
    for (heading, formula) in [("dy", "a*e^(-k*x)"), ("Std Dev", "a*exp(-k*x)"), ("err", "log(y) = a - k*x")]
    {
        case.write("d.csv", format!("x,y,{heading}\n{}", (0..5).map(row).collect::<String>()));
        case.write("m.toml", case.run(&format!("fitmpi new d.csv '{formula}'")).exits(0).out);
        let fit = case.fit("--fit=lm");
        assert_close(fit.of("k", "best"), 0.5, 1e-6);
        // A line through log y, with errors of 0.01 and a sum of squares of 10 in x.
        assert_close(fit.of("k", "std"), 0.01 / 10f64.sqrt(), 1e-4);
    }
}

#[test]
fn a_starter_model_takes_no_stress_for_an_error_and_no_eccentricity_for_a_constant() {
    let case = Case::new("");
    case.write("d.csv", "strain,sigma\n1,0.75\n2,1.501\n3,2.249\n");
    for formula in ["(1 - e^2/4)*strain", "sigma = (1 - e^2/4)*strain"] {
        case.write("m.toml", case.run(&format!("fitmpi new d.csv '{formula}'")).exits(0).out);
        assert_close(case.fit("--fit=lm").notes("noise level is estimated").of("e", "best"), 1.0, 1e-3);
    }
}

#[test]
fn a_slip_on_the_command_line_or_in_the_file_gets_its_remedy() {
    let case = decay();
    case.fit("--fit=lm");
    let (model, constraints) = (case.read("m.toml"), "constraints = ['rate < 2']\n");
    case.write("point.toml", model.replace("0.5,", ".5,"))
        .write("late.toml", format!("{model}{constraints}"));
    case.write("among.toml", model.replace("[[experiment]]", &format!("{constraints}[[experiment]]")));
    for (words, remedy) in [
        ("decay.csv", "fitmpi new DATA FORMULA"),
        ("fit m.toml", "`fitmpi m.toml` fits"),
        ("report m.toml", "did you mean m.fit?"),
        ("status m", "did you mean m.fit?"),
        ("point.toml", "a digit before the point"),
        ("late.toml", "above [parameters]"),
        ("among.toml", "above [parameters]"),
    ] {
        case.run(&format!("fitmpi {words}")).exits(2).says(remedy);
    }
}
