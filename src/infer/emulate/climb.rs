//! A trust-region Newton climb (Nocedal and Wright 2006, chapter 4) that takes one round of calls for
//! each iteration. The derivatives at a trial point are asked for with it, before it is known to be better.
//!
//! The curvature is Gauss and Newton's where there are residuals. Otherwise it is measured in full by a
//! thorough climb, and built up by the BFGS update in any other.

use ndarray::Array2;

use super::stencil::{SecondOrder, Stencil};
use super::{Sketch, TrainingPoint};
use crate::infer::optimize::curvature::Curvature;
use crate::infer::optimize::free_axes;
use crate::infer::optimize::levenberg_marquardt::{Direction, damping, solve};
use crate::infer::sample::mode_search::Mode;
use crate::infer::{Score, Space, Target};
use crate::math::arrays::Rows;
use crate::math::linalg::{Ellipsoid, Matrix, difference, dot, eigen, moved, norm, scaled};

/// A finite difference spans this share of a conditional standard deviation: far above a solver's noise, and
/// far below the scale on which a model bends. It stays within these shares of the parameter's size and prior.
const STEP_IN_DEVIATIONS: f64 = 0.02;
const LEAST_STEP: f64 = 1e-9;
const LONGEST_STEP: f64 = 1e-3;
/// Before any curvature is known, it spans this share of the parameter's size.
const FIRST_STEP: f64 = 1e-4;
/// The first radius, as a share of the scaled start. A long first step can swap two terms of a model.
const FIRST_RADIUS: f64 = 0.2;
/// A thorough climb tries these multiples of its radius at once, or as many of them as it can afford.
const TRIAL_RADII: [f64; 4] = [1.0, 3.0, 0.3, 9.0];
/// Moré's (1978) ratios of the actual to the predicted gain.
const GOOD_RATIO: f64 = 0.75;
const POOR_RATIO: f64 = 0.25;
/// The radius after a good step, a poor one and a failed one, as a multiple of that step's length.
const AFTER_GOOD: f64 = 2.5;
const AFTER_POOR: f64 = 0.5;
const AFTER_FAILURE: f64 = 0.25;
/// A step that breaks a constraint is halved so often.
const MOST_HALVINGS: usize = 30;
/// The climb has arrived when Newton's step promises less: about a twentieth of a standard deviation.
const ARRIVED: f64 = 1e-3;

#[derive(Clone, Default)]
pub struct Climb {
    pub x: Vec<f64>,
    pub score: Score,
    pub gradient: Vec<f64>,
    /// Empty until the first round is back.
    pub hessian: Array2<f64>,
    /// The largest that the root of each parameter's curvature has been.
    pub scales: Vec<f64>,
    pub radius: f64,
    /// The cost after each round.
    pub costs: Vec<f64>,
    pub is_thorough: bool,
    /// False while `hessian` is only what the BFGS update has made of it.
    pub is_curvature_measured: bool,
}

impl Climb {
    pub fn new(x: Vec<f64>, is_thorough: bool) -> Climb {
        Climb { x, score: Score::REJECTED, is_thorough, ..Climb::default() }
    }

    pub fn cost(&self) -> f64 {
        self.score.nllf()
    }

    /// For each eigenvector of the scaled curvature among these axes: the root of its curvature, the slope
    /// along it, and the vector itself. Curvature of the wrong sign counts as positive.
    fn directions(&self, axes: &[usize]) -> Vec<Direction> {
        let entry = |a: usize, b: usize| self.hessian[[a, b]] / self.scales[a] / self.scales[b];
        let found = eigen(Matrix::from_fn(axes.len(), axes.len(), |a, b| entry(axes[a], axes[b])));
        let in_all_axes = |(value, vector): (f64, Vec<f64>)| {
            let mut direction = vec![0.0; self.x.len()];
            axes.iter().zip(vector).for_each(|(&axis, part)| direction[axis] = part / self.scales[axis]);
            (value.abs().sqrt(), dot(&direction, &self.gradient), direction)
        };
        found.into_iter().flatten().map(in_all_axes).collect()
    }

