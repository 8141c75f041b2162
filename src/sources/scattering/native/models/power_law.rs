//! A straight line on a log-log plot.

use super::prelude::*;

pub static MODEL: NativeModel = NativeModel {
    name: "power_law",
    title: "q^-power",
    parameters: &[plain("power", "", 4.0, ANY, "minus the slope on a log-log plot")],
    radius_modes: &[],
    response: Response::Intensity,
    kernel: &Constructor(|[power]| Ok(move |q| libm::pow(q, -power))),
};
