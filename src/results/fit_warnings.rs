//! What a statistician would say of the posterior and the residuals.
//!
//! A warning that fires on sound fits teaches people to ignore warnings, so each test asks for an
//! effect that is both large and far beyond chance.

use super::sample::Series;
use super::{ParameterSummary, Sample, Summary};
use crate::infer::{Quantity, Space};
use crate::math::statistics::Sorted;
use crate::store::{SavedCurve, SavedCurves};
use crate::text::{list, significant};

const NEAR_PERFECT: f64 = 0.99;
/// Standard deviations beyond which chance is no explanation: about one sound fit in 2000, each way.
const BEYOND_CHANCE: f64 = 3.3;
/// Below this effective sample size, the lumps of a histogram may be the tracks of single chains.
const SMOOTH_ESS: f64 = 400.0;
const LEAST_DRAWS: usize = 200;
const TOO_HIGH: &str = "The model does not describe the data, the fit began too far from the answer, or the error bars are too small; the intervals are too narrow";

/// `summary.parameters` and `sample` must list the same quantities.
pub fn critique(summary: &Summary, sample: &Sample, saved: &SavedCurves) -> Vec<String> {
    let (mut piled, mut loose, mut split, mut single) = (vec![], vec![], vec![], vec![]);
    let mut apart = vec![];
    for (index, (quantity, (name, parameter))) in
        sample.quantities.iter().zip(&summary.parameters).enumerate()
    {
        let (Some(axis), false) = (quantity.axis, quantity.integer) else { continue };
        crate::math::interrupt::check();
        let draws = &sample.series[index].draws;
        if draws.is_empty() {
            loose.extend(is_as_wide_as_prior(parameter, saved.priors.get(axis)).then_some(name));
        } else if draws.len() < LEAST_DRAWS {
            continue;
        } else if follows_prior(draws, quantity, saved.priors.get(axis)) {
            loose.push(name);
        } else {
            // As a density of the logarithm, the posterior gains a factor of the value itself.
            let is_split_in_log = |logarithms: Vec<f64>| {
                let logp: Vec<f64> =
                    sample.logp.draws.iter().zip(&logarithms).map(|(logp, size)| logp + size).collect();
                has_several_peaks(&logarithms, &logp, parameter)
            };
            let is_split = has_several_peaks(draws, &sample.logp.draws, parameter)
                || logarithms(draws).is_some_and(is_split_in_log);
            split.extend(is_split.then_some(name));
            apart.extend(is_best_apart(draws, parameter).then_some(name));
            let bound = crowded_bound(draws, quantity, parameter);
            piled.extend(bound.map(|bound| format!("{name} (at {})", significant(bound, 6))));
        }
        single.extend((split.last() != Some(&name)).then_some(index));
    }
    // The data inform a hierarchical model's effects unevenly, and the prior is meant to fill the rest.
    let vector = |name: &str| name.split_once('[').map(|(vector, _)| vector.to_owned());
    let informed = sample
        .quantities
        .iter()
        .filter(|one| one.axis.is_some() && one.bounds == [None; 2] && !loose.contains(&&one.name));
    let informed: Vec<String> = informed.filter_map(|quantity| vector(&quantity.name)).collect();
    loose.retain(|name| vector(name).is_none_or(|vector| !informed.contains(&vector)));
    // Separate modes line up whatever the shape of each, so their correlation says nothing new.
    let tied = sample.pairs(&single).into_iter().take_while(|pair| pair.2.abs() > NEAR_PERFECT);
    let name = |index: usize| &sample.quantities[index].name;
    let tied: Vec<String> =
        tied.map(|(i, j, r)| format!("{} and {} (r = {r:.4})", name(i), name(j))).collect();
    let patterned = saved.curves.iter().filter(|curve| has_structure(curve, saved.curves.len()));
    let patterned: Vec<String> = patterned
        .map(|curve| format!("{} (neighbours correlate by {:.2})", curve.name, curve.serial_correlation))
        .collect();
    [
        misfit(saved).or_else(|| misfit_experiments(&saved.curves)),
        (!patterned.is_empty()).then(|| format!(
            "there is structure in the residuals of experiment {}. The model misses a feature of the data, or the noise is correlated; either way the intervals are too narrow",
            list(patterned)
        )),
        (!split.is_empty()).then(|| format!(
            "the posterior has several modes in {}. A mean and an interval describe that badly: look at each mode with `fitmpi report --select`, or add a constraint that leaves one",
            list(split)
        )),
        (!apart.is_empty()).then(|| format!(
            "the best point lies apart from the draws of {}. It is on a peak that is too narrow to hold much of the posterior, or that the chains did not reach, so the best values and curve are not typical of the draws; --fit=pt weighs such peaks",
            list(apart)
        )),
        (!piled.is_empty()).then(|| format!(
            "the posterior is piled against a bound for {}. Widen the range; or, if the bound is physical, quote a limit and not a value",
            list(piled)
        )),
        (!loose.is_empty()).then(|| format!(
            "the data do not constrain {}: the fit says no more than the prior did. Fix what the data cannot tell, or add data that can",
            list(loose)
        )),
        (!tied.is_empty()).then(|| format!(
            "there is near-perfect correlation between {}. The data fix a combination far better than either one: fit that combination, or fix one of the two",
            list(tied)
        )),
    ]
    .into_iter()
    .flatten()
    .collect()
}

