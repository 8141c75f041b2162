//! Posteriors that are hard to sample, and the evidence.

use std::f64::consts::{PI, TAU};

use rand::{RngExt, SeedableRng};
use statrs::distribution::{ContinuousCDF, Normal};

use crate::case::{Case, MOST_ERRORS, assert_close};

fn terms(range: std::ops::RangeInclusive<usize>, term: impl Fn(usize) -> String) -> String {
    range.map(term).collect::<Vec<_>>().join(" + ")
}

fn vector(size: usize, half: f64) -> String {
    format!("b = {{size = {size}, value = 1, range = [-{half}, {half}]}}")
}

#[test]
fn an_autoregressive_gaussian_in_10_and_40_dimensions() {
    for size in [10, 40] {
        let parameters: String =
            (1..=size).map(|i| format!("b{i} = {{value = {i}, range = [-{0}, {0}]}}\n", 20 * i)).collect();
        let rest = terms(2..=size, |i| format!("normal_lpdf(b{i}/{i}, 0.9*b{0}/{0}, sqrt(0.19))", i - 1));
        let fit = Case::logp(&parameters, &format!("normal_lpdf(b1, 0, 1) + {rest}"))
            .fit("--ess=10000")
            .converged();
        (1..=size).step_by(size / 10).for_each(|i| _ = fit.expect_normal(&format!("b{i}"), 0.0, i as f64));
        fit.expect_evidence(-(size as f64) * 40f64.ln(), 0.05);
    }
}

#[test]
fn a_banana_with_its_tails() {
    let rest = terms(3..=10, |i| format!("normal_lpdf(b[{i}], 0, 1)"));
    let parameters = format!("{}\nacross = 'b[2] + 0.1*b[1]^2 - 10'", vector(10, 300.0));
    let fit =
        Case::logp(&parameters, &format!("normal_lpdf(b[1], 0, 10) + normal_lpdf(across, 0, 1) + {rest}"))
            .fit("--ess=10000")
            .converged();
    fit.expect_normal("b[1]", 0.0, 10.0).expect_normal("across", 0.0, 1.0).expect_moments(
        "b[2]",
        0.0,
        201f64.sqrt(),
    );
    fit.expect_evidence(-10.0 * 600f64.ln(), 0.05);
}

#[test]
fn two_modes_get_their_weights() {
    let [low, high] = [-5, 5].map(|mean| terms(1..=10, |i| format!("normal_lpdf(b[{i}], {mean}, 1)")));
    let case = Case::logp(&vector(10, 10.0), &format!("logaddexp(log(1/3) + {low}, log(2/3) + {high})"));
    for options in ["", "--init=lhs"] {
        let fit = case.fit(&format!("--ess=10000 {options}")).converged();
        assert!((fit.mean("b[1]", |b| f64::from(b < 0.0)).0 - 1.0 / 3.0).abs() < 0.02);
        fit.expect_moments("b[7]", 5.0 / 3.0, (26.0f64 - 25.0 / 9.0).sqrt())
            .expect_evidence(-10.0 * 20f64.ln(), 0.05);
        fit.expect_share_below("b[7]", -5.0 - 1.880_793_6, 0.01).expect_share_below(
            "b[7]",
            5.0 + 2.170_090_4,
            0.99,
        );
    }
}

#[test]
fn a_student_t_with_three_degrees_of_freedom() {
    let case = Case::logp(
        "b = {size = 4, value = 1}",
        &format!("-3.5*log1p(({})/3)", terms(1..=4, |i| format!("b[{i}]^2"))),
    );
    let fit = case.fit("--ess=10000").converged();
    // The variance has no finite Monte Carlo error, so the mean size stands in for it.
    fit.expect("b[1]", |b| b, 0.0).expect("b[1]", f64::abs, 2.0 * 3f64.sqrt() / PI);
    fit.expect_share_below("b[2]", -4.540_702_9, 0.01).expect_share_below("b[3]", 4.540_702_9, 0.99);
}

