//! The state of an optimiser, and of a fitter that a Rust program supplies.

use serde::{Deserialize, Serialize};

use super::{Point, decode_state};
use crate::error::Result;
use crate::infer::custom::{CustomFitter, CustomRun};
use crate::infer::optimize::method::Method as LiveMethod;
use crate::infer::optimize::*;
use crate::store::format::mapping::{Saved, saved_enum, saved_structs};
use crate::store::format::{Resumable, encode};

saved_enum!(Ending for Termination {
    Flat as CostConverged, Still as StepConverged, Blocked as Blocked, Stuck as ModelFails,
});
saved_enum!(Method for LiveMethod {
    Evolution as DifferentialEvolution(state: Evolution), Amoeba as NelderMead(state: Amoeba),
    Levenberg as LevenbergMarquardt(state: Levenberg), Newton as Bfgs(state: Bfgs),
    Swarm as ParticleSwarm(state: Swarm), Lines as RandomLines(state: Lines),
    Snobfit as Snobfit(state: Snobfit), Powell as Powell(state: Powell),
});

saved_structs! {
    State for optimiser::OptimiserState {
        starts: Vec<Run>, started: usize, iterations: u64, optimum: Option<(Point, Uncertainty)>,
        noise: Vec<f64>, intervals: Intervals, refits: Vec<Run>, resyntheses: Vec<Vec<f64>>,
        unconverged_refits: usize, prior_pull as prior_shift: Option<String>,
    }
    Run for optimiser::Descent {
        number: usize, start: Vec<f64>, method: Option<Method>, iterations: u64,
        ending as termination: Option<Ending>, was_blocked: bool,
    }
    Uncertainty for uncertainty::Uncertainty {
        deviations: Vec<Option<f64>>, covariance: Vec<Vec<f64>>, warnings: Vec<String>,
    }
    Intervals for payoff_intervals::PayoffIntervals { ends: Vec<[Option<f64>; 2]>, warnings: Vec<String> }
    Trial for Candidate { x: Vec<f64>, cost: f64 }
    Stall for method::Stall { cost: Option<f64>, iterations: u64 }

    Evolution for differential_evolution::DifferentialEvolution { members: Vec<Trial>, scale: f64, crossover: f64 }
    Amoeba for nelder_mead::NelderMead { members: Vec<Trial>, radius: f64, last_collapse: f64 }
    Levenberg for levenberg_marquardt::LevenbergMarquardt {
        x: Vec<f64>, cost: f64, residuals: Vec<f64>, scales: Vec<f64>, radius: Option<f64>, promised: f64,
    }
    Bfgs for bfgs::Bfgs {
        x: Vec<f64>, cost: f64, metric as inverse_hessian: Vec<Vec<f64>>, lengths: Vec<f64>,
        last: Option<(Vec<f64>, Vec<f64>)>, held: Vec<usize>, quiet_steps: u32,
    }
    Swarm for particle_swarm::ParticleSwarm {
        members: Vec<Trial>, positions: Vec<Vec<f64>>, velocities: Vec<Vec<f64>>, stall: Stall,
    }
    Lines for random_lines::RandomLines { members: Vec<Trial>, stall: Stall }
    Snobfit for snobfit::Snobfit {
        members: Vec<Trial>, cells: Vec<Cell>, frame: Vec<(f64, f64)>, round_size: usize, stall: Stall,
    }
    Cell for snobfit::SubBox { point: Vec<f64>, sides: Vec<[f64; 2]>, neighbours: Vec<(f64, usize)> }
    Powell for powell::Powell { here: Trial, directions: Vec<Vec<f64>>, is_fresh: bool }
}

impl Resumable for Optimiser {
    fn save(&self) -> Vec<u8> {
        encode(&State::save(&self.state))
    }

    fn restore(&mut self, state: &[u8]) -> Result<()> {
        decode_state(state).map(|saved: State| self.state = saved.restore())
    }
}

#[derive(Serialize, Deserialize)]
struct Custom<F> {
    fitter: F,
    seed: u64,
    steps: u64,
    is_done: bool,
    uncertainty: Option<Uncertainty>,
}

impl<F: CustomFitter> Resumable for CustomRun<F> {
    fn save(&self) -> Vec<u8> {
        let CustomRun { ref fitter, seed, steps, is_done, ref uncertainty } = *self;
        encode(&Custom { fitter, seed, steps, is_done, uncertainty: Saved::save(uncertainty) })
    }

    fn restore(&mut self, state: &[u8]) -> Result<()> {
        let Custom { fitter, seed, steps, is_done, uncertainty } = decode_state(state)?;
        *self = CustomRun { fitter, seed, steps, is_done, uncertainty: uncertainty.restore() };
        Ok(())
    }
}
