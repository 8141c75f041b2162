//! When burn-in tries the moves that only some posteriors need, and whether it keeps them.
//!
//! Nothing beats an independent move that is often accepted, so the others are tried only where that one is not.

use super::burn_in::FAIR_SCATTER;
use super::dynamics::Dynamics;
use super::mode_search::ModeSearch;
use super::moves::{
    BLOCKS, CAUTIOUS_PLACES, COORDINATES, DIFFERENCE, HAMILTONIAN, INDEPENDENT, LOCAL, NON_CENTRED,
    is_awkward,
};
use super::population::Population;
use super::{GradientUse, SamplerSettings};
use crate::infer::{Outcome, Posterior, Space};
use crate::math::statistics::variance;

/// With more parameters, dense matrices are too slow, and a gradient is used from the outset.
pub const MANY_PARAMETERS: usize = 64;
/// With fewer, the learned density usually succeeds in the end, so it is given so many steps to do that.
const SEVERAL_PARAMETERS: usize = 12;
const STEPS_FOR_LEARNING: u64 = 512;
/// The independent move is doing badly below this acceptance. So it is above this standard deviation of
/// log(posterior / learned density), since chains then stick for long at rare points.
const POOR_ACCEPTANCE: f64 = 0.25;
pub const POOR_SCATTER: f64 = 0.8;
/// Beside the Hamiltonian move it keeps so many places, which give the evidence and jump between modes.
const SPARE_PLACES: u64 = 2;
/// A new move is not judged before so many steps.
const TRIAL_STEPS: u64 = 48;
const LEADING_SHARE: f64 = 0.95;
const TRIAL_SHARE: f64 = 0.5;
const MINOR_SHARE: f64 = 0.2;
const RARE_SHARE: f64 = 0.03;
/// Short steps look better by the distance that they cover than they mix, and each one is a draw to store. So a move of
/// many calls is kept while a call of it goes this share of the way that the best other move goes.
const LEAST_RELATIVE_EFFICIENCY: f64 = 0.2;
/// With fewer parameters, the learned density can follow a hierarchical prior into its neck.
const LEAST_HIERARCHY: usize = 8;
const LEAST_BLOCKS: usize = 3;
/// So many modes with a share of the mass suggest that there are more.
const SEVERAL_MODES: usize = 6;

/// Whether the model is one that Hamiltonian moves are all but sure to lead in.
pub fn suits_hamiltonian(space: &Space) -> bool {
    space.dimension() > MANY_PARAMETERS || (space.is_hierarchical() && space.dimension() >= LEAST_HIERARCHY)
}

impl GradientUse {
    pub fn is_from_outset(self, space: &Space) -> bool {
        self == GradientUse::Always || (self == GradientUse::WherePays && suits_hamiltonian(space))
    }
}

/// Where burn-in stands at a review.
#[derive(Clone, Copy)]
pub struct Review {
    pub step: u64,
    /// The steps since burn-in began.
    pub age: u64,
    pub is_final: bool,
    /// Of log(posterior / learned density).
    pub scatter: f64,
    pub has_more_modes: bool,
}

impl Population {
    fn start_hamiltonian(
        &mut self,
        posterior: &mut Posterior,
        settings: &SamplerSettings,
        step: u64,
    ) -> Outcome {
        self.dynamics = Dynamics::new(posterior, &self.move_context(posterior.target), step)?;
        if self.dynamics.is_some() {
            self.has_tried_gradient = true;
            self.mix.moves[HAMILTONIAN].earned_share = LEADING_SHARE;
            self.mix.independent_places = self.mix.independent_places.min(SPARE_PLACES);
            if posterior.space.axes.iter().any(|axis| axis.integer) {
                self.admit(COORDINATES, TRIAL_SHARE, settings);
            }
        }
        Ok(())
    }

    fn admit(&mut self, kind: usize, share: f64, settings: &SamplerSettings) {
        if settings.learns && settings.allows_sequences {
            self.mix.moves[kind].earned_share = share;
        }
    }

    /// Lets in the moves that the model and its modes call for.
    pub fn start_optional_moves(
        &mut self,
        posterior: &mut Posterior,
        settings: &SamplerSettings,
        search: &ModeSearch,
    ) -> Outcome {
        let is_singular = posterior.space.axes.iter().any(|axis| is_awkward(axis) && !axis.integer);
        if search.has_more_modes() || search.rival_modes() >= SEVERAL_MODES || is_singular {
            self.admit(COORDINATES, TRIAL_SHARE, settings);
        }
        if posterior.space.hierarchy.has_free_width() {
            self.admit(NON_CENTRED, MINOR_SHARE, settings);
        }
        // The chains are draws of Laplace's approximation. If that fits, it needs no help.
        let ratios = self.learned.iter().flat_map(|learned| {
            self.chains.iter().map(|point| self.log_density(point.score) - learned.log_density(&point.x))
        });
        let fits = self.learned.is_some()
            && variance(&ratios.collect::<Vec<_>>()).sqrt() < POOR_SCATTER
            && !posterior.space.is_hierarchical();
        match settings.gradient == GradientUse::Always
            || (settings.gradient.is_from_outset(posterior.space) && !fits)
        {
            true => self.start_hamiltonian(posterior, settings, 0),
            false => Ok(()),
        }
    }

