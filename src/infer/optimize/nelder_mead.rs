//! The simplex of Nelder and Mead (1965), with Gao and Han's (2012) coefficients for many
//! dimensions. A simplex can collapse short of the minimum, so it is rebuilt until that gains nothing.

use super::method::MethodContext;
use super::{Candidate, Termination};
use crate::math::linalg::{add_scaled, difference, moved};

/// The size of a rebuilt simplex, as a share of the first. It is random, so that no collapse repeats.
const RESTART_SIZE: [f64; 2] = [0.02, 0.2];

#[derive(Clone)]
pub struct NelderMead {
    pub members: Vec<Candidate>,
    pub radius: f64,
    /// The cost at which the simplex last collapsed.
    pub last_collapse: f64,
}

impl NelderMead {
    /// `radius` is the simplex's size, as a share of each range.
    pub async fn new(context: &mut MethodContext<'_>, start: Vec<f64>, radius: f64) -> Self {
        let mut points = vec![start.clone()];
        for (axis, width) in context.widths().into_iter().enumerate() {
            let least = if context.space.axes[axis].integer { 1.0 } else { 0.0 };
            let mut steps = [1.0, -1.0, 0.1, -0.1, 1e-3, -1e-3].into_iter().map(|share: f64| {
                let mut x = start.clone();
                x[axis] += share * (radius * width).max(least);
                x
            });
            points.push(
                steps
                    .find(|x| context.space.log_prior(x).is_finite())
                    .unwrap_or_else(|| context.space.draw(&mut context.random)),
            );
        }
        NelderMead { members: context.evaluate_all(points).await, radius, last_collapse: f64::INFINITY }
    }

    pub async fn iterate(&mut self, context: &mut MethodContext<'_>) -> Option<Termination> {
        self.members.sort_by(|a, b| a.cost.total_cmp(&b.cost));
        let (last, best) = (self.members.len() - 1, self.members[0].clone());
        if let Some(termination) = context.tolerance.judge(&self.members) {
            if self.last_collapse - best.cost <= context.tolerance.cost {
                return Some(termination);
            }
            let radius = self.radius * context.random.between(RESTART_SIZE[0], RESTART_SIZE[1]);
            *self = NelderMead {
                last_collapse: best.cost,
                radius: self.radius,
                ..NelderMead::new(context, best.x, radius).await
            };
            return None;
        }
        let (size, worst) = ((last as f64).max(2.0), &self.members[last]);
        let mut centre = vec![0.0; last];
        self.members[..last].iter().for_each(|member| add_scaled(&mut centre, 1.0 / last as f64, &member.x));
        let away = difference(&centre, &worst.x);
        let mut next = context.evaluate(moved(&centre, 1.0, &away)).await;
        if next.cost < best.cost {
            let further = context.evaluate(moved(&centre, 1.0 + 2.0 / size, &away)).await;
            next = if further.cost < next.cost { further } else { next };
        } else if next.cost >= self.members[last - 1].cost {
            let side = if next.cost < worst.cost { 1.0 } else { -1.0 };
            let nearer = context.evaluate(moved(&centre, side * (0.75 - 0.5 / size), &away)).await;
            if nearer.cost >= next.cost.min(worst.cost) {
                let shrunk = self.members[1..]
                    .iter()
                    .map(|member| moved(&best.x, 1.0 - 1.0 / size, &difference(&member.x, &best.x)));
                self.members = [vec![best.clone()], context.evaluate_all(shrunk).await].concat();
                return None;
            }
            next = nearer;
        }
        self.members[last] = next;
        None
    }
}
