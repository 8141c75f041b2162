//! Warnings that the chains have not converged.

use super::listed;
use crate::infer::sample::SamplingReport;
use crate::math::statistics::GOOD_RHAT;
use crate::results::{SummaryInputs, notation};

/// Every reason to think that the draws do not yet describe the posterior.
pub fn objections(sampling: &SamplingReport, from: &SummaryInputs) -> Vec<String> {
    let (mut high_rhat, mut low_ess, mut too_few) = (vec![], vec![], vec![]);
    let (wanted_ess, is_too_short) = (sampling.wanted_ess, sampling.kept_steps < 4 * sampling.thin);
    for (index, quantity) in from.record.quantities.iter().enumerate() {
        match from.marginals.get(index).and_then(|marginal| marginal.as_ref()?.diagnostics) {
            Some(found) if found.rhat.is_nan() || found.rhat >= GOOD_RHAT => {
                high_rhat.push(format!("{} ({})", quantity.name, notation::rhat(found.rhat)))
            }
            Some(found) if found.ess() < wanted_ess => {
                low_ess.push(format!("{} ({:.0})", quantity.name, found.ess()))
            }
            // A derived value may be constant, and so may a whole number that the data pin down.
            None if quantity.axis.is_some() && (!quantity.integer || is_too_short) => {
                too_few.push(&quantity.name)
            }
            _ => {}
        }
    }
    let faults = [
        listed(high_rhat).map(|names| format!("R-hat is not under {GOOD_RHAT} for {names}")),
        listed(low_ess).map(|names| format!("the effective sample size is under {wanted_ess} for {names}")),
        listed(too_few).map(|names| format!("there are too few distinct draws to judge {names}")),
    ];
    let faults: Vec<String> = faults.into_iter().flatten().collect();
    let mixing = (!faults.is_empty()).then(|| format!("{}; {}", faults.join("; "), sampling.likely_cause));
    let emulator = sampling.emulator.as_ref().and_then(super::emulator::objection);
    sampling.objections.iter().cloned().chain(emulator).chain(mixing).collect()
}
