//! `STEM-points.csv`: the chains' points, filtered as Vensim filters them. They are no sample.

use super::Options;
use super::outputs::MOST_NUMBERS_AT_STOP;
use crate::error::Result;
use crate::fit::DrawLog;
use crate::report::export::{for_each_step, headings};
use crate::store::{Snapshot, Store};
use crate::words::exact;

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
    Snapshot { record, draws, .. }: &Snapshot,
    options: &Options,
) -> Result<Vec<[Option<f64>; 2]>> {
    let (name, most_loss) = (format!("{}-points.csv", record.stem), options.number::<f64>("payoff-mcmc"));
    store.withdraw(&name);
    // A signal may leave only seconds.
    let has_time = record.is_finished
        || draws.length() * draws.chains() * record.quantities.len() <= MOST_NUMBERS_AT_STOP;
    if !(options.has("record") || most_loss.is_some()) || !has_time {
        return Ok(vec![]);
    }
    let is_new_only = options.text("record") == Some("new");
    let best = record.best_score().map_or(f64::NEG_INFINITY, |score| score.log_posterior());
    let least_payoff = most_loss.map_or(f64::NEG_INFINITY, |loss| best - loss);
    let mut extents = vec![[None::<f64>; 2]; record.quantities.len()];
    store.write_with(&name, |file| {
        let mut writer = csv::Writer::from_writer(file);
        writer.write_record(headings(["chain", "draw", "payoff"], &record.quantities))?;
        let mut before: Vec<Vec<f64>> = vec![];
        for_each_step(draws, |draw, states| {
            for (chain, state) in states.iter().enumerate() {
                let is_same = |old: &Vec<f64>| old.iter().zip(state).all(|(a, b)| a.to_bits() == b.to_bits());
                if state[0] < least_payoff || (is_new_only && before.get(chain).is_some_and(is_same)) {
                    continue;
                }
                for ([low, high], &value) in
                    extents.iter_mut().zip(&state[1..]).filter(|(_, value)| value.is_finite())
                {
                    (*low, *high) =
                        (Some(low.unwrap_or(value).min(value)), Some(high.unwrap_or(value).max(value)));
                }
                let numbers = state.iter().map(|&value| exact(value));
                writer.write_record([chain.to_string(), draw.to_string()].into_iter().chain(numbers))?;
            }
            before = states.to_vec();
            Ok(())
        })?;
        writer.flush()
    })?;
    Ok(if most_loss.is_some() { extents } else { vec![] })
}