    /// The best allowed point within `radius`, by the quadratic model.
    fn trial(&self, space: &Space, radius: f64) -> Option<Vec<f64>> {
        let mut axes = free_axes(space, &self.x, &self.gradient);
        let mut x = loop {
            let directions = Some(self.directions(&axes)).filter(|directions| !directions.is_empty())?;
            let step = solve(&directions, damping(&directions, radius), |slope, _| slope);
            let mut x = moved(&self.x, 1.0, &step);
            space.clamp(&mut x);
            // A step that pushes through a bound on which the climb stands is solved again along that bound.
            let count = axes.len();
            axes.retain(|&axis| x[axis] != self.x[axis] || step[axis] == 0.0);
            if axes.len() == count {
                break x;
            }
        };
        for _ in 0..MOST_HALVINGS {
            if space.log_prior(&x).is_finite() {
                return Some(x).filter(|x| *x != self.x);
            }
            x = moved(&self.x, 0.5, &difference(&x, &self.x));
        }
        None
    }

    fn length(&self, step: &[f64]) -> f64 {
        norm(&step.iter().zip(&self.scales).map(|(step, scale)| step * scale).collect::<Vec<_>>())
    }

    fn curvature_times(&self, step: &[f64]) -> Vec<f64> {
        self.hessian.row_slices().map(|row| dot(row, step)).collect()
    }

    fn predicted_gain(&self, x: &[f64]) -> f64 {
        let step = difference(x, &self.x);
        -dot(&self.gradient, &step) - 0.5 * dot(&step, &self.curvature_times(&step))
    }

    /// Where Newton's whole step leads.
    pub fn destination(&self, space: &Space) -> Vec<f64> {
        let across_prior: Vec<f64> = space.axes.iter().map(|axis| axis.spread()).collect();
        self.trial(space, self.length(&across_prior).max(self.radius)).unwrap_or(self.x.clone())
    }

    pub fn has_arrived(&self, space: &Space) -> bool {
        self.predicted_gain(&self.destination(space)).abs() < ARRIVED
    }

    /// What the next round should evaluate: nothing if there is no way on.
    pub fn plan(&self, target: &dyn Target, most_trials: usize) -> Vec<Stencil> {
        let (space, is_new) = (target.space(), self.hessian.is_empty());
        let second_order = match target.least_squares() {
            None if self.is_thorough => SecondOrder::All,
            None if is_new => SecondOrder::Diagonal,
            _ => SecondOrder::None,
        };
        let mut centres: Vec<Vec<f64>> = Vec::new();
        if is_new || (self.is_thorough && !self.is_curvature_measured) {
            centres.push(self.x.clone());
        } else {
            for multiple in
                &TRIAL_RADII[..if self.is_thorough { most_trials.min(TRIAL_RADII.len()) } else { 1 }]
            {
                centres.extend(self.trial(space, multiple * self.radius).filter(|x| !centres.contains(x)));
            }
        }
        // The side alternates, in case the model fails on one of them.
        let side = if self.costs.len().is_multiple_of(2) { 1.0 } else { -1.0 };
        let stencil = |centre: Vec<f64>| {
            let length = |(axis, x): (usize, &f64)| {
                let spread = space.axes[axis].spread();
                let wanted = match self.hessian.get([axis, axis]) {
                    Some(curvature) => STEP_IN_DEVIATIONS / curvature.abs().sqrt(),
                    None => FIRST_STEP * if *x == 0.0 { spread.min(1.0) } else { x.abs() },
                };
                side * wanted.min(LONGEST_STEP * spread).max(LEAST_STEP * x.abs()).max(1e-150)
            };
            let lengths: Vec<f64> = centre.iter().enumerate().map(length).collect();
            Stencil::new(space, centre, &lengths, second_order)
        };
        centres.into_iter().map(stencil).collect()
    }

    /// Moves to the best of the trial points, if it is better than where the climb stands.
    pub fn absorb(&mut self, target: &dyn Target, sketch: &Sketch, trials: &[(Stencil, &[TrainingPoint])]) {
        let cost = |(_, points): &&(Stencil, &[TrainingPoint])| points[0].score.nllf();
        let best = trials.iter().min_by(|a, b| cost(a).total_cmp(&cost(b)));
        let length = |stencil: &Stencil| self.length(&difference(&stencil.centre, &self.x));
        match best
            .filter(|best| cost(best) < self.cost() || (best.0.centre == self.x && cost(best).is_finite()))
        {
            Some((stencil, points)) => {
                if stencil.centre != self.x {
                    let gain = self.cost() - points[0].score.nllf();
                    self.radius = match gain / self.predicted_gain(&stencil.centre).abs() {
                        GOOD_RATIO.. => self.radius.max(AFTER_GOOD * length(stencil)),
                        POOR_RATIO.. => length(stencil),
                        _ => AFTER_POOR * length(stencil),
                    };
                }
                self.move_to(target, sketch, stencil, points);
            }
            None => {
                let shortest = trials.iter().map(|(stencil, _)| length(stencil)).fold(self.radius, f64::min);
                self.radius = AFTER_FAILURE * shortest;
            }
        }
        self.costs.push(self.cost());
    }

