//! Small-angle scattering, with the names and the conventions of sasmodels.
//!
//! A call evaluates the model on a grid of q, and an operator that was built once turns that into
//! what the instrument sees.

mod baxter;
mod directions;
mod dispersion;
mod ensemble;
mod foreign;
mod form_factor;
mod kernel;
mod models;
mod native;
mod orientation;
mod parameter;
mod recipe;
mod resolution;
mod solids;
mod special;

use std::path::Path;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::server::Server;
use super::{Cancel, Fault, Question, Runner, Source, Take, deliver};
use crate::text::did_you_mean;
pub use dispersion::{Distribution, evenly};
pub use foreign::names as sasmodels_names;
pub use form_factor::{Amplitudes, FormFactor};
use native::Native;
pub use native::catalogue;
pub use parameter::{Description, Parameter, Role};
pub use recipe::{DEFAULT_CUTOFF, Geometry, Given, RADIUS_MODE, Recipe};
pub use resolution::{ACCURACIES, Resolution};

/// The model of this name: a native one if there is one and it is allowed, and else sasmodels'.
pub fn describe(name: &str, may_be_native: bool, folder: &Path) -> Result<Description, String> {
    if let Some(native) = Native::named(name)?.filter(|_| may_be_native) {
        return Ok(native.describe());
    }
    foreign::load(name, folder).map_err(|fault| {
        let Some(cause) = fault.cause() else {
            return "stopped while the model was loading".into();
        };
        let natives = || catalogue().map(|(name, ..)| name);
        match name.split(['@', '+', '*']).map(str::trim).find(|part| natives().all(|known| known != *part)) {
            Some(part) => format!(
                "`{part}` is not a native model{}\nsasmodels cannot load it either: {cause}",
                did_you_mean(part, natives())
            ),
            None => format!("sasmodels cannot load `{name}`: {cause}"),
        }
    })
}

/// A model as one instrument sees it.
#[derive(Serialize, Deserialize)]
pub struct Scattering {
    pub recipe: Recipe,
    pub resolution: Resolution,
}

enum Engine {
    Native(Native),
    Sasmodels(Box<Server>),
}

pub struct Calculator {
    scattering: Arc<Scattering>,
    inputs: Vec<Parameter>,
    engine: Engine,
    cancel: Cancel,
}

impl Calculator {
    pub fn new(scattering: &Arc<Scattering>, source: &Source, cancel: &Cancel) -> Result<Calculator, Fault> {
        let Scattering { recipe, resolution } = &**scattering;
        let engine = match Native::named(&recipe.model.name).map_err(Fault::Fatal)? {
            Some(native) if recipe.model.sasmodels.is_none() => Engine::Native(native),
            _ => Engine::Sasmodels(Box::new(foreign::serve(recipe, &resolution.grid, source, cancel)?)),
        };
        Ok(Calculator {
            scattering: scattering.clone(),
            inputs: recipe.inputs(),
            engine,
            cancel: cancel.clone(),
        })
    }

    fn theory(&mut self, inputs: &[f64]) -> Result<Vec<f64>, Fault> {
        let Scattering { recipe, resolution } = &*self.scattering;
        recipe::check_limits(&self.inputs, inputs).map_err(Fault::Point)?;
        let intensity = match &mut self.engine {
            Engine::Native(native) => native.intensity(recipe, inputs, &resolution.grid, &self.cancel)?,
            Engine::Sasmodels(server) => {
                let mut answer = Ok(vec![]);
                server.run(Question::Values, &[inputs], &mut |found| answer = found.map(<[f64]>::to_vec))?;
                answer.map_err(Fault::Point)?
            }
        };
        if intensity.len() != resolution.grid.x.len() {
            return Err(super::server::garbled("the wrong length"));
        }
        Ok(resolution.apply(intensity, inputs[1]))
    }
}

impl Runner for Calculator {
    fn run(&mut self, _: Question, points: &[&[f64]], take: Take) -> Result<(), Fault> {
        points
            .iter()
            .try_for_each(|inputs| deliver(self.theory(inputs).as_deref().map_err(Fault::clone), take))
    }
}
