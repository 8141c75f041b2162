//! Powell's (1964) conjugate directions, with line searches by parabolas and golden sections.

use super::method::MethodContext;
use super::{Candidate, Termination};
use crate::math::linalg::{along, difference, moved, scaled};

const GOLDEN: f64 = 0.381_966;
/// Golden sections alone would shrink the bracket by eight decades in these.
const MOST_LINE_STEPS: usize = 40;
/// As a share of a parameter's range: short, so that a line search brackets the nearest minimum.
const FIRST_STEP: f64 = 0.02;

#[derive(Clone)]
pub struct Powell {
    pub here: Candidate,
    /// Each about as long as the last step along it.
    pub directions: Vec<Vec<f64>>,
    /// Whether the directions have been reset since the cost last fell.
    pub is_fresh: bool,
}

fn axes(context: &MethodContext, x: &[f64]) -> Vec<Vec<f64>> {
    let length = |axis: usize, width: f64| match context.space.axes[axis].integer {
        true => 1.0,
        false => {
            FIRST_STEP * if x[axis] == 0.0 { width } else { width.min(4.0 * x[axis].abs()).max(1e-6 * width) }
        }
    };
    context
        .widths()
        .into_iter()
        .enumerate()
        .map(|(axis, width)| along(x.len(), axis, length(axis, width)))
        .collect()
}

/// The lowest point on the line, and how many times `direction` it is away.
async fn minimise(context: &MethodContext<'_>, from: &Candidate, direction: &[f64]) -> (f64, Candidate) {
    let at = async |length: f64| (length, context.evaluate(moved(&from.x, length, direction)).await);
    let sides = context.evaluate_all([-1.0, 1.0].map(|length| moved(&from.x, length, direction))).await;
    let (mut low, mut middle, mut high) =
        ((-1.0_f64, sides[0].clone()), (0.0_f64, from.clone()), (1.0_f64, sides[1].clone()));
    if low.1.cost < high.1.cost {
        std::mem::swap(&mut low, &mut high);
    }
    while high.1.cost < middle.1.cost && high.0.abs() < 1e12 {
        let further = at(high.0 + 2.0 * (high.0 - middle.0)).await;
        (low, middle, high) = (middle, high, further);
    }
    for round in 0..MOST_LINE_STEPS {
        let (a, b) = (low.0 - middle.0, high.0 - middle.0);
        let (rise_a, rise_b) = (low.1.cost - middle.1.cost, high.1.cost - middle.1.cost);
        let bend = (rise_a / a - rise_b / b) / (a - b);
        let vertex = 0.5 * (a - rise_a / a / bend);
        let gain = from.cost - middle.1.cost;
        // Near enough, when the parabola promises little beside what the search has gained.
        let is_done = round > 0 && bend * vertex * vertex <= 1e-4 * gain + 0.01 * context.tolerance.cost;
        if is_done || bend == 0.0 || (a - b).abs() < 1e-9 * middle.0.abs().max(1e-3) {
            break;
        }
        let is_usable = round % 4 != 3 && vertex > a.min(b) && vertex < a.max(b) && vertex != 0.0;
        let next =
            at(middle.0 + if is_usable { vertex } else { GOLDEN * if a.abs() > b.abs() { a } else { b } })
                .await;
        let is_towards_high = (next.0 - middle.0) * b > 0.0;
        match (next.1.cost < middle.1.cost, is_towards_high) {
            (true, true) => low = std::mem::replace(&mut middle, next),
            (true, false) => high = std::mem::replace(&mut middle, next),
            (false, true) => high = next,
            (false, false) => low = next,
        }
    }
    middle
}

impl Powell {
    pub async fn new(context: &MethodContext<'_>, start: Vec<f64>) -> Self {
        Powell { directions: axes(context, &start), here: context.evaluate(start).await, is_fresh: true }
    }

    pub async fn iterate(&mut self, context: &mut MethodContext<'_>) -> Option<Termination> {
        let first = self.here.clone();
        let (mut steepest, mut largest_fall) = (0, 0.0);
        for (index, direction) in self.directions.iter_mut().enumerate() {
            let (length, lowest) = minimise(context, &self.here, direction).await;
            if self.here.cost - lowest.cost > largest_fall {
                (steepest, largest_fall) = (index, self.here.cost - lowest.cost);
            }
            (*direction, self.here) = (scaled(direction, length.abs().clamp(0.3, 1e3)), lowest);
        }
        let is_flat = first.cost - self.here.cost <= context.tolerance.cost;
        if is_flat || context.tolerance.is_small_step(&first.x, &self.here.x) {
            // The directions may have folded into a plane, so fresh ones must agree before it ends.
            let termination = self.is_fresh.then_some(if is_flat {
                Termination::CostConverged
            } else {
                Termination::StepConverged
            });
            (self.directions, self.is_fresh) = (axes(context, &self.here.x), true);
            return termination;
        }
        self.is_fresh = false;
        // The whole sweep takes the place of the direction that it owes most to, which keeps them apart.
        let sweep = difference(&self.here.x, &first.x);
        self.here = minimise(context, &self.here, &sweep).await.1;
        self.directions.remove(steepest);
        self.directions.push(sweep);
        None
    }
}
