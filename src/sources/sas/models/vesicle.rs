//! A spherical shell with solvent inside (Guinier and Fournet 1955).

use super::prelude::*;

pub static MODEL: Model = Model {
    name: "vesicle",
    title: "a hollow sphere",
    parameters: &[
        sld("sld", 0.5, "of the shell"),
        sld("sld_solvent", 6.36, "of the solvent"),
        plain("volfraction", "", 0.05, [0.0, 1.0], "share of the volume that the shells fill"),
        length("radius", 100.0, "of the hollow"),
        length("thickness", 30.0, "of the shell"),
    ],
    radius_modes: &["outer radius"],
    response: Response::Amplitude,
    kernel: Kernel::of::<Vesicle>(),
};

struct Vesicle {
    /// The contrast, with the root of the volume fraction.
    strength: f64,
    inner: f64,
    outer: f64,
}

impl Scatterer for Vesicle {
    fn new(values: &[f64]) -> Result<Self, &'static str> {
        let [sld, solvent, fraction, inner, thickness] = leading(values);
        Ok(Vesicle { strength: (sld - solvent) * fraction.sqrt(), inner, outer: inner + thickness })
    }

    #[inline(always)]
    fn at(&self, q: Wave) -> f64 {
        self.strength * (ball_at(self.outer, q) - ball_at(self.inner, q))
    }

    fn volume(&self) -> f64 {
        ball_volume(self.outer) - ball_volume(self.inner)
    }

    fn outer_volume(&self) -> f64 {
        ball_volume(self.outer)
    }

    fn effective_radius(&self, _: usize) -> f64 {
        self.outer
    }
}
