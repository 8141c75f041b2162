//! Non-linear layers, found by projection pursuit (Friedman, Stuetzle and Schroeder 1984).
//!
//! Each picks one direction of whitened points, and changes the others as a function of the
//! position along it: a shear straightens a curved ridge, and a conditional scale evens out a funnel. So each is
//! a triangular map, in coordinates of its own choosing, and inverts exactly.

use ndarray::Array2;

use super::transform::Layer;
use super::weighted_points::WeightedPoints;
use crate::math::arrays::{Rows, stack_rows};
use crate::math::linalg::{Matrix, Triangle, add_scaled, dot, eigen, least_squares, moved, norm, scaled};

/// A layer that promises less than this, in nats, is not tried.
pub const LEAST_GAIN: f64 = 0.01;
/// Iterations for a shear's direction, and for a scale's centre line. Both settle in a few.
const MOST_TURNS: usize = 8;
const SCALE_ITERATIONS: usize = 4;
/// Keeps the map finite far out in the tails.
const MOST_LOG_WIDTH: f64 = 20.0;

#[derive(Clone)]
pub struct Shear {
    pub along: Vec<f64>,
    /// The shift for each power of the position. All are at right angles to `along`.
    pub terms: Array2<f64>,
}

impl Shear {
    pub fn shift(&self, z: &mut [f64], sign: f64) {
        let (position, mut power) = (dot(&self.along, z), sign);
        for term in self.terms.row_slices() {
            add_scaled(z, power, term);
            power *= position;
        }
    }
}

#[derive(Clone)]
pub struct ScaledDirection {
    pub direction: Vec<f64>,
    /// The centre line, as an offset and a slope in the position.
    pub centre: [f64; 2],
    /// The slope of the log width.
    pub growth: f64,
}

#[derive(Clone)]
pub struct ConditionalScale {
    pub along: Vec<f64>,
    /// At right angles to `along` and to each other.
    pub directions: Vec<ScaledDirection>,
}

impl ScaledDirection {
    /// The centre and the log width at a position.
    fn at(&self, position: f64) -> (f64, f64) {
        (
            self.centre[0] + self.centre[1] * position,
            (self.growth * position).clamp(-MOST_LOG_WIDTH, MOST_LOG_WIDTH),
        )
    }
}

impl ConditionalScale {
    pub fn forward(&self, z: &mut [f64]) -> f64 {
        let position = dot(&self.along, z);
        let close = |scaled_direction: &ScaledDirection| {
            let (value, (centre, log_width)) =
                (dot(&scaled_direction.direction, z), scaled_direction.at(position));
            add_scaled(z, (value - centre) * libm::exp(-log_width) - value, &scaled_direction.direction);
            -log_width
        };
        self.directions.iter().map(close).sum()
    }

    pub fn inverse(&self, z: &mut [f64]) {
        let position = dot(&self.along, z);
        for scaled_direction in &self.directions {
            let (value, (centre, log_width)) =
                (dot(&scaled_direction.direction, z), scaled_direction.at(position));
            add_scaled(z, value * libm::exp(log_width) + centre - value, &scaled_direction.direction);
        }
    }
}

fn unit(vector: &[f64]) -> Vec<f64> {
    scaled(vector, 1.0 / norm(vector))
}

fn across(vector: &[f64], along: &[f64]) -> Vec<f64> {
    moved(vector, -dot(vector, along), along)
}

fn positions(points: &WeightedPoints, along: &[f64]) -> Vec<f64> {
    points.positions().map(|z| dot(along, z)).collect()
}

/// The weighted mean of the points, each times a value.
fn weighted_mean(points: &WeightedPoints, values: impl Iterator<Item = f64>) -> Vec<f64> {
    let (mut sum, total) = (vec![0.0; points.dimension], points.total());
    points
        .iter()
        .zip(values)
        .for_each(|((weight, z), value)| add_scaled(&mut sum, weight * value / total, z));
    sum
}

/// The direction in which the points bend as they go along, and the share of its variance that the
/// bend explains.
fn bend(points: &WeightedPoints, along: &[f64]) -> (Vec<f64>, f64) {
    let positions = positions(points, along);
    let skew = points.average(positions.iter().map(|s| s * s * s));
    let curve: Vec<f64> = positions.iter().map(|s| s * s - skew * s - 1.0).collect();
    let pull = weighted_mean(points, curve.iter().copied());
    (unit(&pull), dot(&pull, &pull) / points.average(curve.iter().map(|curve| curve * curve)))
}

/// Turns `along` by Gauss-Newton steps, since a thin ridge is lost by a slight error in it.
fn sharpen(points: &WeightedPoints, mut along: Vec<f64>) -> (Vec<f64>, f64) {
    let (mut towards, mut explained) = bend(points, &along);
    for _ in 0..MOST_TURNS {
        // The response is a + b s + c s^2, and turning `along` by d adds 2 c s (d . z).
        let row = |(weight, z): (f64, &[f64])| {
            let position = dot(&along, z);
            (weight, [scaled(z, position), vec![position, 1.0]].concat(), vec![dot(&towards, z)])
        };
        let Some(fit) = least_squares(points.iter().map(row), points.dimension + 2, 1) else { break };
        let slopes = &fit.row_slice(0)[..points.dimension];
        let turn = scaled(&across(slopes, &along), 0.5 / dot(slopes, &along));
        let trials = [1.0, 0.3]
            .into_iter()
            .map(|share| unit(&moved(&along, share, &turn)))
            .map(|turned| (bend(points, &turned), turned));
        let Some((better, turned)) = trials.into_iter().find(|((_, share), _)| *share > explained) else {
            break;
        };
        let is_done = better.1 - explained < 0.005 * (1.0 - explained);
        ((towards, explained), along) = (better, turned);
        if is_done {
            break;
        }
    }
    (along, explained)
}

