//! What a fit will cost, for a posterior of ordinary difficulty. The figures are typical of those in
//! docs/performance.md; a long curved valley or several modes can take a few times as much.

use crate::infer::emulate::EmulatorUse;
use crate::infer::sample::{Goal, SamplerSettings};

/// The model is tried twice before a fit, and its curves and bands are worked out afterwards.
const OTHER_ROUNDS: f64 = 4.0;
/// The rounds of the search and the training, and their calls for each parameter and two more.
const EMULATOR_ROUNDS: f64 = 14.0;
const EMULATOR_CALLS: f64 = 190.0;
const APPROXIMATE_CALLS: f64 = 60.0;
/// Without an emulator, the rounds and the calls of the search and burn-in, for each parameter and two more.
const BURN_IN_ROUNDS: f64 = 22.0;
const BURN_IN_CALLS: f64 = 1100.0;
/// The calls for one effective draw, with an emulator and without.
const CALLS_FOR_A_DRAW: [f64; 2] = [1.25, 3.5];
/// While draws are kept, each chain has so many calls under way at once.
const CALLS_OF_A_CHAIN: f64 = 4.0;

/// Each phase's calls, and the fewest rounds in which they can be made. A round is the time of one call.
pub struct Forecast {
    phases: [(f64, f64); 2],
}

impl Forecast {
    pub fn new(settings: &SamplerSettings, dimension: usize) -> Forecast {
        let (size, chains) = ((dimension + 2) as f64, settings.chains as f64);
        let (before, calls_for_a_draw) = match settings.emulator {
            EmulatorUse::Approximate => {
                let calls = settings.most_calls.map_or(f64::INFINITY, |most| most as f64);
                return Forecast {
                    phases: [(calls.min(APPROXIMATE_CALLS * size), EMULATOR_ROUNDS), (0.0, 0.0)],
                };
            }
            EmulatorUse::Exact => ((EMULATOR_CALLS * size, EMULATOR_ROUNDS), CALLS_FOR_A_DRAW[0]),
            EmulatorUse::None => ((BURN_IN_CALLS * size, BURN_IN_ROUNDS * size), CALLS_FOR_A_DRAW[1]),
        };
        let kept = match settings.goal {
            Goal::Steps(steps) => steps as f64 * chains,
            Goal::Calls(limit) => (limit.unwrap_or(0) as f64 - before.0).max(0.0),
            Goal::Ess { ess, .. } => ess * calls_for_a_draw,
        };
        Forecast { phases: [before, (kept, kept / (CALLS_OF_A_CHAIN * chains))] }
    }

    pub fn calls(&self) -> f64 {
        self.phases.iter().map(|(calls, _)| calls).sum()
    }

    pub fn rounds(&self, workers: usize) -> f64 {
        let of_phase = |&(calls, least): &(f64, f64)| (calls / workers as f64).max(least).ceil();
        OTHER_ROUNDS + self.phases.iter().map(of_phase).sum::<f64>()
    }
}
