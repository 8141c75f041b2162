//! Dilute, randomly oriented sheets (Nallet, Laversanne and Roux 1993).

use super::prelude::*;

pub static MODEL: NativeModel = NativeModel {
    name: "lamellar",
    title: "dilute sheets, in every orientation",
    parameters: &[
        length("thickness", 50.0, "of a sheet"),
        sld("sld", 1.0, "of the sheets"),
        sld("sld_solvent", 6.0, "of the solvent"),
    ],
    radius_modes: &[],
    response: Response::Intensity,
    kernel: &Constructor(|[thickness, sld, solvent]| {
        Ok(
            #[inline(always)]
            move |q: f64| {
                let amplitude = (sld - solvent) * line(0.5 * q * thickness) / q;
                1e-4 * std::f64::consts::TAU * thickness * amplitude * amplitude
            },
        )
    }),
};
