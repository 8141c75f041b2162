//! The search for modes, and the first populations.

use super::Sampler;
use crate::infer::sample::ladder::Ladder;
use crate::infer::sample::learned::Learned;
use crate::infer::sample::modes::Mode;
use crate::infer::sample::placement::Placement;
use crate::infer::sample::population::Population;
use crate::infer::sample::{Init, Settings};
use crate::infer::tasks::alone;
use crate::infer::{Outcome, Posterior, Space};
use crate::math::random::{Purpose, Random};
use crate::math::statistics::quantile;

/// The points that the archives begin with are part of every checkpoint, which must stay quick to write.
const MOST_SEED_NUMBERS: usize = 10_000_000;

impl Sampler {
    pub(super) fn start(&mut self, posterior: &mut Posterior) -> Outcome {
        let Settings { seed, init, chains, tempering, .. } = self.settings;
        match init {
            Init::Auto if !self.state.search.step(posterior, seed, tempering.is_some())? => return Ok(()),
            Init::Cov => {
                self.state.search.modes = vec![alone(posterior, async |probe| {
                    Mode::at(probe, &self.centre(probe.space), None).await
                })?]
            }
            _ => {}
        }
        let mut betas = vec![1.0];
        let mut prior_rung = None;
        if let Some(tempering) = tempering {
            prior_rung = posterior
                .space()
                .is_proper
                .then(|| self.populate(posterior, 0.0, tempering.rungs - 1))
                .transpose()?;
            let best = posterior.counts.best.as_ref().map_or(0.0, |best| best.score.log_likelihood);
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
            finite.map(|(rung, beta)| self.populate(posterior, beta, rung)).collect::<Outcome<_>>()?;
        self.state.rungs.extend(prior_rung);
        if init == Init::Cov {
            // The start is no mode, and must not stand in for one.
            self.state.search.modes.clear();
        }
        self.count_iterations(posterior.counts);
        match self.settings.annealing {
            Some(schedule) => self.begin_cooling(schedule, posterior.counts),
            None => self.begin_burning(posterior.counts),
        }
        Ok(())
    }

    fn centre(&self, space: &Space) -> Vec<f64> {
        self.state.centre.clone().unwrap_or_else(|| space.start())
    }

    fn populate(&self, posterior: &mut Posterior, beta: f64, rung: usize) -> Outcome<Population> {
        let Settings { seed, init, chains, learns, tempering, .. } = self.settings;
        let (space, modes) = (posterior.space(), &self.state.search.modes[..]);
        // Hot rungs are there to find what the start does not know of.
        let init = if beta == 0.0 || (beta < 1.0 && (init != Init::Auto || beta < 0.01)) {
            Init::Random
        } else {
            init
        };
        let start = &self.centre(space);
        let placement = Placement { init, start, modes, beta, seed, rung: rung as u64 };
        let points = placement.place(posterior, chains)?;
        let mut random = Random::at(seed, Purpose::Tuning, &[rung as u64]);
        let has_shape = matches!(init, Init::Auto | Init::Cov) && !modes.is_empty();
        let room = MOST_SEED_NUMBERS / (space.dimension() * tempering.map_or(1, |tempering| tempering.rungs));
        let seed_count =
            if init == Init::Hybrid { 0 } else { (10 * space.dimension()).saturating_sub(chains).min(room) };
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
        population.tuning.controls = self.settings.controls;
        if has_shape && modes.len() > 1 {
            population.archive.refuges.extend(modes.iter().map(|mode| mode.shape.centre.clone()));
        }
        if has_shape && learns {
            population.adopt(Learned::from_modes(modes, beta));
        }
        Ok(population)
    }
}