#[test]
fn a_ring() {
    let parameters = format!("{}\nr = 'sqrt(b[1]^2 + b[2]^2)'\nangle = 'atan2(b[2], b[1])'", vector(2, 10.0));
    let fit = Case::logp(&parameters, "normal_lpdf(r, 5, 0.2) - log(r)").fit("--ess=10000").converged();
    fit.expect_normal("r", 5.0, 0.2).expect_moments("angle", 0.0, PI / 3f64.sqrt()).expect_moments(
        "b[1]",
        0.0,
        12.52f64.sqrt(),
    );
    fit.expect_evidence((TAU / 400.0).ln(), 0.05);
}

#[test]
fn a_posterior_piled_against_its_bounds() {
    let fit = Case::logp("b = {size = 3, value = 1, range = [0, 50]}", "-b[1] - 2*b[2] - 10*b[3]")
        .fit("--ess=10000")
        .converged();
    for (name, rate) in [("b[1]", 1.0), ("b[2]", 2.0), ("b[3]", 10.0)] {
        fit.expect_moments(name, 1.0 / rate, 1.0 / rate);
        fit.expect_share_below(name, -0.99f64.ln() / rate, 0.01).expect_share_below(
            name,
            -0.01f64.ln() / rate,
            0.99,
        );
    }
    fit.expect_evidence(-(20.0 * 125_000f64).ln(), 0.05);
}

#[test]
fn neals_funnel_is_right_or_not_converged() {
    let case = Case::logp(
        "v = {value = 0, dev = 3}\nb = {size = 9, value = 1}",
        &terms(1..=9, |i| format!("normal_lpdf(b[{i}], 0, exp(v/2))")),
    );
    for options in ["", "--proposals=classic --max-steps=5000"] {
        let fit = case.fit(options);
        if fit.summary["converged"] == true {
            fit.expect_normal("v", 0.0, 3.0);
        } else {
            fit.warns("not converged");
        }
    }
}

#[test]
fn a_run_that_cannot_converge_ends_and_says_why() {
    let flat = Case::logp("a = {value = 1}\nb = {value = 1}\nc = {value = 1}", "-(a + b)^2 - c^2").fit("");
    flat.warns("a, b ran off towards infinity").warns("improper");
    let short = Case::logp("a = {value = 1}", "-a^2").fit("--proposals=classic --max-steps=64");
    short.warns("R-hat is not under 1.01 for a").warns("budget of 64 kept steps");
    assert!(flat.summary["converged"] == false && short.summary["converged"] == false);
}

#[test]
fn a_proposal_that_misses_a_tail_is_found_out() {
    // A narrow peak on a wide plateau, which holds a third of the mass and which no climb can see.
    let [narrow, wide] = [1, 12].map(|sd| terms(1..=3, |i| format!("normal_lpdf(b[{i}], 0, {sd})")));
    let case = Case::logp(&vector(3, 100.0), &format!("logaddexp(log(2) + {narrow}, {wide})"));
    let frozen = case.fit("--burn=0 --steps=500");
    assert_eq!(frozen.warns("Pareto k").summary["converged"], false);
    case.fit("--ess=5000").converged().expect_moments("b[1]", 0.0, (146.0f64 / 3.0).sqrt());
}

#[test]
fn tempering_finds_narrow_modes_from_inside_one() {
    let modes = [(0.1, -5.0, 0.0), (0.2, 0.0, 0.0), (0.3, 5.0, 0.0), (0.4, 0.0, 5.0)];
    let term = |(weight, x, y): (f64, f64, f64)| {
        format!("log({weight}) + normal_lpdf(x, {x}, 0.1) + normal_lpdf(y, {y}, 0.1)")
    };
    let logp = modes.map(term).into_iter().reduce(|a, b| format!("logaddexp({a}, {b})")).unwrap();
    let case = Case::logp(
        "x = {value = -5, range = [-10, 10]}\ny = {value = 0, range = [-10, 10]}\nwhich = 'round(x/5) + 3*round(y/5)'",
        &logp,
    );
    let fit = case.fit("--fit=pt --init=eps --nT=8 --ess=10000").converged();
    for (weight, x, y) in modes {
        let is_in = |which: f64| f64::from(which == x / 5.0 + 3.0 * y / 5.0);
        assert!((fit.expect("which", is_in, weight).mean("which", is_in).0 - weight).abs() < 0.02);
    }
    fit.expect_evidence(-400f64.ln(), 0.2);
    assert_eq!((fit.number("/betas/0"), fit.number("/betas/7")), (1.0, 0.0));
    assert!(fit.number("/round_trips") > 0.0 && fit.number("/swap_rates/6") > 0.2);
    let cold = case.fit("--fit=pt --nT=6 --Tmin=0.3 --Tmax=50 --burn=64 --steps=64");
    assert!(cold.number("/betas/0") > 3.3 && cold.summary["betas"].as_array().unwrap().contains(&1.0.into()));
}

