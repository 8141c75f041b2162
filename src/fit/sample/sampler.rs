//! A run from start to end: search, place the chains, burn in, keep draws.

mod verdict;

use serde::{Deserialize, Serialize};

use super::Settings;
use super::burn_in::{is_settled, relearn, replace_outliers, runaway_axes};
use super::epoch::{Path, advance};
use super::evidence::{Bridge, Share};
use super::ladder::{Ladder, STEPS_PER_SWAP};
use super::learned::Learned;
use super::modes::{Mode, Search};
use super::placement::{Init, Placement};
use super::population::Population;
use super::stopping::{Check, Goal, relapse};
use super::tuning::{CAUTIOUS_PLACES, CYCLE};
use crate::analysis::quantile;
use crate::error::Result;
use crate::fit::tasks::alone;
use crate::fit::{DrawLog, Findings, Fitter, Oracle, Outcome, Progress, Tally, decode, encode};
use crate::model::Problem;
use crate::random::{Purpose, Random};

const SHORTEST_BURN_IN: u64 = 48;
/// The first step of the kept draws at which they are checked and reviewed.
const FIRST_CHECK: u64 = 64;
const MOST_RELAPSES: u32 = 4;
/// By the number of relapses, the acceptance that independent moves need to get most of the steps.
const TRUSTED_ACCEPTANCE: [f64; MOST_RELAPSES as usize + 1] = [0.22, 0.35, 0.45, 0.55, 1.0];
/// The steps that are kept, as evidence of what went wrong, when burn-in has failed.
const TOKEN_STEPS: u64 = 512;

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
enum Phase {
    #[default]
    Starting,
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

    fn kept_steps(&self) -> u64 {
        if self.state.phase == Phase::Keeping { self.state.step - self.state.burn_steps } else { 0 }
    }

    /// Classic moves need about 50 steps of burn-in and 500 kept steps for each parameter.
    fn burn_budget(&self) -> u64 {
        (4000 + 200 * self.dimension).max(2 * self.state.burn_at_least)
    }

