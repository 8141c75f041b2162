//! A run from start to end: search, place the chains, cool, burn in, keep draws.

mod annealing;
mod burning;
mod keeping;
mod starting;
mod verdict;

use serde::{Deserialize, Serialize};

use self::annealing::Annealing;
use super::evidence::{Bridge, Share};
use super::ladder::{Ladder, STEPS_PER_SWAP};
use super::modes::Search;
use super::population::Population;
use super::stopping::Check;
use super::transient::{self, Transient};
use super::tuning::CYCLE;
use super::{Burn, ChainReport, Goal, Init, Settings};
use crate::error::Result;
use crate::infer::{
    CallCounts, DrawStore, Findings, Fitter, Halt, Outcome, Posterior, Progress, decode, encode,
};
use crate::model::Problem;

const MOST_RELAPSES: u32 = 4;
/// The steps that are kept, as evidence of what went wrong, when burn-in has failed.
const TOKEN_STEPS: u64 = 512;
/// Under a limit, kept for measuring the share of the prior on which the model fails.
const CALLS_FOR_FAILING_SHARE: u64 = 1024;

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
enum Phase {
    #[default]
    Starting,
    Cooling,
    BurningIn,
    Keeping,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
struct State {
    phase: Phase,
    search: Search,
    /// From cold to hot. DREAM has one.
    rungs: Vec<Population>,
    /// The rung at T = 1.
    posterior: usize,
    ladder: Option<Ladder>,
    /// Steps made by each chain, burn-in included.
    step: u64,
    epoch_end: u64,
    /// The step of the next review, in burn-in and after it.
    next_review: u64,
    burn_at_least: u64,
    burn_steps: u64,
    burn_calls: u64,
    burn_trace: Vec<(u64, [f64; 3])>,
    /// Whether burn-in gave up without having settled.
    is_unsettled: bool,
    runaway_axes: Vec<usize>,
    relapses: u32,
    check: Check,
    bridge: Option<Bridge>,
    /// For each chain, the moves that it has made since draws were kept.
    moves_made: Vec<u64>,
    within_constraints: Option<Share>,
    without_failures: Option<Share>,
    /// Where the chains start, if not at the model's start.
    centre: Option<Vec<f64>>,
    #[serde(rename = "course")]
    chain_report: ChainReport,
    /// Calls that were not the chains' own.
    other_calls: u64,
    annealing: Annealing,
    /// The step at which cooling ended and burn-in began.
    cooled_at: u64,
    /// What a look at this many kept steps found.
    transient: Option<Transient>,
    transient_sought_at: u64,
    /// All calls so far, and those that are kept for what follows the chains' last step.
    committed_calls: u64,
    /// The limit on calls that was too low for the search and the first chains.
    starved_by: Option<u64>,
}

pub struct Sampler {
    settings: Settings,
    dimension: u64,
    /// Whether the evidence is wanted and the prior can be drawn from, and if so whether it is cut.
    has_cut_prior: Option<bool>,
    state: State,
}

impl Sampler {
    pub fn new(settings: Settings, problem: &Problem, saved: Option<&[u8]>) -> Result<Sampler> {
        let (space, state) = (&problem.space, saved.map(decode).transpose()?.unwrap_or_default());
        let weighs = problem.evidence_offset().is_ok()
            && space.can_draw_exactly
            && settings.learns
            && settings.tempering.is_none();
        Ok(Sampler {
            settings,
            dimension: space.dimension() as u64,
            has_cut_prior: weighs.then_some(space.has_constraints),
            state,
        })
    }

    /// Has the chains start around a point that an optimiser has found.
    pub fn start_around(&mut self, centre: &[f64], counts: &CallCounts) {
        (self.state.centre, self.state.other_calls) = (Some(centre.to_vec()), counts.calls);
    }

    /// A proposal outside the bounds costs no call. It counts a little, so that every run ends.
    fn count_iterations(&mut self, counts: &CallCounts) {
        let proposals = self.state.step * self.settings.chains as u64;
        self.state.chain_report.iterations = (counts.calls - self.state.other_calls).max(proposals / 100);
        let share = |parts: u64| self.settings.most_calls.unwrap_or(0) / parts;
        let reserve = match self.lacks_shares(counts) {
            _ if self.only_anneals() => share(4).min(4 * (self.dimension + 3).pow(2)),
            [_, true] => share(10).min(CALLS_FOR_FAILING_SHARE),
            _ => 0,
        };
        // What has been measured once would be measured again after more steps.
        let is_measured = self.only_anneals() && !self.lacks_optimum();
        self.state.committed_calls =
            if is_measured { self.state.committed_calls.max(counts.calls) } else { counts.calls + reserve };
    }

