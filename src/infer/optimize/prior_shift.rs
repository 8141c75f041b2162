//! Says how far the priors have moved an optimum from the peak of the likelihood. A log-uniform prior
//! looks as if it said nothing, yet its density pulls the peak towards small values.

use ndarray::Array2;

use super::Tolerance;
use super::bfgs::Bfgs;
use super::objective::Objective;
use crate::infer::Space;
use crate::infer::concurrent::Probe;
use crate::math::arrays::Rows;
use crate::math::linalg::{Triangle, along, dot, moved};
use crate::text::{list, significant};

/// In standard deviations: a smaller shift is not worth any calls, or a mention.
const NOTABLE_SHIFT: f64 = 0.2;
/// Each takes about two calls for each parameter.
const MOST_ITERATIONS: usize = 40;
/// With more parameters than this, the likelihood alone seldom has a peak, and it is not looked for.
const MOST_PARAMETERS: usize = 30;
const TOLERANCE: Tolerance = Tolerance { cost: 1e-7, step: 0.0 };

/// The shift that a Gaussian posterior would have. It takes no call.
fn predicted_shift(space: &Space, best: &[f64], covariance: &Array2<f64>) -> Vec<f64> {
    let here = space.log_prior(best);
    let slope = |axis: usize| {
        let step = 1e-4 * covariance[[axis, axis]].sqrt();
        let rise = |side: f64| {
            (space.log_prior(&moved(best, side, &along(best.len(), axis, step))) - here) / (side * step)
        };
        [1.0, -1.0].map(rise).into_iter().find(|slope| slope.is_finite()).unwrap_or(0.0)
    };
    let slopes: Vec<f64> = (0..best.len()).map(slope).collect();
    covariance.row_slices().map(|row| dot(row, &slopes)).collect()
}

pub async fn note(probe: &Probe<'_>, best: &[f64], covariance: &Array2<f64>) -> Option<String> {
    let (space, size) = (probe.space, covariance.nrows());
    let notable = |shifts: &[f64], share: f64| -> Vec<usize> {
        (0..size)
            .filter(|&axis| shifts[axis].abs() > share * NOTABLE_SHIFT * covariance[[axis, axis]].sqrt())
            .collect()
    };
    let predicted = predicted_shift(space, Some(best).filter(|_| size > 0)?, covariance);
    notable(&predicted, 0.5).first()?;
    let lead = "the best point is the peak of the posterior, and the priors have moved it";
    if size > MOST_PARAMETERS {
        let names: Vec<&String> =
            notable(&predicted, 1.0).into_iter().map(|axis| &space.axes[axis].name).collect();
        return (!names.is_empty()).then(|| format!("{lead} from that of the likelihood in {}", list(names)));
    }
    probe.is_exploring.set(true);
    let objective = Objective { ignores_prior: true, ..Objective::default() };
    let shape = Triangle::from_fn(size, |row, column| covariance[[row, column]]).cholesky();
    let mut descent = Bfgs::new(space, best.to_vec(), objective.cost(probe, best).await, shape.as_ref());
    let mut has_ended = false;
    for _ in 0..MOST_ITERATIONS {
        has_ended = descent.iterate(probe, &objective, TOLERANCE).await.is_some();
        if has_ended {
            break;
        }
    }
    let shifts: Vec<f64> = descent.x.iter().zip(best).map(|(peak, best)| peak - best).collect();
    let value = |axis: usize| {
        let digits = (descent.x[axis].abs() / covariance[[axis, axis]].sqrt()).log10().ceil().clamp(1.0, 12.0)
            as usize
            + 2;
        let text = significant(descent.x[axis], digits);
        format!("{} = {text}{}", space.axes[axis].name, if text.contains(['.', 'e']) { "" } else { ".0" })
    };
    let values: Vec<String> = notable(&shifts, 1.0).into_iter().map(value).collect();
    let verb = if has_ended { "peaks at" } else { "is still rising at" };
    (!values.is_empty()).then(|| format!("{lead}: the likelihood alone {verb} {}", list(values)))
}
