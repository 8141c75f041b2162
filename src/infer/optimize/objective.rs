//! What an optimiser minimises: the cost, or the residuals and their Jacobian.

use ndarray::Array2;

use crate::math::arrays::Rows;
use std::ops::Range;

use crate::infer::concurrent::Probe;
use crate::infer::{Axis, Reply, Space, Target, Task};
use crate::math::linalg::{are_finite, decompose, dot, upper_factor};

/// What is minimised: the model's cost, or that with the data moved as a resynthesis moves them.
#[derive(Debug, Clone, Default)]
pub struct Objective {
    /// Taken from the residuals; empty for the real data.
    pub shift: Vec<f64>,
    /// Whether `costs` gives those of the likelihood alone.
    pub ignores_prior: bool,
}

/// The residuals at one point, and its cost.
#[derive(Clone)]
pub struct Residuals {
    pub cost: f64,
    pub residuals: Vec<f64>,
}

/// The share of the cost that the residuals explain.
fn squares_cost(target: &dyn Target, residuals: &[f64]) -> f64 {
    let (mut cost, mut from) = (0.0, 0);
    let squares = |rows: &[f64]| dot(rows, rows);
    for block in target.least_squares().iter().flat_map(|squares| &squares.unscaled) {
        cost += squares(&residuals[from..block.start])
            + block.len() as f64 * libm::log(squares(&residuals[block.clone()]) + f64::MIN_POSITIVE);
        from = block.end;
    }
    0.5 * (cost + squares(&residuals[from..]))
}

impl Objective {
    fn read(&self, target: &dyn Target, reply: Reply) -> Option<Residuals> {
        let mut cost = reply.score.nllf();
        let mut residuals = Some(reply.values).filter(|values| values.len() == target.residual_count())?;
        if !self.shift.is_empty() {
            cost -= squares_cost(target, &residuals);
            residuals.iter_mut().zip(&self.shift).for_each(|(residual, shift)| *residual -= shift);
            cost += squares_cost(target, &residuals);
        }
        (cost.is_finite() && are_finite(&residuals)).then_some(Residuals { cost, residuals })
    }

    async fn residuals(
        &self,
        probe: &Probe<'_>,
        points: impl IntoIterator<Item: Into<Vec<f64>>>,
    ) -> Vec<Option<Residuals>> {
        let replies = probe.ask(Task::Residuals, points).await;
        replies.into_iter().map(|reply| self.read(probe.target, reply)).collect()
    }

    pub async fn residuals_at(&self, probe: &Probe<'_>, x: &[f64]) -> Option<Residuals> {
        self.read(probe.target, probe.ask_one(Task::Residuals, x).await)
    }

    /// The cost at each point; infinite where it is rejected.
    pub async fn costs(
        &self,
        probe: &Probe<'_>,
        points: impl IntoIterator<Item: Into<Vec<f64>>>,
    ) -> Vec<f64> {
        if self.ignores_prior {
            return probe
                .ask(Task::Score, points)
                .await
                .iter()
                .map(|reply| -reply.score.log_likelihood)
                .collect();
        }
        if self.shift.is_empty() {
            return probe.costs(points).await;
        }
        self.residuals(probe, points)
            .await
            .into_iter()
            .map(|sample| sample.map_or(f64::INFINITY, |sample| sample.cost))
            .collect()
    }

    pub async fn cost(&self, probe: &Probe<'_>, x: &[f64]) -> f64 {
        self.costs(probe, [x]).await[0]
    }

