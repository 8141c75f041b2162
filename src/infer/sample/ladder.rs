//! Parallel tempering's ladder: even-odd swaps, its adaptation, and the evidence by stepping stones.
//!
//! Swaps and adaptation follow Syed, Bouchard-Côté, Deligiannidis and Doucet (2022),
//! "Non-reversible parallel tempering". Chain i swaps only with chain i of the next rung, so the
//! chains are so many independent ladders, whose scatter gives the evidence its error.

use serde::{Deserialize, Serialize};

use super::evidence::Evidence;
use super::population::Population;
use crate::math::random::{Purpose, Random};
use crate::math::statistics::{jackknife, log_sum_exp};

/// Chains make this many moves between swaps.
pub const STEPS_PER_SWAP: u64 = 2;
/// The top of the ladder where the prior is improper and so cannot be a rung.
const DEFAULT_CAP: f64 = 300.0;

#[derive(Debug, Clone, Copy)]
pub struct Tempering {
    pub rungs: usize,
    /// At most 1.
    pub coldest: f64,
    pub hottest: Option<f64>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct LadderReport {
    /// From cold to hot; 0 is the prior.
    pub betas: Vec<f64>,
    /// Between each rung and the next.
    pub swap_rates: Vec<f64>,
    pub round_trips: u64,
}

impl Tempering {
    /// The first ladder, and the place of T = 1 on it. `prior_gap` is how far the log-likelihood of
    /// a typical draw from a proper prior lies below the best.
    pub fn first_betas(self, prior_gap: Option<f64>) -> (Vec<f64>, usize) {
        let hottest = self.hottest.unwrap_or(prior_gap.map_or(DEFAULT_CAP, |gap| gap.clamp(4.0, 1e100)));
        let (finite, chill, heat) =
            (self.rungs - usize::from(prior_gap.is_some()), -libm::log(self.coldest), libm::log(hottest));
        let colder = if chill > 0.0 {
            ((finite as f64 * chill / (chill + heat)) as usize).clamp(1, (finite - 1).max(1)).min(finite - 1)
        } else {
            0
        };
        let cold = (0..colder).map(|rung| libm::exp(chill * (colder - rung) as f64 / colder as f64));
        let hot = (0..finite - colder)
            .map(|rung| libm::exp(-heat * rung as f64 / (finite - colder - 1).max(1) as f64));
        (cold.chain(hot).chain(prior_gap.map(|_| 0.0)).collect(), colder)
    }
}

/// Between two neighbouring rungs.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Gap {
    tried: u64,
    accepted: u64,
    /// Over the swaps in which both likelihoods were finite: their count, and their chances of rejection.
    comparable: u64,
    rejection: f64,
    /// For each chain, the logs of the sums of L^(gap/2) on the hot side and L^(-gap/2) on the cold.
    stones: Vec<[f64; 2]>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Ladder {
    gaps: Vec<Gap>,
    /// By rung and chain: whether that state last touched the hot end or the cold, if either.
    was_hot: Vec<Vec<Option<bool>>>,
    round_trips: u64,
}

impl Ladder {
    pub fn new(rungs: usize, chains: usize) -> Ladder {
        let mut ladder = Ladder {
            gaps: vec![Gap::default(); rungs - 1],
            was_hot: vec![vec![None; chains]; rungs],
            round_trips: 0,
        };
        ladder.reset_counts();
        ladder
    }

    pub fn reset_counts(&mut self) {
        self.gaps.fill(Gap { stones: vec![[f64::NEG_INFINITY; 2]; self.was_hot[0].len()], ..Gap::default() });
    }

    pub fn reset_round_trips(&mut self) {
        self.round_trips = 0;
    }

    pub fn round_trips(&self) -> u64 {
        self.round_trips
    }

