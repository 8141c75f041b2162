//! A uniform ellipsoid of revolution (Guinier 1939).

use super::prelude::*;

pub static MODEL: Model = Model {
    name: "ellipsoid",
    title: "a uniform ellipsoid of revolution",
    parameters: &[
        sld("sld", 4.0, "of the particle"),
        sld("sld_solvent", 1.0, "of the solvent"),
        length("radius_polar", 20.0, "along the axis"),
        length("radius_equatorial", 400.0, "across the axis"),
        theta(60.0),
        phi(60.0),
    ],
    radius_modes: Spheroid::RADIUS_MODES,
    response: Response::Amplitude,
    kernel: Kernel::of::<Ellipsoid>(),
};

struct Ellipsoid {
    contrast: f64,
    body: Spheroid,
}

impl Scatterer for Ellipsoid {
    fn new(values: &[f64]) -> Result<Self, &'static str> {
        let [sld, solvent, polar, equatorial] = leading(values);
        Ok(Ellipsoid { contrast: sld - solvent, body: Spheroid { equatorial, polar } })
    }

    #[inline(always)]
    fn at(&self, q: Wave) -> f64 {
        self.contrast * self.body.at(q)
    }

    fn volume(&self) -> f64 {
        self.body.volume()
    }

    fn reach(&self) -> f64 {
        self.body.reach()
    }

    fn effective_radius(&self, mode: usize) -> f64 {
        self.body.effective_radius(mode)
    }
}