/// The shears that promise most, along or near one of the `trial_directions`: of second and of third degree.
pub fn shears(points: &WeightedPoints, trial_directions: &[Vec<f64>]) -> Vec<Layer> {
    let mut starts: Vec<(f64, &Vec<f64>)> = trial_directions
        .iter()
        .map(|direction| (bend(points, direction).1, direction))
        .filter(|(share, _)| share.is_finite())
        .collect();
    starts.sort_by(|a, b| b.0.total_cmp(&a.0));
    let chance = 3.0 * points.dimension as f64 / points.effective_count();
    let sharpened = starts
        .iter()
        .take(2)
        .filter(|(share, _)| *share > chance)
        .map(|(_, direction)| sharpen(points, direction.to_vec()));
    let best =
        sharpened.max_by(|a, b| a.1.total_cmp(&b.1)).filter(|(_, share)| *share > chance + 2.0 * LEAST_GAIN);
    let Some((along, _)) = best else { return vec![] };
    let fit = |powers: usize| {
        let row = |(weight, z): (f64, &[f64])| {
            let position = dot(&along, z);
            (
                weight,
                std::iter::successors(Some(1.0), |power| Some(power * position)).take(powers).collect(),
                z.to_vec(),
            )
        };
        let fit = least_squares(points.iter().map(row), powers, points.dimension)?;
        let terms =
            stack_rows(along.len(), fit.columns().into_iter().map(|term| across(&term.to_vec(), &along)));
        Some(Layer::Shear(Shear { along: along.clone(), terms }))
    };
    [3, 4].into_iter().filter_map(fit).collect()
}

/// How the log of a value's size grows with the position, which has mean 0 and variance 1.
fn growth(points: &WeightedPoints, positions: &[f64], values: impl Iterator<Item = f64>) -> f64 {
    points.average(
        positions.iter().zip(values).map(|(position, value)| position * libm::log(value.abs() + 1e-12)),
    )
}

/// The conditional scale that promises most, along one of the `trial_directions`.
pub fn conditional_scale(points: &WeightedPoints, trial_directions: &[Vec<f64>]) -> Option<Layer> {
    let size = points.dimension;
    let sizes = points.mapped(|z| {
        z.iter_mut().for_each(|z| *z = libm::log(z.abs() + 1e-12));
        0.0
    });
    // The part along a direction itself says nothing of the others' width.
    let promise = |along: &Vec<f64>| -> f64 {
        let slopes = weighted_mean(&sizes, positions(points, along).into_iter());
        slopes.iter().zip(along).map(|(slope, along)| slope * slope * (1.0 - along * along)).sum()
    };
    let chance = 4.0 * size as f64 / points.effective_count();
    let promises = trial_directions
        .iter()
        .map(|direction| (promise(direction), direction))
        .filter(|(promise, _)| *promise > LEAST_GAIN + chance);
    let along = promises.max_by(|a, b| a.0.total_cmp(&b.0))?.1.clone();

    // The scaled directions are the directions whose variance changes independently along the way.
    let positions = positions(points, &along);
    let mut change = Triangle::from_fn(size, |_, _| 0.0);
    for ((weight, z), position) in points.iter().zip(&positions) {
        let rest = across(z, &along);
        change.add_outer(weight * position / (1.0 + dot(&rest, &rest) / size as f64), &rest);
    }
    // `along` is made an eigenvector too, with a value that no other has.
    change.add_outer(1e3 * size as f64 * points.total(), &along);
    let directions = eigen(Matrix::from_fn(size, size, |a, b| change.row(a.max(b))[a.min(b)]))?;
    let scaled_direction = |direction: Vec<f64>| {
        let values: Vec<f64> = points.positions().map(|z| dot(&direction, z)).collect();
        let mut scaled_direction = ScaledDirection { direction, centre: [0.0; 2], growth: 0.0 };
        for _ in 0..SCALE_ITERATIONS {
            scaled_direction.growth = growth(
                points,
                &positions,
                values.iter().zip(&positions).map(|(value, &s)| value - scaled_direction.at(s).0),
            );
            // The centre line must be right where the funnel is narrow, so those points weigh most.
            let row = |((weight, &s), &value): ((&f64, &f64), &f64)| {
                (weight * libm::exp(-2.0 * scaled_direction.at(s).1), vec![1.0, s], vec![value])
            };
            let line = least_squares(points.weights.iter().zip(&positions).zip(&values).map(row), 2, 1)?;
            scaled_direction.centre = [line[[0, 0]], line[[0, 1]]];
        }
        // The log of a Gaussian's size has a standard deviation of 1.1.
        (scaled_direction.growth.abs() > 3.0 / points.effective_count().sqrt()).then_some(scaled_direction)
    };
    let others = directions
        .into_iter()
        .map(|(_, direction)| direction)
        .filter(|direction| dot(direction, &along).abs() < 0.5);
    let directions: Vec<ScaledDirection> = others.filter_map(scaled_direction).collect();
    (!directions.is_empty()).then_some(Layer::ConditionalScale(ConditionalScale { along, directions }))
}

/// Directions worth trying: those of the model's own parameters, and the whitened axes.
pub fn trial_directions(points: &WeightedPoints, parameters: &WeightedPoints) -> Vec<Vec<f64>> {
    let size = points.dimension;
    let own = (0..size).map(|axis| {
        let centre = parameters.average(parameters.positions().map(|x| x[axis]));
        unit(&weighted_mean(points, parameters.positions().map(|x| x[axis] - centre)))
    });
    own.chain((1..size).map(|axis| crate::math::linalg::along(size, axis, 1.0))).collect()
}
