//! Random lines (Sahin 2013): each member tries the vertex of a parabola through itself, another
//! member, and a third point on the line that joins them.

use super::method::{MethodContext, Stall, usual_population};
use super::{Candidate, Termination, lowest};
use crate::math::linalg::{difference, moved};

/// The iterations without progress after which it ends.
const PATIENCE: u64 = 300;

#[derive(Clone)]
pub struct RandomLines {
    pub members: Vec<Candidate>,
    pub stall: Stall,
}

impl RandomLines {
    pub async fn new(context: &mut MethodContext<'_>, start: Vec<f64>) -> Self {
        let usual = usual_population(start.len());
        RandomLines { members: context.population(start, usual, 3).await, stall: Stall::default() }
    }

    pub async fn iterate(&mut self, context: &mut MethodContext<'_>) -> Option<Termination> {
        let (count, members) = (self.members.len(), self.members.clone());
        let line = |own: usize| {
            let partner = &members[(own + 1 + context.random.below(count - 1)) % count];
            // Away from both members, where the parabola would be ill defined.
            let share =
                context.random.between(0.05, 0.95) * if context.random.uniform() < 0.5 { -1.0 } else { 1.0 };
            (partner.cost, difference(&partner.x, &members[own].x), share)
        };
        let lines: Vec<(f64, Vec<f64>, f64)> = (0..count).map(line).collect();
        let thirds = context
            .evaluate_all(members.iter().zip(&lines).map(|(own, (_, way, share))| moved(&own.x, *share, way)))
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
            let (crossover, certain) =
                ([0.1, 0.9, 1.0][context.random.below(3)], context.random.below(x.len()));
            for axis in (0..x.len()).filter(|&axis| axis != certain) {
                if context.random.uniform() > crossover {
                    x[axis] = own.x[axis];
                }
            }
            vertices.push(x);
        }
        for (member, candidate) in self.members.iter_mut().zip(context.evaluate_all(vertices).await) {
            if candidate.cost <= member.cost {
                *member = candidate;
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
        context.tolerance.judge(&self.members).or(self.stall.judge(
            lowest(&self.members).cost,
            context.tolerance,
            PATIENCE,
        ))
    }
}
