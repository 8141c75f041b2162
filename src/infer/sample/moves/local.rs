//! A short step in the learned coordinates, which leaves the learned density invariant.
//!
//! This is the preconditioned Crank-Nicolson move (Cotter, Roberts, Stuart and White 2013) within
//! one Gaussian of the mixture, after a Gibbs draw of the component and of its Student-t scale.
//! It is accepted where the learned density is only locally right, as it is in many dimensions.

use super::Proposal;
use crate::infer::sample::learned::Learned;
use crate::math::random::Random;

pub fn propose(learned: &Learned, longest_step: f64, from: &[f64], random: &mut Random) -> Proposal {
    let mut z = from.to_vec();
    let log_jacobian = learned.warp.forward(&mut z);
    let logs = learned.core.log_components(&z);
    let log_density = crate::math::statistics::log_sum_exp(logs.iter().copied());
    if !(log_density + log_jacobian).is_finite() {
        return Proposal::symmetric(vec![f64::NAN; from.len()]);
    }
    let component =
        &learned.core.components[random.weighted(logs.iter().map(|log| libm::exp(log - log_density)))];
    component.shape.standardise(&mut z);
    let distance: f64 = z.iter().map(|z| z * z).sum();
    let freedom = component.freedom;
    let scale = ((freedom + distance) / (2.0 * random.gamma(0.5 * (freedom + z.len() as f64)))).sqrt();
    let step = longest_step * random.between(0.3, 1.0);
    z.iter_mut().for_each(|z| *z = (1.0 - step * step).sqrt() * *z + step * scale * random.normal());
    component.shape.restore(&mut z);
    learned.warp.inverse(&mut z);
    Proposal { log_correction: log_density + log_jacobian - learned.log_core_density(&z), x: z }
}