    /// After the learned moves have been given their shares.
    pub fn review_optional_moves(
        &mut self,
        posterior: &mut Posterior,
        settings: &SamplerSettings,
        review: Review,
    ) -> Outcome {
        let Review { step, age, is_final, scatter, has_more_modes } = review;
        let (space, moves, is_fair) = (posterior.space, &self.mix.moves, scatter < FAIR_SCATTER);
        let usual = |kind: usize| moves[kind].since_review.efficiency();
        let (best_walk, best) = (
            usual(DIFFERENCE).max(usual(LOCAL)),
            usual(DIFFERENCE).max(usual(LOCAL)).max(usual(INDEPENDENT)),
        );
        let [coordinates, hamiltonian, blocks] =
            [COORDINATES, HAMILTONIAN, BLOCKS].map(|kind| moves[kind].since_review.efficiency_of_a_call());
        let is_seldom_accepted =
            moves[INDEPENDENT].since_review.acceptance().is_none_or(|rate| rate < POOR_ACCEPTANCE);
        let has_divergences = moves[HAMILTONIAN].since_review.effort.divergences > 0;
        let has_several = space.dimension() >= SEVERAL_PARAMETERS || suits_hamiltonian(space);
        let is_struggling = if has_several {
            scatter > POOR_SCATTER
        } else {
            is_seldom_accepted && age >= STEPS_FOR_LEARNING
        };
        let is_struggling = is_struggling && settings.learns && !is_final;

        if let Some(dynamics) = &self.dynamics {
            let rival = if has_several && !(is_fair && space.dimension() <= MANY_PARAMETERS) {
                usual(DIFFERENCE)
            } else {
                best
            };
            let is_judged =
                settings.gradient != GradientUse::Always && step - dynamics.began_at >= TRIAL_STEPS;
            if is_judged && hamiltonian < LEAST_RELATIVE_EFFICIENCY * rival {
                (self.dynamics, self.mix.moves[HAMILTONIAN].earned_share) = (None, 0.0);
            } else if !(is_fair && is_final) || settings.gradient == GradientUse::Always {
                self.mix.independent_places = if self.learned.is_some() { SPARE_PLACES } else { 0 };
            }
        } else if !self.has_tried_gradient
            && !is_final
            && (settings.gradient == GradientUse::Always
                || (settings.gradient == GradientUse::WherePays && is_struggling))
        {
            self.start_hamiltonian(posterior, settings, step)?;
        }

        if let Some(dynamics) =
            self.dynamics.as_mut().filter(|_| is_final && !is_seldom_accepted && !has_divergences)
        {
            dynamics.limit_to_a_third_of_an_orbit();
            self.mix.moves[NON_CENTRED].earned_share *= 0.5;
        }

        let (has_gradient, mix) = (self.dynamics.is_some(), &mut self.mix);
        let has_blocks =
            posterior.target.blocks().len() >= LEAST_BLOCKS && settings.allows_sequences && !has_gradient;
        mix.moves[BLOCKS].earned_share = match mix.moves[BLOCKS].earned_share > 0.0 {
            false if has_blocks && is_struggling => TRIAL_SHARE,
            true if has_blocks && !is_fair && blocks >= LEAST_RELATIVE_EFFICIENCY * best_walk => TRIAL_SHARE,
            _ => 0.0,
        };
        if mix.moves[BLOCKS].earned_share > 0.0 {
            mix.independent_places = mix.independent_places.min(CAUTIOUS_PLACES);
        }
        // A flat ridge looks like many modes to the search, but the learned density can follow it.
        let is_needed = (has_more_modes && scatter > POOR_SCATTER) || space.axes.iter().any(is_awkward);
        let share = match mix.moves[COORDINATES].earned_share > 0.0 {
            true if has_gradient || !is_fair && is_needed => TRIAL_SHARE,
            true if coordinates > best_walk && !is_fair => TRIAL_SHARE,
            true => RARE_SHARE,
            false if is_struggling && is_seldom_accepted && age >= STEPS_FOR_LEARNING && !has_gradient => {
                RARE_SHARE
            }
            false => 0.0,
        };
        self.admit(COORDINATES, share, settings);
        Ok(())
    }
}
