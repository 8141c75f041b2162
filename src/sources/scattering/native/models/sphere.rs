//! A uniform sphere (Rayleigh 1910).

use super::prelude::*;

pub static MODEL: NativeModel = NativeModel {
    name: "sphere",
    title: "a uniform sphere",
    parameters: &[
        sld("sld", 1.0, "of the particle"),
        sld("sld_solvent", 6.0, "of the solvent"),
        length("radius", 50.0, "of the sphere"),
    ],
    radius_modes: Ball::RADIUS_MODES,
    response: Response::Amplitude,
    kernel: &Constructor(|[sld, solvent, radius]| Ok(Nested([(sld - solvent, Ball(radius))]))),
};
