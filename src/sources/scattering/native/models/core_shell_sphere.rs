//! A sphere inside a shell (Guinier and Fournet 1955).

use super::prelude::*;

pub static MODEL: NativeModel = NativeModel {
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
    kernel: &Constructor(|[inner, thickness, core, shell, solvent]| {
        Ok(CoreShell { inner, outer: inner + thickness, steps: [core - shell, shell - solvent] })
    }),
};

struct CoreShell {
    inner: f64,
    outer: f64,
    /// The change of SLD at each surface.
    steps: [f64; 2],
}

impl Scatterer for CoreShell {
    #[inline(always)]
    fn at(&self, q: Wave) -> f64 {
        self.steps[0] * Ball(self.inner).at(q) + self.steps[1] * Ball(self.outer).at(q)
    }

    fn volume(&self) -> f64 {
        Ball(self.outer).volume()
    }

    fn effective_radius(&self, mode: usize) -> f64 {
        if mode == 1 { self.outer } else { self.inner }
    }
}
