//! Which move a chain makes at a step, and how burn-in adjusts that mix.

use super::{Controls, DIFFERENCE, INDEPENDENT, LOCAL, Move, Performance, all_moves};
use crate::math::random::Random;

/// Independent moves take fixed places in a cycle of this many steps. At least one place is
/// always left to the other moves, which reach what the learned density misses.
pub const CYCLE: u64 = 16;
/// With no more places than this, local moves do most of the mixing, and R-hat can be believed.
pub const CAUTIOUS_PLACES: u64 = CYCLE / 4;
/// During burn-in the independent move has no more, so that the others get enough tries to be judged.
const MOST_PLACES_ON_TRIAL: u64 = CYCLE * 3 / 4;
/// At this acceptance the independent move would earn every place.
const FULL_ACCEPTANCE: f64 = 0.6;

/// A move, and how it has fared.
pub struct TrackedMove {
    pub proposer: Box<dyn Move>,
    /// For a move that only some posteriors need: its share of the steps that the independent move, and any such
    /// move before it in the list, leave.
    pub earned_share: f64,
    /// Since the last review of burn-in, or since draws were kept.
    pub since_review: Performance,
    /// In the open epoch of burn-in.
    pub in_epoch: Performance,
}

pub struct MoveMix {
    pub moves: Vec<TrackedMove>,
    pub controls: Controls,
    /// The independent move's places in the cycle; none until there is a learned density.
    pub independent_places: u64,
    /// The learned local move's share of the other places.
    pub local_share: f64,
}

impl MoveMix {
    pub fn new(controls: Controls) -> MoveMix {
        let track = |proposer| TrackedMove {
            proposer,
            earned_share: 0.0,
            since_review: Performance::default(),
            in_epoch: Performance::default(),
        };
        MoveMix {
            moves: all_moves().into_iter().map(track).collect(),
            controls,
            independent_places: 0,
            local_share: 0.0,
        }
    }

    /// Lets the learned moves in, on trial.
    pub fn start_learned_moves(&mut self) {
        (self.independent_places, self.local_share) = (CYCLE * 5 / 8, 0.4);
    }

    /// The places are spread evenly, and staggered among the chains, so that workers never run dry.
    pub fn is_independent(&self, chain: usize, step: u64) -> bool {
        (step + chain as u64) * self.independent_places % CYCLE < self.independent_places
    }

    /// An index into `moves`, for a step that is not an independent move's.
    pub fn choose(&self, random: &mut Random) -> usize {
        let mut optional = self.moves.iter().enumerate().filter(|(_, tracked)| tracked.earned_share > 0.0);
        if let Some((kind, _)) = optional.find(|(_, tracked)| random.uniform() < tracked.earned_share) {
            return kind;
        }
        if random.uniform() < self.local_share {
            return LOCAL;
        }
        let (lot, mut total) = (random.uniform(), 0.0);
        let is_chosen = |tracked: &TrackedMove| {
            total += tracked.proposer.share(&self.controls);
            lot < total
        };
        self.moves.iter().position(is_chosen).unwrap_or(DIFFERENCE)
    }

    /// About how many calls a step has taken of late.
    pub fn calls_for_a_step(&self) -> usize {
        let sum = |count: fn(&Performance) -> u64| {
            self.moves.iter().map(|tracked| count(&tracked.since_review)).sum::<u64>()
        };
        (1 + sum(|record| record.effort.further_calls) / sum(|record| record.tried).max(1)) as usize
    }

    /// Lets each move tune itself after an epoch of burn-in.
    pub fn adapt_moves(&mut self) {
        self.moves
            .iter_mut()
            .for_each(|tracked| tracked.proposer.adapt(&std::mem::take(&mut tracked.in_epoch)));
    }

    /// For the debugging log: each move's tries, acceptance, calls for a try, and efficiency.
    pub fn describe(&self) -> String {
        let describe = |TrackedMove { proposer, since_review: own, .. }: &TrackedMove| {
            let acceptance = own.accepted as f64 / own.tried as f64;
            format!(
                "{} {} {acceptance:.2} {:.1} {:.1e}",
                proposer.name(),
                own.tried,
                own.calls_for_a_try(),
                own.efficiency_of_a_call()
            )
        };
        crate::text::list(self.moves.iter().filter(|tracked| tracked.since_review.tried > 0).map(describe))
    }

    pub fn forget_performance(&mut self) {
        self.moves.iter_mut().for_each(|tracked| tracked.since_review = Performance::default());
    }

    /// Sets the learned moves' shares from how far each move went since the last review.
    pub fn adapt_shares(&mut self, least_acceptance: f64, is_final: bool) {
        let [difference, local, independent] =
            [DIFFERENCE, LOCAL, INDEPENDENT].map(|index| &self.moves[index].since_review);
        let Some(acceptance) = independent.acceptance() else { return };
        let is_local_better = local.efficiency() >= difference.efficiency();
        let is_worthwhile = independent.efficiency() > 0.5 * local.efficiency().max(difference.efficiency());
        let places = if is_worthwhile {
            (CYCLE as f64 * (acceptance / FULL_ACCEPTANCE).sqrt()).round() as u64
        } else {
            1
        };
        let places =
            if is_final { places.clamp(1, CYCLE - 1) } else { places.clamp(2, MOST_PLACES_ON_TRIAL) };
        self.independent_places =
            if acceptance > least_acceptance { places } else { places.min(CAUTIOUS_PLACES) };
        // The worse of the two keeps a share, which is larger while it is still being judged.
        self.local_share = match (is_local_better, is_final) {
            (true, true) if self.independent_places < MOST_PLACES_ON_TRIAL => 0.75,
            (true, _) => 0.5,
            (false, true) => 0.05,
            (false, false) => 0.2,
        };
    }
}