    pub fn swap(&mut self, rungs: &mut [Population], seed: u64, step: u64) {
        for (index, gap) in self.gaps.iter_mut().enumerate() {
            let [cold, hot] = &mut rungs[index..=index + 1] else { unreachable!("a gap has two sides") };
            let width = cold.beta - hot.beta;
            let is_its_turn = (step / STEPS_PER_SWAP) % 2 == index as u64 % 2;
            let mut random = Random::at(seed, Purpose::Swap, &[index as u64, step]);
            for (chain, (cold, hot)) in cold.chains.iter_mut().zip(&mut hot.chains).enumerate() {
                let (high, low) = (cold.score.log_likelihood, hot.score.log_likelihood);
                for (stone, term) in
                    gap.stones[chain].iter_mut().zip([0.5 * width * low, -0.5 * width * high])
                {
                    *stone = log_sum_exp([*stone, term].into_iter());
                }
                let chance = libm::exp((width * (low - high)).min(0.0));
                if low.is_finite() {
                    gap.comparable += 1;
                    gap.rejection += 1.0 - chance;
                }
                gap.tried += u64::from(is_its_turn);
                if is_its_turn && random.uniform() < chance {
                    gap.accepted += 1;
                    std::mem::swap(cold, hot);
                    (self.was_hot[index][chain], self.was_hot[index + 1][chain]) =
                        (self.was_hot[index + 1][chain], self.was_hot[index][chain]);
                }
            }
        }
        for was_hot in &mut self.was_hot[0] {
            self.round_trips += u64::from(was_hot.replace(false) == Some(true));
        }
        // A trip counts only if it began at the cold end.
        self.was_hot[self.gaps.len()].iter_mut().flatten().for_each(|was_hot| *was_hot = true);
    }

    /// How far apart each pair of rungs is, in a measure that adds up along the ladder.
    fn distances(&self) -> Vec<f64> {
        let distance = |gap: &Gap| {
            statrs::function::erf::erf_inv((gap.rejection / gap.comparable.max(1) as f64).clamp(1e-3, 0.9999))
        };
        self.gaps.iter().map(distance).collect()
    }

    /// Whether no gap above `posterior` is much wider than the others, or than it need be.
    pub fn is_even(&self, posterior: usize, is_top_fixed: bool) -> bool {
        let distances = &self.distances()[posterior..self.gaps.len() - usize::from(is_top_fixed)];
        distances
            .iter()
            .all(|&distance| distance < 0.3 || distance < 1.5 * crate::math::statistics::mean(distances))
    }

    /// Moves the rungs between `posterior` and the last, so that swaps are rejected equally often.
    /// With `is_top_fixed` the rung below the prior stays too.
    pub fn adapt(&self, rungs: &mut [Population], posterior: usize, is_top_fixed: bool) {
        let last = self.gaps.len() - usize::from(is_top_fixed);
        let (distances, betas): (Vec<f64>, Vec<f64>) =
            (self.distances(), rungs.iter().map(|rung| rung.beta).collect());
        let total: f64 = distances[posterior..last].iter().sum();
        let (mut gap, mut below) = (posterior, 0.0);
        for (below_it, rung) in (1u32..).zip(rungs.iter_mut().take(last).skip(posterior + 1)) {
            let wanted = total * f64::from(below_it) / (last - posterior) as f64;
            while gap + 1 < last && below + distances[gap] < wanted {
                below += distances[gap];
                gap += 1;
            }
            let (share, cold, hot) =
                (((wanted - below) / distances[gap]).min(0.999), betas[gap], betas[gap + 1]);
            rung.beta = if hot > 0.0 {
                cold * libm::pow(hot / cold, share)
            } else {
                cold * (1.0 - share) * (1.0 - share)
            };
        }
    }

    /// The log of the mean likelihood under the prior, as the product of the ratios between rungs
    /// (Xie, Lewis, Fan, Kuo and Chen 2011), each taken from both of its sides.
    pub fn log_mean_likelihood(&self, posterior: usize) -> Option<Evidence> {
        let (value, error) = jackknife(self.was_hot[0].len(), |left_out| {
            let side = |gap: &Gap, side: usize| {
                log_sum_exp(
                    gap.stones
                        .iter()
                        .enumerate()
                        .filter(|&(chain, _)| Some(chain) != left_out)
                        .map(|(_, stone)| stone[side]),
                )
            };
            self.gaps[posterior..].iter().map(|gap| side(gap, 0) - side(gap, 1)).sum()
        });
        // Between rungs that do not overlap the ratio is wrong, and no scatter shows it.
        let is_bridged = self.gaps[posterior..].iter().all(|gap| gap.accepted >= 20);
        (is_bridged && (value + error).is_finite()).then_some(Evidence { value, error })
    }

    pub fn report(&self, rungs: &[Population]) -> LadderReport {
        LadderReport {
            betas: rungs.iter().map(|rung| rung.beta).collect(),
            swap_rates: self.gaps.iter().map(|gap| gap.accepted as f64 / gap.tried.max(1) as f64).collect(),
            round_trips: self.round_trips,
        }
    }
}
