//! The start of a run: the search for modes, and the first populations.

use super::archive::{Archive, Generation};
use super::dynamics::POINTS_FOR_METRIC;
use super::ensemble::Ensemble;
use super::initial_points::InitialPoints;
use super::learned::LearnedDensity;
use super::mode_search::{Mode, ModeSearch};
use super::optional_moves::suits_hamiltonian;
use super::population::Population;
use super::tempering::Ladder;
use super::{Init, SamplerSettings};
use crate::infer::concurrent::run_task;
use crate::infer::{Halt, Outcome, Posterior, Space};
use crate::math::arrays::stack_rows;
use crate::math::random::{Purpose, Random};
use crate::math::statistics::quantile;

/// An archive begins with so many points for each parameter (ter Braak and Vrugt 2008).
const POINTS_FOR_A_PARAMETER: usize = 10;
/// They are part of every checkpoint, which must stay quick to write.
const MOST_INITIAL_NUMBERS: usize = 10_000_000;
/// The chains need so many steps for each parameter to have a history as good as a mode's curvature.
const STEPS_TO_REPLACE_THEM: u64 = 4;
/// The points that an archive holds: twice as many with more parameters than `FEW_PARAMETERS`, and a
/// quarter as many on a ladder, where each temperature has its own.
const ARCHIVE_POINTS: usize = 8192;
const FEW_PARAMETERS: usize = 16;
/// At a lower power of the likelihood, a mode's curvature says nothing of where chains should start.
const LOWEST_BETA_AT_MODES: f64 = 0.01;

#[derive(Clone, Default)]
pub struct Start {
    /// Burn-in adds to its modes, and the evidence needs them.
    pub search: ModeSearch,
    /// Whether an emulator that was given up has done the search already.
    pub has_searched: bool,
    /// Where the chains start, if not at the model's start.
    pub centre: Option<Vec<f64>>,
    /// The limit on calls that was too low for the search and the first chains.
    pub too_low_limit: Option<u64>,
}

impl Start {
    /// Searches a little, and says whether the search is over and `ensemble` has its chains.
    pub fn step(
        &mut self,
        posterior: &mut Posterior,
        settings: &SamplerSettings,
        ensemble: &mut Ensemble,
    ) -> Outcome<bool> {
        // The state is left as it was if the calls run out, so that a higher limit takes up the search again.
        let before = settings.most_calls.map(|_| self.clone());
        match (self.search_and_populate(posterior, settings, ensemble), before) {
            (Err(Halt::OutOfCalls), Some(before)) => {
                *self = Start { too_low_limit: settings.most_calls, ..before };
                Ok(false)
            }
            (outcome, _) => outcome,
        }
    }

    pub fn is_out_of_calls(&self, settings: &SamplerSettings) -> bool {
        settings.most_calls.zip(self.too_low_limit).is_some_and(|(limit, too_low)| limit <= too_low)
    }

    fn search_and_populate(
        &mut self,
        posterior: &mut Posterior,
        settings: &SamplerSettings,
        ensemble: &mut Ensemble,
    ) -> Outcome<bool> {
        let SamplerSettings { init, chains, tempering, .. } = *settings;
        match init {
            Init::Auto
                if !self.has_searched
                    && !posterior
                        .with_bounded_density(|posterior| self.search.step(posterior, settings))? =>
            {
                return Ok(false);
            }
            Init::Cov => {
                self.search.modes = vec![run_task(posterior, async |probe| {
                    Mode::at(probe, &self.centre(probe.space), None).await
                })?]
            }
            _ => {}
        }
        // The search has left the best point as it was, if its density was not the posterior's own.
        if let Some(mode) = self.search.modes.first().filter(|_| posterior.space.search_penalty.is_some()) {
            run_task(posterior, async |probe| probe.score(&mode.shape.centre).await)?;
        }
        let periods = self.search.periods(posterior.space, &self.centre(posterior.space));
        self.search.modes.iter_mut().for_each(|mode| periods.wrap(&mut mode.shape.centre));
        let (mut betas, mut untempered, mut at_prior) = (vec![1.0], 0, None);
        if let Some(tempering) = tempering {
            let is_proper = posterior.space.is_proper;
            at_prior = is_proper
                .then(|| self.populate(posterior, settings, 0.0, tempering.temperatures - 1))
                .transpose()?;
            let best = posterior.counts.best.as_ref().map_or(0.0, |best| best.score.log_likelihood);
            let gap = |population: &Population| {
                let gaps = population.chains.iter().map(|point| best - point.score.log_likelihood);
                quantile(&gaps.filter(|gap| gap.is_finite()).collect::<Vec<_>>(), 0.5).max(0.0)
            };
            (betas, untempered) = tempering.first_betas(at_prior.as_ref().map(gap));
        }
        let finite = betas.iter().enumerate().filter(|&(_, &beta)| beta > 0.0);
        ensemble.populations = finite
            .map(|(level, &beta)| self.populate(posterior, settings, beta, level))
            .collect::<Outcome<_>>()?;
        ensemble.populations.extend(at_prior);
        (ensemble.untempered, ensemble.ladder) =
            (untempered, tempering.map(|_| Ladder::new(betas.len(), chains)));
        ensemble.count_iterations(settings, posterior.counts.calls);
        if init == Init::Cov {
            // The start is no mode, and must not stand in for one.
            self.search.modes.clear();
        }
        Ok(true)
    }

