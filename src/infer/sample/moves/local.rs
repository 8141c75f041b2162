//! A short step in the learned coordinates, which leaves the learned density invariant.
//!
//! This is the preconditioned Crank-Nicolson move (Cotter, Roberts, Stuart and White 2013) within
//! one Gaussian of the mixture, after a Gibbs draw of the component and of its Student-t scale.
//! It is accepted where the learned density is only locally right, as it is in many dimensions.

use super::{Move, MoveContext, Performance, Proposal, Tuning};
use crate::math::random::Random;

/// The step is tuned to this acceptance, within these limits. A step of 1 is an independent draw.
const WANTED_ACCEPTANCE: f64 = 0.4;
const STEP_LIMITS: [f64; 2] = [0.01, 0.95];
/// Each step is a random share of the longest, from this up, since no one length suits every region.
const SHORTEST_SHARE: f64 = 0.3;

pub struct LearnedLocal {
    longest_step: f64,
}

impl Default for LearnedLocal {
    fn default() -> Self {
        LearnedLocal { longest_step: 0.6 }
    }
}

impl Move for LearnedLocal {
    fn name(&self) -> &'static str {
        "learned local"
    }

    fn propose(&self, context: &MoveContext, from: &[f64], random: &mut Random) -> Proposal {
        let (learned, mut z) = (context.learned_density(), from.to_vec());
        let log_jacobian = learned.transform.forward(&mut z);
        let logs = learned.core.log_components(&z);
        let log_density = crate::math::statistics::log_sum_exp(logs.iter().copied());
        if !(log_density + log_jacobian).is_finite() {
            return Proposal::new(vec![f64::NAN; from.len()], 0.0);
        }
        let component =
            &learned.core.components[random.weighted(logs.iter().map(|log| libm::exp(log - log_density)))];
        component.shape.standardise(&mut z);
        let distance: f64 = z.iter().map(|z| z * z).sum();
        let freedom = component.freedom;
        let scale = ((freedom + distance) / (2.0 * random.gamma(0.5 * (freedom + z.len() as f64)))).sqrt();
        let step = self.longest_step * random.between(SHORTEST_SHARE, 1.0);
        z.iter_mut().for_each(|z| *z = (1.0 - step * step).sqrt() * *z + step * scale * random.normal());
        component.shape.restore(&mut z);
        learned.transform.inverse(&mut z);
        let log_correction = log_density + log_jacobian - learned.log_core_density(&z);
        Proposal::new(z, log_correction)
    }

    fn adapt(&mut self, epoch: &Performance) {
        if let Some(rate) = epoch.acceptance() {
            let step = self.longest_step * libm::exp(2.0 * (rate - WANTED_ACCEPTANCE));
            self.longest_step = step.clamp(STEP_LIMITS[0], STEP_LIMITS[1]);
        }
    }

    fn tuning(&self) -> Tuning {
        [("step".into(), vec![self.longest_step])].into()
    }

    fn set_tuning(&mut self, tuning: &Tuning) {
        if let Some(&[step]) = tuning.get("step").map(Vec::as_slice) {
            self.longest_step = step;
        }
    }
}
