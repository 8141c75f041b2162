//! An axis: its range, its ticks, and a title that carries whatever would make the ticks long.

use super::font;
use crate::infer::Quantity;
use crate::math::statistics::{Sorted, extent};
use crate::text::exact;

pub const TICK_SIZE: f64 = 10.0;

#[derive(Clone)]
pub struct PlotAxis {
    pub low: f64,
    pub high: f64,
    pub is_log: bool,
    pub is_whole: bool,
    name: String,
    units: Option<String>,
}

/// The extent of draws, less the far end of a heavy tail, which would squeeze the rest into a line.
pub fn bulk(draws: &[f64]) -> [f64; 2] {
    let [least, low, high, most] = Sorted::new(draws).quantiles([0.0002, 0.02, 0.98, 0.9998]);
    let reach = if high > low { 0.5 * (high - low) } else { f64::INFINITY };
    [least.max(low - reach), most.min(high + reach)]
}

fn power_of_ten(exponent: i32) -> String {
    const DIGITS: [char; 10] = ['⁰', '¹', '²', '³', '⁴', '⁵', '⁶', '⁷', '⁸', '⁹'];
    let raised = |letter: char| letter.to_digit(10).map_or('⁻', |digit| DIGITS[digit as usize]);
    format!("10{}", exponent.to_string().chars().map(raised).collect::<String>())
}

/// `digits` times a power of ten, as the nearest number to that decimal.
fn decimal(digits: f64, exponent: i32) -> f64 {
    format!("{digits:.0}e{exponent}").parse().unwrap_or(f64::NAN)
}

fn decade(value: f64) -> i32 {
    value.log10().floor() as i32
}

impl PlotAxis {
    /// Any range will do: one that is empty or too narrow to divide is widened.
    pub fn linear([low, high]: [f64; 2], name: &str) -> PlotAxis {
        let [low, high] =
            if low <= high { [low, high].map(|end| end.clamp(-1e300, 1e300)) } else { [0.0, 1.0] };
        let size = low.abs().max(high.abs());
        let margin = match size {
            ..1e-280 => 1.0,
            _ if low == high => 0.1 * size,
            _ if high - low < 1e-13 * size => 1e-13 * size,
            _ => 0.0,
        };
        let (low, high) = (low - margin, high + margin);
        PlotAxis { low, high, is_log: false, is_whole: false, name: name.into(), units: None }
    }

    /// For steps of the chains, which are whole numbers.
    pub fn of_steps(steps: impl Iterator<Item = f64>) -> PlotAxis {
        PlotAxis { is_whole: true, ..PlotAxis::linear(extent(steps), "step") }
    }

    /// On a log axis, values that are not positive are left out.
    pub fn around(values: impl Iterator<Item = f64>, is_log: bool, name: &str) -> PlotAxis {
        let values: Vec<f64> = values.collect();
        let [low, high] = extent(values.iter().map(|value| value.log10()));
        // Within a factor of three there are too few round ratios, and the two scales look alike.
        if !(is_log && high - low > 0.5) {
            return PlotAxis::linear(extent(values), name).padded(0.04);
        }
        let margin = 0.04 * (high - low);
        let [low, high] = [low - margin, high + margin].map(|end| 10f64.powf(end.clamp(-300.0, 300.0)));
        PlotAxis { low, high, is_log, ..PlotAxis::linear([0.0, 1.0], name) }
    }

    pub fn of(quantity: &Quantity, [low, high]: [f64; 2]) -> PlotAxis {
        let range = if quantity.integer { [low.round() - 0.5, high.round() + 0.5] } else { [low, high] };
        let name = quantity.label.as_ref().unwrap_or(&quantity.name);
        PlotAxis {
            is_whole: quantity.integer,
            units: quantity.units.clone(),
            ..PlotAxis::linear(range, name)
        }
    }

    pub fn padded(self, share: f64) -> PlotAxis {
        let margin = share * (self.high - self.low);
        PlotAxis { low: self.low - margin, high: self.high + margin, ..self }
    }

    /// 0 at the low end and 1 at the high one.
    pub fn share(&self, value: f64) -> f64 {
        match self.is_log {
            true if value <= 0.0 => f64::NEG_INFINITY,
            true => (value.ln() - self.low.ln()) / (self.high.ln() - self.low.ln()),
            false => (value - self.low) / (self.high - self.low),
        }
    }

    /// Ticks show (value - offset) / 10^exponent.
    fn offset_and_exponent(&self) -> (f64, i32) {
        if self.is_log {
            return (0.0, 0);
        }
        let (span, size) = (self.high - self.low, self.low.abs().max(self.high.abs()));
        let place = decade(span) + 1;
        let offset =
            if size > 2000.0 * span { decimal((self.low / 10f64.powi(place)).round(), place) } else { 0.0 };
        let lead = decade((self.low - offset).abs().max((self.high - offset).abs()));
        let is_plain = (-2..5).contains(&lead) && span > 2e-3;
        (offset, if is_plain { 0 } else { lead.div_euclid(3) * 3 })
    }

