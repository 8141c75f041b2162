//! Hard spheres with a square well, in the mean spherical approximation (Sharma and Sharma 1977).

use super::prelude::*;

pub static MODEL: NativeModel = NativeModel {
    name: "squarewell",
    title: "hard spheres with a square well",
    parameters: &[
        plain("radius_effective", "Ang", 50.0, NOT_NEGATIVE, "of the hard core"),
        plain("volfraction", "", 0.04, [0.0, 0.08], "share of the volume that the particles fill"),
        plain("welldepth", "kT", 1.5, [0.0, 1.5], "depth of the well"),
        plain("wellwidth", "diameters", 1.2, [1.0, f64::INFINITY], "where the well ends"),
    ],
    radius_modes: &[],
    response: Response::Structure,
    kernel: &Constructor(square_well),
};

fn square_well([radius, eta, depth, width]: [f64; 4]) -> Physical<impl Scatterer> {
    if eta >= 1.0 {
        return Err("the particles fill more than the whole volume");
    }
    // Inside the core, minus the direct correlation has these terms in 1, r and r^3.
    let (square, free) = (eta * eta, (1.0 - eta) * (1.0 - eta));
    let constant = (1.0 + 4.0 * eta + square * (4.0 - 4.0 * eta + square)) / (free * free);
    let slope = -eta * (18.0 + 20.0 * eta + square * (square - 12.0)) / (3.0 * free * free);
    let cubic = 0.5 * eta * constant;
    Ok(
        #[inline(always)]
        move |q: f64| {
            let k = q * (2.0 * radius);
            let [_, sines] = moments::<5>(k);
            let core = constant * sines[1] + slope * sines[2] + cubic * sines[4];
            let well = depth * (width * width * width * ball(width * k) / 3.0 - sines[1]);
            1.0 / (1.0 + 24.0 * eta * (core - well))
        },
    )
}
