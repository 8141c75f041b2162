//! A tube with open ends (Feigin and Svergun 1987).

use super::prelude::*;

pub static MODEL: Model = Model {
    name: "hollow_cylinder",
    title: "a tube with open ends",
    parameters: &[
        length("radius", 20.0, "of the hollow"),
        length("thickness", 10.0, "of the wall"),
        length("length", 400.0, "from end to end"),
        sld("sld", 6.3, "of the wall"),
        sld("sld_solvent", 1.0, "of the solvent"),
        theta(90.0),
        phi(0.0),
    ],
    radius_modes: Rod::RADIUS_MODES,
    response: Response::Amplitude,
    kernel: Kernel::of::<Tube>(),
};

struct Tube {
    contrast: f64,
    inner: Rod,
    outer: Rod,
}

impl Scatterer for Tube {
    fn new(values: &[f64]) -> Result<Self, &'static str> {
        let [radius, thickness, length, sld, solvent] = leading(values);
        let outer = Rod { radius: radius + thickness, length };
        Ok(Tube { contrast: sld - solvent, inner: Rod { radius, length }, outer })
    }

    #[inline(always)]
    fn at(&self, q: Wave) -> f64 {
        self.contrast * (self.outer.at(q) - self.inner.at(q))
    }

    fn volume(&self) -> f64 {
        self.outer.volume() - self.inner.volume()
    }

    fn outer_volume(&self) -> f64 {
        self.outer.volume()
    }

    fn reach(&self) -> f64 {
        self.outer.reach()
    }

    fn effective_radius(&self, mode: usize) -> f64 {
        self.outer.effective_radius(mode)
    }
}
