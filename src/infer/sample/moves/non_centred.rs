//! Steps in a hyperparameter that carry its members along, as they would in the non-centred form of the model.
//!
//! Beside moves in the model's own form, this is the interweaving of Yu and Meng (2011). It takes a chain into and out
//! of the neck of a hierarchical prior, where the width is too small for any step of the members.

use super::{Effort, Move, MoveContext, NextCall, Sequence, accepts};
use crate::infer::{Point, Reply, Task};
use crate::math::random::Random;

/// Each step is a stored draw, so it is worth several tries.
const TRIES: u64 = 8;
/// The share of the tries that go to widths, if centres are free too.
const WIDTH_SHARE: f64 = 0.7;
/// Steps are these multiples of an archived difference, of the parameter or of the logarithm of a width.
const STEPS: [f64; 2] = [0.3, 2.0];

pub struct NonCentred;

impl Move for NonCentred {
    fn name(&self) -> &'static str {
        "non-centred"
    }

    fn sequence<'a>(&self, context: &MoveContext<'a>, random: Random) -> Option<Box<dyn Sequence + 'a>> {
        Some(Box::new(Tries {
            context: *context,
            random,
            here: None,
            log_correction: 0.0,
            calls: 0,
            has_moved: false,
        }))
    }
}

struct Tries<'a> {
    context: MoveContext<'a>,
    random: Random,
    here: Option<Point>,
    /// Of the try that is being evaluated.
    log_correction: f64,
    calls: u64,
    has_moved: bool,
}

impl Tries<'_> {
    fn propose(&mut self, mut x: Vec<f64>) -> Vec<f64> {
        let (space, random) = (self.context.space, &mut self.random);
        let all = &space.hierarchy.hyperparameters;
        let widths = all.iter().filter(|own| own.sets_width).count() as f64;
        let weight = |sets_width: bool| {
            if sets_width { WIDTH_SHARE / widths } else { (1.0 - WIDTH_SHARE) / (all.len() as f64 - widths) }
        };
        let chosen = &all[random.weighted(all.iter().map(|own| weight(own.sets_width)))];
        let ((a, b), factor, axis) =
            (self.context.archive.pair(random), random.log_uniform(STEPS), chosen.axis);
        let (value, log_jacobian) = match chosen.sets_width && space.axes[axis].bounds[0] >= 0.0 {
            true => {
                let step = factor * libm::log(a[axis] / b[axis]);
                (x[axis] * libm::exp(step), step)
            }
            false => (x[axis] + factor * (a[axis] - b[axis]), 0.0),
        };
        self.log_correction = log_jacobian + space.hierarchy.carry(&mut x, chosen, value);
        self.context.periods.wrap(&mut x);
        x
    }
}

impl Sequence for Tries<'_> {
    fn task(&self) -> Task {
        Task::Score
    }

    fn next(&mut self, x: Vec<f64>, reply: Reply) -> NextCall {
        let (powers, tried) = (self.context.powers, Point { x, score: reply.score });
        let here = match self.here.take() {
            Some(here)
                if !accepts(
                    powers.log_density(here.score),
                    powers.log_density(tried.score),
                    self.log_correction,
                    self.random.uniform(),
                ) =>
            {
                here
            }
            before => {
                self.has_moved |= before.is_some();
                tried
            }
        };
        self.calls += 1;
        if self.calls > TRIES {
            return NextCall::Done(
                self.has_moved.then_some(here),
                Effort { further_calls: TRIES, ..Effort::default() },
            );
        }
        let next = self.propose(here.x.clone());
        self.here = Some(here);
        NextCall::At(next)
    }
}
