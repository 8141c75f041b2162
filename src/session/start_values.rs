//! `--pars`: a start from the values in a `.par` file.

use std::path::Path;

use crate::error::{Error, Result};
use crate::model::Problem;
use crate::results::bumps::read_par;
use crate::text::list;

pub fn read_pars(file: &str) -> Result<Vec<(String, f64)>> {
    let text = crate::data::read_text(Path::new(file))
        .and_then(|text| read_par(&text).map_err(|fault| format!("is no .par file: {fault}")));
    text.map_err(|fault| Error::Input(format!("--pars: {file} {fault}")))
}

/// The start with the file's values, and warnings about what did not match. Repeated labels match in order.
pub fn apply_pars(problem: &Problem, pars: &[(String, f64)], file: &str) -> Result<(Vec<f64>, Vec<String>)> {
    let (space, mut start) = (&problem.space, problem.space.start());
    let mut open: Vec<_> =
        space.quantities.iter().filter_map(|quantity| Some((quantity.axis?, quantity))).collect();
    let mut unknown = Vec::new();
    for (label, value) in pars {
        let Some(place) =
            open.iter().position(|(_, quantity)| quantity.bumps_label == *label || quantity.name == *label)
        else {
            unknown.push(label);
            continue;
        };
        let (axis, _) = open.remove(place);
        let [low, high] = space.axes[axis].bounds;
        // The file has 15 digits, so a value on a bound may have been rounded past it.
        start[axis] = value.clamp(low, high);
        if (start[axis] - value).abs() > 1e-13 * value.abs() {
            return Err(Error::Input(format!(
                "--pars: {file} sets `{label}` to {value}, outside its range [{low}, {high}]"
            )));
        }
    }
    if open.len() == start.len() {
        return Err(Error::Input(format!(
            "--pars: no label in {file} ({}) is a free parameter",
            list(unknown)
        )));
    }
    if !space.log_prior(&start).is_finite() {
        return Err(Error::Input(format!(
            "--pars: the values in {file} break a constraint, or have no prior density"
        )));
    }
    let mut warnings = Vec::new();
    warnings.extend(
        (!unknown.is_empty())
            .then(|| format!("--pars: these labels in {file} match no free parameter: {}", list(&unknown))),
    );
    warnings.extend((!open.is_empty()).then(|| {
        format!("--pars: {file} has no value for {}", list(open.iter().map(|(_, quantity)| &quantity.name)))
    }));
    Ok((start, warnings))
}