    pub fn most_calls(&self) -> Option<u64> {
        self.settings.most_calls
    }

    /// The state is left as it was if the calls run out, so that a higher limit takes up the search again.
    fn start_within_limit(&mut self, posterior: &mut Posterior) -> Outcome {
        let before = self.settings.most_calls.map(|_| self.state.clone());
        match (self.start(posterior), before) {
            (Err(Halt::OutOfCalls), Some(before)) => {
                self.state = State { starved_by: self.settings.most_calls, ..before }
            }
            (outcome, _) => outcome?,
        }
        Ok(())
    }

    fn is_starved(&self) -> bool {
        let limits = self.settings.most_calls.zip(self.state.starved_by);
        self.state.phase == Phase::Starting && limits.is_some_and(|(limit, too_low)| limit <= too_low)
    }

    /// The steps that are sure not to pass a limit on calls.
    fn steps_left(&self) -> u64 {
        let Goal::Calls(Some(limit)) = self.settings.goal else { return u64::MAX };
        let in_all =
            self.settings.most_calls.map_or(u64::MAX, |most| most.saturating_sub(self.state.committed_calls));
        limit.saturating_sub(self.state.chain_report.iterations).min(in_all) / self.settings.chains as u64
    }

    fn kept_steps(&self) -> u64 {
        if self.state.phase == Phase::Keeping { self.state.step - self.state.burn_steps } else { 0 }
    }

    fn step_budget(&self) -> u64 {
        match self.settings.goal {
            Goal::Steps(steps) | Goal::Ess { most_steps: Some(steps), .. } => steps,
            Goal::Calls(_) => u64::MAX,
            Goal::Ess { .. } if self.state.is_unsettled => TOKEN_STEPS * self.settings.thin,
            Goal::Ess { ess, .. } => {
                let ambition = (ess / (100.0 * self.settings.chains as f64)).max(1.0);
                (((30_000 + 2000 * self.dimension).max(1000 * self.settings.thin)) as f64 * ambition) as u64
            }
        }
    }

    fn posterior(&self) -> &Population {
        &self.state.rungs[self.state.posterior]
    }

    fn has_enough_draws(&self) -> bool {
        let (check, kept) = (&self.state.check, self.kept_steps());
        let is_good = |wanted| {
            check.is_complete
                && check.kept_steps == kept
                && check.ess.is_none_or(|ess| ess >= wanted)
                && !self.misses_tails()
        };
        let is_met =
            kept >= self.step_budget() || matches!(self.settings.goal, Goal::Ess { ess, .. } if is_good(ess));
        match self.state.phase {
            Phase::Starting => false,
            Phase::Cooling => self.has_cooled_enough(),
            Phase::BurningIn => self.steps_left() == 0,
            Phase::Keeping => self.steps_left() == 0 || is_met,
        }
    }

    /// Short epochs adapt quickly and stop promptly; long ones leave workers idle less often.
    fn plan_epoch(&self) -> u64 {
        let State { step, phase, next_review, .. } = self.state;
        let is_brisk = self.posterior().tuning.independent_places >= CYCLE / 2 && self.kept_steps() < 1024;
        if phase == Phase::Keeping {
            return step + if is_brisk { CYCLE } else { 4 * CYCLE };
        }
        let end = next_review.min(step + if step < 8 * CYCLE { CYCLE } else { 2 * CYCLE });
        let end = self
            .burn_steps_left()
            .map(|left| step + left)
            .filter(|&last| last < end + CYCLE / 2)
            .unwrap_or(end);
        (step + 1..end).find(|&step| self.is_outlier_check(step)).unwrap_or(end)
    }

    fn run_epoch(&mut self, posterior: &mut Posterior, draws: &mut dyn DrawStore) -> Outcome {
        if self.state.step == self.state.epoch_end {
            self.state.epoch_end = self.plan_epoch();
        }
        let is_burning = self.state.phase == Phase::BurningIn;
        let last = if is_burning {
            self.state.epoch_end
        } else {
            self.state.burn_steps.saturating_add(self.step_budget())
        };
        let last = last.min(self.state.step.saturating_add(self.steps_left()));
        let end = self.state.epoch_end.min(last);
        while self.state.step < end {
            let from = self.state.step;
            let to = if self.state.ladder.is_some() {
                end.min((from + 1).next_multiple_of(STEPS_PER_SWAP))
            } else {
                end
            };
            let paths =
                self.advance(posterior, from..to, last, (!is_burning).then(|| self.kept_steps()), draws)?;
            let state = &mut self.state;
            state.rungs.iter_mut().zip(&paths).for_each(|(rung, paths)| rung.absorb(paths, from, is_burning));
            state.step = to;
            if let Some(ladder) = state.ladder.as_mut().filter(|_| to.is_multiple_of(STEPS_PER_SWAP)) {
                ladder.swap(&mut state.rungs, self.settings.seed, to);
            }
        }
        self.count_iterations(posterior.counts);
        match (end == self.state.epoch_end, is_burning) {
            (true, true) => self.end_burning_epoch(posterior),
            (true, false) => Ok(self.end_kept_epoch(posterior.problem, draws)?),
            (false, _) => Ok(()),
        }
    }

