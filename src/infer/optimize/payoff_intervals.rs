//! How far each parameter alone must move from the optimum to raise the cost by a given amount.

use super::Candidate;
use crate::infer::concurrent::{Probe, concurrently};
use crate::infer::{Outcome, Posterior};
use crate::text::list;

/// An end is found to this share of its distance from the optimum.
const PRECISION: f64 = 1e-6;
/// Steps grow fourfold, so these cover 36 decades.
const MOST_STRIDES: usize = 60;

#[derive(Clone, Default)]
pub struct PayoffIntervals {
    /// None where the cost never rises that far.
    pub ends: Vec<[Option<f64>; 2]>,
    pub warnings: Vec<String>,
}

/// The end on one side, and whether a bound, a constraint or a failure set it instead of the cost.
async fn end(probe: &Probe<'_>, best: &Candidate, rise: f64, axis: usize, side: f64) -> (Option<f64>, bool) {
    let (own, centre) = (&probe.space.axes[axis], best.x[axis]);
    let cost_at = async |distance: f64| {
        let mut x = best.x.clone();
        x[axis] += side * distance;
        probe.score(&x).await.nllf() - best.cost
    };
    probe.is_exploring.set(true);
    // From close by, so as to meet the first crossing.
    let (mut inside, mut outside) = (0.0, 1e-4 * own.spread().min(centre.abs().max(1e-3 * own.spread())));
    let mut beyond = cost_at(outside).await;
    for _ in 0..MOST_STRIDES {
        if beyond <= rise {
            (inside, outside) = (outside, 4.0 * outside);
            beyond = cost_at(outside).await;
        }
    }
    if beyond <= rise {
        return (None, false);
    }
    for _ in 0..2 * MOST_STRIDES {
        if outside - inside > PRECISION * outside {
            let middle = 0.5 * (inside + outside);
            match cost_at(middle).await {
                cost if cost <= rise => inside = middle,
                cost => (outside, beyond) = (middle, cost),
            }
        }
    }
    let bound = own.bounds[usize::from(side > 0.0)];
    let is_at_bound = !own.integer && (bound - centre).abs() <= outside && beyond.is_infinite();
    let end = if is_at_bound { bound } else { centre + side * inside };
    (Some(if own.integer { end.round_ties_even() } else { end }), beyond.is_infinite())
}

impl PayoffIntervals {
    pub fn measure(posterior: &mut Posterior, best: &Candidate, rise: f64) -> Outcome<PayoffIntervals> {
        let axes = &posterior.space.axes;
        let sides = (0..axes.len()).flat_map(|axis| [(axis, -1.0), (axis, 1.0)]);
        let found = concurrently(posterior, sides, async |(axis, side), probe| {
            end(probe, best, rise, axis, side).await
        })?;
        let is_cut =
            |pair: &[(Option<f64>, bool)]| pair.iter().any(|(end, is_barred)| end.is_none() || *is_barred);
        let cut: Vec<&String> = axes
            .iter()
            .zip(found.chunks(2))
            .filter(|(_, pair)| is_cut(pair))
            .map(|(axis, _)| &axis.name)
            .collect();
        let mut warnings = Vec::new();
        warnings.extend((!cut.is_empty()).then(|| {
            format!("on at least one side of {}, the payoff does not fall by {rise} within the bounds, the constraints and where the model works", list(cut))
        }));
        warnings.extend((axes.len() > 1).then(|| {
            "each payoff bound holds the other parameters still, so it is too narrow where they are correlated; --payoff-mcmc lets them move".into()
        }));
        Ok(PayoffIntervals { ends: found.chunks(2).map(|pair| [pair[0].0, pair[1].0]).collect(), warnings })
    }
}
