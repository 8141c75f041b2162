//! Hard spheres with a square well, in the mean spherical approximation (Sharma and Sharma 1977).

use super::prelude::*;
use crate::sources::sas::special::{ball, moments};

pub static MODEL: Model = Model {
    name: "squarewell",
    title: "hard spheres with a square well",
    parameters: &[
        plain("radius_effective", "Ang", 50.0, NOT_NEGATIVE, "of the hard core"),
        plain("volfraction", "", 0.04, [0.0, 0.08], "share of the volume that the particles fill"),
        plain("welldepth", "kT", 1.5, [0.0, 1.5], "depth of the well"),
        plain("wellwidth", "diameters", 1.2, [1.0, f64::INFINITY], "where the well ends"),
    ],
    radius_modes: &[],
    response: Response::Structure,
    kernel: Kernel::of::<SquareWell>(),
};

struct SquareWell {
    diameter: f64,
    eta: f64,
    depth: f64,
    width: f64,
    /// Inside the core, minus the direct correlation has these terms in 1, r and r^3.
    core: [f64; 3],
}

impl Scatterer for SquareWell {
    fn new(values: &[f64]) -> Result<Self, &'static str> {
        let [radius, eta, depth, width] = leading(values);
        if eta >= 1.0 {
            return Err("the particles fill more than the whole volume");
        }
        let (square, free) = (eta * eta, (1.0 - eta) * (1.0 - eta));
        let constant = (1.0 + 4.0 * eta + square * (4.0 - 4.0 * eta + square)) / (free * free);
        let slope = -eta * (18.0 + 20.0 * eta + square * (square - 12.0)) / (3.0 * free * free);
        Ok(SquareWell {
            diameter: 2.0 * radius,
            eta,
            depth,
            width,
            core: [constant, slope, 0.5 * eta * constant],
        })
    }

    #[inline(always)]
    fn at(&self, q: Wave) -> f64 {
        let (k, width) = (q.c * self.diameter, self.width);
        let [_, sines] = moments::<5>(k);
        let core = self.core[0] * sines[1] + self.core[1] * sines[2] + self.core[2] * sines[4];
        let well = self.depth * (width * width * width * ball(width * k) / 3.0 - sines[1]);
        1.0 / (1.0 + 24.0 * self.eta * (core - well))
    }
}