    fn centre(&self, space: &Space) -> Vec<f64> {
        self.centre.clone().unwrap_or_else(|| space.start())
    }

    fn populate(
        &self,
        posterior: &mut Posterior,
        settings: &SamplerSettings,
        beta: f64,
        level: usize,
    ) -> Outcome<Population> {
        let SamplerSettings { seed, init, chains, tempering, .. } = *settings;
        let (space, modes, dimension) =
            (posterior.space, &self.search.modes[..], posterior.space.dimension());
        // Hot chains are there to find what the start does not know of.
        let is_hot = beta < 1.0 && (init != Init::Auto || beta < LOWEST_BETA_AT_MODES);
        let (init, start) = (if is_hot { Init::Random } else { init }, &self.centre(space));
        let (periods, unlisted) = (&self.search.periods(space, start), &self.search.unlisted[..]);
        let initial =
            InitialPoints { init, start, modes, unlisted, periods, beta, seed, level: level as u64 };
        let mut points = initial.place(posterior, chains)?;
        points.iter_mut().for_each(|point| periods.wrap(&mut point.x));
        let is_hamiltonian = settings.gradient.is_from_outset(space) && suits_hamiltonian(space);
        let first = Generation {
            step: 0,
            positions: stack_rows(dimension, points.iter().map(|point| &point.x)),
            scores: points.iter().map(|point| point.score).collect(),
        };
        let capacity = if is_hamiltonian {
            2 * POINTS_FOR_METRIC
        } else {
            ARCHIVE_POINTS * if dimension > FEW_PARAMETERS { 2 } else { 1 }
        };
        let mut archive = Archive::new(first, if tempering.is_some() { capacity / 4 } else { capacity });

        let room =
            MOST_INITIAL_NUMBERS / (dimension * tempering.map_or(1, |tempering| tempering.temperatures));
        let count = if init == Init::Hybrid {
            0
        } else if is_hamiltonian {
            POINTS_FOR_METRIC
        } else {
            (POINTS_FOR_A_PARAMETER * dimension).saturating_sub(chains)
        };
        let mut random = Random::at(seed, Purpose::Tuning, &[level as u64]);
        let candidates =
            (0..count.min(room)).map(|_| initial.candidate(space, random.uniform(), &mut random));
        archive.initial_points = stack_rows(dimension, candidates);
        let has_shape = matches!(init, Init::Auto | Init::Cov) && !modes.is_empty();
        if has_shape {
            archive.initial_until = if is_hamiltonian { 0 } else { STEPS_TO_REPLACE_THEM * dimension as u64 };
            archive
                .other_modes
                .extend(modes.iter().filter(|_| modes.len() > 1).map(|mode| mode.shape.centre.clone()));
            if self.search.wells.are_many() {
                archive
                    .other_modes
                    .extend(self.search.wells.examples.iter().chain([&modes[0].shape.centre]).cloned());
            }
        }
        let mut population = Population::new(beta, points, archive, settings.controls);
        if has_shape && settings.learns {
            population.adopt(LearnedDensity::from_modes(modes, beta));
        }
        population.periods = periods.clone();
        if settings.annealing.is_none() {
            population.start_optional_moves(posterior, settings, &self.search)?;
        }
        Ok(population)
    }
}
