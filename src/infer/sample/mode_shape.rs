//! A mode's shape and mass where calls are cheap and there is a gradient.

use super::mode::Mode;
use super::mode_search::ModeSearch;
use crate::infer::concurrent::{Probe, run_task};
use crate::infer::optimize::curvature::widest;
use crate::infer::optimize::limited_memory::SlopedPoint;
use crate::infer::{Outcome, Posterior, Task};
use crate::math::linalg::{Ellipsoid, Triangle, along, difference, dot, moved};
use crate::math::random::{Purpose, Random};
use crate::math::statistics::log_sum_exp;

/// With more parameters, a shape leaves out the correlations, whose arithmetic grows as the cube.
const MOST_CORRELATED: usize = 400;
/// The gradient is differenced over steps on which the cost rises by about a half. Over short ones, a kink would
/// look infinitely narrow. Each rescaling changes a step up to a hundredfold.
const MOST_RESCALINGS: usize = 12;
const CLOSE_ENOUGH: std::ops::Range<f64> = 0.93..1.07;
/// The heaviest modes have their masses checked, each with so many draws.
const MOST_REWEIGHED: usize = 6;
const DRAWS_TO_REWEIGH: usize = 512;
/// Tails that are heavier than a Gaussian's show only to draws from a wider one.
const WIDENINGS: [f64; 4] = [1.0, 1.2, 1.5, 1.9];

/// The change in the gradient for a unit step along each of `axes`; zeros where no step is allowed.
async fn gradient_changes(
    probe: &Probe<'_>,
    point: &SlopedPoint,
    axes: &[usize],
    deviations: &[f64],
) -> Vec<Vec<f64>> {
    let size = point.x.len();
    let mut changes = vec![vec![0.0; size]; axes.len()];
    let first_step = |axis: usize| deviations[axis].max(1e-11 * point.x[axis].abs());
    let mut open: Vec<(usize, f64)> = axes.iter().map(|&axis| first_step(axis)).enumerate().collect();
    for _ in 0..MOST_RESCALINGS {
        let both_ways = |&(place, step): &(usize, f64)| {
            [step, -step].map(|step| moved(&point.x, 1.0, &along(size, axes[place], step)))
        };
        let points: Vec<Vec<f64>> = open.iter().flat_map(both_ways).collect();
        let replies = probe.ask(Task::Gradient, points.iter().cloned()).await;
        let mut found = points.into_iter().zip(replies).map(|(x, reply)| SlopedPoint::new(x, reply));
        open.retain_mut(|(place, step)| {
            let (axis, sides) = (axes[*place], [found.next().flatten(), found.next().flatten()]);
            let [up, down] = sides.each_ref().map(|side| side.as_ref().unwrap_or(point));
            let (length, allowed) = (up.x[axis] - down.x[axis], sides.iter().flatten().count() as f64);
            if length == 0.0 {
                *step *= 0.1;
                return true;
            }
            changes[*place] =
                difference(&up.gradient, &down.gradient).iter().map(|change| change / length).collect();
            let rise = ((up.cost - point.cost) + (down.cost - point.cost)).abs() / allowed;
            let room = (widest(&probe.space.axes[axis], rise > 0.0) / *step).max(1.0);
            let factor = (0.5 / rise).sqrt().clamp(0.01, 100.0).min(room);
            *step *= factor;
            !CLOSE_ENOUGH.contains(&factor) && !probe.space.axes[axis].integer
        });
    }
    changes
}

impl Mode {
    /// Laplace's approximation from a few calls for each parameter. `deviations` are rough, with the others held.
    pub async fn of_gradients(probe: &Probe<'_>, point: &SlopedPoint, deviations: &[f64]) -> Mode {
        probe.is_exploring.set(true);
        let (axes, size) = (&probe.space.axes, point.x.len());
        let (mut hessian, mut curvatures) = (Vec::new(), Vec::new());
        for group in (0..size).collect::<Vec<_>>().chunks(MOST_CORRELATED) {
            hessian = gradient_changes(probe, point, group, deviations).await;
            curvatures.extend(group.iter().zip(&hessian).map(|(&axis, row)| row[axis].abs()));
        }
        // Against a bound the slope sets the width, and where the density is flat the prior does.
        let diagonal = |axis: usize| {
            let pressure =
                if axes[axis].bounds.contains(&point.x[axis]) { point.gradient[axis] } else { 0.0 };
            curvatures[axis] + pressure * pressure + widest(&axes[axis], curvatures[axis] > 0.0).powi(-2)
        };
        let entry =
            |a: usize, b: usize| if a == b { diagonal(a) } else { hessian[a][b].midpoint(hessian[b][a]) };
        let dense = (size <= MOST_CORRELATED).then(|| Triangle::of_precision(size, entry)).flatten();
        let factor = dense.unwrap_or_else(|| {
            Triangle::compact((0..size).map(|axis| 1.0 / diagonal(axis).sqrt()).collect())
        });
        Mode::new(Ellipsoid { centre: point.x.clone(), factor }, probe.score(&point.x).await)
    }
}

impl ModeSearch {
    /// Laplace's error in a mass multiplies up over the parameters, and could leave a heavy mode without a chain. So where
    /// there are several modes, importance sampling finds each one's mass, and its shape is widened to match.
    pub(super) fn reweigh(&mut self, posterior: &mut Posterior, seed: u64) -> Outcome {
        let count = if self.modes.len() > 1 && !self.has_more_modes() { MOST_REWEIGHED } else { 0 };
        for (mode, number) in self.modes.iter_mut().zip(0..).take(count) {
            let (size, mut random, mut gain) =
                (mode.shape.centre.len(), Random::at(seed, Purpose::Search, &[0, 0, number]), 0.0);
            // An estimate is nearly always too low where the fit is poor, so the highest is taken.
            for (turn, widening) in WIDENINGS.into_iter().enumerate() {
                let (shape, mut points): (_, Vec<Vec<f64>>) = (
                    mode.shape.widened(widening),
                    (0..DRAWS_TO_REWEIGH).map(|_| random.normals(size)).collect(),
                );
                let falls: Vec<f64> = points.iter().map(|z| 0.5 * dot(z, z)).collect();
                points.iter_mut().for_each(|z| shape.restore(z));
                let costs = run_task(posterior, async |probe| {
                    probe.is_exploring.set(true);
                    probe.costs(points).await
                })?;
                let log_ratios =
                    costs.iter().zip(&falls).map(|(cost, fall)| fall - (cost - mode.score.nllf()));
                let found = log_sum_exp(log_ratios) - libm::log(DRAWS_TO_REWEIGH as f64)
                    + size as f64 * libm::log(widening);
                if turn > 0 && found <= gain {
                    break;
                }
                gain = found.max(gain);
            }
            mode.shape = mode.shape.widened(libm::exp(gain / size as f64));
        }
        self.prune(f64::NEG_INFINITY);
        Ok(())
    }
}