#[test]
fn evidence_allows_for_what_is_cut_from_the_prior() {
    let everywhere = "normal_lpdf(a, 5, 0.5)";
    for (constraint, logp, exact) in [
        ("", everywhere.to_owned(), 0.025f64),
        ("'a > 0'", everywhere.to_owned(), 0.1),
        ("", format!("{everywhere} + 0*sqrt(a)"), 0.1),
        // A likelihood of zero is an answer, and cuts nothing from the prior.
        ("", format!("where(a > 0, {everywhere}, -inf)"), 0.025),
    ] {
        let case = Case::new(&format!(
            "constraints = [{constraint}]\n[parameters]\na = {{value = 4, range = [-30, 10]}}\n[[experiment]]\nlogp = '{logp}'"
        ));
        for options in ["", "--init=cov", "--fit=pt --nT=6"] {
            // Where the model fails, the share of the prior is known only to about 3%.
            let within = if options.contains("pt") || logp.contains("sqrt") { 0.2 } else { 0.05 };
            case.fit(options).expect_evidence(exact.ln(), within);
        }
    }
    let tail = Case::new(
        "constraints = ['a > 3']\n[parameters]\na = {value = 4, prior = 'normal(0, 1)'}\n[[experiment]]\nlogp = '0*a'",
    );
    tail.fit("").expect_evidence(0.0, 0.05);
    let gap = Case::logp("a = {range = [-1e4, 1e4]}", "-1e4 * a^2")
        .fit("--fit=pt --nT=3 --Tmax=2 --burn=100 --steps=200");
    assert!(gap.summary.get("log_evidence").is_none());
}

#[test]
fn mirror_images_are_set_aside_only_where_that_changes_nothing_else() {
    let model = "[parameters]\na = {value = -1.1, range = [-3, 3]}\nb = {value = 0.9, range = [-3, 3]}\n[[experiment]]\ndata = 'd'\nsigma = 0.01\n";
    let twins = Case::new(&format!("{model}theory = 'where(x, a + b, a*b)'"));
    twins.write("d", "x y\n1 0\n0 -1\n");
    // Each mode has the mass 1/|Jacobian| = 1/2, and the prior has the area 36.
    twins
        .fit("")
        .converged()
        .warns("a, b change places")
        .expect_share_below("a", 0.0, 1.0)
        .expect_evidence(-36f64.ln(), 0.05);
    for seed in 1..=10 {
        assert_close(twins.fit(&format!("--seed={seed} --ess=200")).of("a", "best"), -1.0, 0.01);
    }
    let trio = Case::new(&format!(
        "{model}theory = 'where(a + b > 2, where(x, a - 2, 2*b - 5), where(x, a + b, a*b))'"
    ));
    trio.write("d", "x y\n1 0\n0 -1\n");
    trio.fit("--ess=5000")
        .converged()
        .expect_share_below("a", 1.5, 2.0 / 3.0)
        .expect_evidence(-24f64.ln(), 0.05);
}

#[test]
fn simulation_based_calibration_of_a_curve_fit() {
    calibrate(200, "");
}

#[test]
fn simulation_based_calibration_with_an_emulator() {
    calibrate(80, "--emulate=on");
}

