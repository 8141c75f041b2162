//! Starting values for a curve whose parameters have none, from the sizes of its data.
//!
//! A parameter is most often about as large as a column, its reciprocal, or a ratio of two. Such
//! sizes are tried at random, and least squares goes on from each set that fits best.

use super::Tolerance;
use super::levenberg_marquardt::LevenbergMarquardt;
use super::objective::Objective;
use crate::infer::concurrent::{Probe, run_task};
use crate::infer::{CallCounts, Evaluator, Posterior, Target};
use crate::math::random::{Purpose, Random};
use crate::math::statistics::quantile;
use crate::text::significant;

const MOST_CLIMBS: usize = 128;
/// Climbs x rows x (parameters + 1)^2, which takes a few seconds.
const MOST_WORK: usize = 20_000_000;
const TRIES_FOR_A_PARAMETER: usize = 24;
const MOST_ITERATIONS: usize = 100;
const TOLERANCE: Tolerance = Tolerance { cost: 1e-4, step: 1e-10 };
/// Costs this close are taken to be of one curve, as with a phase that is a whole turn larger.
const TIE: f64 = 1e-2;

/// A column, and the distance between its extremes.
struct Extent<'a> {
    values: &'a [f64],
    width: f64,
}

impl<'a> Extent<'a> {
    fn new(values: &'a [f64]) -> Self {
        let high = values.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        let width = high - values.iter().copied().fold(f64::INFINITY, f64::min);
        Extent { values, width: if width.is_normal() { width } else { 1.0 } }
    }
}

struct DataScales<'a> {
    observed: Extent<'a>,
    inputs: Vec<Extent<'a>>,
    baseline: f64,
    /// The rows, from the furthest off the baseline to the nearest.
    features: Vec<usize>,
}

impl<'a> DataScales<'a> {
    fn new(observed: &'a [f64], inputs: &[&'a [f64]]) -> Self {
        let (baseline, mut features) = (quantile(observed, 0.5), (0..observed.len()).collect::<Vec<_>>());
        features.sort_by(|&a, &b| (observed[b] - baseline).abs().total_cmp(&(observed[a] - baseline).abs()));
        let inputs = inputs.iter().filter(|x| x.len() == observed.len()).map(|x| Extent::new(x)).collect();
        DataScales { observed: Extent::new(observed), inputs, baseline, features }
    }

    fn draw(&self, random: &mut Random) -> f64 {
        // Rows that stand out are favoured, so that a narrow peak is not passed over.
        let rank = random.uniform().powi(4) * self.features.len() as f64;
        let (y, row) = (&self.observed, self.features[(rank as usize).min(self.features.len() - 1)]);
        let x = self.inputs.get(random.below(self.inputs.len().max(1))).unwrap_or(y);
        let share = libm::pow(10.0, random.between(-2.0, 0.0));
        let sign = if random.below(4) == 0 { -1.0 } else { 1.0 };
        match random.below(8) {
            0 if random.below(2) == 0 => self.baseline,
            0 => y.values[row],
            1 => sign * (y.values[row] - self.baseline),
            2 => x.values[row],
            3 => x.width * share,
            4 => sign / (x.width * share),
            5 => sign * y.width / (x.width * share.sqrt()),
            6 => y.width * x.width * share,
            _ => sign * 5.0 * share.sqrt(),
        }
    }

    /// Draws these parameters anew, and then again several times, keeping what lowers the cost.
    async fn random_search(
        &self,
        probe: &Probe<'_>,
        mut x: Vec<f64>,
        axes: &[usize],
        random: &mut Random,
    ) -> Vec<f64> {
        axes.iter().for_each(|&axis| x[axis] = self.draw(random));
        let mut cost = probe.score(&x).await.nllf();
        for &axis in axes.iter().cycle().take(TRIES_FOR_A_PARAMETER * axes.len()) {
            let before = std::mem::replace(&mut x[axis], self.draw(random));
            match probe.score(&x).await.nllf() {
                lower if lower < cost => cost = lower,
                _ => x[axis] = before,
            }
        }
        x
    }
}

async fn descend(probe: &Probe<'_>, start: Vec<f64>) -> LevenbergMarquardt {
    let mut descent = LevenbergMarquardt::new(start);
    for _ in 0..MOST_ITERATIONS {
        if descent.iterate(probe, &Objective::default(), TOLERANCE).await.is_some() {
            break;
        }
    }
    descent
}

