//! Differential evolution (Storn and Price 1997).
//!
//! Unless the user fixes them, the scale and the crossover ratio adapt, and steps lean towards one
//! of the best members, as in JADE (Zhang and Sanderson 2009).

use super::method::{MethodContext, usual_population};
use super::{Candidate, Termination};
use crate::math::linalg::dot;
use crate::math::statistics::mean;

/// JADE's c and p, at the values that its paper recommends.
const LEARNING_RATE: f64 = 0.1;
const ELITE_SHARE: f64 = 0.2;
/// The spread of each member's scale and crossover ratio about the means, as in JADE.
const CONTROL_SPREAD: f64 = 0.1;
/// So many steps change every parameter, as nothing else can follow a thin slanted valley.
const FULL_CROSSOVER_SHARE: f64 = 0.2;

#[derive(Clone)]
pub struct DifferentialEvolution {
    pub members: Vec<Candidate>,
    pub scale: f64,
    pub crossover: f64,
}

impl DifferentialEvolution {
    pub async fn new(context: &mut MethodContext<'_>, start: Vec<f64>) -> Self {
        let usual = usual_population(start.len());
        DifferentialEvolution {
            members: context.population(start, usual, 5).await,
            scale: 0.6,
            crossover: 0.7,
        }
    }

    fn offspring(&self, context: &mut MethodContext, parent: usize, scale: f64, crossover: f64) -> Vec<f64> {
        let (count, random, own) = (self.members.len(), &mut context.random, &self.members[parent].x);
        let a = random.below(count);
        let (a, b) = (&self.members[a].x, &self.members[(a + 1 + random.below(count - 1)) % count].x);
        // With a fixed scale it is the classic rand/1, whose base is any member.
        let (base, pull) = match context.settings.scale {
            Some(_) => (&self.members[random.below(count)].x, 1.0),
            None => (&self.members[random.below((ELITE_SHARE * count as f64).ceil() as usize)].x, scale),
        };
        let certain = random.below(own.len());
        let gene = |axis: usize| {
            let [low, high] = context.space.axes[axis].bounds;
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

    pub async fn iterate(&mut self, context: &mut MethodContext<'_>) -> Option<Termination> {
        self.members.sort_by(|a, b| a.cost.total_cmp(&b.cost));
        let (mut controls, mut points) = (Vec::new(), Vec::new());
        for parent in 0..self.members.len() {
            let random = &mut context.random;
            let scale = context.settings.scale.unwrap_or(
                (self.scale + CONTROL_SPREAD * random.normal() / random.normal()).abs().clamp(0.05, 1.0),
            );

            let adapted = if random.uniform() < FULL_CROSSOVER_SHARE {
                1.0
            } else {
                (self.crossover + CONTROL_SPREAD * random.normal()).clamp(0.0, 1.0)
            };
            let crossover = context.settings.crossover.unwrap_or(adapted);
            controls.push((scale, crossover));
            points.push(self.offspring(context, parent, scale, crossover));
        }
        let (mut scales, mut crossovers) = (Vec::new(), Vec::new());
        for ((member, candidate), (scale, crossover)) in
            self.members.iter_mut().zip(context.evaluate_all(points).await).zip(controls)
        {
            if candidate.cost < member.cost {
                scales.push(scale);
                crossovers.push(crossover);
            }
            if candidate.cost <= member.cost {
                *member = candidate;
            }
        }
        if !scales.is_empty() {
            self.scale += LEARNING_RATE * (dot(&scales, &scales) / scales.iter().sum::<f64>() - self.scale);
            self.crossover += LEARNING_RATE * (mean(&crossovers) - self.crossover);
        }
        context.tolerance.judge(&self.members)
    }
}
