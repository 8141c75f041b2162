//! The moves, and the one Metropolis-Hastings kernel that accepts or rejects what they propose.
//!
//! A proposal outside a bound or a constraint is rejected like any other. Folding it back would
//! bias correlated parameters.

mod difference;
#[cfg(test)]
mod harness;
mod jump;
mod local;
mod snooker;

use serde::{Deserialize, Serialize};

use super::archive::Archive;
use super::learned::Learned;
use super::tuning::Tuning;
use crate::math::random::Random;

pub use difference::CROSSOVERS;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Move {
    /// With the index of its crossover probability.
    Difference(usize),
    Snooker,
    Jump,
    Local,
    /// A draw from the learned density (Tierney 1994), which needs no position to start from.
    Independent,
}

impl Move {
    pub const NAMES: [&str; 5] = ["difference", "snooker", "jump", "learned local", "learned independent"];

    pub fn index(self) -> usize {
        match self {
            Move::Difference(_) => 0,
            Move::Snooker => 1,
            Move::Jump => 2,
            Move::Local => 3,
            Move::Independent => 4,
        }
    }
}

/// All that moves may look at. None of it changes within an epoch.
#[derive(Clone, Copy)]
pub struct Guide<'a> {
    pub archive: &'a Archive,
    pub tuning: &'a Tuning,
    pub learned: Option<&'a Learned>,
}

pub struct Proposal {
    pub x: Vec<f64>,
    /// log q(from | x) - log q(x | from). An independent move leaves out the first term, which
    /// `Guide::log_return` supplies once the chain's position is known.
    pub log_correction: f64,
}

impl Proposal {
    fn symmetric(x: Vec<f64>) -> Proposal {
        Proposal { x, log_correction: 0.0 }
    }
}

impl Guide<'_> {
    pub fn propose(self, kind: Move, from: &[f64], random: &mut Random) -> Proposal {
        match (kind, self.learned) {
            (Move::Difference(crossover), _) => {
                difference::propose(self, from, CROSSOVERS[crossover], random)
            }
            (Move::Snooker, _) => snooker::propose(self, from, random),
            (Move::Jump, _) => jump::propose(self, from, random),
            (Move::Local, Some(learned)) => local::propose(learned, self.tuning.local_step, from, random),
            (Move::Independent, Some(learned)) => {
                let x = learned.draw(random);
                Proposal { log_correction: -learned.log_density(&x), x }
            }
            (_, None) => unreachable!("learned moves are chosen only once there is a learned density"),
        }
    }

    /// The log density with which an independent move proposes `x`.
    pub fn log_return(self, x: &[f64]) -> f64 {
        self.learned.map_or(f64::NAN, |learned| learned.log_density(x))
    }
}

/// The Metropolis-Hastings test. Anything that is not a number fails it.
pub fn accepts(from: f64, to: f64, log_correction: f64, uniform: f64) -> bool {
    let log_ratio = to - from + log_correction;
    // log(u) <= u - 1, which often spares the logarithm.
    to > f64::NEG_INFINITY && (uniform - 1.0 < log_ratio || libm::log(uniform) < log_ratio)
}
