use std::sync::Arc;

use super::*;
use crate::config::{Config, Options};
use crate::infer::DrawStore;
use crate::infer::gaussian::{Draws, Gaussian, MEAN, SD, run};
use crate::infer::sample::{Sampler, SamplingReport};
use crate::math::arrays::Rows;
use crate::math::linalg::{difference, dot};
use crate::math::random::{Purpose, Random};
use crate::math::statistics::{mean, variance};

/// Samples the Gaussian with an emulator that is moved by `shift` standard deviations and `narrowing` times too narrow.
fn with_wrong_emulator(shift: f64, narrowing: f64, walks: bool, options: Options) -> (SamplingReport, Draws) {
    let target = Gaussian::within([-30.0, 30.0]);
    let config = Config::as_stated(&options.with("emulate", "on").unwrap().with("seed", 1).unwrap()).unwrap();
    let is_spoilt = std::cell::Cell::new(false);
    let spoil = |mut sampler: Sampler| {
        if let Some(population) = sampler.state.ensemble.populations.first_mut()
            && let Some(emulated) = &mut population.emulated
            && !is_spoilt.replace(true)
        {
            let coordinates = &mut Arc::make_mut(&mut emulated.emulator).interpolants[0].coordinates;
            coordinates.centre[0] += shift * SD[0];
            coordinates.map *= narrowing;
            if walks {
                population.walk_on_emulator();
            }
        }
        sampler
    };
    let (findings, _, draws) =
        run(Sampler::new(config.sampler(&target, true, None).unwrap(), &target), &target, spoil);
    assert!(is_spoilt.get());
    (findings.sampling.unwrap(), draws)
}

#[track_caller]
fn assert_right(report: &SamplingReport, draws: &Draws) {
    for axis in 0..2 {
        let scores = draws.column(1 + axis, 1).unwrap().mapv(|x| (x - MEAN[axis]) / SD[axis]);
        let below = scores.mapv(|z| f64::from(z < -1.644_853_627));
        for (values, exact) in [(scores.mapv(|z| z * z), 1.0), (below, 0.05), (scores, 0.0)] {
            let by_chain: Vec<f64> = values.row_slices().map(mean).collect();
            let error = (variance(&by_chain) / by_chain.len() as f64).sqrt();
            assert!(
                (mean(&by_chain) - exact).abs() < 4.5 * error,
                "{} +- {error}, not {exact}",
                mean(&by_chain)
            );
        }
    }
    let evidence = report.evidence.unwrap();
    assert!((evidence.value + 2.0 * 60f64.ln()).abs() < 4.5 * evidence.error, "{evidence:?}");
}

#[test]
fn both_moves_are_exact_with_a_wrong_emulator() {
    for (walks, name) in [(false, "emulated independent"), (true, "emulated walk")] {
        let options = Options::new().with("steps", 1500).unwrap().with("trim", false).unwrap();
        let (report, draws) = with_wrong_emulator(0.5, 0.8, walks, options);
        let made = report.moves.iter().find(|made| made.name == name).unwrap();
        assert!(made.tried > 40_000 && made.accepted < made.tried * 8 / 10, "{made:?}");
        assert_right(&report, &draws);
    }
}

#[test]
fn an_emulator_that_misses_the_posterior_is_given_up() {
    for (shift, narrowing, walks) in
        [(4.0, 1.0, false), (0.0, 4.0, false), (2.0, 3.0, false), (0.0, 4.0, true)]
    {
        let (report, draws) = with_wrong_emulator(shift, narrowing, walks, Options::new());
        assert!(report.emulator.as_ref().unwrap().why_abandoned.is_some(), "{shift} {narrowing} {walks}");
        assert_right(&report, &draws);
    }
}

#[test]
fn a_run_that_may_not_give_it_up_objects() {
    let options = Options::new().with("steps", 100).unwrap().with("trim", false).unwrap();
    let objections = with_wrong_emulator(0.0, 4.0, false, options).0.objections;
    assert!(objections.iter().any(|objection| objection.contains("the emulator misses")), "{objections:?}");
}

#[test]
fn a_sketch_keeps_short_residuals_whole_and_the_distances_between_long_ones() {
    let short = Sketch::new(&[(0..2, false), (2..4, true), (4..5, false)]);
    assert_eq!(short.of(&[1.0, 2.0, 3.0, 4.0, 5.0, 99.0]), [25.0, 3.0, 4.0, 30.0, 1.0, 2.0, 5.0]);
    let (long, mut random) = (Sketch::new(&[(0..50_000, false)]), Random::at(1, Purpose::Simulation, &[]));
    let noise = random.normals(50_000);
    let raised: Vec<f64> = noise.iter().map(|noise| noise + 0.01).collect();
    let [a, b] = [&noise, &raised].map(|residuals| long.of(residuals));
    let gap = difference(&a[1..], &b[1..]);
    assert_eq!((a[0], a.len()), (dot(&noise, &noise), long.width()));
    assert!((dot(&gap, &gap) / 5.0 - 1.0).abs() < 4.5 * (2.0 / gap.len() as f64).sqrt());
}
