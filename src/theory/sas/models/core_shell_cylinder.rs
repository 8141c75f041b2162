//! A cylinder inside a shell that covers its ends too (Livsey 1987).

use super::prelude::*;

pub static MODEL: Model = Model {
    name: "core_shell_cylinder",
    title: "a cylinder inside a shell that covers its ends too",
    parameters: &[
        sld("sld_core", 4.0, "of the core"),
        sld("sld_shell", 4.0, "of the shell"),
        sld("sld_solvent", 1.0, "of the solvent"),
        length("radius", 20.0, "of the core"),
        length("thickness", 20.0, "of the shell"),
        length("length", 400.0, "of the core"),
        theta(60.0),
        phi(60.0),
    ],
    radius_modes: Rod::RADIUS_MODES,
    response: Response::Amplitude,
    kernel: Kernel::of::<CoreShell>(),
};

struct CoreShell {
    inner: Rod,
    outer: Rod,
    /// The change of SLD at each surface.
    steps: [f64; 2],
}

impl Scatterer for CoreShell {
    fn new(values: &[f64]) -> Result<Self, &'static str> {
        let [core, shell, solvent, radius, thickness, length] = leading(values);
        let outer = Rod { radius: radius + thickness, length: length + 2.0 * thickness };
        Ok(CoreShell { inner: Rod { radius, length }, outer, steps: [core - shell, shell - solvent] })
    }

    #[inline(always)]
    fn at(&self, q: Wave) -> f64 {
        self.steps[0] * self.inner.at(q) + self.steps[1] * self.outer.at(q)
    }

    fn volume(&self) -> f64 {
        self.outer.volume()
    }

    fn reach(&self) -> f64 {
        self.outer.reach()
    }

    fn effective_radius(&self, mode: usize) -> f64 {
        self.outer.effective_radius(mode)
    }
}
