//! Particle swarm (Kennedy and Eberhart 1995), with the constriction of Clerc and Kennedy (2002).
//! Each particle hears only its neighbours on a ring, which keeps the swarm from closing too soon.

use serde::{Deserialize, Serialize};

use super::method::{Bench, Stall};
use super::{Ending, Trial, lowest};

const CONSTRICTION: f64 = 0.7298;
const ATTRACTION: f64 = 2.05;
const PATIENCE: u64 = 400;

#[derive(Clone, Serialize, Deserialize)]
pub struct Swarm {
    /// The best point that each particle has seen.
    pub members: Vec<Trial>,
    positions: Vec<Vec<f64>>,
    velocities: Vec<Vec<f64>>,
    stall: Stall,
}

impl Swarm {
    pub async fn new(bench: &mut Bench<'_>, start: Vec<f64>) -> Self {
        let usual = 40 + 4 * start.len();
        let members = bench.population(start, usual, 4).await;
        let positions: Vec<Vec<f64>> = members.iter().map(|member| member.x.clone()).collect();
        let velocity = |x: &Vec<f64>| {
            bench.space.draw(&mut bench.random).iter().zip(x).map(|(to, from)| 0.5 * (to - from)).collect()
        };
        Swarm {
            velocities: positions.iter().map(velocity).collect(),
            positions,
            members,
            stall: Stall::default(),
        }
    }

    pub async fn iterate(&mut self, bench: &mut Bench<'_>) -> Option<Ending> {
        let count = self.members.len();
        for (particle, (x, velocity)) in self.positions.iter_mut().zip(&mut self.velocities).enumerate() {
            let heard = [count - 1, 0, 1].map(|offset| &self.members[(particle + offset) % count]);
            let leader = heard.into_iter().min_by(|a, b| a.cost.total_cmp(&b.cost)).unwrap_or(heard[1]);
            // Half of the particles use one pair of weights for all axes, and so can follow a slanted valley.
            let mut weights = [bench.random.uniform(), bench.random.uniform()];
            for (axis, [low, high]) in bench.space.axes.iter().map(|axis| axis.bounds).enumerate() {
                if particle % 2 == 0 {
                    weights = [bench.random.uniform(), bench.random.uniform()];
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
        for (member, trial) in self.members.iter_mut().zip(bench.trials(self.positions.clone()).await) {
            if trial.cost <= member.cost {
                *member = trial;
            }
        }
        bench.tolerance.judge(&self.members).or(self.stall.judge(
            lowest(&self.members).cost,
            bench.tolerance,
            PATIENCE,
        ))
    }
}
