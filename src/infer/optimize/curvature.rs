//! The cost's curvature at a point: the Gaussian that it implies, and directions that have none.

use crate::infer::Space;
use ndarray::Array2;

use super::objective::Objective;
use crate::infer::concurrent::Probe;
use crate::math::arrays::{Rows, stack_rows};
use crate::math::linalg::{
    Matrix, Triangle, add_scaled, along, combination, dot, eigen, moved, norm, scaled,
};

/// More entries than this in a Jacobian, and sending residuals costs more than it saves.
const MOST_JACOBIAN_ENTRIES: usize = 4_000_000;
/// Each pass costs about d^2 calls, and the third seldom turns the directions.
const MOST_PASSES: usize = 3;
/// The squares of the rounding error in a scaled Jacobian: an exact one, and one from differences.
const EXACT_NOISE: f64 = 1e-26;
const DIFFERENCED_NOISE: f64 = 1e-12;
/// With an improper prior, a width may be this many times the spread that stands in for the prior's.
const IMPROPER_REACH: f64 = 100.0;
/// Each rescaling changes a step up to thirtyfold, so these span fifteen decades.
const MOST_RESCALINGS: usize = 10;
/// Enough of the Hessian at a time to keep any cluster busy, in little memory.
const CALLS_AT_ONCE: usize = 20_000;

/// Directions that the Hessian does not couple, each with its second derivative.
#[derive(Default)]
pub struct Curvature {
    pub directions: Vec<(f64, Vec<f64>)>,
    /// The first derivative along each.
    pub slopes: Vec<f64>,
    /// Below this a second derivative cannot be told from zero.
    pub noise: f64,
    /// The first derivative by each parameter that is held by a bound; zero for the others.
    pub bound_slopes: Vec<f64>,
    /// Whether differences have shown a clear rise in every direction, so that no stand-in for a prior is needed.
    pub is_resolved: bool,
}

pub fn suits_least_squares(probe: &Probe) -> bool {
    probe.target.least_squares().is_some()
        && probe.target.residual_count() * probe.space.dimension() <= MOST_JACOBIAN_ENTRIES
}

/// One direction's differences. `sides` holds a step and the rise in cost there, one way or both.
struct Differences {
    step: Vec<f64>,
    sides: Vec<(f64, f64)>,
    second: f64,
}

impl Differences {
    /// Zero against a bound, where there is no going on.
    fn first(&self) -> f64 {
        if let [(_, up), (_, down)] = self.sides[..] { 0.5 * (up - down) } else { 0.0 }
    }
}

impl Curvature {
    /// From the Jacobian, as Gauss and Newton would have it.
    pub async fn of_squares(probe: &Probe<'_>, x: &[f64]) -> Option<Curvature> {
        Curvature::of_objective(probe, &Objective::default(), x).await
    }

    /// The same, for data that may have been resynthesised.
    pub async fn of_objective(probe: &Probe<'_>, objective: &Objective, x: &[f64]) -> Option<Curvature> {
        let here = objective.residuals_at(probe, x).await?;
        let mut linear = objective.linearise(probe, x, &here, &vec![0.0; x.len()]).await;
        let is_exact = probe.target.least_squares()?.has_exact_jacobian;
        let scales_of = |linear: &super::objective::Linearisation| -> Vec<f64> {
            let scale = |axis| Some(norm(linear.column(axis))).filter(|&scale| scale > 0.0);
            (0..x.len()).map(|axis| scale(axis).unwrap_or(1.0 / probe.space.axes[axis].spread())).collect()
        };
        if !is_exact {
            let lengths: Vec<f64> = scales_of(&linear).iter().map(|scale| 1.0 / scale).collect();
            linear = objective.linearise(probe, x, &here, &lengths).await;
        }
        // The cost estimates a noise level from n residuals; an error bar should rest on the dof.
        let squares = probe.target.least_squares()?;
        for block in &squares.unscaled {
            let share = squares.dof.max(1.0) / here.residuals.len() as f64;
            linear.scale_slopes(block, share.sqrt());
        }
        let directions = linear.directions(&(0..x.len()).collect::<Vec<_>>(), &scales_of(&linear))?;
        let slopes: Vec<f64> = (0..x.len()).map(|axis| linear.slope(axis)).collect();
        let free = super::free_axes(probe.space, x, &slopes);
        Some(Curvature {
            slopes: directions.iter().map(|(_, slope, _)| *slope).collect(),
            directions: directions
                .into_iter()
                .map(|(value, _, direction)| (value * value, direction))
                .collect(),
            is_resolved: false,
            noise: if is_exact { EXACT_NOISE } else { DIFFERENCED_NOISE },
            bound_slopes: (0..x.len())
                .map(|axis| if free.contains(&axis) { 0.0 } else { slopes[axis] })
                .collect(),
        })
    }

