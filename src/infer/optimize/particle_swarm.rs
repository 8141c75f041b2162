//! Particle swarm (Kennedy and Eberhart 1995), with the constriction of Clerc and Kennedy (2002).
//! Each particle hears only its neighbours on a ring, which keeps the swarm from closing too soon.

use ndarray::Array2;

use super::method::{MethodContext, Stall};
use super::{Candidate, Termination, lowest};
use crate::math::arrays::{Rows, stack_rows};

/// Clerc and Kennedy's values.
const CONSTRICTION: f64 = 0.7298;
const ATTRACTION: f64 = 2.05;
/// The iterations without progress after which it ends.
const PATIENCE: u64 = 400;

#[derive(Clone)]
pub struct ParticleSwarm {
    /// The best point that each particle has seen.
    pub members: Vec<Candidate>,
    pub positions: Array2<f64>,
    pub velocities: Array2<f64>,
    pub stall: Stall,
}

impl ParticleSwarm {
    pub async fn new(context: &mut MethodContext<'_>, start: Vec<f64>) -> Self {
        let usual = 40 + 4 * start.len();
        let members = context.population(start, usual, 4).await;
        let positions = stack_rows(context.space.dimension(), members.iter().map(|member| &member.x));
        let velocity = |x: &[f64]| -> Vec<f64> {
            context
                .space
                .draw(&mut context.random)
                .iter()
                .zip(x)
                .map(|(to, from)| 0.5 * (to - from))
                .collect()
        };
        ParticleSwarm {
            velocities: stack_rows(positions.ncols(), positions.row_slices().map(velocity)),
            positions,
            members,
            stall: Stall::default(),
        }
    }

    pub async fn iterate(&mut self, context: &mut MethodContext<'_>) -> Option<Termination> {
        let count = self.members.len();
        for (particle, (x, velocity)) in
            self.positions.row_slices_mut().zip(self.velocities.row_slices_mut()).enumerate()
        {
            let heard = [count - 1, 0, 1].map(|offset| &self.members[(particle + offset) % count]);
            let leader = heard.into_iter().min_by(|a, b| a.cost.total_cmp(&b.cost)).unwrap_or(heard[1]);
            // Half of the particles use one pair of weights for all axes, and so can follow a slanted valley.
            let mut weights = [context.random.uniform(), context.random.uniform()];
            for (axis, [low, high]) in context.space.axes.iter().map(|axis| axis.bounds).enumerate() {
                if particle % 2 == 0 {
                    weights = [context.random.uniform(), context.random.uniform()];
                }
                let pull =
                    weights[0] * (heard[1].x[axis] - x[axis]) + weights[1] * (leader.x[axis] - x[axis]);
                velocity[axis] = CONSTRICTION * (velocity[axis] + ATTRACTION * pull);
                x[axis] += velocity[axis];
                if !(low..=high).contains(&x[axis]) {
                    (x[axis], velocity[axis]) = (x[axis].clamp(low, high), -0.5 * velocity[axis]);
                }
            }
        }
        for (member, candidate) in
            self.members.iter_mut().zip(context.evaluate_all(self.positions.row_slices()).await)
        {
            if candidate.cost <= member.cost {
                *member = candidate;
            }
        }
        context.tolerance.judge(&self.members).or(self.stall.judge(
            lowest(&self.members).cost,
            context.tolerance,
            PATIENCE,
        ))
    }
}
