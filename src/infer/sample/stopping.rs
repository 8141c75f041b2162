//! What the kept draws say: that there are enough, or that burn-in ended too soon.
//!
//! Both questions are asked at steps that do not depend on the goal, so a run that is extended
//! is the same as one that was long from the outset.

use crate::error::Result;
use crate::infer::{DrawStore, Quantity};
use crate::math::statistics::{Diagnostics, GOOD_RHAT, WORST_RHAT, drift, split_rhat, unwrapped};

/// A check looks at no more draws than this until those are good enough, to bound its memory.
const MOST_SCREENED: usize = 1 << 18;
const DRAWS_WORTH_A_THREAD: usize = 20_000;
/// In standard errors. A sound run with 100 parameters exceeds it in one review of 17,000.
const MOST_DRIFT: f64 = 5.0;
/// Shorter chains cannot be judged.
const LEAST_LENGTH: usize = 16;
/// Well above the R-hat of chains that merely need more steps.
const UNMIXED_RHAT: f64 = 1.05;
/// With fewer draws than this share of the wanted effective sample size, a check could not pass.
const LEAST_DRAWS_FOR_ESS: f64 = 0.8;

#[derive(Debug, Clone, Copy)]
pub enum Goal {
    Steps(u64),
    /// The most calls in all; none goes on until the run is stopped.
    Calls(Option<u64>),
    /// An effective sample size, and the most steps to spend on it if the user has set that.
    Ess {
        ess: f64,
        most_steps: Option<u64>,
    },
}

#[derive(Debug, Clone, Default)]
pub struct ConvergenceCheck {
    pub kept_steps: u64,
    pub ess: Option<f64>,
    pub rhat: Option<f64>,
    /// Whether every quantity was looked at. A check ends at the first that falls short.
    pub is_complete: bool,
    /// That quantity's column, which the next check looks at first.
    pub slowest: usize,
}

fn stride(draws: &dyn DrawStore, chains: usize) -> usize {
    (draws.length() * chains).div_ceil(MOST_SCREENED).clamp(1, draws.length().div_ceil(256).max(1))
}

impl ConvergenceCheck {
    /// Roughly how much of the way to the goal has been gone. R-hat - 1 falls as 1 / steps.
    pub fn share(&self, wanted: f64) -> Option<f64> {
        let by_rhat = (GOOD_RHAT - 1.0) / (self.rhat? - 1.0).max(1e-9);
        Some(self.ess.map_or(1.0, |ess| ess / wanted).min(by_rhat).min(1.0))
    }

    pub fn next(
        &self,
        draws: &dyn DrawStore,
        chains: usize,
        quantities: &[Quantity],
        kept_steps: u64,
        wanted: f64,
    ) -> Result<ConvergenceCheck> {
        let mut check =
            ConvergenceCheck { kept_steps, ess: None, rhat: None, is_complete: false, slowest: self.slowest };
        if ((draws.length() * chains) as f64) < LEAST_DRAWS_FOR_ESS * wanted || draws.length() < LEAST_LENGTH
        {
            return Ok(check);
        }
        let screen = stride(draws, chains);
        for stride in [screen, 1].into_iter().take(screen.min(2)) {
            (check.ess, check.rhat) = (None, None);
            for quantity in (0..quantities.len()).map(|offset| (self.slowest + offset) % quantities.len()) {
                let values = unwrapped(draws.column(1 + quantity, stride)?, quantities[quantity].period);
                check.slowest = quantity;
                let rough = split_rhat(&values);
                if rough > 2.0 * GOOD_RHAT - 1.0 {
                    check.rhat = Some(rough.min(WORST_RHAT));
                    return Ok(check);
                }
                let Some(found) = Diagnostics::of(&values) else { continue };
                check.ess = Some(check.ess.map_or(found.ess(), |least| least.min(found.ess())));
                check.rhat = Some(check.rhat.map_or(found.rhat, |most| most.max(found.rhat)));
                if found.rhat >= GOOD_RHAT || found.ess() * (stride as f64) < wanted {
                    return Ok(check);
                }
            }
        }
        Ok(ConvergenceCheck { is_complete: true, ..check })
    }
}

/// Why burn-in should be taken up again, if the draws of these columns give a reason.
/// `is_overdue` says that chains have had many times the burn-in to mix.
pub fn reason_to_restart(
    draws: &dyn DrawStore,
    chains: usize,
    columns: impl Iterator<Item = usize> + Send,
    is_overdue: bool,
) -> Result<Option<&'static str>> {
    let reason = |column: usize| {
        let values = draws.column(column, stride(draws, chains))?;
        let unmixed =
            || (is_overdue && split_rhat(&values) > UNMIXED_RHAT).then_some("the chains did not mix");
        Ok((drift(&values) > MOST_DRIFT).then_some("the chains were still drifting").or_else(unmixed))
    };
    let threads = draws.length() * chains / DRAWS_WORTH_A_THREAD;
    let reasons =
        crate::math::parallel::map(columns.filter(|_| draws.length() >= LEAST_LENGTH), threads, reason);
    reasons.into_iter().find_map(Result::transpose).transpose()
}
