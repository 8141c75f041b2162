//! The optimisers behind one face, and what each is given to work with.

use serde::{Deserialize, Serialize};

use super::amoeba::Amoeba;
use super::bfgs::Bfgs;
use super::evolution::Evolution;
use super::levenberg::Levenberg;
use super::lines::Lines;
use super::powell::Powell;
use super::snobfit::Snobfit;
use super::squares::Objective;
use super::swarm::Swarm;
use super::{Ending, Settings, Tolerance, Trial};
use crate::infer::Space;
use crate::infer::tasks::Probe;
use crate::math::random::Random;

/// What one iteration works with.
pub struct Bench<'a> {
    pub probe: &'a Probe<'a>,
    pub space: &'a Space,
    pub objective: &'a Objective,
    pub settings: &'a Settings,
    pub tolerance: Tolerance,
    pub random: Random,
}

impl Bench<'_> {
    /// Evaluates the points in parallel, each moved inside the bounds first.
    pub async fn trials(&self, mut points: Vec<Vec<f64>>) -> Vec<Trial> {
        points.iter_mut().for_each(|x| self.space.clamp(x));
        let costs = self.objective.costs(self.probe, points.clone()).await;
        points.into_iter().zip(costs).map(|(x, cost)| Trial { x, cost }).collect()
    }

    pub async fn trial(&self, x: Vec<f64>) -> Trial {
        self.trials(vec![x]).await.swap_remove(0)
    }

    /// The start, and other points from across the prior. `usual` is their count unless `--pop` says.
    pub async fn population(&mut self, start: Vec<f64>, usual: usize, least: usize) -> Vec<Trial> {
        let count = self.settings.population.unwrap_or(usual).max(least);
        let others = self.space.latin_hypercube(count - 1, &mut self.random);
        self.trials([start].into_iter().chain(others).collect()).await
    }

    /// About the width of each parameter's range.
    pub fn widths(&self) -> Vec<f64> {
        self.space.axes.iter().map(|axis| 3.0 * axis.spread()).collect()
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub enum Method {
    Evolution(Evolution),
    Amoeba(Amoeba),
    Levenberg(Levenberg),
    Newton(Bfgs),
    Swarm(Swarm),
    Lines(Lines),
    Snobfit(Snobfit),
    Powell(Powell),
}

impl Method {
    pub async fn begin(bench: &mut Bench<'_>, start: Vec<f64>) -> Method {
        match bench.settings.method.as_str() {
            "de" => Method::Evolution(Evolution::new(bench, start).await),
            "amoeba" => Method::Amoeba(Amoeba::new(bench, start, bench.settings.radius).await),
            "lm" => Method::Levenberg(Levenberg::new(start)),
            "newton" => Method::Newton(Bfgs::new(bench.space, start, f64::INFINITY, None)),
            "ps" => Method::Swarm(Swarm::new(bench, start).await),
            "rl" => Method::Lines(Lines::new(bench, start).await),
            "snobfit" => Method::Snobfit(Snobfit::new(bench, start).await),
            _ => Method::Powell(Powell::new(bench, start).await),
        }
    }

    pub async fn iterate(&mut self, bench: &mut Bench<'_>) -> Option<Ending> {
        match self {
            Method::Evolution(method) => method.iterate(bench).await,
            Method::Amoeba(method) => method.iterate(bench).await,
            Method::Levenberg(method) => method.iterate(bench.probe, bench.objective, bench.tolerance).await,
            Method::Newton(method) => method.iterate(bench.probe, bench.objective, bench.tolerance).await,
            Method::Swarm(method) => method.iterate(bench).await,
            Method::Lines(method) => method.iterate(bench).await,
            Method::Snobfit(method) => method.iterate(bench).await,
            Method::Powell(method) => method.iterate(bench).await,
        }
    }

    pub fn best(&self) -> Trial {
        match self {
            Method::Evolution(Evolution { members, .. })
            | Method::Amoeba(Amoeba { members, .. })
            | Method::Swarm(Swarm { members, .. })
            | Method::Lines(Lines { members, .. })
            | Method::Snobfit(Snobfit { members, .. }) => super::lowest(members).clone(),
            Method::Levenberg(Levenberg { x, cost, .. }) | Method::Newton(Bfgs { x, cost, .. }) => {
                Trial { x: x.clone(), cost: *cost }
            }
            Method::Powell(method) => method.here.clone(),
        }
    }
}

/// The most iterations, and the tolerances, where the user gives none.
pub fn defaults(method: &str, dimension: u64) -> (u64, Tolerance) {
    let (steps, cost, step) = match method {
        "lm" => (2000 + 100 * dimension, 1e-18, 1e-13),
        "newton" => (3000 + 100 * dimension, 1e-12, 1e-12),
        "amoeba" => (5000 * dimension, 1e-10, 1e-10),
        "powell" => (1000, 1e-11, 1e-11),
        "snobfit" => (400, 1e-8, 1e-9),
        _ => (4000 + 200 * dimension, 1e-8, 1e-10),
    };
    (steps, Tolerance { cost, step })
}

/// Counts iterations without progress, for methods whose population never quite draws together.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Stall {
    cost: Option<f64>,
    iterations: u64,
}

impl Stall {
    pub fn judge(&mut self, best: f64, tolerance: Tolerance, patience: u64) -> Option<Ending> {
        if self.cost.is_none_or(|cost| best < cost - tolerance.cost) {
            *self = Stall { cost: Some(best), iterations: 0 };
        }
        self.iterations += 1;
        (self.iterations > patience).then_some(Ending::Flat)
    }
}
