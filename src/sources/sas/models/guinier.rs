//! The limit of any particle at small q (Guinier 1939).

use super::prelude::*;
use crate::formula::exp;

pub static MODEL: Model = Model {
    name: "guinier",
    title: "exp(-q^2 rg^2 / 3)",
    parameters: &[plain("rg", "Ang", 60.0, ANY, "radius of gyration; below zero, the curve rises")],
    radius_modes: &[],
    response: Response::Intensity,
    kernel: Kernel::of::<Guinier>(),
};

struct Guinier {
    radius: f64,
}

impl Scatterer for Guinier {
    fn new(values: &[f64]) -> Result<Self, &'static str> {
        Ok(Guinier { radius: values[0] })
    }

    #[inline(always)]
    fn at(&self, q: Wave) -> f64 {
        exp(-q.c * q.c * self.radius * self.radius.abs() / 3.0)
    }
}
