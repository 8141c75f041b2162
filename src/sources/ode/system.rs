//! Compiled equations: plain data, which rank 0 sends to the workers.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::formula::Program;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum OdeMethod {
    /// Explicit steps, until the equations prove stiff.
    Auto,
    Explicit,
    Stiff,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct SolverSettings {
    pub start_time: f64,
    pub method: OdeMethod,
    pub rtol: f64,
    pub atol: Option<f64>,
    pub longest_step: Option<f64>,
    pub most_steps: usize,
    /// The fewest steps from one observed time to the next, for checking a solution.
    pub steps_between_rows: Option<usize>,
}

/// An input, known at increasing times of which the first is not after the start.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct InputSeries {
    pub times: Vec<f64>,
    pub values: Vec<f64>,
    /// Whether each value holds until the next, instead of changing linearly.
    pub is_stepped: bool,
}

impl InputSeries {
    pub fn at(&self, time: f64) -> f64 {
        let next = self.times.partition_point(|&known| known <= time).max(1);
        let (since, value) = (self.times[next - 1], self.values[next - 1]);
        if self.is_stepped || next == self.times.len() {
            return value;
        }
        value + (self.values[next] - value) * (time - since) / (self.times[next] - since)
    }
}

/// The programs take the free parameters, then the states, the time and the inputs.
#[derive(Clone, Serialize, Deserialize)]
pub struct System {
    pub settings: SolverSettings,
    pub dimension: usize,
    pub states: Vec<String>,
    /// Gives each state's start, and then, if the time is 0, the times at which a rate may jump.
    pub starts: Arc<Program>,
    pub rates: Arc<Program>,
    /// Gives the derivatives of rates by states that `slope_places` lists; the others are zero.
    pub slopes: Arc<Program>,
    pub slope_places: Vec<(usize, usize)>,
    /// Give the branch that each of the other switches is on: those of the time and the inputs
    /// alone, and those of the states.
    pub time_switches: Arc<Program>,
    pub state_switches: Arc<Program>,
    pub inputs: Vec<InputSeries>,
    /// For each experiment that observes the solution, the time of each of its rows.
    pub observed_times: Vec<Vec<f64>>,
}

impl System {
    /// How many states, times and inputs there are.
    pub fn variables(&self) -> usize {
        self.states.len() + 1 + self.inputs.len()
    }
}
