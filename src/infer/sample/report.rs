//! What the sampler reports: the evidence, and any reasons not to trust the draws.

use super::archive::Archive;
use super::evidence::{Evidence, PriorShare};
use super::moves::{HAMILTONIAN, INDEPENDENT, LOCAL};
use super::population::Population;
use super::sampler::{Phase, Sampler};
use super::sampling::{Sampling, diverges};
use super::{Goal, MoveReport, SamplingReport};
use crate::infer::emulate::Emulation;
use crate::infer::{Axis, CallCounts, Target};
use crate::math::statistics::{mean, split_rhat};
use crate::text::{count, list};

/// With a fixed number of steps, this many effective draws count as converged (Vehtari et al. 2021).
const LEAST_ESS: f64 = 400.0;
/// A chain is stuck if it has made less than this share of the mean chain's moves.
const STUCK_SHARE: f64 = 0.02;
/// Chains with such an R-hat, after so many accepted moves each, are in separate modes.
const SEPARATE_RHAT: f64 = 3.0;
const MOVES_TO_MIX: f64 = 500.0;
/// Draws within so many floating-point numbers of a bound show that some of the posterior lies nearer than any number.
const LAST_NUMBERS: f64 = 1000.0;
/// Near zero the numbers are so dense that this is as near.
const NEAR_ZERO: f64 = 1e-250;
const SHARE_AT_LAST_NUMBERS: f64 = 0.02;
/// With fewer effective terms, the learned density overlaps the posterior too little to give the evidence.
const LEAST_OVERLAP: f64 = 10.0;

const NON_CENTRED_ADVICE: &str = "Where the width of a prior is fitted, as in `normal(mu, tau)`, the non-centred form has no neck: give `z` the prior `normal(0, 1)`, and write `mu + tau*z`";

fn divergences(population: &Population) -> String {
    let record = &population.mix.moves[HAMILTONIAN].since_review;
    format!("{} of {} Hamiltonian trajectories diverged", record.effort.divergences, record.tried)
}

/// For divergences that do no harm.
pub(super) fn divergence_note(population: &Population) -> Option<String> {
    let effort = population.mix.moves[HAMILTONIAN].since_review.effort;
    (effort.divergences > 0 && !diverges(population)).then(|| match effort.divergences_in_neck {
        0 => format!("{}, which is too few to matter", divergences(population)),
        _ => format!("{}, in the neck of a hierarchical prior. The non-centred move samples that neck, but slowly. {NON_CENTRED_ADVICE}", divergences(population)),
    })
}

impl Sampler {
    pub(super) fn report(&self, target: &dyn Target, counts: &CallCounts) -> SamplingReport {
        let ensemble = &self.state.ensemble;
        let report = SamplingReport {
            chains: self.settings.chains,
            thin: self.settings.thin,
            burn_steps: ensemble.step - self.kept_steps(),
            kept_steps: self.kept_steps(),
            wanted_ess: if let Goal::Ess { ess, .. } = self.settings.goal { ess } else { LEAST_ESS },
            burn_trace: self.state.burn_in.trace.clone(),
            search: self.state.start.search.report(
                ensemble.populations.get(ensemble.untempered).map_or(&[], |population| &population.chains),
                counts.best.as_ref().filter(|_| !target.space().is_hierarchical()),
            ),
            emulator: self.state.emulation.as_ref().map(Emulation::report),
            ..SamplingReport::default()
        };
        let ended_early = |cause: &str| SamplingReport { likely_cause: cause.into(), ..report.clone() };
        let sampling = match &self.state.phase {
            Phase::Start if self.is_approximate() => {
                return ended_early("no emulator could be made; --fit=dream needs none");
            }
            Phase::Start => return ended_early("the run ended during the search for modes; raise --limit"),
            Phase::Annealing => {
                return ended_early(
                    "the run ended before the temperature had fallen to 1, so it kept no draws",
                );
            }
            Phase::BurnIn => return ended_early("the run ended during burn-in; raise --limit"),
            Phase::Sampling(sampling) => sampling,
        };
        let moves = ensemble.untempered().mix.moves.iter().enumerate().map(|(kind, tracked)| MoveReport {
            name: match &ensemble.untempered().emulated {
                Some(_) if kind == INDEPENDENT => "emulated independent".into(),
                Some(emulated) if emulated.walks && kind == LOCAL => "emulated walk".into(),
                _ => tracked.proposer.name().into(),
            },
            tried: tracked.since_review.tried,
            accepted: tracked.since_review.accepted,
        });
        let evidence = self.evidence(sampling, target, counts);
        SamplingReport {
            burn_calls: Some(sampling.calls_before),
            moves: moves.filter(|report| report.tried > 0).collect(),
            divergences: ensemble
                .untempered()
                .dynamics
                .as_ref()
                .map(|_| ensemble.untempered().mix.moves[HAMILTONIAN].since_review.effort.divergences),
            pareto_k: sampling.bridge.as_ref().and_then(|bridge| bridge.pareto_k()),
            evidence: evidence.clone().ok(),
            why_no_evidence: evidence.err(),
            ladder: ensemble.ladder.as_ref().map(|ladder| ladder.report(&ensemble.populations)),
            objections: self.objections(sampling, target),
            likely_cause: self.likely_cause(sampling, target),
            ..report
        }
    }

