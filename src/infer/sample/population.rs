//! The chains at one temperature, with all that guides their moves.

use serde::{Deserialize, Serialize};

use super::archive::{Archive, Generation};
use super::epoch::Path;
use super::learned::Learned;
use super::moves::Guide;
use super::tuning::{Records, Tuning};
use crate::infer::{Point, Score};

#[derive(Clone, Serialize, Deserialize)]
pub struct Population {
    /// The power on the likelihood: one over the temperature.
    pub beta: f64,
    /// The power on the prior, if it is not 1. Annealing below T = 1 seeks the peak of both together.
    #[serde(default)]
    pub prior_power: Option<f64>,
    pub chains: Vec<Point>,
    pub archive: Archive,
    pub tuning: Tuning,
    pub learned: Option<Learned>,
    /// How far the learned density was from held-out chains when it was last fitted.
    pub misfit: Option<f64>,
    /// How the moves have fared since the last review of burn-in, or since draws were kept.
    pub records: Records,
    /// The same for the open epoch of burn-in.
    pub epoch_records: Records,
}

impl Population {
    pub fn new(
        beta: f64,
        chains: Vec<Point>,
        seeds: Vec<Vec<f64>>,
        seeds_until: u64,
        archive_size: usize,
    ) -> Population {
        let x = chains.iter().flat_map(|point| &point.x).copied().collect();
        let mut archive = Archive::new(
            Generation { step: 0, x, scores: chains.iter().map(|point| point.score).collect() },
            archive_size,
        );
        (archive.seeds, archive.seeds_until) = (seeds, seeds_until);
        let (records, epoch_records) = Default::default();
        Population {
            beta,
            prior_power: None,
            chains,
            tuning: Tuning::new(&archive),
            archive,
            learned: None,
            misfit: None,
            records,
            epoch_records,
        }
    }

    /// The log density that the chains follow.
    pub fn level(&self, score: Score) -> f64 {
        let log_prior = self.prior_power.map_or(score.log_prior, |power| power * score.log_prior);
        Score { log_prior, ..score }.tempered(self.beta)
    }

    pub fn guide(&self) -> Guide<'_> {
        Guide { archive: &self.archive, tuning: &self.tuning, learned: self.learned.as_ref() }
    }

    pub fn adopt(&mut self, learned: Learned) {
        if self.learned.replace(learned).is_none() {
            self.tuning.start_learned_moves();
        }
    }

    /// Moves each chain to the end of its path, which began after step `from`.
    pub fn absorb(&mut self, paths: &[Path], from: u64, is_burning: bool) {
        for (chain, path) in self.chains.iter_mut().zip(paths) {
            for (offset, step) in path.steps.iter().enumerate() {
                let jump =
                    is_burning.then(|| [path.before(offset), path.after(offset), &self.tuning.spreads[..]]);
                self.records.note(step.kind, step.is_accepted, jump);
                if is_burning {
                    self.epoch_records.note(step.kind, step.is_accepted, jump);
                }
            }
            *chain = path.end();
        }
        for (offset, step) in (0..paths[0].steps.len()).zip(from + 1..) {
            self.archive.offer(step, || Generation {
                step,
                x: paths.iter().flat_map(|path| path.after(offset)).copied().collect(),
                scores: paths.iter().map(|path| path.steps[offset].score).collect(),
            });
        }
    }
}