/// Nudges each draw by a tenth of the posterior's width. Of a Gaussian that a constraint cuts in
/// half, 2% then break it.
pub fn crowded_constraint(sample: &Sample, space: &Space) -> Option<String> {
    let free = sample.quantities.iter().zip(&sample.series).filter(|(quantity, _)| quantity.axis.is_some());
    let (free, count): (Vec<_>, usize) = (free.collect(), sample.logp.draws.len());
    let nudged = |draw: usize| -> Vec<f64> {
        let [from, to] = [1, 2].map(|thirds| (draw + thirds * count / 3) % count);
        let nudge = |(quantity, Series { draws, .. }): &(&Quantity, &Series)| {
            draws[draw] + if quantity.integer { 0.0 } else { 0.07 * (draws[to] - draws[from]) }
        };
        free.iter().map(nudge).collect()
    };
    let broken =
        (0..count).filter(|&draw| space.has_constraints && space.breaks_constraint(&nudged(draw))).count();
    (broken >= 10 && broken as f64 > 0.012 * count as f64).then(|| {
        "the posterior is piled against a constraint, which therefore shapes the intervals. Loosen it; or, if it is physical, quote a limit and not a value".into()
    })
}

fn share(draws: &[f64], test: impl Fn(f64) -> bool) -> f64 {
    draws.iter().filter(|&&draw| test(draw)).count() as f64 / draws.len() as f64
}

/// For an optimiser, which has a deviation and no draws.
fn is_as_wide_as_prior(parameter: &ParameterSummary, prior: Option<&Vec<f64>>) -> bool {
    // A Gaussian has 90% of its mass, from the first quantile to the last, within so many deviations.
    const DEVIATIONS: f64 = 3.29;
    let width = prior.and_then(|quantiles| Some(quantiles.last()? - quantiles.first()?));
    parameter.std.zip(width).is_some_and(|(std, width)| DEVIATIONS * std > 0.95 * width)
}

/// Whether the best value is beyond every draw, by a quarter of the 68% interval.
fn is_best_apart(draws: &[f64], parameter: &ParameterSummary) -> bool {
    parameter.best.zip(parameter.p68).is_some_and(|(best, [low, high])| {
        let margin = 0.25 * (high - low);
        draws.iter().all(|draw| best > draw + margin) || draws.iter().all(|draw| best < draw - margin)
    })
}

/// The logarithms of the draws' sizes, if the draws have one sign and span decades.
fn logarithms(draws: &[f64]) -> Option<Vec<f64>> {
    /// The ratio of the 84% quantile to the 16%. It is 7 for half a Gaussian, and 11 for an exponential.
    const DECADES: f64 = 18.0;
    let sizes = draws.iter().all(|draw| draw * draws[0].signum() > 0.0).then(|| Sorted::new(draws))?;
    let ratio = sizes.quantile(0.84) / sizes.quantile(0.16);
    (ratio.max(1.0 / ratio) > DECADES).then(|| draws.iter().map(|draw| draw.abs().ln()).collect())
}

/// A bound at which the density is near that inside the 68% interval. Draws that span decades are
/// judged by their logarithms, for which zero is infinitely far away.
fn crowded_bound(draws: &[f64], quantity: &Quantity, parameter: &ParameterSummary) -> Option<f64> {
    const SLAB: f64 = 0.05;
    let logarithms = logarithms(draws);
    let scale = |value: f64| logarithms.as_ref().map_or(value, |_| (value * draws[0].signum()).ln());
    let central = |logarithms: &Vec<f64>| [0.16, 0.84].map(|share| Sorted::new(logarithms).quantile(share));
    let ([low, high], draws) =
        (logarithms.as_ref().map(central).or(parameter.p68)?, logarithms.as_deref().unwrap_or(draws));
    let density = |bound: f64, slab: f64| {
        share(draws, |draw| (draw - scale(bound)).abs() <= slab * (high - low)) / (0.68 * slab)
    };
    // A lognormal's peak may be close to zero, but its density falls away again before it.
    let is_crowded = |&bound: &f64| density(bound, SLAB) > 0.7 && density(bound, SLAB / 4.0) > 0.35;
    quantity.bounds.into_iter().flatten().find(is_crowded)
}

/// Until a launch has saved the prior's quantiles, a range is taken to be a uniform prior.
fn follows_prior(draws: &[f64], quantity: &Quantity, prior: Option<&Vec<f64>>) -> bool {
    let quantiles = match (prior, quantity.bounds) {
        (Some(quantiles), _) => quantiles.clone(),
        (None, [Some(low), Some(high)]) => {
            (1..20).map(|slice| low + (high - low) * f64::from(slice) / 20.0).collect()
        }
        _ => vec![],
    };
    let agrees = |(slice, &quantile): (usize, &f64)| {
        (share(draws, |draw| draw <= quantile) - (slice + 1) as f64 / (quantiles.len() + 1) as f64).abs()
            < 0.045
    };
    !quantiles.is_empty() && quantiles.iter().enumerate().all(agrees)
}

