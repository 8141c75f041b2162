//! What the sampler reports: its evidence, and its reasons for doubt.

use super::{Phase, Sampler};
use crate::infer::CallCounts;
use crate::infer::sample::evidence::{Evidence, Share};
use crate::infer::sample::moves::Move;
use crate::infer::sample::{Goal, MoveReport, SamplingReport};
use crate::math::statistics::{mean, plain_rhat};
use crate::model::Problem;
use crate::text::{count, list};

/// With a fixed number of steps, this many effective draws count as converged (Vehtari et al. 2021).
const LEAST_ESS: f64 = 400.0;

impl Sampler {
    pub(super) fn sampling(&self, problem: &Problem, counts: &CallCounts) -> SamplingReport {
        let (state, is_keeping) = (&self.state, self.state.phase == Phase::Keeping);
        let mut sampling = SamplingReport {
            chains: self.settings.chains,
            thin: self.settings.thin,
            burn_steps: state.step - self.kept_steps(),
            kept_steps: self.kept_steps(),
            burn_calls: is_keeping.then_some(state.burn_calls),
            wanted_ess: if let Goal::Ess { ess, .. } = self.settings.goal { ess } else { LEAST_ESS },
            burn_trace: state.burn_trace.clone(),
            likely_cause: match state.phase {
                Phase::Cooling => {
                    "the run ended before the temperature had fallen to 1, so it kept no draws".into()
                }
                Phase::Starting => "the run ended during the search for modes; raise --limit".into(),
                _ => "the run ended during burn-in; raise --limit".into(),
            },
            ..SamplingReport::default()
        };
        if is_keeping {
            let records =
                Move::NAMES.iter().zip(&self.posterior().records.0).filter(|(_, record)| record.tried > 0);
            let report = |(name, record): (&&str, &crate::infer::sample::tuning::Record)| MoveReport {
                name: name.to_string(),
                tried: record.tried,
                accepted: record.accepted,
            };
            let evidence = self.evidence(problem, counts);
            sampling = SamplingReport {
                moves: records.map(report).collect(),
                pareto_k: state.bridge.as_ref().and_then(|bridge| bridge.pareto_k()),
                evidence: evidence.clone().ok(),
                why_no_evidence: evidence.err(),
                ladder: state.ladder.as_ref().map(|ladder| ladder.report(&state.rungs)),
                objections: self.objections(problem),
                likely_cause: self.likely_cause(problem),
                ..sampling
            };
        }
        sampling
    }

    /// The prior is taken as normalised over the region that constraints and failures leave.
    fn evidence(&self, problem: &Problem, counts: &CallCounts) -> Result<Evidence, String> {
        let (state, space) = (&self.state, &problem.space);
        let too_few = || "there are too few draws".to_owned();
        if let Some(ladder) = &state.ladder {
            let constant = problem.log_constant.clone()?;
            if !space.is_proper {
                return Err(space.log_normaliser.clone().err().unwrap_or_default());
            }
            let found = ladder.log_mean_likelihood(state.posterior);
            let found = found
                .ok_or("two neighbouring temperatures hardly ever swap; raise --nT, or leave --Tmax out")?;
            return Ok(Evidence { value: found.value + constant, ..found });
        }
        let offset = problem.evidence_offset()?;
        let bridge = state.bridge.as_ref().ok_or(
            "it comes from the learned proposal, and there is none; use --proposals=auto or --fit=pt",
        )?;
        let mut evidence = bridge.log_integral().ok_or_else(too_few)?;
        let labellings = state
            .search
            .mirrors
            .count(space, &state.search.modes)
            .ok_or("some modes are mirror images of others; rule those out, or use --fit=pt")?;
        evidence.value += offset + libm::log(labellings as f64);
        for (is_cut, share) in
            [(space.has_constraints, state.within_constraints), (counts.failures > 0, state.without_failures)]
        {
            if is_cut {
                let share = share.and_then(Share::log).ok_or("the share of the prior that constraints and failures leave is not known; --fit=pt does not need it")?;
                evidence = Evidence {
                    value: evidence.value - share.value,
                    error: evidence.error.hypot(share.error),
                };
            }
        }
        Ok(evidence)
    }

    fn objections(&self, problem: &Problem) -> Vec<String> {
        let (state, mut objections) = (&self.state, Vec::new());
        if !state.runaway_axes.is_empty() {
            let names = list(state.runaway_axes.iter().map(|&axis| &problem.space.axes[axis].name));
            objections.push(format!(
                "{names} ran off towards infinity, so the posterior is improper: along some direction the likelihood is flat and no prior bounds it. Add a range or a prior, or fix a parameter"
            ));
        } else if state.is_unsettled {
            objections.push(format!(
                "burn-in had not settled at its budget of {} steps; --burn sets another",
                state.burn_steps
            ));
        }
        if let Some(transient) = &state.transient {
            let steps = state.burn_steps - state.cooled_at + transient.length as u64 * self.settings.thin;
            let calls = state.burn_calls - state.other_calls.min(state.burn_calls)
                + transient.length as u64 * self.settings.thin * self.settings.chains as u64;
            objections.push(format!(
                "burn-in was too short: the first kept draws were still on their way in, and distort {}. Give it over {steps} steps (--burn) or {calls} calls (--burn-calls, MCBURNIN)",
                list(&transient.names)
            ));
        }
        if self.misses_tails() {
            let k = state.bridge.as_ref().and_then(|bridge| bridge.pareto_k()).unwrap_or(f64::NAN);
            objections.push(format!(
                "the learned proposal misses part of the posterior (Pareto k = {k:.2}), so a tail or a mode may be under-sampled; try a longer --burn, or --proposals=classic"
            ));
        }
        if state.moves_made.iter().all(|&made| made == 0) && state.ladder.is_none() {
            objections.push("no chain has moved at all".into());
        }
        objections
    }

    fn likely_cause(&self, problem: &Problem) -> String {
        let (population, made) = (self.posterior(), &self.state.moves_made);
        let typical = mean(&made.iter().map(|&made| made as f64).collect::<Vec<_>>());
        let stuck = made.iter().filter(|&&made| (made as f64) < 0.02 * typical).count();
        let archive = &population.archive;
        let is_split = (0..archive.dimension).any(|axis| plain_rhat(&archive.trace(|x, _| x[axis])) > 3.0);
        let budget = match self.settings.goal {
            Goal::Ess { .. } if self.kept_steps() >= self.step_budget() => format!(
                "the run ended at its budget of {} kept steps (--max-steps sets another); ",
                self.step_budget()
            ),
            _ => String::new(),
        };
        let cause = if !self.state.runaway_axes.is_empty() {
            "a flat direction in an improper posterior".into()
        } else if stuck > 0 && typical > 50.0 {
            format!(
                "{} stuck, in a narrow neck or a lesser mode; try other parameters, or --fit=pt",
                count(stuck, "chain")
            )
        } else if is_split && typical > 500.0 {
            "chains stuck in separate modes; try --fit=pt, or constraints that leave one".into()
        } else if matches!(self.settings.goal, Goal::Calls(_)) {
            "too few calls, or too short a burn-in; raise --limit (MCLIMIT) and --burn-calls (MCBURNIN)"
                .into()
        } else if matches!(self.settings.goal, Goal::Steps(_)) || budget.is_empty() {
            "too few steps; ask for more, or leave --steps and --samples out".into()
        } else if problem.space.is_proper {
            "a long curved valley or a funnel; try other parameters, or narrower priors".into()
        } else {
            "a nearly flat direction, or an improper posterior; give every parameter a range or a prior"
                .into()
        };
        format!("{budget}likely cause: {cause}")
    }
}
