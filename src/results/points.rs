//! `STEM-points.csv`: the chains' points, filtered by `--record` and `--payoff-mcmc`. They are no sample.

use super::statistics::{DrawsUsed, stride};
use crate::config::{Config, PointList};
use crate::error::Result;
use crate::infer::DrawStore;
use crate::results::export;
use crate::store::{Snapshot, Store};

/// Leaves a snapshot without draws if they were made at another temperature, so that nothing reports them.
pub fn drop_if_tempered(snapshot: &mut Snapshot) {
    if snapshot.record.findings.sampling.is_none() {
        snapshot.draws.discard();
    }
}

/// Writes the file if the options ask for it. With a threshold on the payoff, returns each quantity's
/// least and greatest value within it.
pub fn write(
    store: &mut Store,
    snapshot @ Snapshot { record, .. }: &Snapshot,
    config: &Config,
    draws_used: DrawsUsed,
) -> Result<Vec<[Option<f64>; 2]>> {
    let (name, most_loss) = (format!("{}-points.csv", record.stem), config.payoff_mcmc);
    store.withdraw(&name);
    if !(config.record.is_some() || most_loss.is_some()) || stride(snapshot, draws_used) > 1 {
        return Ok(vec![]);
    }
    let is_new_only = config.record == Some(PointList::New);
    let best = record.best_score().map_or(f64::NEG_INFINITY, |score| score.log_posterior());
    let least_payoff = most_loss.map_or(f64::NEG_INFINITY, |loss| best - loss);
    let mut extents = vec![[None::<f64>; 2]; record.quantities.len()];
    let mut before: Vec<Vec<f64>> = vec![vec![]; snapshot.draws.chains()];
    export::write_draws(store, &name, snapshot, "payoff", |chain, state| {
        let is_old = before[chain].iter().map(|x| x.to_bits()).eq(state.iter().map(|x| x.to_bits()));
        state.clone_into(&mut before[chain]);
        if state[0] < least_payoff || (is_new_only && is_old) {
            return false;
        }
        for ([low, high], &value) in
            extents.iter_mut().zip(&state[1..]).filter(|(_, value)| value.is_finite())
        {
            (*low, *high) = (Some(low.unwrap_or(value).min(value)), Some(high.unwrap_or(value).max(value)));
        }
        true
    })?;
    Ok(if most_loss.is_some() { extents } else { vec![] })
}
