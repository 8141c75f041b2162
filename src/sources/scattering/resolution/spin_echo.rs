//! SESANS: ln(P) / (thickness wavelength^2) = G(length) - G(0), where G is the Hankel transform of
//! I(q) (Andersson, van Heijkamp, de Schepper and Bouwman 2008).

use std::f64::consts::TAU;

use super::{MOST_WEIGHTS, Resolution, sorted, span, within};

/// Each q of the grid over the one before.
const RATIO: f64 = 1.0003;

impl Resolution {
    /// Each row has its spin-echo length and its wavelength, in Ang. The analyser accepts angles up
    /// to `acceptance`, in radians.
    pub fn spin_echo(lengths: &[f64], wavelengths: &[f64], acceptance: f64) -> Result<Resolution, String> {
        let [low, high] = match sorted(lengths)[..] {
            [only] => [0.01 * TAU / only, 10.0 * TAU / only],
            ref all => [0.1 * TAU / (all.len() as f64 * all[all.len() - 1]), TAU / (all[1] - all[0])],
        };
        if !high.is_finite() {
            return Err("the two least spin-echo lengths set the range of q, so they must differ".into());
        }
        let (start, step) = (libm::log(low), libm::log(RATIO));
        let count = ((libm::log(high) - start) / step).ceil();
        within(count * lengths.len() as f64, MOST_WEIGHTS, "weights")?;
        let grid: Vec<f64> =
            (0..count as usize).map(|index| libm::exp(start + index as f64 * step)).collect();

        // sasmodels takes the largest q that is accepted at the longest wavelength, and uses that
        // number as the limit on the angle. Published fits rest on it, so it is kept.
        let longest = span(wavelengths.iter().map(|&wavelength| [wavelength; 2]))[1];
        let widest_sine = libm::sin((TAU / longest * libm::sin(acceptance)).min(TAU / 4.0));
        let band = |(length, wavelength): (&f64, &f64)| {
            let weight = |(index, &q): (usize, &f64)| {
                let cell = grid[index.max(1)] - grid[index.max(1) - 1];
                let echo = if q * wavelength / TAU <= widest_sine { libm::j0(q * length) } else { 0.0 };
                (echo - 1.0) * q * cell / TAU
            };
            (0, grid.iter().enumerate().map(weight).collect())
        };
        let bands = lengths.iter().zip(wavelengths).map(band).collect();
        Ok(Resolution { has_background: false, ..Resolution::of_curve(&grid, bands) })
    }
}
