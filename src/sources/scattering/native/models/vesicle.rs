//! A spherical shell with solvent inside (Guinier and Fournet 1955).

use super::prelude::*;

pub static MODEL: NativeModel = NativeModel {
    name: "vesicle",
    title: "a hollow sphere",
    parameters: &[
        sld("sld", 0.5, "of the shell"),
        sld("sld_solvent", 6.36, "of the solvent"),
        plain("volfraction", "", 0.05, [0.0, 1.0], "share of the volume that the shells fill"),
        length("radius", 100.0, "of the hollow"),
        length("thickness", 30.0, "of the shell"),
    ],
    radius_modes: &["outer radius"],
    response: Response::Amplitude,
    kernel: &Constructor(|[sld, solvent, fraction, radius, thickness]| {
        // The volume fraction multiplies the intensity, so its root goes into the amplitude.
        let contrast = (sld - solvent) * fraction.sqrt();
        Ok(Hollow { contrast, inner: Ball(radius), outer: Ball(radius + thickness) })
    }),
};
