//! Rules for the average over all orientations, with as many points as the particle's size calls for.
//!
//! The intensity of a particle that reaches D from its centre has no spherical harmonics much past
//! degree 2qD (the excess bandwidth formula; Song and Chew 2001). A Gauss-Legendre rule in the
//! cosine of the polar angle, times even steps in the azimuth, is exact up to a known degree. Every
//! native particle has three mirror planes, so one octant is enough.

use std::f64::consts::{FRAC_PI_2, PI};
use std::sync::OnceLock;

/// The largest qD for which there is a rule.
pub const MOST_PHASE: f64 = 5e5;
const LEVELS: usize = 128;
/// Finding a Gauss rule takes time as the square of its size, so larger ones are made of panels.
const LARGEST_GAUSS_RULE: usize = 512;
/// A panel's points, and the phase that they can follow on each side of its middle.
const PANEL: (usize, f64) = (512, 920.0);

#[derive(Clone, Copy)]
pub struct QuadraturePoint {
    pub sine: f64,
    pub cosine: f64,
    pub weight: f64,
}

impl QuadraturePoint {
    fn at(angle: f64, weight: f64) -> QuadraturePoint {
        let (sine, cosine) = libm::sincos(angle);
        QuadraturePoint { sine, cosine, weight }
    }
}

/// Sizes rise by an eighth at most, so that few rules are ever built.
fn level_and_size(phase: f64) -> (usize, usize) {
    // The margin leaves an error of about 1e-12.
    let degree = 2.0 * phase + 9.0 * libm::cbrt(2.0 * phase) + 6.0;
    let (mut level, mut size) = (0, 2usize);
    while ((4 * size) as f64) < degree {
        (level, size) = (level + 1, size + (size / 8).max(1));
    }
    (level, size)
}

/// The positive half of the Gauss-Legendre rule with twice as many points, by Newton's method.
fn gauss_half(size: usize) -> Vec<QuadraturePoint> {
    let order = 2.0 * size as f64;
    let value_and_slope = |angle: f64| {
        let (sine, cosine) = libm::sincos(angle);
        let (mut before, mut value) = (1.0, cosine);
        for n in (2..=2 * size).map(|n| n as f64) {
            (before, value) = (value, (2.0 - 1.0 / n) * cosine * value - (1.0 - 1.0 / n) * before);
        }
        (value, order * (cosine * value - before) / sine)
    };
    let node = |index: usize| {
        let mut angle = PI * (index as f64 + 0.75) / (order + 0.5);
        for _ in 0..4 {
            let (value, slope) = value_and_slope(angle);
            angle -= value / slope;
        }
        let slope = value_and_slope(angle).1;
        QuadraturePoint::at(angle, 2.0 / (slope * slope))
    };
    (0..size).map(node).collect()
}

/// Gauss rules on equal panels of the polar angle, as exact as `gauss_half(size)`.
fn panels(size: usize) -> Vec<QuadraturePoint> {
    let count = (PI * size as f64 / PANEL.1).ceil();
    let (half_width, half_rule) = (0.5 * FRAC_PI_2 / count, gauss_half(PANEL.0 / 2));
    let mut nodes = Vec::new();
    for middle in (0..count as usize).map(|panel| (2 * panel + 1) as f64 * half_width) {
        for (inner, side) in half_rule.iter().flat_map(|inner| [(inner, -1.0), (inner, 1.0)]) {
            let angle = middle + side * half_width * inner.cosine;
            nodes.push(QuadraturePoint::at(angle, half_width * inner.weight * libm::sin(angle)));
        }
    }
    nodes
}

/// Polar angles up to 90 degrees, for a `phase` qD of at most `MOST_PHASE`. The weights add up to 1.
pub fn polar(phase: f64) -> &'static [QuadraturePoint] {
    static RULES: [OnceLock<Vec<QuadraturePoint>>; LEVELS] = [const { OnceLock::new() }; LEVELS];
    let (level, size) = level_and_size(phase);
    RULES[level].get_or_init(|| if size <= LARGEST_GAUSS_RULE { gauss_half(size) } else { panels(size) })
}

/// The same for the azimuth, where the phase is that across the polar axis.
pub fn azimuthal(phase: f64) -> &'static [QuadraturePoint] {
    static RULES: [OnceLock<Vec<QuadraturePoint>>; LEVELS] = [const { OnceLock::new() }; LEVELS];
    let (level, size) = level_and_size(phase);
    let node = |index| QuadraturePoint::at(FRAC_PI_2 * (index as f64 + 0.5) / size as f64, 1.0 / size as f64);
    RULES[level].get_or_init(|| (0..size).map(node).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Two points 2D apart are the hardest particle of their size, and their average is known.
    #[test]
    fn a_dumbbell_is_averaged_exactly() {
        for phase in (0..110).map(|step| 1e-3 * 1.2f64.powi(step)).chain([MOST_PHASE]) {
            let phase = phase.min(MOST_PHASE);
            let mean = |nodes: &[QuadraturePoint]| -> f64 {
                nodes.iter().map(|node| node.weight * libm::cos(2.0 * phase * node.cosine)).sum()
            };
            let errors = [
                mean(polar(phase)) - libm::sin(2.0 * phase) / (2.0 * phase),
                mean(azimuthal(phase)) - libm::j0(2.0 * phase),
            ];
            assert!(errors.iter().all(|error| error.abs() < 1e-11), "{phase}: {errors:?}");
        }
    }
}