    /// The prior is taken as normalised over the region that constraints and failures leave.
    fn evidence(
        &self,
        sampling: &Sampling,
        target: &dyn Target,
        counts: &CallCounts,
    ) -> Result<Evidence, String> {
        let (state, space) = (&self.state, target.space());
        let too_few = || "there are too few draws".to_owned();
        if let Some(ladder) = &state.ensemble.ladder {
            let constant = target.log_constant()?;
            if !space.is_proper {
                return Err(space.log_normaliser.clone().err().unwrap_or_default());
            }
            let found = ladder.log_mean_likelihood(state.ensemble.untempered);
            let found = found
                .ok_or("two neighbouring temperatures hardly ever swap; raise --nT, or leave --Tmax out")?;
            return Ok(Evidence { value: found.value + constant, ..found });
        }
        let offset = target.evidence_offset()?;
        if self.is_approximate() {
            return Err("an approximate fit does not search for every mode; use --fit=dream".into());
        }
        let bridge = sampling.bridge.as_ref().ok_or(
            "it comes from the learned proposal, and there is none; use --proposals=auto or --fit=pt",
        )?;
        if (state.ensemble.untempered().has_tried_gradient || state.start.search.has_more_modes())
            && bridge.overlap() < LEAST_OVERLAP
        {
            return Err(
                "the learned proposal is too far from the posterior; use --fit=pt, or a larger --ess".into(),
            );
        }
        let mut evidence = bridge.log_integral().ok_or_else(too_few)?;
        let labellings = state
            .start
            .search
            .label_switching
            .count(space, &state.start.search.modes)
            .ok_or("some modes are mirror images of others; rule those out, or use --fit=pt")?;
        evidence.value += offset + libm::log(labellings as f64);
        for (is_cut, share) in [
            (space.has_constraints, state.prior_shares.within_constraints),
            (counts.failures > 0, state.prior_shares.without_failures),
        ] {
            if is_cut {
                let share = share.and_then(PriorShare::log).ok_or("the share of the prior that constraints and failures leave is not known; --fit=pt does not need it")?;
                evidence = Evidence {
                    value: evidence.value - share.value,
                    error: evidence.error.hypot(share.error),
                };
            }
        }
        Ok(evidence)
    }

