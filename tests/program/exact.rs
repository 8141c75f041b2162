//! Posteriors and costs that are known exactly.

use std::f64::consts::{PI, TAU};

use statrs::distribution::{self as stats, Continuous, ContinuousCDF, Discrete};

use crate::case::{Case, assert_close};

const CORRELATED: &str = "normal_lpdf(x, 0, 1) + normal_lpdf(y, 0.9*x, sqrt(0.19))";
const SAMPLERS: [&str; 3] = ["--proposals=classic", "--proposals=auto", "--fit=pt --nT=4"];

#[test]
fn a_correlated_gaussian_from_every_start() {
    let case = Case::logp(
        "x = {value = 1, range = [-9, 9]}\ny = {value = 2, range = [-9, 9]}\nxy = 'x*y'",
        CORRELATED,
    );
    for init in ["auto", "eps", "lhs", "cov", "random", "hybrid"] {
        for proposals in ["classic", "auto"] {
            let fit = case.fit(&format!("--init={init} --proposals={proposals} --ess=5000")).converged();
            fit.expect_normal("x", 0.0, 1.0).expect_normal("y", 0.0, 1.0).expect("xy", |xy| xy, 0.9);
        }
    }
}

#[test]
fn a_gaussian_cut_by_a_bound() {
    let case = Case::logp("x = {value = 1, range = [0, inf]}\ny = {value = 2}", CORRELATED);
    let (mean, variance) = ((2.0 / PI).sqrt(), 1.0 - 2.0 / PI);
    for sampler in SAMPLERS {
        let fit = case.fit(&format!("{sampler} --ess=10000")).converged();
        fit.expect_moments("x", mean, variance.sqrt()).expect_moments(
            "y",
            0.9 * mean,
            (0.81 * variance + 0.19).sqrt(),
        );
        fit.expect_share_below("x", 0.012_533_47, 0.01).expect_share_below("x", 2.575_829_3, 0.99);
        assert!(fit.summary.get("log_evidence").is_none());
    }
}

#[test]
fn a_gaussian_cut_by_a_constraint() {
    let parameters = "[parameters]\nx = {prior = 'normal(0, 1)'}\ny = {prior = 'normal(0, 1)'}";
    let case = Case::new(&format!(
        "constraints = ['x < y']\n{parameters}\n[[experiment]]\nlogp = 'normal_lpdf(0, x, 1) + normal_lpdf(0, y, 1)'"
    ));
    // The order statistics of two normals of variance 1/2.
    let (mean, sd) = ((0.5 / PI).sqrt(), (0.5 - 0.5 / PI).sqrt());
    for sampler in SAMPLERS {
        let fit = case.fit(&format!("{sampler} --ess=10000")).converged();
        fit.expect_moments("x", -mean, sd).expect_moments("y", mean, sd);
        if !sampler.contains("classic") {
            fit.expect_evidence(-(4.0 * PI).ln(), 0.05);
        }
    }
}

#[test]
fn each_prior_on_its_own() {
    fn edges(distribution: impl ContinuousCDF<f64, f64>) -> [f64; 3] {
        [0.05, 0.5, 0.95].map(|share| distribution.inverse_cdf(share))
    }
    let unit = stats::Normal::standard();
    let truncated = [0.05, 0.5, 0.95].map(|share| unit.inverse_cdf(unit.cdf(1.0) + share * unit.sf(1.0)));
    let tail = 0.5 * TAU.sqrt();
    let soft = 0.5 * unit.inverse_cdf(0.05 * (2.0 + tail) / tail);
    for (keys, edges) in [
        ("prior = 'uniform(-1, 3)'", [-0.8, 1.0, 2.8]),
        ("prior = 'loguniform(1, 1e4)'", [0.2, 2.0, 3.8].map(|power| 10f64.powf(power))),
        ("prior = 'normal(2, 3)'", edges(stats::Normal::new(2.0, 3.0).unwrap())),
        ("prior = 'lognormal(1, 0.8)'", edges(stats::LogNormal::new(1.0, 0.8).unwrap())),
        ("prior = 'cauchy(1, 2)'", edges(stats::Cauchy::new(1.0, 2.0).unwrap())),
        ("prior = 'student_t(4, 1, 2)'", edges(stats::StudentsT::new(1.0, 2.0, 4.0).unwrap())),
        ("prior = 'exponential(3)'", edges(stats::Exp::new(3.0).unwrap())),
        ("prior = 'gamma(2.5, 2)'", edges(stats::Gamma::new(2.5, 2.0).unwrap())),
        ("prior = 'beta(0.7, 3)'", edges(stats::Beta::new(0.7, 3.0).unwrap())),
        ("prior = 'laplace(1, 2)'", edges(stats::Laplace::new(1.0, 2.0).unwrap())),
        ("prior = 'weibull(1.5, 2)'", edges(stats::Weibull::new(1.5, 2.0).unwrap())),
        ("prior = 'normal(0, 1)', range = [1, inf]", truncated),
        ("value = 2, dev = 3", edges(stats::Normal::new(2.0, 3.0).unwrap())),
        ("soft_range = [1, 3, 0.5]", [1.0 + soft, 2.0, 3.0 - soft]),
        ("value = 1, prior = '-3*x', limits = [0, inf]", edges(stats::Exp::new(3.0).unwrap())),
    ] {
        let case = Case::logp(&format!("x = {{ {keys} }}"), "0*x");
        for proposals in ["auto", "classic"] {
            println!("{keys}, {proposals}");
            let fit = case.fit(&format!("--proposals={proposals} --steps=1500"));
            edges
                .iter()
                .zip([0.05, 0.5, 0.95])
                .for_each(|(&edge, share)| _ = fit.expect_share_below("x", edge, share));
            // With a flat likelihood the evidence is one, which checks the normalising constants.
            if proposals == "auto" && !keys.contains("-3*x") {
                fit.expect_evidence(0.0, 0.05);
            }
        }
    }
}

