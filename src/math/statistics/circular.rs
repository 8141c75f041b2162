//! Statistics of values whose range wraps around (Mardia and Jupp 2000, "Directional Statistics").

use std::f64::consts::TAU;

/// The direction of the values' mean, as points on a circle. It lies within `range`.
pub fn circular_mean<'a>(values: impl IntoIterator<Item = &'a f64>, [low, high]: [f64; 2]) -> f64 {
    let angles = values.into_iter().map(|value| libm::sincos(TAU * (value - low) / (high - low)));
    let (sines, cosines) = angles.fold((0.0, 0.0), |sum, (sine, cosine)| (sum.0 + sine, sum.1 + cosine));
    low + (high - low) * (libm::atan2(sines, cosines) / TAU).rem_euclid(1.0)
}

/// `value` plus the whole periods that bring it nearest to `centre`.
pub fn nearest_turn(value: f64, centre: f64, [low, high]: [f64; 2]) -> f64 {
    value - (high - low) * ((value - centre) / (high - low)).round()
}

/// Cuts the circle opposite the values' mean, so that statistics of a line apply to them.
pub fn unwrapped(mut values: ndarray::Array2<f64>, period: Option<[f64; 2]>) -> ndarray::Array2<f64> {
    if let Some(range) = period {
        let centre = circular_mean(&values, range);
        values.mapv_inplace(|value| nearest_turn(value, centre, range));
    }
    values
}