    fn objections(&self, sampling: &Sampling, target: &dyn Target) -> Vec<String> {
        let (state, mut objections) = (&self.state, Vec::new());
        if !state.burn_in.runaway_axes.is_empty() {
            let names = list(state.burn_in.runaway_axes.iter().map(|&axis| &target.space().axes[axis].name));
            objections.push(format!(
                "{names} ran off towards infinity, so the posterior is improper: along some direction the likelihood is flat and no prior bounds it. Add a range or a prior, or fix a parameter"
            ));
        } else if state.burn_in.is_unsettled {
            objections.push(format!(
                "burn-in had not settled at its budget of {} steps; --burn sets another",
                sampling.began_at
            ));
        }
        if let Some(transient) = &sampling.transient {
            let steps =
                sampling.began_at - state.burn_in.began_at + transient.length as u64 * self.settings.thin;
            let calls = sampling.calls_before - state.ensemble.other_calls.min(sampling.calls_before)
                + transient.length as u64 * self.settings.thin * self.settings.chains as u64;
            objections.push(format!(
                "burn-in was too short: the first kept draws were still on their way in, and distort {}. Give it over {steps} steps (--burn) or {calls} calls (--burn-calls, MCBURNIN)",
                list(&transient.names)
            ));
        }
        if sampling.belies_emulator(1) {
            objections.push("the emulator misses part of the posterior, so a tail or a mode may be under-sampled; ask for more steps, or try --emulate=off".into());
        } else if sampling.misses_tails(&state.ensemble) {
            let k = sampling.bridge.as_ref().and_then(|bridge| bridge.pareto_k()).unwrap_or(f64::NAN);
            objections.push(format!(
                "the learned proposal misses part of the posterior (Pareto k = {k:.2}), so a tail or a mode may be under-sampled; try a longer --burn, or --proposals=classic"
            ));
        }
        let population = state.ensemble.untempered();
        if diverges(population) {
            objections.push(format!("{}. The posterior has a neck that is too narrow for their steps, so the chains may miss it. {NON_CENTRED_ADVICE}", divergences(population)));
        }
        let names: Vec<_> = target
            .space()
            .axes
            .iter()
            .enumerate()
            .filter(|(index, axis)| runs_out_of_digits(&population.archive, *index, axis))
            .map(|(_, axis)| &axis.name)
            .collect();
        if !names.is_empty() {
            objections.push(format!(
                "part of the posterior of {} lies nearer to a bound than any number that a computer holds, and is left out; use a prior with a larger shape, or fit the logarithm",
                list(names)
            ));
        }
        if sampling.accepted.iter().all(|&made| made == 0) && state.ensemble.ladder.is_none() {
            objections.push("no chain has moved at all".into());
        }
        objections
    }

    fn likely_cause(&self, sampling: &Sampling, target: &dyn Target) -> String {
        let (population, made) = (self.state.ensemble.untempered(), &sampling.accepted);
        let typical = mean(&made.iter().map(|&made| made as f64).collect::<Vec<_>>());
        let stuck = made.iter().filter(|&&made| (made as f64) < STUCK_SHARE * typical).count();
        let archive = &population.archive;
        let is_split =
            (0..archive.dimension).any(|axis| split_rhat(&archive.trace(|x, _| x[axis])) > SEPARATE_RHAT);
        let budget = match self.settings.goal {
            Goal::Ess { .. } if self.kept_steps() >= self.step_budget() => format!(
                "the run ended at its budget of {} kept steps (--max-steps sets another); ",
                self.step_budget()
            ),
            _ => String::new(),
        };
        let cause = if !self.state.burn_in.runaway_axes.is_empty() {
            "a flat direction in an improper posterior".into()
        } else if stuck > 0 && typical > 1.0 / STUCK_SHARE {
            format!(
                "{} stuck, in a narrow neck or a lesser mode; try other parameters, or --fit=pt",
                count(stuck, "chain")
            )
        } else if is_split && typical > MOVES_TO_MIX {
            "chains stuck in separate modes; try --fit=pt, or constraints that leave one".into()
        } else if matches!(self.settings.goal, Goal::Calls(_)) {
            "too few calls, or too short a burn-in; raise --limit (MCLIMIT) and --burn-calls (MCBURNIN)"
                .into()
        } else if matches!(self.settings.goal, Goal::Steps(_)) || budget.is_empty() {
            "too few steps; ask for more, or leave --steps and --samples out".into()
        } else if target.space().is_proper {
            "a long curved valley or a funnel; try other parameters, or narrower priors".into()
        } else {
            "a nearly flat direction, or an improper posterior; give every parameter a range or a prior"
                .into()
        };
        format!("{budget}likely cause: {cause}")
    }
}

fn runs_out_of_digits(archive: &Archive, index: usize, axis: &Axis) -> bool {
    axis.singular_bounds().any(|bound| {
        let reach = (LAST_NUMBERS * bound * f64::EPSILON).max(NEAR_ZERO);
        archive.trace(|x, _| f64::from((x[index] - bound).abs() < reach)).mean() > Some(SHARE_AT_LAST_NUMBERS)
    })
}
