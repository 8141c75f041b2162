//! A uniform circular cylinder (Fournet 1951).

use super::prelude::*;

pub static MODEL: Model = Model {
    name: "cylinder",
    title: "a uniform circular cylinder",
    parameters: &[
        sld("sld", 4.0, "of the particle"),
        sld("sld_solvent", 1.0, "of the solvent"),
        length("radius", 20.0, "of the cylinder"),
        length("length", 400.0, "from end to end"),
        theta(60.0),
        phi(60.0),
    ],
    radius_modes: Rod::RADIUS_MODES,
    response: Response::Amplitude,
    kernel: Kernel::of::<Cylinder>(),
};

struct Cylinder {
    contrast: f64,
    body: Rod,
}

impl Scatterer for Cylinder {
    fn new(values: &[f64]) -> Result<Self, &'static str> {
        let [sld, solvent, radius, length] = leading(values);
        Ok(Cylinder { contrast: sld - solvent, body: Rod { radius, length } })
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