    /// A burn-in of a given length has not been judged, so the draws are once they are complete.
    fn may_hide_transient(&self) -> bool {
        self.settings.burn != Burn::Auto && self.state.transient_sought_at != self.kept_steps()
    }

    /// Whether the evidence still lacks the share of the prior that constraints, or failures, cut off.
    fn lacks_shares(&self, counts: &CallCounts) -> [bool; 2] {
        let (state, has_seen_prior) =
            (&self.state, matches!(self.settings.init, Init::Auto | Init::Lhs | Init::Random));
        let has_cut_prior =
            self.has_cut_prior.filter(|_| state.phase == Phase::Keeping && state.bridge.is_some());
        [
            has_cut_prior == Some(true) && state.within_constraints.is_none(),
            has_cut_prior.is_some()
                && (counts.failures > 0 || !has_seen_prior)
                && state.without_failures.is_none(),
        ]
    }
}

impl Fitter for Sampler {
    fn step(&mut self, posterior: &mut Posterior, draws: &mut dyn DrawStore) -> Outcome {
        posterior.most_calls = self.settings.most_calls;
        self.count_iterations(posterior.counts);
        let (seed, calls, is_over) = (self.settings.seed, posterior.counts.calls, self.has_enough_draws());
        match (self.state.phase, is_over, self.lacks_shares(posterior.counts)) {
            (Phase::Starting, ..) => self.start_within_limit(posterior)?,
            (Phase::Cooling, false, _) => self.cool(posterior, draws)?,
            (Phase::Cooling, true, _) => self.measure_optimum(posterior)?,
            (_, false, _) => self.run_epoch(posterior, draws)?,
            (_, true, _) if self.may_hide_transient() => {
                self.state.transient = transient::find(draws, posterior.space())?;
                self.state.transient_sought_at = self.kept_steps();
            }
            (_, true, [true, _]) => {
                self.state.within_constraints = Some(Share::within_constraints(posterior, seed))
            }
            (_, true, [_, true]) => {
                self.state.without_failures = Some(Share::without_failures(posterior, seed)?)
            }
            (_, true, _) => {}
        }
        // A run that is extended must count as one that was long from the outset.
        self.state.other_calls += if is_over { posterior.counts.calls - calls } else { 0 };
        self.count_iterations(posterior.counts);
        Ok(())
    }

    fn is_finished(&self, counts: &CallCounts) -> bool {
        let is_complete = self.has_enough_draws()
            && self.lacks_shares(counts) == [false; 2]
            && !self.lacks_optimum()
            && !self.may_hide_transient();
        is_complete || self.is_starved()
    }

    fn progress(&self) -> Progress {
        let (state, kept) = (&self.state, self.kept_steps());
        let (phase, step, share) = match (state.phase, self.settings.goal) {
            (Phase::Starting, _) => ("search", 0, None),
            (Phase::Cooling, _) => ("annealing", state.step, None),
            (Phase::BurningIn, _) => {
                let share = |left: u64| state.step as f64 / (state.step + left) as f64;
                ("burn-in", state.step, self.burn_steps_left().map(share))
            }
            (Phase::Keeping, Goal::Steps(steps)) => ("sampling", kept, Some(kept as f64 / steps as f64)),
            (Phase::Keeping, Goal::Calls(limit)) => {
                ("sampling", kept, limit.map(|limit| state.chain_report.iterations as f64 / limit as f64))
            }
            (Phase::Keeping, Goal::Ess { ess, .. }) => ("sampling", kept, state.check.share(ess)),
        };
        let check = Some(&state.check).filter(|_| kept > 0);
        Progress {
            phase: phase.into(),
            step,
            share,
            ess: check.and_then(|check| check.ess),
            rhat: check.and_then(|check| check.rhat),
        }
    }

    fn findings(&self, problem: &Problem, counts: &CallCounts) -> Findings {
        let chain_report = Some(self.state.chain_report.clone());
        if self.only_anneals() {
            return Findings { chain_report, ..self.optimum() };
        }
        let warnings = self.state.search.mirrors.warning(&problem.space).into_iter().collect();
        Findings {
            sampling: Some(self.sampling(problem, counts)),
            chain_report,
            warnings,
            ..Findings::default()
        }
    }

    fn save(&self) -> Vec<u8> {
        encode(&self.state)
    }
}