    fn move_to(&mut self, target: &dyn Target, sketch: &Sketch, stencil: &Stencil, points: &[TrainingPoint]) {
        let (space, is_new) = (target.space(), self.hessian.is_empty());
        let costs: Vec<f64> = points.iter().map(|point| point.score.nllf()).collect();
        let step = difference(&stencil.centre, &self.x);
        if target.least_squares().is_some() {
            self.hessian = gauss_newton(sketch, stencil, points) + prior_curvature(space, stencil);
        } else if stencil.second_order != SecondOrder::None {
            self.hessian = stencil.hessian(&costs);
        }
        self.is_curvature_measured =
            target.least_squares().is_some() || stencil.second_order == SecondOrder::All;
        let gradient = stencil.gradient(&costs, &self.hessian);
        self.scales.resize(self.x.len(), 0.0);
        for (axis, scale) in self.scales.iter_mut().enumerate() {
            *scale = scale.max(self.hessian[[axis, axis]].abs().sqrt()).max(1.0 / space.axes[axis].spread());
        }
        if !self.is_curvature_measured && is_new {
            self.hessian = Array2::from_diag(
                &self.scales.iter().map(|scale| scale * scale).collect::<ndarray::Array1<_>>(),
            );
        } else if !self.is_curvature_measured {
            self.update_curvature(&step, &difference(&gradient, &self.gradient));
        }
        (self.x, self.score, self.gradient) = (stencil.centre.clone(), points[0].score, gradient);
        if is_new {
            let size = |(x, axis): (&f64, &crate::infer::Axis)| {
                if self.is_thorough { *x } else { 2.0 * axis.spread() }
            };
            let sizes: Vec<f64> = self.x.iter().zip(&space.axes).map(size).collect();
            self.radius = (FIRST_RADIUS * self.length(&sizes)).max(1.0);
        }
    }

    /// The BFGS update with Powell's damping (Nocedal and Wright 2006, procedure 18.2).
    fn update_curvature(&mut self, step: &[f64], change: &[f64]) {
        let expected = self.curvature_times(step);
        let (old, new) = (dot(step, &expected), dot(step, change));
        let share = if new >= 0.2 * old { 1.0 } else { 0.8 * old / (old - new) };
        let change = moved(&scaled(change, share), 1.0 - share, &expected);
        let new = dot(step, &change);
        if old > 0.0 && new.is_normal() {
            for ((a, b), entry) in self.hessian.indexed_iter_mut() {
                *entry += change[a] * change[b] / new - expected[a] * expected[b] / old;
            }
        }
    }

    /// Laplace's approximation where the climb stands.
    pub fn mode(&self, space: &Space) -> Option<Mode> {
        let (all, free) = ((0..self.x.len()).collect::<Vec<_>>(), free_axes(space, &self.x, &self.gradient));
        let directions = self.directions(&all).into_iter().map(|(root, _, vector)| (root * root, vector));
        let bound_slopes =
            all.iter().map(|axis| if free.contains(axis) { 0.0 } else { self.gradient[*axis].abs() });
        let curvature = Curvature {
            directions: directions.collect(),
            bound_slopes: bound_slopes.collect(),
            ..Curvature::default()
        };
        let factor = (curvature.directions.len() == all.len()).then(|| curvature.shape(space))??;
        Some(Mode { shape: Ellipsoid { centre: self.x.clone(), factor }, score: self.score })
    }
}

fn gauss_newton(sketch: &Sketch, stencil: &Stencil, points: &[TrainingPoint]) -> Array2<f64> {
    let centre = &points[0].outputs;
    let here = sketch.standardised(centre, centre);
    let column = |(point, step): (&TrainingPoint, &f64)| match point.has_failed() {
        true => vec![0.0; here.len()],
        false => scaled(&difference(&sketch.standardised(&point.outputs, centre), &here), 1.0 / step),
    };
    let columns: Vec<Vec<f64>> = points[1..].iter().zip(&stencil.steps).map(column).collect();
    Array2::from_shape_fn([columns.len(); 2], |(a, b)| dot(&columns[a], &columns[b]))
}

/// This costs no calls.
fn prior_curvature(space: &Space, stencil: &Stencil) -> Array2<f64> {
    let full = Stencil::new(space, stencil.centre.clone(), &stencil.steps, SecondOrder::All);
    full.hessian(&full.points().iter().map(|x| -space.log_prior(x)).collect::<Vec<_>>())
}