    /// From differences over distances on which the cost rises by about `rise`.
    ///
    /// Differences along the parameters lose the long directions of a correlated posterior, so they
    /// are taken again along the directions found, until those are roughly independent.
    pub async fn of_cost(
        probe: &Probe<'_>,
        x: &[f64],
        cost: f64,
        guess: Option<&Triangle>,
        rise: f64,
    ) -> Option<Curvature> {
        let (size, axes) = (x.len(), &probe.space.axes);
        let has_room = |guess: &&Triangle| {
            (0..size).all(|i| {
                !axes[i].integer
                    && (x[i] - axes[i].bounds[0]).min(axes[i].bounds[1] - x[i])
                        > 0.1 * guess.covariance(i, i).sqrt()
            })
        };
        let length = |i: usize| {
            guess.map_or(0.01 * axes[i].spread().min(x[i].abs().max(1e-3)), |guess| guess.pivot(i))
        };
        let plain = || {
            stack_rows(size, (0..size).map(|i| along(size, i, if axes[i].integer { 1.0 } else { length(i) })))
        };
        let mut steps = guess.filter(has_room).map_or_else(plain, Triangle::transposed);
        let mut found: Option<Curvature> = None;
        for _ in 0..MOST_PASSES {
            let lines = measure_lines(probe, x, cost, &steps, rise).await;
            let is_at_bound = lines.iter().any(|line| line.sides.len() < 2);
            if found.is_some() && is_at_bound {
                break;
            }
            let values = eigen(hessian(probe, x, cost, &lines).await)?;
            let own = stack_rows(size, lines.iter().map(|line| &line.step));
            let directions: Vec<(f64, Vec<f64>)> =
                values.iter().map(|(value, weights)| (*value, combination(weights, &own))).collect();
            let mut bound_slopes = vec![0.0; size];
            for line in lines.iter().filter(|line| line.sides.len() == 1) {
                let slope = (line.sides[0].1 - 0.5 * line.second).max(0.0) / dot(&line.step, &line.step);
                bound_slopes = moved(&bound_slopes, slope, &line.step);
            }
            let is_settled = values.iter().all(|(value, _)| *value > 0.2 * rise);
            let step = |(value, direction): &(f64, Vec<f64>)| {
                scaled(direction, (2.0 * rise / value.abs().max(1e-4 * rise)).sqrt())
            };
            steps = stack_rows(size, directions.iter().map(step));
            let firsts: Vec<f64> = lines.iter().map(Differences::first).collect();
            let slopes = values.iter().map(|(_, weights)| dot(weights, &firsts)).collect();
            found = Some(Curvature {
                directions,
                slopes,
                noise: 1e-5 * rise,
                bound_slopes,
                is_resolved: is_settled,
            });
            if is_settled || is_at_bound || axes.iter().any(|axis| axis.integer) {
                break;
            }
        }
        found
    }

    /// Newton's step, and the fall in the cost that it promises.
    pub fn descent(&self) -> (Vec<f64>, f64) {
        let (mut step, mut fall) = (vec![0.0; self.directions.len()], 0.0);
        for ((second, direction), slope) in self.directions.iter().zip(&self.slopes) {
            if *second > self.noise {
                add_scaled(&mut step, -slope / second, direction);
                fall += 0.5 * slope * slope / second;
            }
        }
        (step, fall)
    }

    /// A Gaussian to propose from. Where the curvature leaves the width open, the prior closes it.
    pub fn shape(&self, space: &Space) -> Option<Triangle> {
        let (size, axes) = (self.directions.len(), &space.axes);
        let limit = |i: usize| widest(&axes[i], self.is_resolved);
        let precisions: Vec<f64> =
            (0..size).map(|i| libm::hypot(1.0 / limit(i), self.bound_slopes[i])).collect();
        let weighted = |(_, direction): &(f64, Vec<f64>)| -> Vec<f64> {
            direction.iter().zip(&precisions).map(|(d, p)| d * p).collect()
        };
        let weighted = stack_rows(size, self.directions.iter().map(weighted));
        let own = |a: usize, b: usize| if a == b { self.directions[a].0.abs() } else { 0.0 };
        let entry = |a: usize, b: usize| own(a, b) + dot(weighted.row_slice(a), weighted.row_slice(b));
        let precision = Triangle::from_fn(size, |a, b| entry(a, b) * if a == b { 1.0 + 1e-13 } else { 1.0 })
            .cholesky()?;
        // The covariance is D P^-1 D' for the directions D, so the rows of L^-1 D' span it.
        let mut spans =
            Array2::from_shape_fn((size, size), |(axis, direction)| self.directions[direction].1[axis]);
        spans.row_slices_mut().for_each(|row| precision.solve(row));
        Triangle::spanning(&spans.reversed_axes())
    }
}