/// Of the points that fit equally well, the one with the fewest minus signs, and then the smallest.
fn plainest(mut ends: Vec<(f64, Vec<f64>)>) -> Option<(f64, Vec<f64>)> {
    let lowest = ends.iter().map(|(cost, _)| *cost).fold(f64::INFINITY, f64::min);
    ends.retain(|(cost, _)| *cost < lowest + TIE);
    let minuses = |x: &[f64]| x.iter().filter(|x| **x < 0.0).count();
    let size = |x: &[f64]| x.iter().map(|x| libm::log(x.abs())).sum::<f64>();
    ends.into_iter().min_by(|(_, a), (_, b)| minuses(a).cmp(&minuses(b)).then(size(a).total_cmp(&size(b))))
}

/// Drops the minus signs that make no difference, as of a width that is squared.
async fn drop_signs(probe: &Probe<'_>, x: &mut [f64], cost: f64) {
    for axis in 0..x.len() {
        let signed = x[axis];
        x[axis] = signed.abs();
        if probe.score(x).await.nllf() > cost + TIE {
            x[axis] = signed;
        }
    }
}

/// Gives each value as few digits as leave the cost under `highest`.
async fn shorten(probe: &Probe<'_>, x: &mut [f64], highest: f64) {
    for axis in 0..x.len() {
        let whole = x[axis];
        for digits in 2..=17 {
            x[axis] = significant(whole, digits).parse().unwrap_or(whole);
            if probe.score(x).await.nllf() <= highest {
                break;
            }
        }
    }
}

/// Round values near the best fit that was found, or none if the problem is too large or the model
/// is finite nowhere. `plain` is tried first.
async fn search(probe: &Probe<'_>, observed: &[f64], inputs: &[&[f64]], plain: &[f64]) -> Option<Vec<f64>> {
    let climbs = (MOST_WORK / (observed.len() * (plain.len() + 1).pow(2))).min(MOST_CLIMBS);
    let sizes = DataScales::new(observed, inputs);
    let mut ends: Vec<(f64, Vec<f64>)> = Vec::new();
    for climb in (0..=climbs).filter(|_| climbs > 0) {
        let mut random = Random::at(0, Purpose::Start, &[climb as u64]);
        // The later climbs keep part of the best so far, which may have one peak of two right.
        let best = ends.iter().min_by(|a, b| a.0.total_cmp(&b.0)).map_or(plain, |(_, x)| x).to_vec();
        let count = if 2 * climb <= climbs + 1 { plain.len() } else { 1 + random.below(plain.len()) };
        let axes = &random.permutation(plain.len())[..if climb == 0 { 0 } else { count }];
        let start = sizes.random_search(probe, best, axes, &mut random).await;
        let LevenbergMarquardt { cost, x, .. } = descend(probe, start).await;
        ends.push((cost, x));
    }
    let (cost, mut x) = plainest(ends)?;
    drop_signs(probe, &mut x, cost).await;
    // That adds about 0.2 to chisq.
    shorten(probe, &mut x, cost + 0.1 * observed.len() as f64).await;
    Some(x)
}

/// Equal, rising and falling, at each of several scales.
fn round_numbers(parameters: usize) -> impl Iterator<Item = Vec<f64>> {
    [1.0, 10.0, 1e2, 1e3, 1e6, 1e9, 1e12].into_iter().flat_map(move |scale: f64| {
        let rising = (1..=parameters).map(|n| n as f64);
        let patterns: [Vec<f64>; 3] =
            [vec![1.0; parameters], rising.clone().collect(), rising.rev().collect()];
        patterns.into_iter().flat_map(move |pattern| {
            let scaled = |times: f64, over: f64| pattern.iter().map(|n| n * times / over).collect();
            [scaled(1.0, scale), scaled(scale, 1.0), scaled(-1.0, scale)]
        })
    })
}

async fn first_finite(probe: &Probe<'_>) -> Option<Vec<f64>> {
    for x in round_numbers(probe.space.dimension()) {
        if probe.score(&x).await.nllf().is_finite() {
            return Some(x);
        }
    }
    None
}

/// A value for each free parameter of a formula, or none if it was finite nowhere. `inputs` are the
/// columns that it uses.
pub fn guess(
    target: &dyn Target,
    evaluator: &mut dyn Evaluator,
    observed: Option<&[f64]>,
    inputs: &[&[f64]],
) -> Option<Vec<f64>> {
    let find = async |probe: &Probe<'_>| {
        let plain = first_finite(probe).await;
        let Some(observed) = observed else { return plain };
        search(probe, observed, inputs, &plain.clone().unwrap_or_else(|| probe.space.start())).await.or(plain)
    };
    run_task(&mut Posterior::new(target, &mut CallCounts::default(), evaluator), find).ok().flatten()
}