/// Looks for a thin slice of the draws with much denser ones on both sides. Slices of equal mass
/// need no bin width, so heavy tails cannot fool them.
fn has_several_peaks(draws: &[f64], logp: &[f64], parameter: &ParameterSummary) -> bool {
    const SLICES: usize = 50;
    const PEAK: usize = 2;
    let sorted = Sorted::new(draws);
    let edges: Vec<f64> = (0..=SLICES).map(|slice| sorted.quantile(slice as f64 / SLICES as f64)).collect();
    let narrowest = |edges: &[f64]| {
        edges.windows(PEAK + 1).map(|peak| (peak[PEAK] - peak[0]) / PEAK as f64).fold(f64::INFINITY, f64::min)
    };
    let ess = parameter.ess_bulk.unwrap_or(0.0);
    let contrast = if ess >= SMOOTH_ESS { 5.0 } else { 30.0 };
    (PEAK..SLICES - PEAK).any(|valley| {
        let peak = narrowest(&edges[..=valley]).max(narrowest(&edges[valley + 1..]));
        peak > 0.0
            && edges[valley + 1] - edges[valley] > contrast * peak
            && !is_ridge(draws, logp, &edges, valley)
    })
}

/// Whether a thin slice is only where a ridge runs along this axis, as the top and bottom of a ring
/// do. Draws then cross it without a gap, at as high a posterior density as on its two sides.
fn is_ridge(draws: &[f64], logp: &[f64], edges: &[f64], valley: usize) -> bool {
    const PARTS: usize = 4;
    /// Between separate modes, a valley five times lower than the peaks is lower by 1.6 in the logarithm.
    const MOST_DIP: f64 = 0.8;
    let within = |low: f64, high: f64| -> Vec<f64> {
        draws
            .iter()
            .zip(logp)
            .filter(|(draw, _)| (low..=high).contains(*draw))
            .map(|(_, logp)| *logp)
            .collect()
    };
    let level = |low: f64, high: f64| Sorted::new(&within(low, high)).quantile(0.5);
    let (low, high, last) = (edges[valley], edges[valley + 1], edges.len() - 1);
    let (inside, width) = (within(low, high).len(), (high - low) / PARTS as f64);
    let is_filled = |part: usize| {
        4 * PARTS * within(low + part as f64 * width, low + (part + 1) as f64 * width).len() >= inside
    };
    (0..PARTS).all(is_filled)
        && level(low, high) > level(edges[0], low).min(level(high, edges[last])) - MOST_DIP
}

/// How many standard deviations chisq lies above 1: its cube root is nearly normal (Wilson and Hilferty 1931).
fn surprise(chisq: f64, dof: f64) -> f64 {
    let variance = 2.0 / (9.0 * dof);
    (chisq.cbrt() - 1.0 + variance) / variance.sqrt()
}

/// Each further experiment is one more chance of a false alarm.
fn beyond_chance(experiments: usize) -> f64 {
    (BEYOND_CHANCE.powi(2) + 2.0 * (experiments as f64).ln()).sqrt()
}

/// One bad experiment can hide among good ones, or beside a `logp` that leaves no overall chisq.
fn misfit_experiments(curves: &[SavedCurve]) -> Option<String> {
    let is_bad = |curve: &&SavedCurve| {
        curve.has_normal_noise
            && !curve.is_noise_estimated
            && curve.mean_square > 1.5
            && surprise(curve.mean_square, curve.points as f64) > beyond_chance(curves.len())
    };
    let name = |curve: &SavedCurve| format!("{} ({})", curve.name, significant(curve.mean_square, 3));
    let names: Vec<String> = curves.iter().filter(is_bad).map(name).collect();
    (!names.is_empty())
        .then(|| format!("chisq per point is far above 1 in experiment {}. {TOO_HIGH}", list(names)))
}

fn misfit(saved: &SavedCurves) -> Option<String> {
    let (chisq, dof) = (saved.chisq?, saved.dof?);
    let surprise = surprise(chisq, dof);
    let (side, advice) = if surprise > BEYOND_CHANCE && chisq > 1.2 {
        ("above", TOO_HIGH)
    } else if surprise < -BEYOND_CHANCE && chisq < 0.8 {
        ("below", "The error bars are too large or not independent, or the model has too much freedom")
    } else {
        return None;
    };
    Some(format!(
        "chisq is {}, far {side} 1 for {dof:.0} degrees of freedom. {advice}",
        significant(chisq, 3)
    ))
}

fn has_structure(curve: &SavedCurve, experiments: usize) -> bool {
    curve.serial_correlation > 0.2
        && curve.serial_correlation * (curve.points as f64).sqrt() > beyond_chance(experiments)
}
