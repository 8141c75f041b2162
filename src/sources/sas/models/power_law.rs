//! A straight line on a log-log plot.

use super::prelude::*;

pub static MODEL: Model = Model {
    name: "power_law",
    title: "q^-power",
    parameters: &[plain("power", "", 4.0, ANY, "minus the slope on a log-log plot")],
    radius_modes: &[],
    response: Response::Intensity,
    kernel: Kernel::of::<PowerLaw>(),
};

struct PowerLaw {
    power: f64,
}

impl Scatterer for PowerLaw {
    fn new(values: &[f64]) -> Result<Self, &'static str> {
        Ok(PowerLaw { power: values[0] })
    }

    #[inline(always)]
    fn at(&self, q: Wave) -> f64 {
        libm::pow(q.c, -self.power)
    }
}
