//! How `--limit` is shared between the fitter and the calls around it.
//!
//! The fitter's share depends on the limit alone, so that ranks and interruptions change no draw.

/// The model is tried twice at the start and drawn once at the end, and a resumed run tries it again.
const LEAST_RESERVE: u64 = 4;
/// One call in so many is kept for trying the model on other workers, and for the plots' bands.
const RESERVED_SHARE: u64 = 20;
const MOST_RESERVE: u64 = 280;
/// The bands leave these for the launches of a run that is extended.
const LEFT_BY_BANDS: u64 = 8;

/// A limit on all the calls of a run.
#[derive(Clone, Copy)]
pub struct CallBudget {
    pub limit: u64,
    /// An approximate fit makes no calls for bands.
    pub is_approximate: bool,
}

impl CallBudget {
    fn reserve(self) -> u64 {
        let for_bands = if self.is_approximate { 0 } else { self.limit / RESERVED_SHARE };
        (LEAST_RESERVE + for_bands).min(MOST_RESERVE).min(self.limit)
    }

    pub fn for_fitter(self) -> u64 {
        self.limit - self.reserve()
    }

    /// The calls with which a new run may try the model.
    pub fn for_trial(self) -> usize {
        (self.reserve() / 4).max(2).min(self.limit) as usize
    }

    /// `made` calls have been made in all, and `by_fitter` of them by the fitter.
    pub fn for_bands(self, made: u64, by_fitter: u64) -> usize {
        let left = self
            .reserve()
            .saturating_sub(made.saturating_sub(by_fitter))
            .min(self.limit.saturating_sub(made));
        left.saturating_sub(LEFT_BY_BANDS) as usize
    }
}
