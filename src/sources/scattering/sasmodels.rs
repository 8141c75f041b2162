//! Models that sasmodels computes, in the Python helper. Smearing is done on this side.

use std::path::Path;

use serde::Deserialize;
use serde_json::json;

use super::parameter::{Description, SasParameter};
use super::resolution::QGrid;
use super::setup::ModelSetup;
use crate::cancel::Cancel;
use crate::model::Fault;
use crate::sources::child::helper::{HelperModel, describe};

/// JSON has no infinity, so the helper writes the largest number instead.
fn open_ended(parameter: &mut SasParameter) {
    parameter.limits = parameter.limits.map(|end| if end.abs() == f64::MAX { end * 2.0 } else { end });
}

/// Loads the model once. Doing so before any worker also fills sasmodels' cache, which has no lock.
pub fn load(name: &str, folder: &Path, cancel: &Cancel) -> Result<Description, Fault> {
    let mut description: Description = describe(json!({ "sas": { "name": name } }), folder, cancel)?;
    description.parameters.iter_mut().for_each(open_ended);
    Ok(description)
}

/// The names of all that sasmodels has.
pub fn names() -> Result<Vec<String>, Fault> {
    #[derive(Deserialize)]
    struct Listing {
        names: Vec<String>,
    }
    describe::<Listing>(json!({ "sas": {} }), Path::new("."), &Cancel::default()).map(|listing| listing.names)
}

/// A model that answers a call's inputs with the intensity on the grid, without the background.
pub fn model(setup: &ModelSetup, grid: &QGrid) -> HelperModel {
    let mut fixed = serde_json::Map::new();
    for spread in &setup.spreads {
        let name = &setup.model.parameters[spread.parameter].name;
        fixed.insert(format!("{name}_pd_n"), json!(spread.points));
        fixed.insert(format!("{name}_pd_nsigma"), json!(spread.sigmas));
        fixed.insert(format!("{name}_pd_type"), json!(spread.distribution));
    }
    let inputs: Vec<_> = setup.inputs().into_iter().map(|input| input.name).collect();
    let (name, cutoff) = (&setup.model.name, setup.cutoff);
    let setup = json!({ "name": name, "inputs": inputs, "fixed": fixed, "cutoff": cutoff, "grid": grid });
    HelperModel(json!({ "sas": setup }).to_string())
}
