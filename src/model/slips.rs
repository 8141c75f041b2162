//! Warnings of models that are valid, but probably do not say what was meant.

use super::entry::Value;
use super::experiment::Experiment;
use super::noise::{Noise, Observations};
use crate::data::Table;
use crate::formula::{Binary, Expr, Form, Unary};

/// Whether the expression moves by as much as `y` does, or does not use it.
pub fn keeps_scale_of_y(expr: &Expr) -> bool {
    match &expr.form {
        Form::Name(_) => true,
        Form::Unary(Unary::Negate, inner) => keeps_scale_of_y(inner),
        Form::Binary(Binary::Add | Binary::Subtract, left, right) => {
            keeps_scale_of_y(left) && keeps_scale_of_y(right)
        }
        _ => !expr.names().iter().any(|(name, _)| name.eq_ignore_ascii_case("y")),
    }
}

pub fn in_experiment(experiment: &Experiment, observations: &Observations, table: &Table) -> Vec<String> {
    let entry = experiment.entry;
    let takes_dy = observations.sigma.is_some() && entry.get("sigma").is_none() && !observations.is_rescaled;
    let observed = entry.get("observed").and_then(|observed| observed.formula().ok());
    let doubts = [
        (
            takes_dy && observations.noise == Noise::LogNormal,
            "with lognormal noise `dy` is taken as the error of log(y). If it is the error of y, add sigma = \"dy/y\"; if not, sigma = \"dy\" says so",
        ),
        (
            takes_dy && observed.is_some_and(|observed| !keeps_scale_of_y(&observed.tree)),
            "`observed` rescales y, but `dy` is not rescaled with it. Give the error of what is observed, such as sigma = \"dy/y\" for log(y)",
        ),
        (
            experiment.source.key == "library" && table.has_moved_rows(),
            "`where` leaves out rows before others, and a library is not told which. Its results are matched in order to the rows that are left, so it must leave out the same ones",
        ),
    ];
    doubts.into_iter().filter(|(applies, _)| *applies).map(|(_, doubt)| doubt.into()).collect()
}

/// A glob puts run10 before run2, so that the parameters of experiment 2 are not those of run 2.
pub fn in_numbering(experiments: &[Experiment]) -> Option<String> {
    let is_glob =
        |one: &Experiment| one.entry.get("data").is_some_and(|data| matches!(data.value, Value::Text(_)));
    let mut numbered =
        experiments.windows(2).filter(|pair| std::ptr::eq(pair[0].entry, pair[1].entry) && is_glob(&pair[0]));
    numbered.find_map(|pair| {
        let [first, next] = [&pair[0], &pair[1]].map(|one| one.file.clone().unwrap_or_default().display().to_string());
        let letters = |name: &str| name.replace(|letter: char| letter.is_ascii_digit(), "");
        (first.len() > next.len() && letters(&first) == letters(&next) && pair[0].entry.get("parameters").is_some()).then(|| {
            format!(
                "files are taken in alphabetical order, so experiment {} is {first} and {} is {next}; a list in `data` sets another order",
                pair[0].name, pair[1].name
            )
        })
    })
}