/// The largest standard deviation that a mode's shape may give a parameter.
pub fn widest(axis: &crate::infer::Axis, is_resolved: bool) -> f64 {
    match (axis.integer, axis.is_proper()) {
        (true, _) => axis.spread().min(3.0),
        (_, true) => 2.0 * axis.spread(),
        (_, false) if is_resolved => f64::INFINITY,
        (_, false) => IMPROPER_REACH * axis.spread(),
    }
}

/// Scales each step until the cost rises by about `rise` over it.
async fn measure_lines(
    probe: &Probe<'_>,
    x: &[f64],
    cost: f64,
    steps: &Array2<f64>,
    rise: f64,
) -> Vec<Differences> {
    let mut lines: Vec<Differences> = steps
        .row_slices()
        .map(|step| Differences { step: step.to_vec(), sides: vec![], second: 0.0 })
        .collect();
    let mut open: Vec<(usize, Vec<f64>)> = steps.row_slices().map(Vec::from).enumerate().collect();
    for _ in 0..MOST_RESCALINGS {
        let points = open.iter().flat_map(|(_, step)| [1.0, -1.0].map(|side| moved(x, side, step)));
        let costs = probe.costs(points).await;
        let mut pairs = costs.chunks(2);
        open.retain_mut(|(index, step)| {
            let rises = pairs.next().unwrap_or_default().iter().map(|there| there - cost);
            let sides: Vec<(f64, f64)> =
                [1.0, -1.0].into_iter().zip(rises).filter(|(_, rise)| rise.is_finite()).collect();
            if sides.is_empty() {
                *step = scaled(step, 0.2);
                return lines[*index].sides.is_empty();
            }
            let found = (sides.iter().map(|(_, rise)| rise).sum::<f64>() / sides.len() as f64).abs();
            lines[*index] =
                Differences { step: step.clone(), second: sides.iter().map(|(_, rise)| rise).sum(), sides };
            let reach = |(axis, step): (&crate::infer::Axis, &f64)| {
                step.abs() / axis.spread() / if axis.is_proper() { 1.0 } else { IMPROPER_REACH }
            };
            let room = 1.0 / probe.space.axes.iter().zip(&*step).map(reach).fold(0.0, f64::max);
            let is_whole =
                probe.space.axes.iter().zip(&*step).any(|(axis, step)| axis.integer && *step != 0.0);
            let factor = (rise / found).sqrt().clamp(0.02, 30.0).min(room.max(1.0));
            *step = scaled(step, factor);
            !is_whole && !(0.5..2.0).contains(&factor)
        });
    }
    // Against a bound, the second derivative comes from a point half-way along the one side.
    let mut one_sided: Vec<&mut Differences> =
        lines.iter_mut().filter(|line| line.sides.len() == 1).collect();
    let halves = probe.costs(one_sided.iter().map(|line| moved(x, 0.5 * line.sides[0].0, &line.step))).await;
    for (line, half) in one_sided.iter_mut().zip(halves) {
        line.second = Some(4.0 * (line.sides[0].1 - 2.0 * (half - cost)))
            .filter(|second| second.is_finite())
            .unwrap_or(0.0);
    }
    lines
}

/// The lower half of the Hessian, in units of the lines' steps.
async fn hessian(probe: &Probe<'_>, x: &[f64], cost: f64, lines: &[Differences]) -> Matrix {
    let mut hessian = Matrix::from_diagonal(&lines.iter().map(|line| line.second).collect::<Vec<_>>().into());

    for rows in (0..lines.len()).collect::<Vec<_>>().chunks((CALLS_AT_ONCE / lines.len()).max(1)) {
        let pairs = rows.iter().flat_map(|&a| (0..a).map(move |b| (a, b)));
        let corners: Vec<_> = pairs
            .flat_map(|(a, b)| lines[a].sides.iter().zip(&lines[b].sides).map(move |sides| (a, b, sides)))
            .collect();
        let points = corners
            .iter()
            .map(|&(a, b, (one, other))| moved(&moved(x, one.0, &lines[a].step), other.0, &lines[b].step));
        for (&(a, b, (one, other)), there) in corners.iter().zip(probe.costs(points).await) {
            let count = lines[a].sides.len().min(lines[b].sides.len()) as f64;
            if there.is_finite() {
                hessian[(a, b)] += (there - cost - one.1 - other.1) * one.0 * other.0 / count;
            }
        }
    }
    hessian
}
