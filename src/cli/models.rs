//! `fitmpi models`: the scattering models, and the parameters of one.

use std::path::Path;

use clap::{Arg, Command};

use crate::error::{Error, Result};
use crate::results::table::aligned;
use crate::sources::scattering::{self, Description, Distribution, RADIUS_MODE, SasRole};
use crate::text::exact;

const WIDTH: usize = 100;

pub fn command() -> Command {
    let name = Arg::new("NAME").help("A model, such as sphere or ellipsoid@hardsphere");
    Command::new("models").about("List the scattering models, or the parameters of one").arg(name)
}

fn indented(rows: impl IntoIterator<Item = impl Into<Vec<String>>>) -> String {
    let rows: Vec<Vec<String>> = rows.into_iter().map(Into::into).collect();
    aligned(&rows, usize::MAX).lines().map(|line| format!("  {line}\n")).collect()
}

fn wrapped(words: &[String]) -> String {
    let mut lines = vec![String::new()];
    for word in words {
        match lines.last_mut() {
            Some(line) if line.len() + word.len() + 2 <= WIDTH => *line += &format!("  {word}"),
            _ => lines.push(format!("  {word}")),
        }
    }
    lines.join("\n") + "\n"
}

fn all() -> String {
    let natives = |wants_structure: bool| {
        let chosen = scattering::catalogue().filter(|(.., is_structure)| *is_structure == wants_structure);
        indented(chosen.map(|(name, title, _)| [format!("{name:20}"), title.into()]))
    };
    let others = match scattering::sasmodels_names() {
        Ok(mut names) => {
            names.retain(|name| scattering::catalogue().all(|(native, ..)| native != name));
            format!("Through Python, by sasmodels:\n{}", wrapped(&names))
        }
        Err(_) => "Other models need sasmodels, which was not found in FITMPI_PYTHON or python3.\n".into(),
    };
    format!(
        "Native form factors:\n{}\nNative structure factors, used as \"FORM@STRUCTURE\":\n{}\n{others}\n\
         `fitmpi models NAME` lists a model's parameters.\n",
        natives(false),
        natives(true)
    )
}

fn one(model: &Description) -> String {
    let mut rows = vec![["parameter", "default", "units", "limits", "spread", "meaning"].map(String::from)];
    rows.extend(model.parameters.iter().map(|parameter| {
        let spread = match parameter.role {
            SasRole::Size => "fraction",
            SasRole::Angle => "degrees",
            // Not empty, so that every model has the same columns.
            _ => " ",
        };
        let [low, high] = parameter.limits.map(exact);
        let (default, limits) = (exact(parameter.default), format!("[{low}, {high}]"));
        [&*parameter.name, &default, &parameter.units, &limits, spread, &parameter.meaning].map(String::from)
    }));
    let mut text =
        format!("{}: {}\nComputed by {}.\n\n{}", model.name, model.title, model.route(), indented(rows));
    if !model.radius_modes.is_empty() {
        let modes: Vec<_> =
            (1..).zip(&model.radius_modes).map(|(n, mode)| [format!("{n}"), mode.clone()]).collect();
        text += &format!("\nWith a structure factor, `{RADIUS_MODE}` chooses:\n{}", indented(modes));
    }
    if model.parameters.iter().any(|parameter| parameter.can_spread()) {
        text += &format!(
            "\nA spread has the parameters NAME_pd (0), NAME_pd_n (35) and NAME_pd_nsigma (3). Its shape is\n\
             NAME_pd_type in the [[experiment]]: {}.\n",
            Distribution::ALL.map(Distribution::name).join(", ")
        );
    }
    text
}

pub fn listing(name: Option<&str>) -> Result<String> {
    let Some(name) = name else { return Ok(all()) };
    scattering::describe(name, true, Path::new("."), &Default::default())
        .map(|model| one(&model))
        .map_err(Error::Input)
}
