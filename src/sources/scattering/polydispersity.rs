//! The spread of a size or an angle, as weighted points on the grids that sasmodels uses.

use serde::{Deserialize, Serialize};

use super::parameter::{SasParameter, SasRole};

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Distribution {
    Gaussian,
    Uniform,
    Rectangle,
    Lognormal,
    Schulz,
    Boltzmann,
}

impl Distribution {
    pub const ALL: [Distribution; 6] =
        [Self::Gaussian, Self::Uniform, Self::Rectangle, Self::Lognormal, Self::Schulz, Self::Boltzmann];

    pub fn name(self) -> &'static str {
        ["gaussian", "uniform", "rectangle", "lognormal", "schulz", "boltzmann"][self as usize]
    }

    /// Whether it is defined only above zero, and so not for an angle.
    pub fn is_one_sided(self) -> bool {
        matches!(self, Distribution::Lognormal | Distribution::Schulz)
    }

    /// The log of the density at `offset` from the centre, but for a constant.
    fn log_density(self, offset: f64, centre: f64, sigma: f64) -> f64 {
        let (z, relative) = (offset / sigma, offset / centre);
        match self {
            Distribution::Gaussian => -0.5 * z * z,
            Distribution::Uniform | Distribution::Rectangle => 0.0,
            Distribution::Boltzmann => -z.abs(),
            Distribution::Lognormal => {
                let log = libm::log1p(relative);
                let z = log * centre / sigma;
                -0.5 * z * z - log
            }
            Distribution::Schulz => {
                let (log, shape) = (libm::log1p(relative), (centre / sigma) * (centre / sigma));
                shape * (log - relative) - log
            }
        }
    }
}

/// How one parameter is spread, but for the width, which may be fitted.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Spread {
    /// Its place among the model's parameters.
    pub parameter: usize,
    pub distribution: Distribution,
    pub points: usize,
    /// How many widths the points reach to each side.
    pub sigmas: f64,
}

/// `count` evenly spaced numbers, of which the first and the last are exact.
pub fn evenly(from: f64, to: f64, count: usize) -> impl DoubleEndedIterator<Item = f64> {
    let step = (to - from) / (count.max(2) - 1) as f64;
    (0..count).map(move |index| if index > 0 && index + 1 == count { to } else { index as f64 * step + from })
}

impl Spread {
    /// Values with weights that add up to 1. For an angle they are departures from its value.
    pub fn points(&self, parameter: &SasParameter, value: f64, width: f64) -> Vec<(f64, f64)> {
        let (centre, sigma) =
            if parameter.role == SasRole::Angle { (0.0, width) } else { (value, width * value) };
        // A spread that is lost in the rounding of the value is none.
        if centre + sigma == centre {
            return vec![(centre, 1.0)];
        }
        let mut values: Vec<f64> = match self.distribution {
            Distribution::Uniform => evenly(centre - sigma, centre + sigma, self.points).collect(),
            _ => {
                let reach = self.sigmas * sigma;
                evenly(-reach, reach, self.points).map(|offset| centre + offset).collect()
            }
        };
        let [low, high] = parameter.limits;
        let low = if self.distribution.is_one_sided() { low.max(1e-8) } else { low };
        let reach = if self.distribution == Distribution::Rectangle { sigma * 3f64.sqrt() } else { f64::MAX };
        values.retain(|x| (low..=high).contains(x) && (x - centre).abs() <= reach);

        let log_weight = |x: f64| (x, self.distribution.log_density(x - centre, centre, sigma));
        let mut points: Vec<(f64, f64)> = values.into_iter().map(log_weight).collect();
        let peak = points.iter().fold(f64::NEG_INFINITY, |peak, point| peak.max(point.1));
        points.iter_mut().for_each(|point| point.1 = libm::exp(point.1 - peak));
        let total: f64 = points.iter().map(|point| point.1).sum();
        points.iter_mut().for_each(|point| point.1 /= total);
        points
    }
}

/// Visits each way of taking one point from every list, if its weight is above `cutoff`.
/// Each list comes with the place in `values` that it fills.
pub fn combine<E>(
    lists: &[(usize, Vec<(f64, f64)>)],
    values: &mut [f64],
    weight: f64,
    cutoff: f64,
    visit: &mut impl FnMut(&[f64], f64) -> Result<(), E>,
) -> Result<(), E> {
    let Some(((place, points), others)) = lists.split_first() else { return visit(values, weight) };
    for &(value, share) in points.iter().filter(|(_, share)| weight * share > cutoff) {
        values[*place] = value;
        combine(others, values, weight * share, cutoff, visit)?;
    }
    Ok(())
}
