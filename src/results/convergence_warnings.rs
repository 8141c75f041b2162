//! The verdict on convergence.

use super::Summing;
use crate::infer::sample::SamplingReport;
use crate::math::statistics::GOOD_RHAT;
use crate::text::list;

/// Every reason to think that the draws do not yet describe the posterior.
pub fn convergence_warnings(sampling: &SamplingReport, from: &Summing) -> Vec<String> {
    let (mut unmixed, mut scarce, mut unjudged) = (vec![], vec![], vec![]);
    for (index, quantity) in from.record.quantities.iter().enumerate() {
        match from.marginals.get(index).and_then(|marginal| marginal.as_ref()?.diagnostics) {
            Some(found) if found.rhat.is_nan() || found.rhat >= GOOD_RHAT => {
                unmixed.push(format!("{} ({})", quantity.name, super::notation::rhat(found.rhat)))
            }
            Some(found) if found.ess() < sampling.wanted_ess => {
                scarce.push(format!("{} ({:.0})", quantity.name, found.ess()))
            }
            // A derived value may be constant, and so may a whole number that the data pin down.
            None if quantity.axis.is_some()
                && (!quantity.integer || sampling.kept_steps < 4 * sampling.thin) =>
            {
                unjudged.push(&quantity.name)
            }
            _ => {}
        }
    }
    let mut faults = Vec::new();
    faults.extend(
        (!unmixed.is_empty()).then(|| format!("R-hat is not under {GOOD_RHAT} for {}", list(&unmixed))),
    );
    faults.extend((!scarce.is_empty()).then(|| {
        format!("the effective sample size is under {} for {}", sampling.wanted_ess, list(&scarce))
    }));
    faults.extend(
        (!unjudged.is_empty())
            .then(|| format!("there are too few distinct draws to judge {}", list(&unjudged))),
    );
    let mixing = (!faults.is_empty()).then(|| format!("{}; {}", faults.join("; "), sampling.likely_cause));
    sampling.objections.iter().cloned().chain(mixing).collect()
}
