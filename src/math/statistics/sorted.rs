//! Sorted draws, for quantiles, ranks and shortest intervals.

/// Draws in rising order, each with its place in the original order.
pub struct Sorted(pub(super) Vec<(f64, u32)>);

/// A whole number that rises with the value, as `total_cmp` orders them.
fn order(value: f64) -> u64 {
    value.to_bits() ^ (((value.to_bits() as i64 >> 63) as u64) | 1 << 63)
}

impl Sorted {
    pub fn new(values: &[f64]) -> Sorted {
        // Whole numbers sort much faster than pairs, so the place is packed under the value's leading
        // bits. Values that share those are put in order afterwards.
        let place_bits = usize::BITS - values.len().leading_zeros();
        let (low, high) = values
            .iter()
            .map(|&value| order(value))
            .fold((u64::MAX, 0), |(low, high), own| (low.min(own), high.max(own)));
        let dropped_bits = place_bits.saturating_sub(high.saturating_sub(low).leading_zeros());
        let key = |(&value, place): (&f64, u64)| (order(value) - low) >> dropped_bits << place_bits | place;
        let mut keys: Vec<u64> = values.iter().zip(0..).map(key).collect();
        keys.sort_unstable();
        let places = keys.iter().map(|key| (key & ((1 << place_bits) - 1)) as u32);
        let mut pairs: Vec<(f64, u32)> = places.map(|place| (values[place as usize], place)).collect();
        if !pairs.is_sorted_by_key(|pair| order(pair.0)) {
            let bucket = |pair: &(f64, u32)| (order(pair.0) - low) >> dropped_bits;
            let runs = pairs.chunk_by_mut(|a, b| bucket(a) == bucket(b));
            runs.for_each(|run| run.sort_unstable_by_key(|pair| order(pair.0)));
        }
        Sorted(pairs)
    }

    pub fn quantile(&self, share: f64) -> f64 {
        let Some(last) = self.0.len().checked_sub(1) else { return f64::NAN };
        let place = share * last as f64;
        let (below, above) = (self.0[place as usize].0, self.0[(place as usize + 1).min(last)].0);
        if below == above { below } else { below + place.fract() * (above - below) }
    }

    pub fn quantiles<const N: usize>(&self, shares: [f64; N]) -> [f64; N] {
        shares.map(|share| self.quantile(share))
    }

    /// The shortest interval that holds this share of the draws.
    pub fn shortest(&self, share: f64) -> [f64; 2] {
        let span = ((share * self.0.len() as f64).ceil() as usize).clamp(1, self.0.len());
        let ends = self.0.windows(span).map(|window| [window[0].0, window[span - 1].0]);
        ends.min_by(|a, b| (a[1] - a[0]).total_cmp(&(b[1] - b[0]))).unwrap_or([f64::NAN; 2])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_that_differ_only_in_their_last_bits_are_sorted_too() {
        let mut random = crate::math::random::Random::at(1, crate::math::random::Purpose::Start, &[]);
        let extremes = [0.0, -0.0, f64::INFINITY, -1e300, f64::NAN, 5e-324];
        for length in [0, 1, 2, 7, 4096, 5000] {
            let mut values: Vec<f64> = (0..length).map(|_| 1.0 + 1e-13 * random.normal()).collect();
            values.iter_mut().step_by(5).zip(extremes).for_each(|(value, extreme)| *value = extreme);
            let Sorted(pairs) = Sorted::new(&values);
            assert!(pairs.iter().all(|&(value, place)| value.to_bits() == values[place as usize].to_bits()));
            values.sort_by(f64::total_cmp);
            assert!(pairs.iter().map(|pair| pair.0.to_bits()).eq(values.iter().map(|value| value.to_bits())));
        }
    }
}
