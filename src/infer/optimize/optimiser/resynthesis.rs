//! Refits of the data with fresh noise, whose scatter stands for the uncertainty.

use super::{Descent, Optimiser, WAVE};
use crate::infer::concurrent::{Probe, concurrently};
use crate::infer::optimize::curvature::Curvature;
use crate::infer::optimize::method::Method;
use crate::infer::optimize::objective::Objective;
use crate::infer::optimize::uncertainty::lower_point;
use crate::infer::{Outcome, Posterior, Target};
use crate::math::linalg::dot;
use crate::math::random::{Purpose, Random};

/// Each residual's standard deviation, from their values at the best point.
pub(super) fn noise(target: &dyn Target, residuals: &[f64]) -> Vec<f64> {
    let mut noise = vec![0.0; residuals.len()];
    if let Some(squares) = target.least_squares().filter(|_| !noise.is_empty()) {
        target.normal_residuals().into_iter().flatten().for_each(|rows| noise[rows].fill(1.0));
        for block in &squares.unscaled {
            let (rows, freedom) =
                (&residuals[block.clone()], block.len() as f64 * squares.dof.max(1.0) / noise.len() as f64);
            noise[block.clone()].fill((dot(rows, rows) / freedom).sqrt());
        }
    }
    noise
}

impl Optimiser {
    pub(super) fn objective(&self, run: &Descent) -> Objective {
        let mut random =
            Random::at(self.settings.seed, Purpose::Simulation, &[u64::MAX - 1, run.number as u64]);
        Objective {
            ignores_prior: false,
            shift: self
                .state
                .noise
                .iter()
                .filter(|_| run.number >= self.settings.starts)
                .map(|noise| noise * random.normal())
                .collect(),
        }
    }

    pub(super) fn resynthesise(&mut self, posterior: &mut Posterior, best: &[f64]) -> Outcome {
        let mut runs = std::mem::take(&mut self.state.refits);
        if runs.is_empty() {
            let numbers = (self.state.resyntheses.len()..self.settings.resyntheses).take(WAVE);
            runs = numbers.map(|number| Descent::new(self.settings.starts + number, best.to_vec())).collect();
        }
        let runs = self.advance_all(posterior, runs)?;
        if runs.iter().any(|run| self.is_open(run)) {
            self.state.refits = runs;
            return Ok(());
        }
        self.state.unconverged_refits += runs.iter().filter(|run| !run.is_converged()).count();
        let rows = concurrently(posterior, runs, async |run, probe| {
            let x = run.best().x;
            let sample = self.objective(&run).residuals_at(probe, &x).await;
            let chisq = sample.and_then(|sample| probe.target.chisq(&sample.residuals)).unwrap_or(f64::NAN);
            let values = probe
                .space
                .quantities
                .iter()
                .zip(probe.space.reported(&x))
                .filter(|(quantity, _)| quantity.axis.is_some());
            [chisq].into_iter().chain(values.map(|(_, value)| value)).collect()
        })?;
        self.state.resyntheses.extend(rows);
        Ok(())
    }

    /// A refit starts at the best point, so one that stalls there would make the scatter far too small.
    pub(super) async fn restart_stalled_refit(
        &self,
        run: &mut Descent,
        probe: &Probe<'_>,
        objective: &Objective,
    ) {
        let has_used_curvature = matches!(run.method, Some(Method::LevenbergMarquardt(_)));
        if run.number < self.settings.starts || has_used_curvature || !self.should_be_at_minimum(run) {
            return;
        }
        let best = run.best();
        if let Some(curvature) = Curvature::of_objective(probe, objective, &best.x).await
            && let Some(start) = lower_point(probe, objective, &best, &curvature).await
        {
            *run = run.restarted(start);
        }
    }

    pub(super) fn refit_warning(&self) -> Option<String> {
        let (count, all) = (self.state.unconverged_refits, self.state.resyntheses.len());
        (count > 0).then(|| {
            format!(
                "{count} of {all} resynthesised fits did not converge, so their scatter is unreliable; start afresh with a larger --steps, or with --fit=lm"
            )
        })
    }
}
