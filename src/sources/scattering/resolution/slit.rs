//! A slit, as in USANS: the mean of I along its length, and across its width (Lake 1967).

use super::{LEAST_SHARE, MOST_POINTS, MOST_WEIGHTS, Resolution, edges, sorted, span, within};
use crate::sources::scattering::polydispersity::evenly;

/// The width is crossed in this many steps to each side.
const WIDTH_STEPS: i32 = 30;

/// The data's own q, carried on at their mean ratio from `low` to `high`.
fn grid(q: &[f64], [low, high]: [f64; 2]) -> Result<Vec<f64>, String> {
    let q = sorted(q);
    let (least, greatest) = (q[0], q[q.len() - 1]);
    let step = match greatest > least {
        true => (libm::log(greatest) - libm::log(least)) / (q.len() - 1) as f64,
        false => std::f64::consts::LN_10 / 10.0,
    };
    let log_steps = |from: f64, to: f64| -> Result<Vec<f64>, String> {
        let steps = within(((libm::log(to) - libm::log(from)) / step).ceil(), MOST_POINTS, "values of q")?;
        Ok(evenly(libm::log10(from), libm::log10(to), steps + 1)
            .map(|power| libm::pow(10.0, power))
            .collect())
    };
    let mut grid = log_steps(if low > 0.0 { low } else { LEAST_SHARE * least }, least)?;
    grid.pop();
    grid.extend(q.iter().chain(&log_steps(greatest, high)?[1..]));
    // Where the width reaches past q = 0, rounding decides whether the first point stays, as in sasmodels.
    grid.retain(|&point| point >= LEAST_SHARE * least);
    Ok(grid)
}

impl Resolution {
    /// Each row has its q, above zero, and how far the slit reaches to each side of it.
    pub fn slit(q: &[f64], lengths: &[f64], widths: &[f64]) -> Result<Resolution, String> {
        let rows = || q.iter().zip(lengths).zip(widths).map(|((&q, &length), &width)| (q, length, width));
        if rows().any(|(_, length, width)| length == 0.0 && width > 0.0) {
            return Err("a slit that has a width needs a length too".into());
        }
        let grid =
            grid(q, span(rows().map(|(q, length, width)| [q - width, libm::hypot(q + width, length)])))?;
        if grid[0] == grid[grid.len() - 1] {
            return Ok(Resolution::perfect(q, None));
        }
        within(grid.len() as f64 * q.len() as f64, MOST_WEIGHTS, "weights")?;
        let edges = edges(&grid);
        let band = |(q, length, width): (f64, f64, f64)| {
            if length == 0.0 {
                return (grid.partition_point(|&point| point < q), vec![1.0]);
            }
            let (steps, mut weights) = (if width > 0.0 { WIDTH_STEPS } else { 0 }, vec![0.0; grid.len()]);
            for step in -steps..=steps {
                let centre = (q + f64::from(step) * width / f64::from(WIDTH_STEPS)).abs();
                // How far along the slit the wave vector grows to this size.
                let along = |edge: f64| match edge > centre {
                    true => ((edge - centre) * (edge + centre)).sqrt().min(length),
                    false => 0.0,
                };
                for (weight, cell) in weights.iter_mut().zip(edges.windows(2)) {
                    *weight += (along(cell[1]) - along(cell[0])) / (length * f64::from(2 * steps + 1));
                }
            }
            let first = weights.iter().position(|&weight| weight != 0.0).unwrap_or(0);
            (first, weights.split_off(first))
        };
        Ok(Resolution::of_curve(&grid, rows().map(band).collect()))
    }
}
