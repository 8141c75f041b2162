//! When burn-in tries the moves that only some posteriors need, and whether it keeps them.
//!
//! Nothing beats an independent move that is often accepted, so the others are tried only where that one is not.

use super::dynamics::Dynamics;
use super::moves::{
    BLOCKS, CAUTIOUS_PLACES, COORDINATES, DIFFERENCE, HAMILTONIAN, INDEPENDENT, LOCAL, is_awkward,
};
use super::population::Population;
use super::{GradientUse, SamplerSettings};
use crate::infer::{Outcome, Posterior, Space};

/// With more parameters, dense matrices are too slow, and a gradient is used from the outset.
pub const MANY_PARAMETERS: usize = 64;
/// With fewer, the learned density usually succeeds in the end, so it is given so many steps to do that.
const SEVERAL_PARAMETERS: usize = 12;
const STEPS_FOR_LEARNING: u64 = 512;
/// The independent move is doing badly below the first acceptance. Above the second it does well enough to lead.
pub const POOR_ACCEPTANCE: f64 = 0.25;
const GOOD_ACCEPTANCE: f64 = 0.45;
/// Beside a leading move it keeps so many places, which give the evidence and jump between modes.
const SPARE_PLACES: u64 = 2;
/// A new move is not judged before so many steps.
const TRIAL_STEPS: u64 = 48;
const LEADING_SHARE: f64 = 0.9;
const TRIAL_SHARE: f64 = 0.5;
const MINOR_SHARE: f64 = 0.2;
/// Short steps look better by the distance that they cover than they mix, and each one is a draw to store. So a move of
/// many calls is kept while a call of it goes this share of the way that the best other move goes.
const LEAST_RELATIVE_EFFICIENCY: f64 = 0.2;
const LEAST_BLOCKS: usize = 3;
/// So many modes suggest that there are more.
const SEVERAL_MODES: usize = 6;

impl GradientUse {
    pub fn is_from_outset(self, space: &Space) -> bool {
        self == GradientUse::Always || (self == GradientUse::WherePays && space.dimension() > MANY_PARAMETERS)
    }
}

impl Population {
    fn start_hamiltonian(&mut self, posterior: &mut Posterior, step: u64) -> Outcome {
        self.dynamics = Dynamics::new(posterior, &self.move_context(posterior.target), step)?;
        if self.dynamics.is_some() {
            self.has_tried_gradient = true;
            self.mix.moves[HAMILTONIAN].earned_share = LEADING_SHARE;
            self.mix.independent_places = self.mix.independent_places.min(SPARE_PLACES);
            if posterior.space.axes.iter().any(|axis| axis.integer) {
                self.mix.moves[COORDINATES].earned_share = TRIAL_SHARE;
            }
        }
        Ok(())
    }

    /// Lets in the moves that the model and the number of its modes call for.
    pub fn start_optional_moves(
        &mut self,
        posterior: &mut Posterior,
        settings: &SamplerSettings,
        modes: usize,
    ) -> Outcome {
        let is_singular = posterior.space.axes.iter().any(|axis| is_awkward(axis) && !axis.integer);
        if settings.learns && (modes >= SEVERAL_MODES || is_singular) {
            self.mix.moves[COORDINATES].earned_share = TRIAL_SHARE;
        }
        match settings.gradient.is_from_outset(posterior.space) {
            true => self.start_hamiltonian(posterior, 0),
            false => Ok(()),
        }
    }

    /// At a review, after the learned moves have been given their shares. `age` is that of burn-in.
    pub fn review_optional_moves(
        &mut self,
        posterior: &mut Posterior,
        settings: &SamplerSettings,
        step: u64,
        age: u64,
        is_final: bool,
    ) -> Outcome {
        let (space, moves) = (posterior.space, &self.mix.moves);
        let acceptance = moves[INDEPENDENT].since_review.acceptance().unwrap_or(0.0);
        let usual = |kind: usize| moves[kind].since_review.efficiency();
        let (best_walk, best) = (
            usual(DIFFERENCE).max(usual(LOCAL)),
            usual(DIFFERENCE).max(usual(LOCAL)).max(usual(INDEPENDENT)),
        );
        let [coordinates, hamiltonian, blocks] =
            [COORDINATES, HAMILTONIAN, BLOCKS].map(|kind| moves[kind].since_review.efficiency_of_a_call());
        let is_struggling = settings.learns && !is_final && acceptance < POOR_ACCEPTANCE;
        let is_due = space.dimension() >= SEVERAL_PARAMETERS || age >= STEPS_FOR_LEARNING;

        if let Some(dynamics) = &self.dynamics {
            let rival = if space.dimension() > MANY_PARAMETERS { usual(DIFFERENCE) } else { best };
            let is_judged =
                settings.gradient != GradientUse::Always && step - dynamics.began_at >= TRIAL_STEPS;
            if is_judged && hamiltonian < LEAST_RELATIVE_EFFICIENCY * rival {
                (self.dynamics, self.mix.moves[HAMILTONIAN].earned_share) = (None, 0.0);
            } else if acceptance < GOOD_ACCEPTANCE || !is_final || settings.gradient == GradientUse::Always {
                self.mix.independent_places = if self.learned.is_some() { SPARE_PLACES } else { 0 };
            }
        } else if settings.gradient.is_from_outset(space) && !self.has_tried_gradient && !is_final
            || settings.gradient == GradientUse::WherePays
                && is_struggling
                && is_due
                && !self.has_tried_gradient
        {
            self.start_hamiltonian(posterior, step)?;
        }

        let (has_gradient, mix) = (self.dynamics.is_some(), &mut self.mix);
        let has_blocks =
            posterior.target.blocks().len() >= LEAST_BLOCKS && settings.allows_sequences && !has_gradient;
        mix.moves[BLOCKS].earned_share = match mix.moves[BLOCKS].earned_share > 0.0 {
            false if has_blocks && is_struggling && is_due => TRIAL_SHARE,
            true if has_blocks && blocks >= LEAST_RELATIVE_EFFICIENCY * best => TRIAL_SHARE,
            _ => 0.0,
        };
        if mix.moves[BLOCKS].earned_share > 0.0 && acceptance < GOOD_ACCEPTANCE {
            mix.independent_places = mix.independent_places.min(CAUTIOUS_PLACES);
        }
        let has_awkward_axes = space.axes.iter().any(is_awkward);
        mix.moves[COORDINATES].earned_share = match mix.moves[COORDINATES].earned_share > 0.0 {
            true if has_gradient => {
                if has_awkward_axes {
                    TRIAL_SHARE
                } else {
                    MINOR_SHARE
                }
            }
            true if coordinates > 2.0 * best_walk => LEADING_SHARE,
            true if coordinates > best_walk || has_awkward_axes => TRIAL_SHARE,
            true => MINOR_SHARE,
            false if is_struggling && age >= STEPS_FOR_LEARNING && !has_gradient => MINOR_SHARE,
            false => 0.0,
        };
        Ok(())
    }
}
