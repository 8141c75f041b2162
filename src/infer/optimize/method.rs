//! The list of optimisers, and what each is given to work with.

use super::bfgs::Bfgs;
use super::differential_evolution::DifferentialEvolution;
use super::levenberg_marquardt::LevenbergMarquardt;
use super::nelder_mead::NelderMead;
use super::objective::Objective;
use super::particle_swarm::ParticleSwarm;
use super::powell::Powell;
use super::random_lines::RandomLines;
use super::snobfit::Snobfit;
use super::{Candidate, OptimiserSettings, Termination, Tolerance};
use crate::infer::Space;
use crate::infer::concurrent::Probe;
use crate::math::arrays::Rows;
use crate::math::random::Random;

/// What one iteration works with.
pub struct MethodContext<'a> {
    pub probe: &'a Probe<'a>,
    pub space: &'a Space,
    pub objective: &'a Objective,
    pub settings: &'a OptimiserSettings,
    pub tolerance: Tolerance,
    pub random: Random,
}

impl MethodContext<'_> {
    /// Evaluates the points in parallel, each moved inside the bounds first.
    pub async fn evaluate_all(&self, points: impl IntoIterator<Item: Into<Vec<f64>>>) -> Vec<Candidate> {
        let mut points: Vec<Vec<f64>> = points.into_iter().map(Into::into).collect();
        points.iter_mut().for_each(|x| self.space.clamp(x));
        let costs = self.objective.costs(self.probe, points.clone()).await;
        points.into_iter().zip(costs).map(|(x, cost)| Candidate { x, cost }).collect()
    }

    pub async fn evaluate(&self, x: Vec<f64>) -> Candidate {
        self.evaluate_all(vec![x]).await.swap_remove(0)
    }

    /// The start, and other points from across the prior. `usual` is their count unless `--pop` says.
    pub async fn population(&mut self, start: Vec<f64>, usual: usize, least: usize) -> Vec<Candidate> {
        let count = self.settings.population.unwrap_or(usual).max(least);
        let others = self.space.latin_hypercube(count - 1, &mut self.random);
        self.evaluate_all([&start[..]].into_iter().chain(others.row_slices())).await
    }

    /// About the width of each parameter's range.
    pub fn widths(&self) -> Vec<f64> {
        self.space.axes.iter().map(|axis| 3.0 * axis.spread()).collect()
    }
}

/// An optimiser, as `--fit` names it.
#[derive(Debug, Clone, Copy, PartialEq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum MethodName {
    De,
    Amoeba,
    Lm,
    Newton,
    Ps,
    Rl,
    Snobfit,
    Powell,
}

/// An optimiser with its state.
#[derive(Clone)]
pub enum Method {
    DifferentialEvolution(DifferentialEvolution),
    NelderMead(NelderMead),
    LevenbergMarquardt(LevenbergMarquardt),
    Bfgs(Bfgs),
    ParticleSwarm(ParticleSwarm),
    RandomLines(RandomLines),
    Snobfit(Snobfit),
    Powell(Powell),
}

impl Method {
    pub async fn begin(context: &mut MethodContext<'_>, start: Vec<f64>) -> Method {
        match context.settings.method {
            MethodName::De => Method::DifferentialEvolution(DifferentialEvolution::new(context, start).await),
            MethodName::Amoeba => {
                Method::NelderMead(NelderMead::new(context, start, context.settings.radius).await)
            }
            MethodName::Lm => Method::LevenbergMarquardt(LevenbergMarquardt::new(start)),
            MethodName::Newton => Method::Bfgs(Bfgs::new(context.space, start, f64::INFINITY, None)),
            MethodName::Ps => Method::ParticleSwarm(ParticleSwarm::new(context, start).await),
            MethodName::Rl => Method::RandomLines(RandomLines::new(context, start).await),
            MethodName::Snobfit => Method::Snobfit(Snobfit::new(context, start).await),
            MethodName::Powell => Method::Powell(Powell::new(context, start).await),
        }
    }

    pub async fn iterate(&mut self, context: &mut MethodContext<'_>) -> Option<Termination> {
        match self {
            Method::DifferentialEvolution(method) => method.iterate(context).await,
            Method::NelderMead(method) => method.iterate(context).await,
            Method::LevenbergMarquardt(method) => {
                method.iterate(context.probe, context.objective, context.tolerance).await
            }
            Method::Bfgs(method) => method.iterate(context.probe, context.objective, context.tolerance).await,
            Method::ParticleSwarm(method) => method.iterate(context).await,
            Method::RandomLines(method) => method.iterate(context).await,
            Method::Snobfit(method) => method.iterate(context).await,
            Method::Powell(method) => method.iterate(context).await,
        }
    }

    pub fn best(&self) -> Candidate {
        match self {
            Method::DifferentialEvolution(DifferentialEvolution { members, .. })
            | Method::NelderMead(NelderMead { members, .. })
            | Method::ParticleSwarm(ParticleSwarm { members, .. })
            | Method::RandomLines(RandomLines { members, .. })
            | Method::Snobfit(Snobfit { members, .. }) => super::lowest(members).clone(),
            Method::LevenbergMarquardt(LevenbergMarquardt { x, cost, .. })
            | Method::Bfgs(Bfgs { x, cost, .. }) => Candidate { x: x.clone(), cost: *cost },
            Method::Powell(method) => method.here.clone(),
        }
    }
}

/// Ten members for each parameter (Storn and Price 1997), and enough in all to keep their variety.
pub fn usual_population(dimension: usize) -> usize {
    (10 * dimension).max(50)
}

/// The most iterations, and the tolerances, where the user gives none. The tolerances are about as
/// fine as rounding allows each method, and the iterations are enough for NIST's problems.
pub fn defaults(method: MethodName, dimension: u64) -> (u64, Tolerance) {
    let (steps, cost, step) = match method {
        MethodName::Lm => (2000 + 100 * dimension, 1e-18, 1e-13),
        MethodName::Newton => (3000 + 100 * dimension, 1e-12, 1e-12),
        MethodName::Amoeba => (5000 * dimension, 1e-10, 1e-10),
        MethodName::Powell => (1000, 1e-11, 1e-11),
        MethodName::Snobfit => (400, 1e-8, 1e-9),
        _ => (4000 + 200 * dimension, 1e-8, 1e-10),
    };
    (steps, Tolerance { cost, step })
}

/// Counts iterations without progress, for methods whose population never quite draws together.
#[derive(Clone, Default)]
pub struct Stall {
    pub cost: Option<f64>,
    pub iterations: u64,
}

impl Stall {
    pub fn judge(&mut self, best: f64, tolerance: Tolerance, patience: u64) -> Option<Termination> {
        if self.cost.is_none_or(|cost| best < cost - tolerance.cost) {
            *self = Stall { cost: Some(best), iterations: 0 };
        }
        self.iterations += 1;
        (self.iterations > patience).then_some(Termination::CostConverged)
    }
}
