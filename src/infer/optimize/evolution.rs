//! Differential evolution (Storn and Price 1997).
//!
//! Unless the user fixes them, the scale and the crossover ratio adapt, and steps lean towards one
//! of the best members, as in JADE (Zhang and Sanderson 2009).

use serde::{Deserialize, Serialize};

use super::method::Bench;
use super::{Ending, Trial};
use crate::math::linalg::dot;
use crate::math::statistics::mean;

const LEARNING_RATE: f64 = 0.1;
const ELITE_SHARE: f64 = 0.2;

#[derive(Clone, Serialize, Deserialize)]
pub struct Evolution {
    pub members: Vec<Trial>,
    scale: f64,
    crossover: f64,
}

impl Evolution {
    pub async fn new(bench: &mut Bench<'_>, start: Vec<f64>) -> Self {
        let usual = (10 * start.len()).max(50);
        Evolution { members: bench.population(start, usual, 5).await, scale: 0.6, crossover: 0.7 }
    }

    fn offspring(&self, bench: &mut Bench, parent: usize, scale: f64, crossover: f64) -> Vec<f64> {
        let (count, random, own) = (self.members.len(), &mut bench.random, &self.members[parent].x);
        let a = random.below(count);
        let (a, b) = (&self.members[a].x, &self.members[(a + 1 + random.below(count - 1)) % count].x);
        // With a fixed scale it is the classic rand/1, whose base is any member.
        let (base, pull) = match bench.settings.scale {
            Some(_) => (&self.members[random.below(count)].x, 1.0),
            None => (&self.members[random.below((ELITE_SHARE * count as f64).ceil() as usize)].x, scale),
        };
        let certain = random.below(own.len());
        let gene = |axis: usize| {
            let [low, high] = bench.space.axes[axis].bounds;
            let mutant = own[axis] + pull * (base[axis] - own[axis]) + scale * (a[axis] - b[axis]);
            let inside = if (low..=high).contains(&mutant) {
                mutant
            } else {
                own[axis].midpoint(mutant.clamp(low, high))
            };
            if axis == certain || random.uniform() < crossover { inside } else { own[axis] }
        };
        (0..own.len()).map(gene).collect()
    }

    pub async fn iterate(&mut self, bench: &mut Bench<'_>) -> Option<Ending> {
        self.members.sort_by(|a, b| a.cost.total_cmp(&b.cost));
        let (mut controls, mut points) = (Vec::new(), Vec::new());
        for parent in 0..self.members.len() {
            let random = &mut bench.random;
            let scale = bench
                .settings
                .scale
                .unwrap_or((self.scale + 0.1 * random.normal() / random.normal()).abs().clamp(0.05, 1.0));
            // Some always change every parameter, as nothing else can follow a thin slanted valley.
            let adapted = if random.uniform() < 0.2 {
                1.0
            } else {
                (self.crossover + 0.1 * random.normal()).clamp(0.0, 1.0)
            };
            let crossover = bench.settings.crossover.unwrap_or(adapted);
            controls.push((scale, crossover));
            points.push(self.offspring(bench, parent, scale, crossover));
        }
        let (mut scales, mut crossovers) = (Vec::new(), Vec::new());
        for ((member, trial), (scale, crossover)) in
            self.members.iter_mut().zip(bench.trials(points).await).zip(controls)
        {
            if trial.cost < member.cost {
                scales.push(scale);
                crossovers.push(crossover);
            }
            if trial.cost <= member.cost {
                *member = trial;
            }
        }
        if !scales.is_empty() {
            self.scale += LEARNING_RATE * (dot(&scales, &scales) / scales.iter().sum::<f64>() - self.scale);
            self.crossover += LEARNING_RATE * (mean(&crossovers) - self.crossover);
        }
        bench.tolerance.judge(&self.members)
    }
}
