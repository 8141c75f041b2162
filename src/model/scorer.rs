//! Adds one part's share of the likelihood to a reply.

use std::panic::{AssertUnwindSafe, catch_unwind};

use super::call::{Reply, Task};
use super::likelihood::{Cost, Part};
use crate::expr::Machine;

pub struct Scorer {
    pub part: Part,
    cost: Option<Machine>,
    rows: Option<Machine>,
    jacobian: Option<Machine>,
    /// Where this part's residuals and theory go in a reply, and how many residuals there are in all.
    residuals_at: usize,
    theory_at: usize,
    all_residuals: usize,
}

impl Scorer {
    pub fn new(part: &Part, residuals_at: usize, theory_at: usize, all_residuals: usize) -> Scorer {
        Scorer {
            part: part.clone(),
            cost: match &part.cost {
                Cost::Known(program) | Cost::UnknownNoise(program) => Some(Machine::new(program)),
                _ => None,
            },
            rows: part.rows.as_ref().map(Machine::new),
            jacobian: part.jacobian.as_ref().map(|jacobian| Machine::new(&jacobian.program)),
            residuals_at,
            theory_at,
            all_residuals,
        }
    }

    /// `given` is what the outside source or the solver returned, if there is one.
    pub fn score(&mut self, task: Task, x: &[f64], given: Result<&[f64], String>, reply: &mut Reply) {
        match given.and_then(|given| self.add(task, x, given, reply)) {
            Ok(()) if reply.score.log_prior.is_finite() => {}
            Ok(()) => *reply = Reply::rejected(None),
            Err(cause) => *reply = Reply::rejected(Some(format!("experiment {}: {cause}", self.part.name))),
        }
    }

    fn add(&mut self, task: Task, x: &[f64], given: &[f64], reply: &mut Reply) -> Result<(), String> {
        let count = self.part.residual_count;
        let sums = self.cost.as_mut().map_or(&[][..], |cost| cost.run(x, given));
        let log_likelihood = match &self.part.cost {
            Cost::Known(_) => -(0.5 * sums[0] + sums[1]),
            Cost::UnknownNoise(_) => -0.5 * count as f64 * libm::log(sums[0] + f64::MIN_POSITIVE),
            Cost::Nothing => 0.0,
            Cost::Bumps if given[1] == f64::NEG_INFINITY => {
                reply.score.log_prior = given[1];
                return Ok(());
            }
            Cost::Bumps if !given[1].is_finite() => return Err("the prior is not finite".into()),
            Cost::Bumps => {
                reply.score.log_prior += given[1];
                given[0]
            }
            Cost::Native(function) => {
                catch_unwind(AssertUnwindSafe(|| function(x))).map_err(|_| "the function panicked")?
            }
        };
        if log_likelihood.is_nan() || log_likelihood == f64::INFINITY {
            return Err(self.explain(log_likelihood, x, given));
        }
        reply.score.log_likelihood += log_likelihood;
        if task == Task::Score || count == 0 {
            return Ok(());
        }
        let rows = self.rows.as_mut().map_or_else(|| &given[2..], |rows| rows.run(x, given));
        if rows.len() != count + self.part.theory_count {
            return Err("the number of residuals has changed".into());
        }
        reply.values[self.residuals_at..][..count].copy_from_slice(&rows[..count]);
        if task == Task::Curves {
            reply.values[self.theory_at..][..self.part.theory_count].copy_from_slice(&rows[count..]);
        }
        if let (Task::Jacobian, Some(machine), Some(jacobian)) =
            (task, &mut self.jacobian, &self.part.jacobian)
        {
            for (axis, slopes) in jacobian.axes.iter().zip(machine.run(x, given).chunks(count)) {
                reply.values[(1 + axis) * self.all_residuals + self.residuals_at..][..count]
                    .copy_from_slice(slopes);
            }
        }
        Ok(())
    }

    /// Finds the row that spoilt the sum.
    fn explain(&mut self, log_likelihood: f64, x: &[f64], given: &[f64]) -> String {
        let mut culprit = || {
            let (file, lines) = self.part.origin.as_ref()?;
            let (residuals, theory) = self.rows.as_mut()?.run(x, given).split_at(self.part.residual_count);
            let row = residuals.iter().position(|residual| !residual.is_finite())?;
            Some(format!(
                ": the theory is {} and the residual {} for {file}, line {}",
                theory[row], residuals[row], lines[row]
            ))
        };
        format!("the log-likelihood is {log_likelihood}{}", culprit().unwrap_or_default())
    }
}
