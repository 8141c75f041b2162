//! Hard spheres in the Percus-Yevick closure (Wertheim 1963).

use super::prelude::*;

pub static MODEL: NativeModel = NativeModel {
    name: "hardsphere",
    title: "hard spheres, in the Percus-Yevick closure",
    parameters: &[
        plain("radius_effective", "Ang", 50.0, NOT_NEGATIVE, "of the hard core"),
        plain("volfraction", "", 0.2, [0.0, 0.74], "share of the volume that the particles fill"),
    ],
    radius_modes: &[],
    response: Response::Structure,
    kernel: &Constructor(|[radius, fraction]| Baxter::new(2.0 * radius, fraction, 0.0)),
};
