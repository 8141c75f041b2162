//! The limit of any particle at small q (Guinier 1939).

use super::prelude::*;

pub static MODEL: NativeModel = NativeModel {
    name: "guinier",
    title: "exp(-q^2 rg^2 / 3)",
    parameters: &[plain("rg", "Ang", 60.0, ANY, "radius of gyration; below zero, the curve rises")],
    radius_modes: &[],
    response: Response::Intensity,
    kernel: &Constructor(|[radius]| {
        Ok(
            #[inline(always)]
            move |q: f64| exp(-q * q * radius * radius.abs() / 3.0),
        )
    }),
};
