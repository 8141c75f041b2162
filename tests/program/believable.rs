//! What is printed can be taken at its word, and a sound fit gets no warning.

use crate::case::{Case, assert_close};

#[test]
fn quantiles_of_a_posterior_that_spans_decades_keep_their_digits() {
    let case = Case::kept("wide-posterior");
    let out = case.run("fitmpi m.toml --seed=1").exits(0).out;
    let fit = case.result("m.fit");
    fit.expect_share_below("k", (-14f64).exp(), 0.5);
    for text in [out, case.read("m.fit/m.err")] {
        let row = text
            .lines()
            .find(|line| line.split_whitespace().any(|word| word == "k"))
            .unwrap()
            .replace(['[', ']', ','], " ");
        let printed: Vec<f64> = row
            .split_whitespace()
            .skip_while(|word| !word.contains('('))
            .skip(1)
            .map(|word| word.parse().unwrap())
            .collect();
        for (printed, field) in printed.iter().zip(["median", "best", "p68/0", "p68/1", "p95/0", "p95/1"]) {
            assert_close(*printed, fit.of("k", field), 0.05);
        }
    }
}

#[test]
fn decades_above_zero_are_not_piled_against_it() {
    for width in [1.3, 2.0, 5.0] {
        let fit =
            Case::logp("k = {value = 1, prior = 'lognormal(0, 20)'}", &format!("-0.5*(log(k)/{width})^2"))
                .fit("");
        fit.converged().has_no_warning();
    }
    Case::logp("k = {value = 1, range = [0, 50]}", "-k^2")
        .fit("")
        .warns("piled against a bound for k (at 0)");
    Case::logp("k = {value = 1, prior = 'loguniform(1e-9, 1e9)'}", "-k").fit("").warns("for k (at 1e-09)");
}

#[test]
fn chains_that_never_move_have_a_legible_r_hat() {
    let case = Case::logp("a = {value = 1, range = [0, 9]}", "-a");
    let options = "--pairs=0 --jitter=1e6 --snooker-rate=0 --jump-rate=0 --proposals=classic --init=random --outliers=none --burn=0 --steps=64";
    let run = case.run(&format!("fitmpi m.toml --seed=1 {options}")).exits(0).says("a (>100)");
    assert_eq!(case.result("m.fit").of("a", "rhat"), 100.0);
    for text in [run.out, run.err, case.read("m.fit/report.html"), case.run("fitmpi status m.fit").out] {
        assert!(!text.contains("1.798e") && !text.contains("17976931"));
    }
}

#[test]
fn a_fit_with_no_error_bars_says_so_and_is_green() {
    let case = Case::kept("hash-labels");
    case.run("mpirun -n 4 fitmpi m.toml --seed=1").exits(0).says("note: experiment 1 has no `sigma`");
    case.result("m.fit").converged().has_no_warning();
    let page = case.read("m.fit/report.html");
    assert!(page.contains("verdict sound") && page.contains("noise level is estimated"));
}

#[test]
fn numbers_out_of_range_are_warned_of_only_near_the_posterior() {
    let case = Case::kept("hash-labels");
    case.edit("m.toml", "[[experiment]]", "s = { value = 1, range = [0, 100] }\n[[experiment]]\nsigma = 's'");
    for options in ["", "--fit=lm", "--fit=newton"] {
        let run = case.run(&format!("fitmpi m.toml --seed=1 --overwrite --no-plots {options}")).exits(0);
        assert!(!format!("{}{}", run.out, run.err).contains("warning"), "{}{}", run.out, run.err);
    }
    let logistic = |peak: f64| {
        Case::logp("a = {value = 0, range = [-900, 900]}", &format!("0*exp(a) - (a - {peak})^2/50"))
    };
    logistic(0.0).fit("").converged().has_no_warning().notes("no finite result");
    logistic(705.0).fit("").warns("the model failed");
}

#[test]
fn a_ring_is_one_mode() {
    let plane = "a = {value = 3, range = [-9, 9]}\nb = {value = 0, range = [-9, 9]}";
    for width in [0.05, 0.2] {
        let fit = Case::logp(plane, &format!("-0.5*((sqrt(a^2 + b^2) - 3)/{width})^2")).fit("");
        assert!(!fit.converged().summary["warnings"].to_string().contains("several modes"));
    }
    for modes in ["-0.5*((abs(a) - 2.7)^2 + b^2)", "where(abs(abs(a) - 2) < 1.5, -b^2, -inf)"] {
        Case::logp(plane, modes).fit("").warns("several modes in a.");
    }
}

#[test]
fn modes_that_are_decades_apart_are_named() {
    let modes = "logaddexp(-(log(u) + 14)^2/2, -(log(u) + 3)^2/2)";
    Case::logp("u = {value = 1e-4, prior = 'loguniform(1e-12, 1e3)'}", modes).fit("").warns("several modes");
}

#[test]
fn a_fitted_sigma_with_no_bounds_gets_no_warning() {
    let case = Case::kept("hash-labels");
    case.edit(
        "m.toml",
        "[[experiment]]",
        "s = { value = 1, range = [-inf, inf] }\n[[experiment]]\nsigma = 's'",
    );
    case.fit("").converged().has_no_warning();
}

#[test]
fn an_optimiser_says_how_far_the_priors_have_moved_it() {
    let case = Case::kept("lm-loguniform");
    let fit = case.fit("--fit=lm").converged();
    assert_close(fit.notes("the likelihood alone peaks at ka = 2.0").of("ka", "best"), 1.41, 0.01);
    case.write(
        "m.toml",
        case.read("m.toml").replace("prior = \"loguniform(", "range = [").replace(")\" }", "] }"),
    );
    let flat = case.fit("--fit=lm");
    assert_close(flat.of("ka", "best"), 2.0, 1e-3);
    assert!(flat.summary["notes"].is_null());
}

#[test]
fn a_formula_is_drawn_between_its_rows() {
    let case = Case::new(
        "[parameters]\na = {value = 1, range = [0, 9]}\n[[experiment]]\ndata = 'd.csv'\ntheory = 'a*sin(x)'",
    );
    case.write("d.csv", "x,y,dy\n0.5,0.95,0.1\n2.5,1.2,0.1\n4,-1.5,0.1\n6,-0.6,0.1\n");
    case.run("fitmpi m.toml --seed=1").exits(0);
    let bytes = hdf5::File::open(case.path("m.fit/curves.h5"))
        .unwrap()
        .dataset("curves")
        .unwrap()
        .read_raw::<u8>()
        .unwrap();
    let (saved, best): (serde_json::Value, _) =
        (rmp_serde::from_slice(&bytes).unwrap(), case.result("m.fit").of("a", "best"));
    let line = saved["curves"][0]["smooth"].as_array().unwrap();
    assert!(line.len() > 150 && line.len() == saved["curves"][0]["smooth_bands"].as_array().unwrap().len());
    for point in line {
        assert_close(point["theory"].as_f64().unwrap(), best * point["x"].as_f64().unwrap().sin(), 1e-9);
    }
    let numbers_in_longest_path =
        case.read("m.fit/m-model.svg").split("<path").map(|path| path.matches(' ').count()).max();
    assert!(numbers_in_longest_path > Some(150));
}
