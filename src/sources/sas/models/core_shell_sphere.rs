//! A sphere inside a shell (Guinier and Fournet 1955).

use super::prelude::*;

pub static MODEL: Model = Model {
    name: "core_shell_sphere",
    title: "a sphere inside a shell",
    parameters: &[
        length("radius", 60.0, "of the core"),
        length("thickness", 10.0, "of the shell"),
        sld("sld_core", 1.0, "of the core"),
        sld("sld_shell", 2.0, "of the shell"),
        sld("sld_solvent", 3.0, "of the solvent"),
    ],
    radius_modes: &["outer radius", "radius of the core"],
    response: Response::Amplitude,
    kernel: Kernel::of::<CoreShell>(),
};

struct CoreShell {
    inner: f64,
    outer: f64,
    /// The change of SLD at each surface.
    steps: [f64; 2],
}

impl Scatterer for CoreShell {
    fn new(values: &[f64]) -> Result<Self, &'static str> {
        let [inner, thickness, core, shell, solvent] = leading(values);
        Ok(CoreShell { inner, outer: inner + thickness, steps: [core - shell, shell - solvent] })
    }

    #[inline(always)]
    fn at(&self, q: Wave) -> f64 {
        self.steps[0] * ball_at(self.inner, q) + self.steps[1] * ball_at(self.outer, q)
    }

    fn volume(&self) -> f64 {
        ball_volume(self.outer)
    }

    fn effective_radius(&self, mode: usize) -> f64 {
        if mode == 1 { self.outer } else { self.inner }
    }
}
