//! Several Metropolis-Hastings steps as one move. Each move is a draw to store, so short steps are not made singly.

use super::{Effort, MoveContext, NextCall, Proposal, Sequence, accepts};
use crate::infer::{Point, Reply, Task};
use crate::math::random::Random;

/// Proposes from a point. What it adds to a periodic parameter must not depend on where that stands.
pub type Proposer = fn(&MoveContext, &[f64], &mut Random) -> Proposal;

pub struct Tries<'a> {
    context: MoveContext<'a>,
    random: Random,
    propose: Proposer,
    count: u64,
    left: u64,
    here: Option<Point>,
    /// Of the try that is being evaluated.
    log_correction: f64,
    has_moved: bool,
}

impl<'a> Tries<'a> {
    pub fn boxed(
        context: &MoveContext<'a>,
        random: Random,
        count: u64,
        propose: Proposer,
    ) -> Box<dyn Sequence + 'a> {
        Box::new(Tries {
            context: *context,
            random,
            propose,
            count,
            left: count,
            here: None,
            log_correction: 0.0,
            has_moved: false,
        })
    }
}

impl Sequence for Tries<'_> {
    fn task(&self) -> Task {
        Task::Score
    }

    fn next(&mut self, x: Vec<f64>, reply: Reply) -> NextCall {
        let (log_density, tried) =
            (|point: &Point| self.context.powers.log_density(point.score), Point { x, score: reply.score });
        let here = match self.here.take() {
            Some(here)
                if !accepts(
                    log_density(&here),
                    log_density(&tried),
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
        if self.left == 0 {
            return NextCall::Done(
                self.has_moved.then_some(here),
                Effort { further_calls: self.count, ..Effort::default() },
            );
        }
        let Proposal { mut x, log_correction, .. } = (self.propose)(&self.context, &here.x, &mut self.random);
        self.context.periods.wrap(&mut x);
        (self.here, self.log_correction, self.left) = (Some(here), log_correction, self.left - 1);
        NextCall::At(x)
    }
}
