//! A uniform sphere (Rayleigh 1910).

use super::prelude::*;

pub static MODEL: Model = Model {
    name: "sphere",
    title: "a uniform sphere",
    parameters: &[
        sld("sld", 1.0, "of the particle"),
        sld("sld_solvent", 6.0, "of the solvent"),
        length("radius", 50.0, "of the sphere"),
    ],
    radius_modes: &["radius"],
    response: Response::Amplitude,
    kernel: Kernel::of::<Sphere>(),
};

struct Sphere {
    contrast: f64,
    radius: f64,
}

impl Scatterer for Sphere {
    fn new(values: &[f64]) -> Result<Self, &'static str> {
        let [sld, solvent, radius] = leading(values);
        Ok(Sphere { contrast: sld - solvent, radius })
    }

    #[inline(always)]
    fn at(&self, q: Wave) -> f64 {
        self.contrast * ball_at(self.radius, q)
    }

    fn volume(&self) -> f64 {
        ball_volume(self.radius)
    }

    fn effective_radius(&self, _: usize) -> f64 {
        self.radius
    }
}