#[test]
fn a_range_truncates_a_prior_whose_arguments_are_free() {
    let case = Case::logp(
        "mu = {prior = 'normal(0, 1)'}\nz = {size = 3, value = 1, prior = 'normal(mu, 1)', range = [0, inf]}",
        "0*sum(z)",
    );
    case.fit("--ess=5000").converged().expect_normal("mu", 0.0, 1.0).expect_evidence(0.0, 0.05);
}

#[test]
fn each_noise_model_has_its_density() {
    let (observed, theory) = ([2.0, 0.5, 7.0], |row: usize, a: f64| a * (row + 1) as f64);
    type Density = dyn Fn(f64, f64, f64) -> f64;
    let densities: [(&str, &Density); 4] = [
        ("sigma = 's'", &|y, t, s| stats::Normal::new(t, s).unwrap().ln_pdf(y)),
        ("sigma = 's'\nnoise = 'lognormal'", &|y, t, s| stats::LogNormal::new(t.ln(), s).unwrap().ln_pdf(y)),
        ("sigma = 's'\nnoise = 'student_t(3 + s)'", &|y, t, s| {
            stats::StudentsT::new(t, s, 3.0 + s).unwrap().ln_pdf(y)
        }),
        ("noise = 'poisson'\nobserved = 'floor(y)'", &|y, t, _| {
            stats::Poisson::new(t).unwrap().ln_pmf(y as u64)
        }),
    ];
    for (keys, density) in densities {
        let parameters = "a = {range = [1, 3]}\ns = {range = [0.5, 1.5]}";
        let case = Case::new(&format!(
            "[parameters]\n{parameters}\n[[experiment]]\ndata = 'd'\ntheory = 'a*x + 0*s'\n{keys}"
        ));
        case.write("d", "1 2\n2 0.5\n3 7\n");
        // The evidence by the midpoint rule, which needs the likelihood with all its constants.
        let likelihood = |cell: usize| {
            let (a, s) =
                (1.0 + ((cell / 200) as f64 + 0.5) / 100.0, 0.5 + ((cell % 200) as f64 + 0.5) / 200.0);
            (a, (0..3).map(|row| density(observed[row], theory(row, a), s)).sum::<f64>().exp())
        };
        let total: f64 = (0..40_000).map(|cell| likelihood(cell).1).sum();
        let mean = (0..40_000).map(likelihood).map(|(a, weight)| a * weight).sum::<f64>() / total;
        case.fit("--ess=5000")
            .converged()
            .expect("a", |a| a, mean)
            .expect_evidence((total / 40_000.0).ln(), 0.05);
    }
}

#[test]
fn an_unknown_noise_level_gives_students_t() {
    let case = Case::new("[parameters]\nmu = {value = 0}\n[[experiment]]\ndata = 'd'\ntheory = 'mu'");
    case.write("d", "y\n1\n2\n4\n5\n8\n10\n");
    let error = (60.0f64 / 5.0 / 6.0).sqrt();
    let fit = case.fit("--ess=10000").converged();
    fit.notes("noise level is estimated").expect_share_below("mu", 5.0 + 2.015_048 * error, 0.95).expect(
        "mu",
        |mu| mu,
        5.0,
    );
    assert!(fit.summary.get("log_evidence").is_none());
    assert_close(case.fit("--fit=lm").of("mu", "std"), error, 1e-9);
}

