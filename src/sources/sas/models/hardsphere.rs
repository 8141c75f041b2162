//! Hard spheres in the Percus-Yevick closure (Wertheim 1963).

use super::prelude::*;
use crate::sources::sas::baxter::Baxter;

pub static MODEL: Model = Model {
    name: "hardsphere",
    title: "hard spheres, in the Percus-Yevick closure",
    parameters: &[
        plain("radius_effective", "Ang", 50.0, NOT_NEGATIVE, "of the hard core"),
        plain("volfraction", "", 0.2, [0.0, 0.74], "share of the volume that the particles fill"),
    ],
    radius_modes: &[],
    response: Response::Structure,
    kernel: Kernel::of::<HardSpheres>(),
};

struct HardSpheres {
    fluid: Baxter,
}

impl Scatterer for HardSpheres {
    fn new(values: &[f64]) -> Result<Self, &'static str> {
        let [radius, fraction] = leading(values);
        Ok(HardSpheres { fluid: Baxter::new(2.0 * radius, fraction, 0.0)? })
    }

    #[inline(always)]
    fn at(&self, q: Wave) -> f64 {
        self.fluid.structure(q.c)
    }
}
