//! Random lines (Sahin 2013): each member tries the vertex of a parabola through itself, another
//! member, and a third point on the line that joins them.

use serde::{Deserialize, Serialize};

use super::method::{Bench, Stall};
use super::{Ending, Trial, lowest};
use crate::math::linalg::{difference, moved};

const PATIENCE: u64 = 300;

#[derive(Clone, Serialize, Deserialize)]
pub struct Lines {
    pub members: Vec<Trial>,
    stall: Stall,
}

impl Lines {
    pub async fn new(bench: &mut Bench<'_>, start: Vec<f64>) -> Self {
        let usual = (10 * start.len()).max(50);
        Lines { members: bench.population(start, usual, 3).await, stall: Stall::default() }
    }

    pub async fn iterate(&mut self, bench: &mut Bench<'_>) -> Option<Ending> {
        let (count, members) = (self.members.len(), self.members.clone());
        let line = |own: usize| {
            let partner = &members[(own + 1 + bench.random.below(count - 1)) % count];
            // Away from both members, where the parabola would be ill defined.
            let share =
                bench.random.between(0.05, 0.95) * if bench.random.uniform() < 0.5 { -1.0 } else { 1.0 };
            (partner.cost, difference(&partner.x, &members[own].x), share)
        };
        let lines: Vec<(f64, Vec<f64>, f64)> = (0..count).map(line).collect();
        let thirds = bench
            .trials(
                members.iter().zip(&lines).map(|(own, (_, way, share))| moved(&own.x, *share, way)).collect(),
            )
            .await;

        let mut vertices = Vec::new();
        for ((own, (partner, way, share)), third) in members.iter().zip(&lines).zip(&thirds) {
            let bend = ((third.cost - own.cost) / share - (partner - own.cost)) / (share - 1.0);
            let vertex = 0.5 - 0.5 * (partner - own.cost) / bend;
            // A parabola that opens downward has no minimum, so the step goes on downhill.
            let downhill = if *partner < own.cost { 1.0 + share.abs() } else { -share.abs() };
            let mut x = moved(
                &own.x,
                if bend > 0.0 && vertex.is_finite() { vertex.clamp(-3.0, 4.0) } else { downhill },
                way,
            );
            let (crossover, certain) = ([0.1, 0.9, 1.0][bench.random.below(3)], bench.random.below(x.len()));
            for axis in (0..x.len()).filter(|&axis| axis != certain) {
                if bench.random.uniform() > crossover {
                    x[axis] = own.x[axis];
                }
            }
            vertices.push(x);
        }
        for (member, trial) in self.members.iter_mut().zip(bench.trials(vertices).await) {
            if trial.cost <= member.cost {
                *member = trial;
            }
        }
        // A third point may be the best yet. It takes only the worst member's place, to keep variety.
        let (third, worst) = (
            lowest(&thirds),
            (0..count).max_by(|&a, &b| self.members[a].cost.total_cmp(&self.members[b].cost))?,
        );
        if third.cost < lowest(&self.members).cost {
            self.members[worst] = third.clone();
        }
        bench.tolerance.judge(&self.members).or(self.stall.judge(
            lowest(&self.members).cost,
            bench.tolerance,
            PATIENCE,
        ))
    }
}
