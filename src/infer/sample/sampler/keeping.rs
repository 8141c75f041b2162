//! Keeping draws: the checks on them, and the return to burn-in that they may call for.

use std::ops::Range;

use super::{MOST_RELAPSES, Phase, Sampler};
use crate::error::Result;
use crate::infer::sample::epoch::Path;
use crate::infer::sample::evidence::{Bridge, Span};
use crate::infer::sample::ladder::Ladder;
use crate::infer::sample::stopping::{Check, relapse};
use crate::infer::sample::tuning::{CAUTIOUS_PLACES, CYCLE};
use crate::infer::sample::{Burn, Goal, Settings, epoch};
use crate::infer::{CallCounts, DrawStore, Outcome, Posterior};
use crate::model::Problem;

/// The first step of the kept draws at which they are checked and reviewed.
const FIRST_CHECK: u64 = 64;

/// What is kept of one chain's path. It is made on the thread that made the path.
struct Kept {
    /// The columns of one draw after another's.
    rows: Vec<f64>,
    moves: u64,
    span: Option<Span>,
}

impl Sampler {
    pub(super) fn begin_keeping(&mut self, counts: &CallCounts) {
        let bridge = self.posterior().learned.as_ref().map(|_| Bridge::new(self.posterior()));
        let state = &mut self.state;
        (state.phase, state.burn_steps, state.burn_calls) = (Phase::Keeping, state.step, counts.calls);
        (state.bridge, state.check, state.moves_made) =
            (bridge, Check::default(), vec![0; self.settings.chains]);
        state.next_review = state.step + FIRST_CHECK;
        state.ladder.iter_mut().for_each(Ladder::reset_round_trips);
    }

    /// Moves every chain over `steps`. With `kept_before`, the steps kept so far, these are kept too.
    pub(super) fn advance(
        &mut self,
        posterior: &mut Posterior,
        steps: Range<u64>,
        frozen_until: u64,
        kept_before: Option<u64>,
        draws: &mut dyn DrawStore,
    ) -> Outcome<Vec<Vec<Path>>> {
        let (state, space, Settings { seed, thin, .. }) =
            (&mut self.state, posterior.space(), &self.settings);
        let columns = 1 + space.quantities.len();
        let digest = |rung: usize, chain: usize, path: &Path| {
            let before = kept_before.filter(|_| rung == state.posterior)?;
            let mut rows = Vec::with_capacity(path.steps.len().div_ceil(*thin as usize) * columns);
            for (offset, _) in
                (0..path.steps.len()).zip(before + 1..).filter(|(_, kept)| kept.is_multiple_of(*thin))
            {
                rows.push(path.steps[offset].score.log_posterior());
                space.report(path.after(offset), &mut rows);
            }
            let moves = path.steps.iter().filter(|step| step.is_accepted).count() as u64;
            Some(Kept { rows, moves, span: state.bridge.as_ref().map(|bridge| bridge.span(chain, path)) })
        };
        let (paths, kept) = epoch::advance(posterior, *seed, &state.rungs, steps, frozen_until, digest)?;
        let mut step = Vec::new();
        for start in (0..kept.first().map_or(0, |first| first.rows.len())).step_by(columns) {
            step.clear();
            kept.iter().for_each(|chain| step.extend_from_slice(&chain.rows[start..][..columns]));
            draws.keep(ndarray::ArrayView2::from_shape((kept.len(), columns), &step).unwrap())?;
        }
        state.moves_made.iter_mut().zip(&kept).for_each(|(made, chain)| *made += chain.moves);
        if let Some(bridge) = &mut state.bridge {
            bridge.extend(kept.into_iter().filter_map(|chain| chain.span));
        }
        Ok(paths)
    }

    pub(super) fn end_kept_epoch(&mut self, problem: &Problem, draws: &mut dyn DrawStore) -> Result<()> {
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

    /// Independent moves can pass R-hat while they all miss the same tail.
    pub(super) fn misses_tails(&self) -> bool {
        let leans_on_them =
            self.state.ladder.is_none() && self.posterior().tuning.independent_places > CAUTIOUS_PLACES;
        leans_on_them && self.state.bridge.as_ref().is_some_and(Bridge::has_heavy_tail)
    }

    fn reason_to_relapse(&self, problem: &Problem, draws: &dyn DrawStore) -> Result<Option<&'static str>> {
        let Settings { burn, trims, chains, .. } = self.settings;
        if burn != Burn::Auto || !trims || self.state.is_unsettled || self.state.relapses == MOST_RELAPSES {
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
}
