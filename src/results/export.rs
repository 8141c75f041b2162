//! The draws as text for other programs, written a block at a time.

use std::collections::HashSet;
use std::io::{BufWriter, Write};

use flate2::Compression;
use flate2::write::GzEncoder;

use super::csv::inert;
use crate::error::{Error, Result};
use crate::infer::{DrawStore, Quantity};
use crate::store::{Draws, Snapshot, Store};
use crate::text::exact;

/// The CSV file, and then the three of Bumps.
pub fn file_names(stem: &str) -> [String; 4] {
    ["draws.csv", "chain.mc.gz", "point.mc.gz", "stats.mc.gz"].map(|ending| format!("{stem}-{ending}"))
}

/// Passes on each draw's number, and every chain's columns at it.
fn for_each_step(
    draws: &Draws,
    mut take: impl FnMut(usize, &[Vec<f64>]) -> std::io::Result<()>,
) -> std::io::Result<()> {
    let outcome = draws.for_each_block(|first, block| {
        block.outer_iter().enumerate().try_for_each(|(draw, step)| {
            let states: Vec<Vec<f64>> = step.outer_iter().map(|state| state.to_vec()).collect();
            take(first + draw, &states).map_err(|cause| Error::Run(cause.to_string()))
        })
    });
    outcome.map_err(std::io::Error::other)
}

/// The first columns' headings and then the quantities', all different.
fn headings(first: [&str; 3], quantities: &[Quantity]) -> Vec<String> {
    let mut taken = HashSet::new();
    let heading = |name: &str| {
        let mut heading = inert(name);
        while !taken.insert(heading.clone()) {
            heading.push('_');
        }
        heading
    };
    first.into_iter().chain(quantities.iter().map(|quantity| quantity.name.as_str())).map(heading).collect()
}

/// A row for each draw that `is_listed` passes, given its chain and its columns. `score` heads the first.
pub fn write_draws(
    store: &mut Store,
    name: &str,
    Snapshot { record, draws, .. }: &Snapshot,
    score: &str,
    mut is_listed: impl FnMut(usize, &[f64]) -> bool,
) -> Result<()> {
    store.write_with(name, |file| {
        let mut writer = csv::Writer::from_writer(file);
        writer.write_record(headings(["chain", "draw", score], &record.quantities))?;
        for_each_step(draws, |draw, states| {
            let mut listed = states.iter().enumerate().filter(|(chain, state)| is_listed(*chain, state));
            listed.try_for_each(|(chain, state)| {
                let numbers = state.iter().map(|&value| exact(value));
                Ok(writer.write_record([chain.to_string(), draw.to_string()].into_iter().chain(numbers))?)
            })
        })?;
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
    write: impl FnOnce(&mut dyn Write) -> std::io::Result<()>,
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
        let mut before: Vec<Vec<f64>> = Vec::new();
        for_each_step(draws, |draw, states| {
            let is_same = |(old, new): &(&Vec<f64>, &Vec<f64>)| {
                columns.iter().all(|&column| old[column] == new[column])
            };
            let percent_moved =
                100.0 * (chains - before.iter().zip(states).filter(is_same).count()) as f64 / chains as f64;
            before = states.to_vec();
            writeln!(
                file,
                "{} {percent_moved} {}",
                (draw + 1) * chains,
                spaced(states.iter().map(|state| state[0]))
            )
        })
    })?;
    write_zipped(store, &point, |file| {
        writeln!(file, "# logp point (Nthin x Npop x Nvar = [{length},{chains},{}])", columns.len() - 1)?;
        for_each_step(draws, |_, states| {
            states.iter().try_for_each(|state| {
                writeln!(file, "{}", spaced(columns.iter().map(|&column| state[column])))
            })
        })
    })?;
    // Nothing is tuned while draws are kept, so one crossover weight holds from first to last.
    write_zipped(store, &stats, |file| {
        writeln!(file, "# draws 1*CR_weight\n{chains} 1\n{} 1", length * chains)
    })?;
    Ok(vec![chain, point, stats])
}
