//! The library's way to a native form factor.

use std::collections::HashMap;

use super::native::{Native, catalogue};
use super::polydispersity::Distribution;
use super::resolution::QGrid;
use super::setup::{Geometry, Given, ModelSetup, RADIUS_MODE};
use crate::cancel::Cancel;
use crate::error::{Error, Result};
use crate::text::{did_you_mean, list};

/// A small-angle scattering form factor, with the names, units and defaults of a model file.
///
/// ```
/// let cylinder = fitmpi::FormFactor::new("cylinder")?.with("radius", 200.0)?.with("radius_pd", 0.1)?;
/// let found = cylinder.amplitudes(&[0.001, 0.01, 0.1])?;
/// // I(q) in 1/cm, before scale and background.
/// let intensity = found.mean_square[0] / found.volume;
/// assert!(found.mean[0].powi(2) / found.volume < intensity);
/// # Ok::<(), fitmpi::Error>(())
/// ```
#[derive(Clone)]
pub struct FormFactor {
    native: Native,
    values: HashMap<String, f64>,
    distributions: Vec<(usize, Distribution)>,
    radius_mode: usize,
    cutoff: f64,
}

/// Means over size and orientation, without `scale` and `background`.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Amplitudes {
    /// ⟨F⟩ at each q, where F includes the contrast and the volume.
    pub mean: Vec<f64>,
    /// ⟨F²⟩ at each q. Over `volume`, it is the intensity in 1/cm.
    pub mean_square: Vec<f64>,
    /// In Å, as `radius_effective_mode` defines it.
    pub effective_radius: f64,
    /// In Å³. For a hollow particle it is that of the shell.
    pub volume: f64,
    /// The volume with any hollow filled in, over `volume`.
    pub volume_ratio: f64,
}

impl FormFactor {
    /// One of the native models that have an amplitude.
    pub fn new(name: &str) -> Result<FormFactor> {
        let find = |name: &str| Native::named(name).ok().flatten().filter(|native| native.has_amplitude());
        let native = find(name).ok_or_else(|| {
            let known = catalogue().map(|(name, ..)| name).filter(|name| find(name).is_some());
            Error::Input(format!(
                "`{name}` is not one of the native models with an amplitude: {}",
                list(known)
            ))
        })?;
        Ok(FormFactor { native, values: HashMap::new(), distributions: vec![], radius_mode: 1, cutoff: 0.0 })
    }

    /// Sets a parameter, a setting of its spread such as `radius_pd_n`, `radius_effective_mode`, or
    /// `cutoff`, which here is 0 unless it is set.
    pub fn with(mut self, name: &str, value: f64) -> Result<FormFactor> {
        let model = self.native.describe();
        let (settings, modes) = (model.settings(), model.radius_modes.len());
        let names = || settings.iter().map(|setting| &*setting.name);
        match name {
            "cutoff" if (0.0..1.0).contains(&value) => self.cutoff = value,
            "cutoff" => return Err(Error::Input("`cutoff` must be at least 0, and less than 1".into())),
            RADIUS_MODE if (0..=modes).any(|mode| mode as f64 == value) => self.radius_mode = value as usize,
            RADIUS_MODE => return Err(Error::Input(format!("`{name}` is a whole number from 0 to {modes}"))),
            _ if names().any(|known| known == name) => drop(self.values.insert(name.into(), value)),
            _ => {
                let suggestion = did_you_mean(name, names());
                return Err(Error::Input(format!("{} has no parameter `{name}`{suggestion}", model.name)));
            }
        }
        Ok(self)
    }

    /// Chooses how a parameter is spread, as in `distribution("radius", "schulz")`.
    pub fn distribution(mut self, parameter: &str, name: &str) -> Result<FormFactor> {
        let chosen = self.native.describe().distribution(&format!("{parameter}_pd_type"), name);
        self.distributions.insert(0, chosen.map_err(Error::Input)?);
        Ok(self)
    }

    /// The averages at each q, in 1/Å.
    pub fn amplitudes(&self, q: &[f64]) -> Result<Amplitudes> {
        if !q.iter().all(|q| q.is_finite()) {
            return Err(Error::Input("every q must be finite".into()));
        }
        let given = |name: &str| self.values.get(name).map_or(Given::Nothing, |&value| Given::Fixed(value));
        let setup = ModelSetup::new(
            self.native.describe(),
            Geometry::Curve,
            &given,
            &self.distributions,
            self.cutoff,
        )
        .map_err(|error| Error::Input(error.message))?;
        let parameters = setup.inputs();
        let inputs: Vec<f64> =
            parameters.iter().map(|input| *self.values.get(&*input.name).unwrap_or(&input.default)).collect();
        let grid = QGrid { x: q.to_vec(), y: None };
        let found = self.native.averages(&setup, &inputs, &grid, self.radius_mode, &Cancel::default());
        let found = found.map_err(|fault| Error::Input(fault.cause().unwrap_or("stopped".into())))?;
        Ok(Amplitudes {
            mean: found.amplitude,
            mean_square: found.intensity,
            effective_radius: found.measures.effective_radius,
            volume: found.measures.volume,
            volume_ratio: found.measures.outer_volume / found.measures.volume,
        })
    }
}