fn calibrate(sets: usize, options: &str) {
    let parameters = "a = {range = [1, 5]}\nk = {prior = 'lognormal(0, 0.7)'}\nc = {prior = 'normal(0, 1)'}";
    let case = Case::new(&format!(
        "[parameters]\n{parameters}\n[[experiment]]\ndata = 'd'\ntheory = 'a*exp(-k*x) + c'\nsigma = 0.3"
    ));
    let mut random = rand_pcg::Pcg64::seed_from_u64(1);
    let (mut bins, mut covered) = ([[0.0; 10]; 3], [[0.0; 2]; 3]);
    for set in 0..sets {
        let a = random.random_range(1.0..5.0);
        let mut normal = || Normal::standard().inverse_cdf(random.random());
        let truth = [a, (0.7 * normal()).exp(), normal()];
        let row = |x: f64| format!("{x} {}\n", truth[0] * (-truth[1] * x).exp() + truth[2] + 0.3 * normal());
        case.write("d", (0..10).map(|x| 0.4 * f64::from(x)).map(row).collect::<String>());
        let fit = case.fit(&format!("--seed={set} --ess=500 --chains=16 {options}"));
        for (index, name) in ["a", "k", "c"].into_iter().enumerate() {
            bins[index][((10.0 * fit.mean(name, |x| f64::from(x < truth[index])).0) as usize).min(9)] += 1.0;
            for (count, interval) in covered[index].iter_mut().zip(["p68", "p95"]) {
                *count += f64::from(
                    (fit.of(name, &format!("{interval}/0"))..fit.of(name, &format!("{interval}/1")))
                        .contains(&truth[index]),
                );
            }
        }
    }
    let sets = sets as f64;
    for (bins, covered) in bins.iter().zip(covered) {
        // Chi-squared with 9 degrees of freedom exceeds 33.7 once in 10,000.
        assert!(
            bins.iter().map(|count| (count - sets / 10.0).powi(2) / (sets / 10.0)).sum::<f64>() < 33.7,
            "{bins:?}"
        );
        for (count, rate) in covered.into_iter().zip([0.68f64, 0.95]) {
            assert!(
                (count / sets - rate).abs() < MOST_ERRORS * (rate * (1.0 - rate) / sets).sqrt(),
                "{count} of {sets} at {rate}"
            );
        }
    }
    println!("ranks {bins:?}, covered {covered:?}");
}

#[test]
fn twenty_data_files_with_shared_and_own_parameters() {
    let case = Case::new(
        "[parameters]\nk = {range = [0.1, 3]}\nc = {value = 4, range = [2, 8]}\nw = {range = [0.2, 2]}\nf = {value = 2.1, range = [1.5, 2.5]}\nr = {range = [0, 3]}\n\
         [[experiment]]\ndata = 'run*.txt'\nsigma = 0.1\ntheory = 'a*exp(-k*x) + h*exp(-((x - c)/w)^2) + r*sin(f*x) + base'\n\
         [experiment.parameters]\na = {range = [0, 10]}\nh = {range = [0, 10]}\nbase = {range = [-5, 5]}",
    );
    let mut random = rand_pcg::Pcg64::seed_from_u64(2);
    for run in 1..=20 {
        let (a, h) = (2.0 + 0.2 * f64::from(run), 6.0 - 0.1 * f64::from(run));
        let theory = |x: f64| {
            a * (-0.8 * x).exp() + h * (-((x - 5.0) / 0.9).powi(2)).exp() + 0.5 * (2.0 * x).sin() + 1.0
        };
        let row =
            |x: f64| format!("{x} {}\n", theory(x) + 0.1 * Normal::standard().inverse_cdf(random.random()));
        case.write(
            &format!("run{run:02}.txt"),
            (0..50).map(|x| 0.2 * f64::from(x)).map(row).collect::<String>(),
        );
    }
    let fit = case.fit("").converged();
    for (name, truth) in [
        ("k", 0.8),
        ("c", 5.0),
        ("w", 0.9),
        ("f", 2.0),
        ("r", 0.5),
        ("3.a", 2.6),
        ("20.h", 4.0),
        ("11.base", 1.0),
    ] {
        assert!((fit.of(name, "mean") - truth).abs() < MOST_ERRORS * fit.of(name, "std"), "{name}");
    }
    assert!(
        fit.summary["parameters"].as_object().unwrap().len() == 65
            && fit.number("/experiments/20/chisq") < 2.0
    );
}
