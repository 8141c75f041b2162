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
    kernel: Kernel::of::<Nested<Rod, 1>>(),
};

impl Layers<1> for Rod {
    fn layers(values: &[f64]) -> [(f64, Rod); 1] {
        let [sld, solvent, radius, length] = leading(values);
        [(sld - solvent, Rod { radius, length })]
    }
}