    /// The derivatives at `x`, where the model gives `here`. `lengths` are rough standard deviations.
    pub async fn linearise(
        &self,
        probe: &Probe<'_>,
        x: &[f64],
        here: &Residuals,
        lengths: &[f64],
    ) -> Linearisation {
        let (target, rows) = (probe.target, here.residuals.len());
        let squares = target.least_squares().cloned().unwrap_or_default();
        let exact = match squares.has_exact_jacobian && squares.is_whole_cost {
            true => Some(probe.ask_one(Task::Jacobian, x).await.values),
            false => None,
        };
        let shape = (1 + x.len(), rows);
        let exact = exact.and_then(|values| Array2::from_shape_vec(shape, values).ok());
        let is_exact = exact.is_some();
        let columns = exact.unwrap_or_else(|| Array2::zeros(shape));
        let mut linear = Linearisation { columns, other_slope: vec![0.0; x.len()], failed_axes: 0 };
        linear.columns.row_slice_mut(0).copy_from_slice(&here.residuals);
        let mut open = Vec::new();
        for (axis, Axis { integer, .. }) in probe.space.axes.iter().enumerate() {
            if *integer || !is_exact || !are_finite(linear.column(axis)) {
                linear.column_mut(axis).fill(0.0);
                open.extend((!integer).then_some(axis));
            }
        }
        // Forward differences; backward ones where a bound, a constraint or a failure is in the way.
        for side in [1.0, -1.0] {
            let points: Vec<Vec<f64>> =
                open.iter().map(|&axis| nudged(probe.space, x, axis, side, lengths[axis])).collect();
            let steps: Vec<f64> =
                open.iter().zip(&points).map(|(&axis, point)| point[axis] - x[axis]).collect();
            let mut found = self.residuals(probe, points).await.into_iter().zip(steps);
            open.retain(|&axis| {
                let Some((Some(there), step)) = found.next() else { return true };
                for (row, slope) in linear.column_mut(axis).iter_mut().enumerate() {
                    *slope = (there.residuals[row] - here.residuals[row]) / step;
                }
                if !squares.is_whole_cost {
                    let other = |sample: &Residuals| sample.cost - squares_cost(target, &sample.residuals);
                    linear.other_slope[axis] = (other(&there) - other(here)) / step;
                }
                false
            });
        }
        linear.failed_axes = open.len();
        // With the noise level at its estimate, these rows' squares have the slope of n/2 log(sum).
        for block in squares.unscaled {
            let rows = &mut linear.columns.row_slice_mut(0)[block.clone()];
            let weight = (block.len() as f64 / (dot(rows, rows) + 1e-200)).sqrt();
            rows.iter_mut().for_each(|residual| *residual *= weight);
            linear.scale_slopes(&block, weight);
        }
        linear
    }
}

/// A step that is well above rounding, and well below the scale on which the model bends.
fn nudged(space: &Space, x: &[f64], axis: usize, side: f64, length: f64) -> Vec<f64> {
    let size = if x[axis] == 0.0 { space.axes[axis].spread().min(1.0) } else { x[axis].abs() };
    let mut point = x.to_vec();
    point[axis] += side
        * (1e-4 * length)
            .clamp(1e-8 * size, 1e-5 * size.max(length.min(space.axes[axis].spread())))
            .max(1e-300);
    point
}

/// The cost near a point: half of |residuals + jacobian step|^2, plus other_slope . step.
pub struct Linearisation {
    /// Row 0 holds the residuals, and each further row a column of the Jacobian, as in a reply.
    columns: Array2<f64>,
    pub other_slope: Vec<f64>,
    /// How many parameters could not be moved either way.
    pub failed_axes: usize,
}

impl Linearisation {
    pub fn residuals(&self) -> &[f64] {
        self.columns.row_slice(0)
    }

    pub fn column(&self, axis: usize) -> &[f64] {
        self.columns.row_slice(1 + axis)
    }

    fn column_mut(&mut self, axis: usize) -> &mut [f64] {
        self.columns.row_slice_mut(1 + axis)
    }

    /// Multiplies some rows of the Jacobian.
    pub fn scale_slopes(&mut self, rows: &Range<usize>, factor: f64) {
        self.columns.slice_mut(ndarray::s![1.., rows.clone()]).mapv_inplace(|slope| slope * factor);
    }

    pub fn slope(&self, axis: usize) -> f64 {
        dot(self.column(axis), self.residuals()) + self.other_slope[axis]
    }

    /// The singular value decomposition over some axes, each divided by its scale: for each
    /// direction its singular value, the cost's slope along it, and the direction in all axes.
    pub fn directions(&self, axes: &[usize], scales: &[f64]) -> Option<Vec<(f64, f64, Vec<f64>)>> {
        let size = axes.len();
        // The residuals ride along as a last column, so that QR rotates them too.
        let columns = axes.iter().map(|&axis| (self.column(axis), scales[axis]));
        let r = upper_factor(&columns.chain([(self.residuals(), 1.0)]).collect::<Vec<_>>());
        if size == 0 || r.iter().any(|value| !value.is_finite()) {
            return None;
        }
        let svd = decompose(r.view((0, 0), (size, size)).into_owned(), |r| {
            r.try_svd(true, true, f64::EPSILON, 100_000)
        })?;
        let (u, v_t) = (svd.u?, svd.v_t?);
        let direction = |k: usize| {
            let mut direction = vec![0.0; scales.len()];
            axes.iter()
                .enumerate()
                .for_each(|(column, &axis)| direction[axis] = v_t[(k, column)] / scales[axis]);
            let projected: f64 = (0..size).map(|row| u[(row, k)] * r[(row, size)]).sum();
            (
                svd.singular_values[k],
                svd.singular_values[k] * projected + dot(&direction, &self.other_slope),
                direction,
            )
        };
        Some((0..size).map(direction).collect())
    }
}
