//! Which move a chain makes at a step, and how burn-in adjusts the mix and the step sizes.

use serde::{Deserialize, Serialize};

use super::archive::Archive;
use super::controls::Controls;
use super::moves::{CROSSOVERS, Move};
use crate::math::random::Random;

/// Independent moves take fixed places in a cycle of this many steps. At least one place is
/// always left to the other moves, which reach what the learned density misses.
pub const CYCLE: u64 = 16;
/// With no more places than this, local moves do most of the mixing, and R-hat can be believed.
pub const CAUTIOUS_PLACES: u64 = CYCLE / 4;
const SNOOKER_SHARE: f64 = 0.1;
const JUMP_SHARE: f64 = 0.1;

#[derive(Clone, Serialize, Deserialize)]
pub struct Tuning {
    /// Each parameter's standard deviation, roughly.
    pub spreads: Vec<f64>,
    /// A factor on the difference move's step.
    pub scale: f64,
    pub local_step: f64,
    /// Places in the cycle; none until there is a learned density.
    pub independent_places: u64,
    /// The learned local move's share of the other places.
    local_share: f64,
    crossover_weights: [f64; CROSSOVERS.len()],
    #[serde(default)]
    pub controls: Controls,
}

/// How one kind of move has fared.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Record {
    pub tried: u64,
    pub accepted: u64,
    /// For each parameter, the sum of its squared jumps in standard deviations.
    travel: Vec<f64>,
}

/// A record for each of `Move::NAMES`, then one for each crossover.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Records(pub [Record; Move::NAMES.len() + CROSSOVERS.len()]);

impl Record {
    fn acceptance(&self) -> Option<f64> {
        (self.tried >= 20).then(|| self.accepted as f64 / self.tried as f64)
    }

    /// Squared distance for each try, as a harmonic mean so that the slowest parameters count most.
    fn efficiency(&self) -> f64 {
        let slowness: f64 = self.travel.iter().map(|travel| self.tried as f64 / travel).sum();
        if self.accepted == 0 { 0.0 } else { self.travel.len() as f64 / slowness }
    }
}

impl Records {
    /// `jump` holds the positions before and after, and the spreads, while tuning needs them.
    pub fn note(&mut self, kind: Move, is_accepted: bool, jump: Option<[&[f64]; 3]>) {
        let crossover =
            if let Move::Difference(crossover) = kind { Some(Move::NAMES.len() + crossover) } else { None };
        for index in crossover.into_iter().chain([kind.index()]) {
            let record = &mut self.0[index];
            record.tried += 1;
            record.accepted += u64::from(is_accepted);
            if let Some([from, to, spreads]) = jump.filter(|_| is_accepted) {
                record.travel.resize(from.len(), 0.0);
                for (axis, travel) in record.travel.iter_mut().enumerate() {
                    let jump = (to[axis] - from[axis]) / spreads[axis];
                    *travel += (jump * jump).min(100.0);
                }
            }
        }
    }

    pub fn of(&self, kind: Move) -> &Record {
        &self.0[kind.index()]
    }
}

impl Tuning {
    pub fn new(archive: &Archive) -> Tuning {
        Tuning {
            spreads: archive.spreads(),
            scale: 1.0,
            local_step: 0.6,
            independent_places: 0,
            local_share: 0.0,
            crossover_weights: [0.25, 0.25, 0.5],
            controls: Controls::default(),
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

    pub fn choose(&self, chain: usize, step: u64, random: &mut Random) -> Move {
        if self.is_independent(chain, step) {
            return Move::Independent;
        }
        if random.uniform() < self.local_share {
            return Move::Local;
        }
        let jump_share = self.controls.jump_share.unwrap_or(JUMP_SHARE);
        let snooker_share = self.controls.snooker_share.unwrap_or(SNOOKER_SHARE).min(1.0 - jump_share);
        match random.uniform() {
            lot if lot < snooker_share => Move::Snooker,
            lot if lot < snooker_share + jump_share => Move::Jump,
            _ => Move::Difference(self.crossover(random)),
        }
    }

    /// An index into `CROSSOVERS`.
    pub fn crossover(&self, random: &mut Random) -> usize {
        let by_hand = self.controls.subspace_share.map(|share| [0.5 * share, 0.5 * share, 1.0 - share]);
        random.weighted(by_hand.unwrap_or(self.crossover_weights).into_iter())
    }

    /// Adjusts the step sizes after an epoch of burn-in.
    pub fn adapt_steps(&mut self, archive: &Archive, epoch: &Records) {
        self.spreads = archive.spreads();
        let crossovers = &epoch.0[Move::NAMES.len()..];
        // The standard scale suits a Gaussian, so it is left only when acceptance is far off.
        if let Some(rate) = epoch.of(Move::Difference(0)).acceptance() {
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
        let reach: Vec<f64> = crossovers
            .iter()
            .map(|record| record.travel.iter().sum::<f64>() / record.tried.max(1) as f64)
            .collect();
        let most = reach.iter().copied().fold(0.0, f64::max);
        if most > 0.0 && crossovers.iter().all(|record| record.tried >= 5) {
            let total: f64 = reach.iter().map(|reach| reach * reach).sum();
            for (weight, reach) in self.crossover_weights.iter_mut().zip(reach) {
                *weight = (0.7 * *weight + 0.3 * reach * reach / total).max(0.04);
            }
        }
        if let Some(rate) = epoch.of(Move::Local).acceptance() {
            self.local_step = (self.local_step * libm::exp(2.0 * (rate - 0.4))).clamp(0.01, 0.95);
        }
    }

    /// Sets the mix from how the moves fared. During burn-in every move keeps enough tries to be judged.
    pub fn adapt_mix(&mut self, records: &Records, least_acceptance: f64, is_final: bool) {
        let [difference, local, independent] =
            [Move::Difference(0), Move::Local, Move::Independent].map(|kind| records.of(kind));
        let Some(acceptance) = independent.acceptance() else { return };
        let is_local_better = local.efficiency() >= difference.efficiency();
        let is_worthwhile = independent.efficiency() > 0.5 * local.efficiency().max(difference.efficiency());
        let places =
            if is_worthwhile { (CYCLE as f64 * (acceptance / 0.6).sqrt()).round() as u64 } else { 1 };
        let most_places = if acceptance > least_acceptance { CYCLE } else { CAUTIOUS_PLACES };
        self.independent_places =
            if is_final { places.clamp(1, CYCLE - 1) } else { places.clamp(2, CYCLE * 3 / 4) }
                .min(most_places);
        self.local_share = match (is_local_better, is_final) {
            (true, true) if self.independent_places < CYCLE * 3 / 4 => 0.75,
            (true, _) => 0.5,
            (false, true) => 0.05,
            (false, false) => 0.2,
        };
    }
}
