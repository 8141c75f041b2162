//! Chains on the emulator while it is trained. Cold ones show where its posterior is, and hot ones how far
//! that might reach.

use ndarray::Array2;

use crate::infer::concurrent::run_task;
use crate::infer::sample::archive::{Archive, Generation};
use crate::infer::sample::ensemble::Ensemble;
use crate::infer::sample::initial_points::InitialPoints;
use crate::infer::sample::learned::{LearnedDensity, learn};
use crate::infer::sample::mode_search::Mode;
use crate::infer::sample::moves::CYCLE;
use crate::infer::sample::population::Population;
use crate::infer::sample::{Controls, Init, SamplerSettings};
use crate::infer::{Outcome, Point, Posterior, Space, Task};
use crate::math::arrays::{Rows, stack_rows};
use crate::math::random::{Purpose, Random};

const CHAINS: usize = 64;
/// Enough for the chains to follow a change in the emulator, and to be learned from.
const STEPS: u64 = 6 * CYCLE;
const ARCHIVE_POINTS: usize = 8192;
/// The acceptance below which independent moves keep only a few of the steps.
const TRUSTED_ACCEPTANCE: f64 = 0.1;
/// The points that stand for a population's history.
const CLOUD_POINTS: usize = 1536;

/// The power on the likelihood for the hot chains. In any dimension they then lie about two standard
/// deviations of the log density below the cold ones.
pub fn hot_beta(space: &Space) -> f64 {
    1.0 / (1.0 + 2.0 / (space.dimension() as f64).sqrt())
}

/// Draws from Laplace's approximation that the prior allows.
pub fn laplace_draws(
    space: &Space,
    modes: &[Mode],
    beta: f64,
    count: usize,
    random: &mut Random,
) -> Array2<f64> {
    let initial = InitialPoints {
        unlisted: &[],
        periods: &Default::default(),
        init: Init::Auto,
        start: &space.start(),
        modes,
        beta,
        seed: 0,
        level: 0,
    };
    let draw = |_| {
        let x = initial.candidate(space, random.uniform(), random);
        if space.log_prior(&x).is_finite() { x } else { modes[0].shape.centre.clone() }
    };
    stack_rows(space.dimension(), (0..count).map(draw))
}

/// States from the later half of a population's run, the newest first.
pub fn cloud(population: &Population) -> Array2<f64> {
    let Archive { generations, chains, dimension, .. } = &population.archive;
    let stride = (generations.len() * chains).div_ceil(CLOUD_POINTS);
    let chosen = generations.iter().rev().step_by(stride.max(1));
    stack_rows(*dimension, chosen.flat_map(|generation| generation.positions.row_slices()))
}

/// A population that starts at the first of `points`, and has the rest to take its first differences from.
pub fn populate(
    emulated: &mut Posterior,
    points: Array2<f64>,
    chains: usize,
    beta: f64,
    controls: Controls,
) -> Outcome<Population> {
    let positions = stack_rows(points.ncols(), points.row_slices().cycle().take(chains));
    let replies = run_task(emulated, async |probe| probe.ask(Task::Score, positions.row_slices()).await)?;
    let scores: Vec<_> = replies.iter().map(|reply| reply.score).collect();
    let starts =
        positions.row_slices().zip(&scores).map(|(x, &score)| Point { x: x.to_vec(), score }).collect();
    let mut archive = Archive::new(Generation { step: 0, positions, scores }, ARCHIVE_POINTS);
    (archive.initial_points, archive.initial_until) = (points, 2 * CYCLE);
    Ok(Population::new(beta, starts, archive, controls))
}

/// Runs the cold and the hot chains, on from where `earlier` left them if it has any. `turn` fixes the random numbers.
pub fn run(
    emulated: &mut Posterior,
    settings: &SamplerSettings,
    modes: &[Mode],
    earlier: Vec<Population>,
    turn: u64,
) -> Outcome<Vec<Population>> {
    let (space, mut earlier) = (emulated.space, earlier.into_iter());
    let mut random = Random::at(settings.seed, Purpose::Emulator, &[1, turn]);
    let settings =
        SamplerSettings { seed: random.below(u32::MAX as usize) as u64, chains: CHAINS, ..settings.clone() };
    let mut ensemble = Ensemble::default();
    for beta in [1.0, hot_beta(space)] {
        let old = earlier.next();
        let points =
            old.as_ref().map_or_else(|| laplace_draws(space, modes, beta, CLOUD_POINTS, &mut random), cloud);
        let mut population = populate(emulated, points, CHAINS, beta, Controls::default())?;
        match old {
            Some(old) => (population.learned, population.mix) = (old.learned, old.mix),
            None => population.adopt(LearnedDensity::from_modes(modes, beta)),
        }
        ensemble.populations.push(population);
    }
    for end in (CYCLE..=STEPS).step_by(CYCLE as usize) {
        ensemble.advance(emulated, &settings, end, end, None, true)?;
        for population in &mut ensemble.populations {
            population.archive.admit(end, Some(end / 2));
            population.adapt_moves();
        }
    }
    crate::math::parallel::map(&mut ensemble.populations, 2, |population| {
        if let Some(fitted) = learn(&population.archive, population.beta, space, modes) {
            population.adopt(fitted.learned);
        }
        population.mix.adapt_shares(TRUSTED_ACCEPTANCE, false);
        population.mix.forget_performance();
    });
    Ok(ensemble.populations)
}