#[test]
fn an_integer_matches_enumeration() {
    let case = Case::logp(
        "n = {range = [1, 5], integer = true}\nx = {range = [-9, 19]}",
        "normal_lpdf(x, n, 1) + log(n + 1)",
    );
    for sampler in SAMPLERS {
        let fit = case.fit(&format!("{sampler} --steps=3000"));
        (1..=5)
            .map(f64::from)
            .for_each(|value| _ = fit.expect("n", |n| f64::from(n == value), (value + 1.0) / 20.0));
        if !sampler.contains("classic") {
            fit.expect_evidence((4.0f64 / 28.0).ln(), 0.2);
        }
    }
}

#[test]
fn chisq_counts_priors_and_weights_as_bumps_does() {
    let case = Case::new(
        "[parameters]\na = {value = 2, prior = 'normal(1, 2)'}\nb = {value = 0.5, pmp = [-10, 33]}\nc = {equals = 'a + b', limits = [0, 9]}\n\
         [[experiment]]\ndata = 'd'\ntheory = 'c*x'\nweight = 2\nwhere = 'x < 4'",
    );
    case.write("d", "1 2 0.5\n2 4 1\n3 9 3\n4 nan 1\n");
    let run = case.run("fitmpi m.toml --chisq").exits(0).says("[0.45, 0.67]").says("1 row left out");
    let squares = 4.0 * (1.0 + 1.0 + 0.25) + 0.25;
    assert_eq!((run.last("nllf"), run.last("chisq")), (squares / 2.0, squares / 2.0));
    assert!(!case.path("m.fit").exists());
    case.run("fitmpi m.toml --preview").exits(0);
    assert_eq!(
        case.read("m.fit/theory-1.csv"),
        "x,y,dy,theory,residual\n1,2,0.5,2.5,2\n2,4,1,5,2\n3,9,3,7.5,-1\n"
    );
    assert_eq!(
        Case::logp("a = {value = 3}", "-a").run("fitmpi m.toml --chisq").out.lines().last(),
        Some("nllf=3")
    );
}

#[test]
fn entropy_and_covariance_match_exact_values() {
    let gaussian = (TAU * std::f64::consts::E * 0.19f64.sqrt()).log2();
    let case = Case::logp("x = {value = 1}\ny = {value = 2}", CORRELATED);
    let fit = case.fit("--entropy --cov --ess=10000");
    assert!(
        (fit.number("/entropy/value") - gaussian).abs()
            < crate::case::MOST_ERRORS * fit.number("/entropy/error")
    );
    assert!(fit.number("/entropy/error") < 0.05);
    let fit = case.fit("--entropy --cov --fit=newton");
    assert_close(fit.number("/entropy/value"), gaussian, 1e-6);
    assert_close(fit.number("/covariance/matrix/0/1"), 0.9, 1e-6);
    // A Gaussian of the same variance would have 0.6 bits more.
    let fit = Case::logp("x = {prior = 'exponential(1)'}", "0*x").fit("--entropy --ess=10000");
    assert!(
        (fit.number("/entropy/value") - std::f64::consts::LOG2_E).abs()
            < crate::case::MOST_ERRORS * fit.number("/entropy/error")
    );
}

#[test]
fn arviz_opens_the_draws_and_agrees_with_the_diagnostics() {
    let case = Case::example("peaks", "peaks.toml");
    case.write(
        "check.py",
        r#"
import json, arviz, numpy
data, summary = arviz.from_netcdf("m.fit/posterior.nc"), json.load(open("m.fit/summary.json"))
assert data.posterior.a.dims == ("chain", "draw") and data.sample_stats.lp.shape == data.posterior.a.shape
assert data.observed_data.y.shape == (250,)
theirs = {"ess_bulk": arviz.ess(data), "ess_tail": arviz.ess(data, method="tail"), "rhat": arviz.rhat(data),
          "mean": data.posterior.mean(), "std": data.posterior.std(ddof=1), "median": data.posterior.median()}
for name, ours in summary["parameters"].items():
    for key, values in theirs.items():
        assert abs(ours[key] / float(values[name]) - 1) < 2e-3, (name, key, ours[key], values[name])
    assert abs(ours["rhat"] - float(theirs["rhat"][name])) < 1e-9
    assert numpy.allclose(ours["p95"], arviz.hdi(data, hdi_prob=0.95)[name], atol=0.2 * ours["std"], rtol=0)
"#,
    );
    for options in ["", "--proposals=classic --chains=8 --steps=1503 --thin=3"] {
        case.fit(options);
        case.run("python check.py").exits(0);
    }
}
