//! A sphere convolved with a Gaussian (Stieger, Pedersen, Lindner and Richtering 2004).

use super::prelude::*;

pub static MODEL: NativeModel = NativeModel {
    name: "fuzzy_sphere",
    title: "a sphere with a blurred surface",
    parameters: &[
        sld("sld", 1.0, "of the particle"),
        sld("sld_solvent", 3.0, "of the solvent"),
        length("radius", 60.0, "at which the contrast has halved"),
        length("fuzziness", 10.0, "standard deviation of the blur"),
    ],
    radius_modes: &["radius", "radius plus fuzziness"],
    response: Response::Amplitude,
    kernel: &Constructor(|[sld, solvent, radius, blur]| Ok(Fuzzy { contrast: sld - solvent, radius, blur })),
};

struct Fuzzy {
    contrast: f64,
    radius: f64,
    blur: f64,
}

impl Scatterer for Fuzzy {
    #[inline(always)]
    fn at(&self, q: Wave) -> f64 {
        let x = q.c * self.blur;
        self.contrast * Ball(self.radius).at(q) * exp(-0.5 * x * x)
    }

    fn volume(&self) -> f64 {
        Ball(self.radius).volume()
    }

    fn effective_radius(&self, mode: usize) -> f64 {
        if mode == 1 { self.radius } else { self.radius + self.blur }
    }
}
