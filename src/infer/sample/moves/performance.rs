//! How a move has fared: how often it was accepted, and how far it went.

/// With fewer tries, an acceptance rate is mostly noise.
const LEAST_TRIES: u64 = 20;
/// In squared standard deviations. One jump between modes must not decide a move's worth.
const LONGEST_JUMP: f64 = 100.0;

/// What a move that makes several calls has to say of them.
#[derive(Clone, Copy, Default)]
pub struct Effort {
    /// Beyond the one that every move makes.
    pub further_calls: u64,
    /// For a trajectory, the mean chance of accepting one of its points.
    pub chance: f64,
    pub divergences: u64,
    /// Those of them that began where a hierarchical prior is narrower than usual.
    pub divergences_in_neck: u64,
}

#[derive(Clone, Default)]
pub struct Performance {
    pub tried: u64,
    pub accepted: u64,
    /// Summed over the tries.
    pub effort: Effort,
    /// For each parameter, the sum of its squared jumps in standard deviations. Only burn-in adds to it.
    pub squared_jumps: Vec<f64>,
    /// The same for each form of the move that has been tried.
    pub variants: Vec<Performance>,
}

impl Performance {
    /// `jump` holds the positions before and after, and the spreads, while tuning needs them.
    pub fn note(&mut self, variant: Option<usize>, is_accepted: bool, jump: Option<[&[f64]; 3]>) {
        self.tried += 1;
        self.accepted += u64::from(is_accepted);
        if let Some([from, to, spreads]) = jump.filter(|_| is_accepted) {
            self.squared_jumps.resize(from.len(), 0.0);
            for (axis, sum) in self.squared_jumps.iter_mut().enumerate() {
                let jump = (to[axis] - from[axis]) / spreads[axis];
                *sum += (jump * jump).min(LONGEST_JUMP);
            }
        }
        if let Some(variant) = variant {
            self.variants.resize_with(self.variants.len().max(variant + 1), Performance::default);
            self.variants[variant].note(None, is_accepted, jump);
        }
    }

    pub fn add_effort(&mut self, effort: Effort) {
        self.effort.further_calls += effort.further_calls;
        self.effort.chance += effort.chance;
        self.effort.divergences += effort.divergences;
        self.effort.divergences_in_neck += effort.divergences_in_neck;
    }

    pub fn calls_for_a_try(&self) -> f64 {
        1.0 + self.effort.further_calls as f64 / self.tried.max(1) as f64
    }

    /// Like `efficiency`, for each call, and among the parameters that the move changes at all.
    pub fn efficiency_of_a_call(&self) -> f64 {
        let squared_jumps = self.squared_jumps.iter().copied().filter(|&sum| sum > 0.0).collect();
        Performance { squared_jumps, variants: vec![], ..*self }.efficiency() / self.calls_for_a_try()
    }

    pub fn acceptance(&self) -> Option<f64> {
        (self.tried >= LEAST_TRIES).then(|| self.accepted as f64 / self.tried as f64)
    }

    /// Squared distance for each try, as a harmonic mean so that the slowest parameters count most.
    pub fn efficiency(&self) -> f64 {
        let slowness: f64 = self.squared_jumps.iter().map(|sum| self.tried as f64 / sum).sum();
        if self.accepted == 0 { 0.0 } else { self.squared_jumps.len() as f64 / slowness }
    }
}
