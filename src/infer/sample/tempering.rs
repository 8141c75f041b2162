//! Parallel tempering's ladder: even-odd swaps, its adaptation, and the evidence by stepping stones.
//!
//! Swaps and adaptation follow Syed, Bouchard-Côté, Deligiannidis and Doucet (2022),
//! "Non-reversible parallel tempering". Chain i swaps only with chain i of the next temperature, so the
//! chains are so many independent ladders, whose scatter gives the evidence its error.

use super::evidence::Evidence;
use super::population::Population;
use crate::math::random::{Purpose, Random};
use crate::math::statistics::{jackknife, log_sum_exp};

/// Chains make this many moves between swaps.
pub const STEPS_PER_SWAP: u64 = 2;
/// The top of the ladder where the prior is improper and so cannot be a temperature.
const DEFAULT_CAP: f64 = 300.0;
/// Across a gap this narrow, two swaps in three are accepted.
const NARROW_GAP: f64 = 0.3;
/// A gap this many times the mean holds the whole ladder up.
const UNEVEN_GAP: f64 = 1.5;
/// Fewer accepted swaps do not show that two temperatures overlap.
const LEAST_SWAPS: u64 = 20;

#[derive(Debug, Clone, Copy)]
pub struct Tempering {
    pub temperatures: usize,
    /// At most 1.
    pub coldest: f64,
    pub hottest: Option<f64>,
}

#[derive(Debug, Clone, Default)]
pub struct LadderReport {
    /// From cold to hot; 0 is the prior.
    pub betas: Vec<f64>,
    /// Between each temperature and the next.
    pub swap_rates: Vec<f64>,
    pub round_trips: u64,
}

impl Tempering {
    /// The first ladder, and the place of T = 1 on it. `prior_gap` is how far the log-likelihood of
    /// a typical draw from a proper prior lies below the best.
    pub fn first_betas(self, prior_gap: Option<f64>) -> (Vec<f64>, usize) {
        let hottest = self.hottest.unwrap_or(prior_gap.map_or(DEFAULT_CAP, |gap| gap.clamp(4.0, 1e100)));
        let (finite, chill, heat) = (
            self.temperatures - usize::from(prior_gap.is_some()),
            -libm::log(self.coldest),
            libm::log(hottest),
        );
        let colder = if chill > 0.0 {
            ((finite as f64 * chill / (chill + heat)) as usize).clamp(1, (finite - 1).max(1)).min(finite - 1)
        } else {
            0
        };
        let cold = (0..colder).map(|level| libm::exp(chill * (colder - level) as f64 / colder as f64));
        let hot = (0..finite - colder)
            .map(|level| libm::exp(-heat * level as f64 / (finite - colder - 1).max(1) as f64));
        (cold.chain(hot).chain(prior_gap.map(|_| 0.0)).collect(), colder)
    }
}

/// Between two neighbouring temperatures.
#[derive(Clone, Default)]
pub struct TemperatureGap {
    pub tried: u64,
    pub accepted: u64,
    /// Over the swaps in which both likelihoods were finite: their count, and their chances of rejection.
    pub comparable: u64,
    pub rejection: f64,
    /// For each chain, the logs of the sums of L^(gap/2) on the hot side and L^(-gap/2) on the cold.
    pub stepping_stones: Vec<[f64; 2]>,
}

#[derive(Clone)]
pub struct Ladder {
    pub gaps: Vec<TemperatureGap>,
    /// By temperature and chain: whether that state last touched the hot end or the cold, if either.
    pub was_hot: Vec<Vec<Option<bool>>>,
    pub round_trips: u64,
}

impl Ladder {
    pub fn new(temperatures: usize, chains: usize) -> Ladder {
        let mut ladder = Ladder {
            gaps: vec![TemperatureGap::default(); temperatures - 1],
            was_hot: vec![vec![None; chains]; temperatures],
            round_trips: 0,
        };
        ladder.reset_counts();
        ladder
    }

    pub fn reset_counts(&mut self) {
        self.gaps.fill(TemperatureGap {
            stepping_stones: vec![[f64::NEG_INFINITY; 2]; self.was_hot[0].len()],
            ..TemperatureGap::default()
        });
    }