    fn step_budget(&self) -> u64 {
        match self.settings.goal {
            Goal::Steps(steps) | Goal::Ess { most_steps: Some(steps), .. } => steps,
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

    /// Independent moves can pass R-hat while they all miss the same tail.
    fn misses_tails(&self) -> bool {
        let leans_on_them =
            self.state.ladder.is_none() && self.posterior().tuning.independent_places > CAUTIOUS_PLACES;
        leans_on_them && self.state.bridge.as_ref().is_some_and(Bridge::has_heavy_tail)
    }

    fn has_enough_draws(&self) -> bool {
        let (check, kept) = (&self.state.check, self.kept_steps());
        let is_good = |wanted| {
            check.is_complete
                && check.kept_steps == kept
                && check.ess.is_none_or(|ess| ess >= wanted)
                && !self.misses_tails()
        };
        self.state.phase == Phase::Keeping
            && (kept >= self.step_budget()
                || matches!(self.settings.goal, Goal::Ess { ess, .. } if is_good(ess)))
    }

    fn start(&mut self, oracle: &mut Oracle) -> Outcome {
        let Settings { seed, init, chains, tempering, .. } = self.settings;
        match init {
            Init::Auto if !self.state.search.step(oracle, seed, tempering.is_some())? => return Ok(()),
            Init::Cov => {
                self.state.search.modes =
                    vec![alone(oracle, async |probe| Mode::at(probe, &probe.space.start(), None).await)?]
            }
            _ => {}
        }
        let mut betas = vec![1.0];
        let mut prior_rung = None;
        if let Some(tempering) = tempering {
            prior_rung = oracle
                .space()
                .is_proper
                .then(|| self.populate(oracle, 0.0, tempering.rungs - 1))
                .transpose()?;
            let best = oracle.tally.best.as_ref().map_or(0.0, |best| best.score.log_likelihood);
            let gap = |rung: &Population| {
                let gaps = rung
                    .chains
                    .iter()
                    .map(|point| best - point.score.log_likelihood)
                    .filter(|gap| gap.is_finite());
                quantile(&gaps.collect::<Vec<_>>(), 0.5).max(0.0)
            };
            (betas, self.state.posterior) = tempering.first_betas(prior_rung.as_ref().map(gap));
            self.state.ladder = Some(Ladder::new(betas.len(), chains));
        }
        let finite = betas.into_iter().enumerate().filter(|&(_, beta)| beta > 0.0);
        self.state.rungs =
            finite.map(|(rung, beta)| self.populate(oracle, beta, rung)).collect::<Outcome<_>>()?;
        self.state.rungs.extend(prior_rung);
        if init == Init::Cov {
            // The start is no mode, and must not stand in for one.
            self.state.search.modes.clear();
        }
        (self.state.phase, self.state.next_review) = (Phase::BurningIn, CYCLE);
        if self.settings.burn == Some(0) {
            self.begin_keeping(oracle.tally);
        }
        Ok(())
    }

    fn populate(&self, oracle: &mut Oracle, beta: f64, rung: usize) -> Outcome<Population> {
        let Settings { seed, init, chains, learns, tempering, .. } = self.settings;
        let (space, modes) = (oracle.space(), &self.state.search.modes[..]);
        // Hot rungs are there to find what the start does not know of.
        let init = if beta == 0.0 || (beta < 1.0 && (init != Init::Auto || beta < 0.01)) {
            Init::Random
        } else {
            init
        };
        let placement = Placement { init, modes, beta, seed, rung: rung as u64 };
        let points = placement.place(oracle, chains)?;
        let mut random = Random::at(seed, Purpose::Tuning, &[rung as u64]);
        let has_shape = matches!(init, Init::Auto | Init::Cov) && !modes.is_empty();
        let seed_count =
            if init == Init::Hybrid { 0 } else { (10 * space.dimension()).saturating_sub(chains) };
        let seeds =
            (0..seed_count).map(|_| placement.candidate(space, random.uniform(), &mut random)).collect();
        let archive_size =
            if space.dimension() > 16 { 16_384 } else { 8192 } / if tempering.is_some() { 4 } else { 1 };
        let mut population = Population::new(
            beta,
            points,
            seeds,
            if has_shape { 4 * self.dimension } else { 0 },
            archive_size,
        );
        if has_shape && modes.len() > 1 {
            population.archive.refuges.extend(modes.iter().map(|mode| mode.shape.centre.clone()));
        }
        if has_shape && learns {
            population.adopt(Learned::from_modes(modes, beta));
        }
        Ok(population)
    }

    /// Short epochs adapt quickly and stop promptly; long ones leave workers idle less often.
    fn plan_epoch(&self) -> u64 {
        let State { step, phase, next_review, .. } = self.state;
        let is_brisk = self.posterior().tuning.independent_places >= CYCLE / 2 && self.kept_steps() < 1024;
        match (phase, self.settings.burn) {
            (Phase::Keeping, _) => step + if is_brisk { CYCLE } else { 4 * CYCLE },
            (_, burn) => {
                let end = next_review.min(step + if step < 8 * CYCLE { CYCLE } else { 2 * CYCLE });
                burn.filter(|&burn| burn < end + CYCLE / 2).unwrap_or(end)
            }
        }
    }

    fn run_epoch(&mut self, oracle: &mut Oracle, draws: &mut dyn DrawLog) -> Outcome {
        if self.state.step == self.state.epoch_end {
            self.state.epoch_end = self.plan_epoch();
        }
        let is_burning = self.state.phase == Phase::BurningIn;
        let last = if is_burning {
            self.state.epoch_end
        } else {
            self.state.burn_steps.saturating_add(self.step_budget())
        };
        let end = self.state.epoch_end.min(last);
        while self.state.step < end {
            let from = self.state.step;
            let to = if self.state.ladder.is_some() {
                end.min((from + 1).next_multiple_of(STEPS_PER_SWAP))
            } else {
                end
            };
            let paths = advance(oracle, self.settings.seed, &self.state.rungs, from..to, last)?;
            if !is_burning {
                self.keep(&paths[self.state.posterior], oracle.problem, draws)?;
            }
            let state = &mut self.state;
            state.rungs.iter_mut().zip(&paths).for_each(|(rung, paths)| rung.absorb(paths, from, is_burning));
            state.step = to;
            if let Some(ladder) = state.ladder.as_mut().filter(|_| to.is_multiple_of(STEPS_PER_SWAP)) {
                ladder.swap(&mut state.rungs, self.settings.seed, to);
            }
        }
        match (end == self.state.epoch_end, is_burning) {
            (true, true) => self.end_burning_epoch(oracle),
            (true, false) => Ok(self.end_kept_epoch(oracle.problem, draws)?),
            (false, _) => Ok(()),
        }
    }

    fn keep(&mut self, paths: &[Path], problem: &Problem, draws: &mut dyn DrawLog) -> Result<()> {
        let mut row = Vec::new();
        for (offset, kept) in (0..paths[0].steps.len()).zip(self.kept_steps() + 1..) {
            if kept.is_multiple_of(self.settings.thin) {
                row.clear();
                for path in paths {
                    row.push(path.steps[offset].score.log_posterior());
                    problem.space.report(path.after(offset), &mut row);
                }
                draws.keep(&row)?;
            }
        }
        for (made, path) in self.state.moves_made.iter_mut().zip(paths) {
            *made += path.steps.iter().filter(|step| step.is_accepted).count() as u64;
        }
        self.state.bridge.iter_mut().for_each(|bridge| bridge.absorb(paths));
        Ok(())
    }

    fn end_burning_epoch(&mut self, oracle: &mut Oracle) -> Outcome {
        let step = self.state.step;
        for rung in &mut self.state.rungs {
            rung.archive.admit(step, Some(step / 2));
            rung.tuning.adapt_steps(&rung.archive, &std::mem::take(&mut rung.epoch_records));
        }
        let levels: Vec<f64> =
            self.posterior().chains.iter().map(|point| point.score.log_posterior()).collect();
        if self.state.burn_trace.last().is_none_or(|(last, _)| step - last >= step / 100) {
            self.state.burn_trace.push((step, [0.0, 0.5, 1.0].map(|share| quantile(&levels, share))));
        }
        self.state.runaway_axes = runaway_axes(self.posterior(), oracle.space());
        let is_spent = self
            .settings
            .burn
            .map_or(step >= self.burn_budget() || !self.state.runaway_axes.is_empty(), |burn| step >= burn);
        if is_spent || step >= self.state.next_review {
            let is_settled = self.review(oracle, is_spent)?;
            if is_spent || is_settled {
                self.state.is_unsettled = !is_settled && self.settings.burn.is_none();
                self.begin_keeping(oracle.tally);
            }
        }
        Ok(())
    }

    /// Tunes what is slow to judge, and says whether burn-in may end by itself.
    fn review(&mut self, oracle: &mut Oracle, is_last: bool) -> Outcome<bool> {
        let Settings { seed, learns, alpha, burn, tempering, .. } = self.settings;
        let (state, space) = (&mut self.state, oracle.space());
        let (step, posterior) = (state.step, state.posterior);
        state.next_review = (step + step / 3).next_multiple_of(CYCLE).max(step + CYCLE);
        let mut is_ready = burn.is_none() && step >= SHORTEST_BURN_IN.max(state.burn_at_least);

        // On a ladder a stray chain is rescued by swaps.
        if self.settings.replaces_outliers && state.ladder.is_none() {
            let mut strays =
                replace_outliers(&mut state.rungs[0], &mut Random::at(seed, Purpose::Tuning, &[0, step]));
            is_ready &= strays.is_empty();
            strays.truncate(if learns && step >= SHORTEST_BURN_IN { 2 } else { 0 });
            state.search.explore(oracle, strays)?;
        }
        for (index, rung) in state.rungs.iter_mut().enumerate().filter(|_| learns) {
            let has_levelled = relearn(rung, space, &state.search.modes);
            is_ready &= has_levelled || index != posterior;
        }
        is_ready = is_ready && is_settled(&state.rungs[posterior], alpha);
        if let (Some(ladder), Some(tempering)) = (&mut state.ladder, tempering) {
            let is_top_fixed =
                tempering.hottest.is_some() && space.is_proper && state.rungs.len() > posterior + 2;
            let has_travelled = ladder.round_trips() >= self.settings.chains as u64 || step >= 2000;
            let is_even = ladder.is_even(posterior, is_top_fixed) || step >= 2000;
            is_ready = is_ready && has_travelled && is_even;
            if !is_ready && !is_last {
                ladder.adapt(&mut state.rungs, posterior, is_top_fixed);
            }
            ladder.reset_counts();
        }
        // Each relapse asks for a better fit before the learned density is leaned on again.
        let least_acceptance = TRUSTED_ACCEPTANCE[state.relapses as usize];
        for rung in &mut state.rungs {
            rung.tuning.adapt_mix(&std::mem::take(&mut rung.records), least_acceptance, is_ready || is_last);
        }
        log::debug!(
            "step {step}: {} calls, ready {is_ready}, {} independent places",
            oracle.tally.calls,
            state.rungs[posterior].tuning.independent_places
        );
        Ok(is_ready)
    }

    fn begin_keeping(&mut self, tally: &Tally) {
        let bridge = self.posterior().learned.as_ref().map(|_| Bridge::new(self.posterior()));
        let state = &mut self.state;
        (state.phase, state.burn_steps, state.burn_calls) = (Phase::Keeping, state.step, tally.calls);
        (state.bridge, state.check, state.moves_made) =
            (bridge, Check::default(), vec![0; self.settings.chains]);
        state.next_review = state.step + FIRST_CHECK;
        state.ladder.iter_mut().for_each(Ladder::reset_round_trips);
    }

    fn end_kept_epoch(&mut self, problem: &Problem, draws: &mut dyn DrawLog) -> Result<()> {
        let (step, kept, chains) = (self.state.step, self.kept_steps(), self.settings.chains);
        self.state.rungs.iter_mut().for_each(|rung| rung.archive.admit(step, None));
        if step >= self.state.next_review {
            self.state.next_review = step + kept;
            if let Some(reason) = self.reason_to_relapse(problem, draws)? {
                log::info!("back to burn-in after {kept} steps: {reason}");
                draws.discard();
                let state = &mut self.state;
                state.rungs.iter_mut().for_each(|rung| rung.records = Default::default());
                (state.phase, state.relapses) = (Phase::BurningIn, state.relapses + 1);
                (state.burn_at_least, state.next_review) =
                    (step + (state.burn_steps / 2).max(2 * CYCLE), step + CYCLE);
                return Ok(());
            }
        }
        let last = self.state.check.kept_steps;
        if let Goal::Ess { ess, .. } = self.settings.goal
            && kept >= FIRST_CHECK.max(last + last / 20)
        {
            let check = &self.state.check;
            self.state.check = match (draws.length() * chains) as f64 >= 0.8 * ess && draws.length() >= 16 {
                true => check.next(draws, chains, problem.space.quantities.len(), kept, ess)?,
                false => check.skipped(kept),
            };
        }
        Ok(())
    }

    fn reason_to_relapse(&self, problem: &Problem, draws: &dyn DrawLog) -> Result<Option<&'static str>> {
        let Settings { burn, trims, chains, .. } = self.settings;
        if burn.is_some() || !trims || self.state.is_unsettled || self.state.relapses == MOST_RELAPSES {
            return Ok(None);
        }
        if self.misses_tails() {
            return Ok(Some("the learned proposal missed part of the posterior"));
        }
        let free = (1..)
            .zip(&problem.space.quantities)
            .filter(|(_, quantity)| quantity.axis.is_some())
            .map(|(column, _)| column);
        relapse(
            draws,
            chains,
            std::iter::once(0).chain(free),
            self.kept_steps() >= 16 * self.state.burn_steps,
        )
    }

    /// Whether the evidence still lacks the share of the prior that constraints, or failures, cut off.
    fn lacks_shares(&self, tally: &Tally) -> [bool; 2] {
        let (state, has_seen_prior) =
            (&self.state, matches!(self.settings.init, Init::Auto | Init::Lhs | Init::Random));
        [
            self.has_cut_prior == Some(true) && state.within_constraints.is_none(),
            self.has_cut_prior.is_some()
                && (tally.failures > 0 || !has_seen_prior)
                && state.without_failures.is_none(),
        ]
    }
}

impl Fitter for Sampler {
    fn step(&mut self, oracle: &mut Oracle, draws: &mut dyn DrawLog) -> Outcome {
        let seed = self.settings.seed;
        match (self.state.phase, self.has_enough_draws(), self.lacks_shares(oracle.tally)) {
            (Phase::Starting, ..) => self.start(oracle)?,
            (_, false, _) => self.run_epoch(oracle, draws)?,
            (_, true, [true, _]) => {
                self.state.within_constraints = Some(Share::within_constraints(oracle, seed))
            }
            (_, true, _) => self.state.without_failures = Some(Share::without_failures(oracle, seed)?),
        }
        Ok(())
    }

    fn is_finished(&self, tally: &Tally) -> bool {
        self.has_enough_draws() && self.lacks_shares(tally) == [false; 2]
    }

    fn progress(&self) -> Progress {
        let (state, kept) = (&self.state, self.kept_steps());
        let (phase, step, share) = match (state.phase, self.settings.goal) {
            (Phase::Starting, _) => ("search", 0, None),
            (Phase::BurningIn, _) => {
                ("burn-in", state.step, self.settings.burn.map(|burn| state.step as f64 / burn as f64))
            }
            (Phase::Keeping, Goal::Steps(steps)) => ("sampling", kept, Some(kept as f64 / steps as f64)),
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

    fn findings(&self, problem: &Problem, tally: &Tally) -> Findings {
        let warnings = self.state.search.mirrors.warning(&problem.space).into_iter().collect();
        Findings { sampling: Some(self.sampling(problem, tally)), warnings, ..Findings::default() }
    }

    fn save(&self) -> Vec<u8> {
        encode(&self.state)
    }
}
