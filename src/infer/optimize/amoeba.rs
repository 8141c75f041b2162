//! The simplex of Nelder and Mead (1965), with Gao and Han's (2012) coefficients for many
//! dimensions. A simplex can collapse short of the minimum, so it is rebuilt until that gains nothing.

use serde::{Deserialize, Serialize};

use super::method::Bench;
use super::{Ending, Trial};
use crate::math::linalg::{add_scaled, difference, moved};

#[derive(Clone, Serialize, Deserialize)]
pub struct Amoeba {
    pub members: Vec<Trial>,
    radius: f64,
    /// The cost at which the simplex last collapsed.
    last_collapse: f64,
}

impl Amoeba {
    /// `radius` is the simplex's size, as a share of each range.
    pub async fn new(bench: &mut Bench<'_>, start: Vec<f64>, radius: f64) -> Self {
        let mut points = vec![start.clone()];
        for (axis, width) in bench.widths().into_iter().enumerate() {
            let least = if bench.space.axes[axis].integer { 1.0 } else { 0.0 };
            let mut steps = [1.0, -1.0, 0.1, -0.1, 1e-3, -1e-3].into_iter().map(|share: f64| {
                let mut x = start.clone();
                x[axis] += share * (radius * width).max(least);
                x
            });
            points.push(
                steps
                    .find(|x| bench.space.log_prior(x).is_finite())
                    .unwrap_or_else(|| bench.space.draw(&mut bench.random)),
            );
        }
        Amoeba { members: bench.trials(points).await, radius, last_collapse: f64::INFINITY }
    }

    pub async fn iterate(&mut self, bench: &mut Bench<'_>) -> Option<Ending> {
        self.members.sort_by(|a, b| a.cost.total_cmp(&b.cost));
        let (last, best) = (self.members.len() - 1, self.members[0].clone());
        if let Some(ending) = bench.tolerance.judge(&self.members) {
            if self.last_collapse - best.cost <= bench.tolerance.cost {
                return Some(ending);
            }
            let radius = self.radius * bench.random.between(0.02, 0.2);
            *self = Amoeba {
                last_collapse: best.cost,
                radius: self.radius,
                ..Amoeba::new(bench, best.x, radius).await
            };
            return None;
        }
        let (size, worst) = ((last as f64).max(2.0), &self.members[last]);
        let mut centre = vec![0.0; last];
        self.members[..last].iter().for_each(|member| add_scaled(&mut centre, 1.0 / last as f64, &member.x));
        let away = difference(&centre, &worst.x);
        let mut next = bench.trial(moved(&centre, 1.0, &away)).await;
        if next.cost < best.cost {
            let further = bench.trial(moved(&centre, 1.0 + 2.0 / size, &away)).await;
            next = if further.cost < next.cost { further } else { next };
        } else if next.cost >= self.members[last - 1].cost {
            let side = if next.cost < worst.cost { 1.0 } else { -1.0 };
            let nearer = bench.trial(moved(&centre, side * (0.75 - 0.5 / size), &away)).await;
            if nearer.cost >= next.cost.min(worst.cost) {
                let shrunk = self.members[1..]
                    .iter()
                    .map(|member| moved(&best.x, 1.0 - 1.0 / size, &difference(&member.x, &best.x)));
                self.members = [vec![best.clone()], bench.trials(shrunk.collect()).await].concat();
                return None;
            }
            next = nearer;
        }
        self.members[last] = next;
        None
    }
}
