//! Dilute, randomly oriented sheets (Nallet, Laversanne and Roux 1993).

use super::prelude::*;
use crate::sources::sas::special::line;

pub static MODEL: Model = Model {
    name: "lamellar",
    title: "dilute sheets, in every orientation",
    parameters: &[
        length("thickness", 50.0, "of a sheet"),
        sld("sld", 1.0, "of the sheets"),
        sld("sld_solvent", 6.0, "of the solvent"),
    ],
    radius_modes: &[],
    response: Response::Intensity,
    kernel: Kernel::of::<Sheets>(),
};

struct Sheets {
    contrast: f64,
    thickness: f64,
}

impl Scatterer for Sheets {
    fn new(values: &[f64]) -> Result<Self, &'static str> {
        let [thickness, sld, solvent] = leading(values);
        Ok(Sheets { contrast: sld - solvent, thickness })
    }

    #[inline(always)]
    fn at(&self, q: Wave) -> f64 {
        let amplitude = self.contrast * line(0.5 * q.c * self.thickness) / q.c;
        1e-4 * std::f64::consts::TAU * self.thickness * amplitude * amplitude
    }
}
