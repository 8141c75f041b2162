use super::MethodName::*;
use super::*;
use crate::infer::gaussian::{Gaussian, MEAN, SD, run};
use crate::math::statistics::{mean, variance};

const ALL: [MethodName; 8] = [De, Amoeba, Lm, Newton, Ps, Rl, Snobfit, Powell];

fn settings(method: MethodName) -> OptimiserSettings {
    OptimiserSettings {
        method,
        seed: 1,
        steps: None,
        ftol: None,
        xtol: None,
        population: None,
        crossover: None,
        scale: None,
        radius: 0.15,
        starts: 1,
        jump: None,
        resyntheses: 0,
        payoff_value: None,
    }
}

/// The optimum, the best point and the warnings.
fn optimise(settings: OptimiserSettings, bounds: [f64; 2]) -> (Optimum, Vec<f64>, String) {
    let target = Gaussian::within(bounds);
    let (findings, counts, _) = run(Optimiser::new(settings, &target).unwrap(), &target, |same| same);
    (findings.optimum.unwrap(), counts.best.unwrap().x, findings.warnings.concat())
}

#[test]
fn every_method_finds_the_mean_and_the_standard_deviations() {
    for method in ALL {
        let (optimum, best, warnings) = optimise(settings(method), [-30.0, 30.0]);
        assert!(optimum.is_converged && warnings.is_empty(), "{method:?}: {warnings}");
        for axis in 0..2 {
            assert!((best[axis] - MEAN[axis]).abs() < 1e-3 * SD[axis], "{method:?}: {best:?}");
            assert!((optimum.deviations[axis].unwrap() / SD[axis] - 1.0).abs() < 1e-5, "{method:?}");
        }
    }
}

#[test]
fn every_method_stops_at_a_bound() {
    for method in ALL {
        let (_, best, _) = optimise(settings(method), [0.0, 30.0]);
        assert!((best[0] - MEAN[0]).abs() < 1e-3 && (0.0..1e-3).contains(&best[1]), "{method:?}: {best:?}");
    }
    assert!(optimise(settings(Lm), [0.0, 30.0]).2.contains("b on a bound"));
}

#[test]
fn too_few_steps_are_not_called_converged() {
    for method in ALL {
        let (optimum, _, warnings) =
            optimise(OptimiserSettings { steps: Some(1), ..settings(method) }, [-30.0, 30.0]);
        assert!(!optimum.is_converged && warnings.contains("limit of 1 steps"), "{method:?}: {warnings}");
    }
}

#[test]
fn a_rise_of_two_in_the_cost_is_two_standard_deviations_away() {
    let (optimum, ..) =
        optimise(OptimiserSettings { payoff_value: Some(2.0), ..settings(Lm) }, [-30.0, 30.0]);
    for (axis, ends) in optimum.intervals.iter().enumerate() {
        let [low, high] = ends.map(|end| (end.unwrap() - MEAN[axis]) / SD[axis]);
        assert!((low + 2.0).abs() < 1e-4 && (high - 2.0).abs() < 1e-4, "{low} {high}");
    }
    assert_eq!(optimum.intervals.len(), 2);
}

#[test]
fn resynthesised_fits_scatter_as_the_posterior_does() {
    let count = 400;
    let (optimum, ..) = optimise(OptimiserSettings { resyntheses: count, ..settings(Lm) }, [-30.0, 30.0]);
    for axis in 0..2 {
        let scores: Vec<f64> =
            optimum.resyntheses.iter().map(|row| (row[1 + axis] - MEAN[axis]) / SD[axis]).collect();
        assert!(mean(&scores).abs() < 4.5 / (count as f64).sqrt());
        assert!((variance(&scores) - 1.0).abs() < 4.5 * (2.0 / count as f64).sqrt());
    }
}
