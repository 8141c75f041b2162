//! Models that sasmodels computes, in the Python helper. Smearing is done on this side.

use std::path::Path;

use serde::Deserialize;
use serde_json::json;

use super::ensemble::Grid;
use super::parameter::{Description, Parameter};
use super::recipe::Recipe;
use crate::cancel::Cancel;
use crate::sources::python::{describe, interpreter};
use crate::sources::server::Server;
use crate::sources::{Fault, Source};

/// JSON has no infinity, so the helper writes the largest number instead.
fn open_ended(parameter: &mut Parameter) {
    parameter.limits = parameter.limits.map(|end| if end.abs() == f64::MAX { end * 2.0 } else { end });
}

/// Loads the model once. Doing so before any worker also fills sasmodels' unlocked cache.
pub fn load(name: &str, folder: &Path) -> Result<Description, Fault> {
    let mut description: Description = describe(&json!({ "sas": { "name": name } }), folder)?;
    description.parameters.iter_mut().for_each(open_ended);
    Ok(description)
}

/// The names of all that sasmodels has.
pub fn names() -> Result<Vec<String>, Fault> {
    #[derive(Deserialize)]
    struct Listing {
        names: Vec<String>,
    }
    describe::<Listing>(&json!({ "sas": {} }), Path::new(".")).map(|listing| listing.names)
}

/// A server that answers a call's inputs with the intensity on the grid, without the background.
pub fn serve(recipe: &Recipe, grid: &Grid, source: &Source, cancel: &Cancel) -> Result<Server, Fault> {
    let mut fixed = serde_json::Map::new();
    for spread in &recipe.spreads {
        let name = &recipe.model.parameters[spread.parameter].name;
        fixed.insert(format!("{name}_pd_n"), json!(spread.points));
        fixed.insert(format!("{name}_pd_nsigma"), json!(spread.sigmas));
        fixed.insert(format!("{name}_pd_type"), json!(spread.distribution));
    }
    let inputs: Vec<_> = recipe.inputs().into_iter().map(|input| input.name).collect();
    let (name, cutoff) = (&recipe.model.name, recipe.cutoff);
    let setup = json!({ "name": name, "inputs": inputs, "fixed": fixed, "cutoff": cutoff, "grid": grid });
    Server::start(interpreter, json!({ "sas": setup }), source, cancel)
}
