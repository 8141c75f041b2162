//! The draws as text for other programs, written a block at a time.

use std::io::{self, BufWriter, Write};

use flate2::Compression;
use flate2::write::GzEncoder;
use ndarray::Array2;

use super::csv::{distinct, escape_formula};
use super::filter::for_each_step;
use crate::error::{Error, Result};
use crate::infer::DrawStore;
use crate::math::arrays::Rows;
use crate::store::{Snapshot, Store};
use crate::text::exact;

/// The CSV file, and then the three of Bumps.
pub fn file_names(stem: &str) -> [String; 4] {
    ["draws.csv", "chain.mc.gz", "point.mc.gz", "stats.mc.gz"].map(|ending| format!("{stem}-{ending}"))
}

/// Writes a row for each draw that `is_listed` accepts, given its chain and its values. `score` is the
/// heading of the first value.
pub fn write_draws(
    store: &mut Store,
    name: &str,
    Snapshot { record, draws, .. }: &Snapshot,
    score: &str,
    mut is_listed: impl FnMut(usize, &[f64]) -> bool,
) -> Result<()> {
    store.write_with(name, |file| {
        let mut writer = csv::Writer::from_writer(file);
        let names =
            ["chain", "draw", score].into_iter().chain(record.quantities.iter().map(|one| &one.name[..]));
        writer.write_record(distinct(names.map(escape_formula), str::to_owned))?;
        for_each_step(draws, |draw, states| {
            let mut listed =
                states.row_slices().enumerate().filter(|(chain, state)| is_listed(*chain, state));
            listed.try_for_each(|(chain, state)| {
                let numbers = state.iter().map(|&value| exact(value));
                Ok(writer.write_record([chain.to_string(), draw.to_string()].into_iter().chain(numbers))?)
            })
        })
        .map_err(io::Error::other)?;
        writer.flush()
    })
}

/// Returns the file's name.
pub fn csv(store: &mut Store, snapshot: &Snapshot) -> Result<Vec<String>> {
    let [name, ..] = file_names(&snapshot.record.stem);
    write_draws(store, &name, snapshot, "logp", |_, _| true).map(|()| vec![name])
}

fn write_zipped(
    store: &mut Store,
    name: &str,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<()> {
    store.write_with(name, |file| {
        let mut text = BufWriter::new(GzEncoder::new(file, Compression::fast()));
        write(&mut text)?;
        text.into_inner().map_err(|error| error.into_error())?.finish().map(drop)
    })
}

fn spaced(numbers: impl Iterator<Item = f64>) -> String {
    numbers.map(exact).collect::<Vec<_>>().join(" ")
}

/// Returns the files' names. They hold only the free parameters, since Bumps takes its labels from `STEM.par`.
pub fn bumps(store: &mut Store, Snapshot { record, draws, .. }: &Snapshot) -> Result<Vec<String>> {
    let ([_, chain, point, stats], chains, length) =
        (file_names(&record.stem), draws.chains(), draws.length());
    if length < 2 {
        return Err(Error::Input("Bumps cannot read chains of a single draw".into()));
    }
    let free = (1..).zip(&record.quantities).filter(|(_, quantity)| quantity.axis.is_some());
    let columns: Vec<usize> = std::iter::once(0).chain(free.map(|(column, _)| column)).collect();
    write_zipped(store, &chain, |file| {
        writeln!(file, "# draws acceptance_rate {chains}*logp")?;
        let mut before = Array2::zeros((0, 0));
        let write_step = |draw: usize, states: &Array2<f64>| {
            let is_same = |(old, new): &(&[f64], &[f64])| columns.iter().all(|&at| old[at] == new[at]);
            let moved = chains - before.row_slices().zip(states.row_slices()).filter(is_same).count();
            before.clone_from(states);
            let (percent, logp) = (100.0 * moved as f64 / chains as f64, states.column(0));
            writeln!(file, "{} {percent} {}", (draw + 1) * chains, spaced(logp.iter().copied()))
        };
        for_each_step(draws, write_step).map_err(io::Error::other)
    })?;
    write_zipped(store, &point, |file| {
        writeln!(file, "# logp point (Nthin x Npop x Nvar = [{length},{chains},{}])", columns.len() - 1)?;
        let mut write_state =
            |state: &[f64]| writeln!(file, "{}", spaced(columns.iter().map(|&at| state[at])));
        let written = for_each_step(draws, |_, states| states.row_slices().try_for_each(&mut write_state));
        written.map_err(io::Error::other)
    })?;
    // Nothing is tuned while draws are kept, so one crossover weight holds from first to last.
    write_zipped(store, &stats, |file| {
        writeln!(file, "# draws 1*CR_weight\n{chains} 1\n{} 1", length * chains)
    })?;
    Ok(vec![chain, point, stats])
}
