//! An emulator, the calls that it was trained on, and the search beside it.

use super::population::{Ellipsoid, Learned, Population};
use super::sampler::Mode;
use super::{Point, Score};
use crate::infer::emulate::{self, Stage as LiveStage, *};
use crate::infer::sample::moves;
use crate::store::format::mapping::{Saved, saved_enum, saved_structs};

saved_enum!(Stage for LiveStage { Training as Training, StandingIn as StandingIn, Proposing as Proposing, Abandoned as Abandoned });

#[allow(clippy::derivable_impls, reason = "the macro declares the enum")]
impl Default for Stage {
    fn default() -> Self {
        Stage::Training
    }
}

saved_structs! {
    Emulation for emulate::Emulation {
        stage: Stage, is_approximate: bool, points: Vec<TrainingPoint>, search: Search, training: Training,
        calls: u64, rounds: u64, check: Option<Test>, checks: u64, why_abandoned: Option<String>,
    }
    TrainingPoint for emulate::TrainingPoint { x: Vec<f64>, score: Score, outputs: Vec<f64>, is_designed: bool }
    Search for search::WideSearch { climbs: Vec<Climb>, waves: u64, needs_wave: bool, has_stalled: bool, mirrored_cost: Option<f64> }
    Climb for climb::Climb {
        x: Vec<f64>, score: Score, gradient: Vec<f64>, hessian: Vec<Vec<f64>>, scales: Vec<f64>, radius: f64,
        costs: Vec<f64>, is_thorough: bool, is_curvature_measured: bool,
    }
    Training for training::Training {
        modes: Vec<Mode>, new_modes: Vec<Mode>, emulator: Option<Emulator>, populations: Vec<Population>,
        batches: u64, tests: Vec<Test>, starts: Vec<Point>, is_done: bool,
    }
    Test for EmulatorTest { calls: usize, failures: usize, scatter: f64, acceptance: f64, tail_error: f64, is_growing: bool }
    Report for EmulatorReport {
        is_approximate: bool, calls: u64, rounds: u64, last_test: Option<Test>, has_passed_check: Option<bool>,
        why_abandoned: Option<String>,
    }

    Proposal for moves::EmulatedProposal { emulator: Emulator, wide: Option<Learned>, tries: usize, log_mass: f64, walks: bool }
    Emulator for emulate::Emulator { regions: Vec<Region>, interpolants: Vec<Interpolant> }
    Region for emulator::Region { shape: Ellipsoid, height: f64 }
    Interpolant for interpolant::Interpolant {
        choice: [usize; 5], length: f64, coordinates: Coordinates, centres: Vec<Vec<f64>>, ruled_out: Vec<Vec<f64>>,
        components: Components, means: Vec<f64>, weights: Vec<Vec<f64>>, least_misfit: f64,
    }
    Coordinates for coordinates::Coordinates { log_offsets: Vec<Option<f64>>, centre: Vec<f64>, map: Vec<Vec<f64>> }
    Components for components::Components { blocks: Vec<(usize, Option<usize>)> }
}

impl Saved<std::sync::Arc<emulate::Emulator>> for Emulator {
    fn save(live: &std::sync::Arc<emulate::Emulator>) -> Self {
        Saved::save(&**live)
    }

    fn restore(self) -> std::sync::Arc<emulate::Emulator> {
        std::sync::Arc::new(self.restore())
    }
}
