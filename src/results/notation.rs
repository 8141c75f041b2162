//! Numbers written to the precision that their uncertainty deserves.

use crate::math::statistics::WORST_RHAT;
use crate::text::significant;

/// The power of ten of the second significant digit of `spread`.
fn last_place(spread: f64) -> i32 {
    format!("{spread:.1e}").split_once('e').and_then(|(_, exponent)| exponent.parse().ok()).unwrap_or(0) - 1
}

/// The digits of `value` to the second digit of `spread`, the spread in brackets, and any exponent.
fn parts(value: f64, spread: f64) -> [String; 3] {
    if !(spread.is_normal() && value.is_finite()) {
        return [significant(value, 7), String::new(), String::new()];
    }
    // Very large and very small numbers get an exponent that is a multiple of three.
    let lead = last_place(value.abs().max(spread)) + 1;
    let exponent = if (-4..6).contains(&lead) { 0 } else { lead.div_euclid(3) * 3 };
    let (unit, decimals) = (10f64.powi(exponent), (exponent - last_place(spread)).clamp(0, 16) as usize);
    let digits = format!("{:.decimals$}", value / unit);
    let is_zero = digits.chars().all(|letter| "-0.".contains(letter));
    [
        if is_zero { digits.replace('-', "") } else { digits },
        format!("({:.0})", spread / unit * 10f64.powi(decimals as i32)),
        if exponent == 0 { String::new() } else { format!("e{exponent}") },
    ]
}

/// `value` to the second digit of `spread`.
pub fn rounded(value: f64, spread: f64) -> String {
    let [digits, _, exponent] = parts(value, spread);
    digits + &exponent
}

/// Rounds a quantile whose nearest neighbour in the table is `gap` away. With a long tail, the standard
/// deviation is too coarse a guide. If the draws have one sign, at least two digits are kept.
pub fn quantile(value: f64, deviation: f64, gap: f64, has_one_sign: bool) -> String {
    /// Wider gaps, as a share of the deviation, are ignored so that a row's numbers have equally many digits.
    const ALIKE: f64 = 0.3;
    let spread = if gap > 0.0 && gap < ALIKE * deviation { gap } else { deviation };
    let is_small = has_one_sign && value != 0.0 && value.abs() < spread;
    rounded(value, if is_small { value.abs() } else { spread })
}

pub fn rhat(value: f64) -> String {
    if value < WORST_RHAT { format!("{value:.3}") } else { format!(">{WORST_RHAT}") }
}

/// The compact notation: 98.94(53) for 98.94 with a standard deviation of 0.53.
pub fn compact(value: f64, spread: f64) -> String {
    parts(value, spread).concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn uncertainties_show_two_digits() {
        assert_eq!(compact(98.9404, 0.530), "98.94(53)");
        assert_eq!(compact(1288.14, 4.66), "1288.1(47)");
        assert_eq!(compact(-0.010946, 0.000126), "-0.01095(13)");
        assert_eq!(compact(1.0, 0.0999), "1.00(10)");
        assert_eq!(compact(12345.0, 678.0), "12345(678)");
        assert_eq!(compact(2.345e-8, 1.2e-10), "23.45(12)e-9");
        assert_eq!(compact(6.02e23, 3e21), "602.0(30)e21");
        assert_eq!(compact(-0.001, 0.99), "0.00(99)");
        assert_eq!(compact(3.0, 0.0), "3");
        assert_eq!(rounded(98.9404, 0.53), "98.94");
    }
}
