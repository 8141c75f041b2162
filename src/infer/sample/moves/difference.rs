//! DREAM's parallel-direction move: a sum of archive differences, in a random subspace.
//!
//! Vrugt, ter Braak, Diks, Robinson, Hyman and Higdon (2009); with an archive, Laloy and Vrugt (2012).

use super::{Controls, Move, MoveContext, Performance, Proposal, Tuning};
use crate::math::linalg::add_scaled;
use crate::math::random::Random;

/// The chance that each parameter takes part.
const CROSSOVERS: [f64; 3] = [1.0 / 3.0, 2.0 / 3.0, 1.0];
const MOST_PAIRS: usize = 3;
/// The step is stretched by up to this share.
const STRETCH: f64 = 0.05;
/// Noise, in standard deviations, that lets the chain reach points that differences cannot.
const JITTER: f64 = 1e-6;

/// The best scale for a Gaussian posterior (Gelman, Roberts and Gilks 1996).
pub const GAUSSIAN_SCALE: f64 = 2.38;
/// Each epoch moves the crossovers' weights this share of the way to what it found.
const LEARNING_RATE: f64 = 0.3;
/// No weight falls below this, so that every crossover gets enough tries to be judged.
const LEAST_WEIGHT: f64 = 0.04;
const LEAST_TRIES: u64 = 5;

pub struct Difference {
    /// A factor on the step.
    scale: f64,
    crossover_weights: [f64; CROSSOVERS.len()],
}

impl Default for Difference {
    fn default() -> Self {
        Difference { scale: 1.0, crossover_weights: [0.25, 0.25, 0.5] }
    }
}

impl Move for Difference {
    fn name(&self) -> &'static str {
        "difference"
    }

    fn wraps(&self) -> bool {
        true
    }

    fn propose(&self, context: &MoveContext, from: &[f64], random: &mut Random) -> Proposal {
        let controls = context.controls;
        let crossover =
            random.weighted(fixed_crossover_weights(controls).unwrap_or(self.crossover_weights).into_iter());
        let pairs = controls.pairs.unwrap_or_else(|| 1 + random.below(MOST_PAIRS));
        let mut step = vec![0.0; from.len()];
        for _ in 0..pairs {
            let (a, b) = context.archive.pair(random);
            step.iter_mut().zip(a.iter().zip(b)).for_each(|(step, (a, b))| *step += a - b);
        }
        let stretch = stretch(controls.stretch.unwrap_or(STRETCH), random);
        let subspace = Subspace::new(context, crossover, random);
        let (mut taken, mut start) = (0, from.to_vec());
        for (axis, step) in step.iter_mut().enumerate() {
            if !subspace.takes(axis, random) {
                *step = 0.0;
                continue;
            }
            taken += 1;
            match controls.jitter {
                Some(jitter) => start[axis] += jitter * random.normal(),
                None => *step += JITTER * context.spreads[axis] * random.between(-1.0, 1.0),
            }
        }
        let scale = controls.gamma.unwrap_or(self.scale);
        add_scaled(
            &mut start,
            scale * stretch * GAUSSIAN_SCALE / ((2 * pairs.max(1) * taken) as f64).sqrt(),
            &step,
        );
        Proposal { x: start, log_correction: 0.0, variant: Some(crossover) }
    }

    fn adapt(&mut self, epoch: &Performance) {
        // The standard scale suits a Gaussian, so it is left only when acceptance is far off.
        if let Some(rate) = epoch.acceptance() {
            let factor = match rate {
                ..0.04 => 0.5,
                ..0.12 => 0.8,
                0.7.. => 2.0,
                0.2.. if self.scale < 1.0 => (1.0 / self.scale).min(1.25),
                ..0.5 if self.scale > 1.0 => (1.0 / self.scale).max(0.5),
                _ => 1.0,
            };
            self.scale = (self.scale * factor).clamp(1e-3, 8.0);
        }
        // Crossovers are favoured by the distance that they travel (Vrugt et al. 2009).
        let tried = epoch.variants.iter().filter(|crossover| crossover.tried >= LEAST_TRIES);
        let reach: Vec<f64> = tried
            .map(|crossover| crossover.squared_jumps.iter().sum::<f64>() / crossover.tried as f64)
            .collect();
        if reach.len() == CROSSOVERS.len() && reach.iter().any(|&reach| reach > 0.0) {
            let total: f64 = reach.iter().map(|reach| reach * reach).sum();
            for (weight, reach) in self.crossover_weights.iter_mut().zip(reach) {
                *weight = ((1.0 - LEARNING_RATE) * *weight + LEARNING_RATE * reach * reach / total)
                    .max(LEAST_WEIGHT);
            }
        }
    }

    fn tuning(&self) -> Tuning {
        [("scale".into(), vec![self.scale]), ("crossover_weights".into(), self.crossover_weights.into())]
            .into()
    }

    fn set_tuning(&mut self, tuning: &Tuning) {
        let saved = |name: &str| tuning.get(name).map(Vec::as_slice);
        if let (Some(&[scale]), Some(&[a, b, c])) = (saved("scale"), saved("crossover_weights")) {
            *self = Difference { scale, crossover_weights: [a, b, c] };
        }
    }
}

/// The weights of the `CROSSOVERS`, if the user has fixed the share of subspace moves.
pub fn fixed_crossover_weights(controls: &Controls) -> Option<[f64; CROSSOVERS.len()]> {
    controls.subspace_rate.map(|rate| [0.5 * rate, 0.5 * rate, 1.0 - rate])
}

/// One stretch for all keeps the step on a thin ridge, where a stretch for each would leave it.
pub fn stretch(most: f64, random: &mut Random) -> f64 {
    1.0 + random.between(-most, most)
}

/// Chooses the parameters that a step changes.
pub struct Subspace {
    crossover: f64,
    certain: usize,
    /// Where the share of subspace moves is set by hand, each must truly leave a parameter out.
    spared: Option<usize>,
}

impl Subspace {
    /// `crossover` is an index into `CROSSOVERS`.
    pub fn new(context: &MoveContext, crossover: usize, random: &mut Random) -> Subspace {
        let (dimension, crossover) = (context.archive.dimension, CROSSOVERS[crossover]);
        let certain = random.below(dimension);
        let spares = context.controls.subspace_rate.is_some() && crossover < 1.0 && dimension > 1;
        let spared = spares.then(|| (certain + 1 + random.below(dimension - 1)) % dimension);
        Subspace { crossover, certain, spared }
    }

    pub fn takes(&self, axis: usize, random: &mut Random) -> bool {
        let is_drawn = |random: &mut Random| self.crossover == 1.0 || random.uniform() < self.crossover;
        axis == self.certain || (Some(axis) != self.spared && is_drawn(random))
    }
}
