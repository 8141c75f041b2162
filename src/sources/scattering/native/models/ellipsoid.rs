//! A uniform ellipsoid of revolution (Guinier 1939).

use super::prelude::*;

pub static MODEL: NativeModel = NativeModel {
    name: "ellipsoid",
    title: "a uniform ellipsoid of revolution",
    parameters: &[
        sld("sld", 4.0, "of the particle"),
        sld("sld_solvent", 1.0, "of the solvent"),
        length("radius_polar", 20.0, "along the axis"),
        length("radius_equatorial", 400.0, "across the axis"),
        theta(60.0),
        phi(60.0),
    ],
    radius_modes: Spheroid::RADIUS_MODES,
    response: Response::Amplitude,
    kernel: &Constructor(|[sld, solvent, polar, equatorial]| {
        Ok(Nested([(sld - solvent, Spheroid { equatorial, polar })]))
    }),
};