    /// If room is short the name is cut, since the ticks mean nothing without the offset and the scale.
    pub fn title(&self, size: f64, room: f64) -> String {
        let (offset, exponent) = self.offset_and_exponent();
        let units = self.units.as_ref().map(|units| font::shortened(units, size, 0.4 * room));
        let scale: Vec<String> =
            (exponent != 0).then(|| power_of_ten(exponent)).into_iter().chain(units).collect();
        let mut tail = String::new();
        if offset != 0.0 {
            let digits =
                [exact(offset.abs()), format!("{:e}", offset.abs())].into_iter().min_by_key(String::len);
            tail = format!(" {} {}", if offset > 0.0 { '−' } else { '+' }, digits.unwrap_or_default());
        }
        tail.extend((!scale.is_empty()).then(|| format!(" ({})", scale.join(" "))));
        font::shortened(&self.name, size, (room - font::width(&tail, size)).max(3.0 * size)) + &tail
    }

    /// Values and labels for an axis of this length. `extent` says how much of it a label takes.
    pub fn ticks(&self, length: f64, extent: impl Fn(&str) -> f64) -> Vec<(f64, String)> {
        let fits = |ticks: &Vec<(f64, String)>| {
            ticks.windows(2).all(|pair| {
                let gap = length * (self.share(pair[1].0) - self.share(pair[0].0));
                gap >= 0.5 * (extent(&pair[0].1) + extent(&pair[1].1))
            })
        };
        let mut choices: Vec<_> = if self.is_log { self.log_choices() } else { self.linear_choices() };
        choices.retain(|ticks| !ticks.is_empty());
        let most = (length / 55.0).max(4.0) as usize + 1;
        let Some(roomy) = choices.iter().position(|ticks| ticks.len() <= most && fits(ticks)) else {
            return vec![];
        };
        // One tick gives no scale, so some of a finer choice are better than that.
        let finer = roomy.checked_sub(1).filter(|_| choices[roomy].len() < 2).and_then(|finer| {
            (1..=3).map(|every| choices[finer].iter().step_by(every).cloned().collect()).find(fits)
        });
        finer.unwrap_or_else(|| choices.swap_remove(roomy))
    }

    /// From fine to coarse.
    fn linear_choices(&self) -> Vec<Vec<(f64, String)>> {
        let ((offset, exponent), first) = (self.offset_and_exponent(), decade(self.high - self.low) - 1);
        let steps =
            (first..first + 3).flat_map(|place| [1.0, 2.0, 5.0].map(|digit| (decimal(digit, place), place)));
        let ticks = |(step, place): (f64, i32)| {
            let (from, to) =
                (((self.low - offset) / step - 1e-9).ceil(), ((self.high - offset) / step + 1e-9).floor());
            let tick = |count: i64| {
                let (value, decimals) = (count as f64 * step, (exponent - place).max(0) as usize);
                (offset + value, format!("{:.decimals$}", value / 10f64.powi(exponent)).replace('-', "−"))
            };
            (from as i64..=to as i64).map(tick).collect()
        };
        steps.filter(|(step, _)| !self.is_whole || *step >= 1.0).map(ticks).collect()
    }

    fn log_choices(&self) -> Vec<Vec<(f64, String)>> {
        let is_plain = self.low > 1e-4 && self.high < 1e5;
        let label = |digit: f64, place: i32| match digit {
            _ if is_plain => exact(decimal(digit, place)),
            1.0 => power_of_ten(place),
            _ => format!("{digit}×{}", power_of_ten(place)),
        };
        let ticks = |(digits, every): (&[f64], i32)| {
            let places = (decade(self.low)..=decade(self.high)).filter(|place| place % every == 0);
            let all = places.flat_map(|place| {
                digits.iter().map(move |&digit| (decimal(digit, place), label(digit, place)))
            });
            all.filter(|(value, _)| (self.low..=self.high).contains(value)).collect()
        };
        let sparse = [1, 2, 3, 5, 10, 20, 50, 100, 200].map(|every| (&[1.0][..], every));
        [(&[1.0, 2.0, 5.0][..], 1), (&[1.0, 3.0], 1)].into_iter().chain(sparse).map(ticks).collect()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn labels(axis: &PlotAxis) -> Vec<String> {
        axis.ticks(200.0, |label| font::width(label, TICK_SIZE) + 8.0)
            .into_iter()
            .map(|(_, label)| label)
            .collect()
    }

    #[test]
    fn scales_and_offsets_move_into_the_title() {
        for (range, title, ticks) in [
            ([0.9e-9, 3.1e-9], "d (10⁻⁹)", vec!["1.0", "1.5", "2.0", "2.5", "3.0"]),
            ([-2.5e9, 2.5e9], "d (10⁹)", vec!["−2", "−1", "0", "1", "2"]),
            ([1e9 + 0.5, 1e9 + 3.5], "d − 1e9", vec!["1", "2", "3"]),
        ] {
            let axis = PlotAxis::linear(range, "d");
            assert_eq!(axis.title(12.0, 200.0), title);
            assert_eq!(labels(&axis), ticks);
        }
        assert_eq!(
            labels(&PlotAxis::around([1e-9, -1.0, 1e-6].into_iter(), true, "d")),
            ["10⁻⁹", "10⁻⁸", "10⁻⁷", "10⁻⁶"]
        );
    }

    proptest! {
        #[test]
        fn any_range_gets_distinct_short_labels(centre in any::<f64>(), digits in -17.0..3.0f64) {
            let span = centre.abs() * 10f64.powf(digits);
            let mut found = labels(&PlotAxis::linear([centre - span, centre + span], "x"));
            found.dedup();
            prop_assert!(found.len() >= 2 && found.iter().all(|label| label.chars().count() <= 8), "{found:?}");
        }
    }
}