    pub fn swap(&mut self, populations: &mut [Population], seed: u64, step: u64) {
        for (index, gap) in self.gaps.iter_mut().enumerate() {
            let [cold, hot] = &mut populations[index..=index + 1] else {
                unreachable!("a gap has two sides")
            };
            let width = cold.beta - hot.beta;
            let is_its_turn = (step / STEPS_PER_SWAP) % 2 == index as u64 % 2;
            let mut random = Random::at(seed, Purpose::Swap, &[index as u64, step]);
            for (chain, (cold, hot)) in cold.chains.iter_mut().zip(&mut hot.chains).enumerate() {
                let (high, low) = (cold.score.log_likelihood, hot.score.log_likelihood);
                for (stone, term) in
                    gap.stepping_stones[chain].iter_mut().zip([0.5 * width * low, -0.5 * width * high])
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

    /// How far apart each pair of temperatures is, in a measure that adds up along the ladder.
    fn distances(&self) -> Vec<f64> {
        let distance = |gap: &TemperatureGap| {
            statrs::function::erf::erf_inv((gap.rejection / gap.comparable.max(1) as f64).clamp(1e-3, 0.9999))
        };
        self.gaps.iter().map(distance).collect()
    }

    /// Whether no gap above `untempered` is much wider than the others, or than it need be.
    pub fn is_even(&self, untempered: usize, is_top_fixed: bool) -> bool {
        let distances = &self.distances()[untempered..self.gaps.len() - usize::from(is_top_fixed)];
        distances.iter().all(|&distance| {
            distance < NARROW_GAP || distance < UNEVEN_GAP * crate::math::statistics::mean(distances)
        })
    }

    /// Moves the temperatures between `untempered` and the last, so that swaps are rejected equally often.
    /// With `is_top_fixed` the temperature below the prior stays too.
    pub fn adapt(&self, populations: &mut [Population], untempered: usize, is_top_fixed: bool) {
        let last = self.gaps.len() - usize::from(is_top_fixed);
        let (distances, betas): (Vec<f64>, Vec<f64>) =
            (self.distances(), populations.iter().map(|population| population.beta).collect());
        let total: f64 = distances[untempered..last].iter().sum();
        let (mut gap, mut below) = (untempered, 0.0);
        for (below_it, population) in (1u32..).zip(populations.iter_mut().take(last).skip(untempered + 1)) {
            let wanted = total * f64::from(below_it) / (last - untempered) as f64;
            while gap + 1 < last && below + distances[gap] < wanted {
                below += distances[gap];
                gap += 1;
            }
            let (share, cold, hot) =
                (((wanted - below) / distances[gap]).min(0.999), betas[gap], betas[gap + 1]);
            population.beta = if hot > 0.0 {
                cold * libm::pow(hot / cold, share)
            } else {
                cold * (1.0 - share) * (1.0 - share)
            };
        }
    }

    /// The log of the mean likelihood under the prior, as the product of the ratios between temperatures
    /// (Xie, Lewis, Fan, Kuo and Chen 2011), each taken from both of its sides.
    pub fn log_mean_likelihood(&self, untempered: usize) -> Option<Evidence> {
        let (value, error) = jackknife(self.was_hot[0].len(), |left_out| {
            let side = |gap: &TemperatureGap, side: usize| {
                log_sum_exp(
                    gap.stepping_stones
                        .iter()
                        .enumerate()
                        .filter(|&(chain, _)| Some(chain) != left_out)
                        .map(|(_, stone)| stone[side]),
                )
            };
            self.gaps[untempered..].iter().map(|gap| side(gap, 0) - side(gap, 1)).sum()
        });
        // Between temperatures that do not overlap the ratio is wrong, and no scatter shows it.
        let is_bridged = self.gaps[untempered..].iter().all(|gap| gap.accepted >= LEAST_SWAPS);
        (is_bridged && (value + error).is_finite()).then_some(Evidence { value, error })
    }

    pub fn report(&self, populations: &[Population]) -> LadderReport {
        LadderReport {
            betas: populations.iter().map(|population| population.beta).collect(),
            swap_rates: self.gaps.iter().map(|gap| gap.accepted as f64 / gap.tried.max(1) as f64).collect(),
            round_trips: self.round_trips,
        }
    }
}
