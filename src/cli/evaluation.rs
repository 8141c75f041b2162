//! What `--chisq`, `--preview` and `--time_model` print.

use crate::duration::describe;
use crate::report::console;
use crate::session::{Evaluation, Timing};
use crate::text::{count, exact};

/// What rank 0 spends on one point when it goes out in a message of its own; docs/performance.md.
const LEADER_SECONDS: f64 = 14e-6;

pub fn text(Evaluation { problem, reply, timing }: &Evaluation) -> String {
    let chisq =
        problem.chisq(&reply.values).map_or(String::new(), |chisq| format!("chisq={} ", exact(chisq)));
    let advice = timing.as_ref().map_or(String::new(), advice);
    format!("{}{advice}{chisq}nllf={}\n", console::model(problem), exact(reply.score.nllf()))
}

fn advice(&Timing { calls, seconds_for_a_call, chains }: &Timing) -> String {
    // A chain has one local move in sixteen steps, and only those must wait for each other.
    let advice = match (seconds_for_a_call / LEADER_SECONDS / 2.0) as usize {
        0..=2 => "The model is so cheap that more ranks will not pay: run it without mpirun.".into(),
        fed => format!(
            "Rank 0 can feed about {}. With {chains} chains, up to {} will pay, and up to {} once the learned proposal fits; more --chains raise both.",
            count(fed, "rank"),
            count(fed.min(chains / 2), "rank"),
            fed.min(4 * chains)
        ),
    };
    format!("One call takes {} (mean of {calls}). {advice}\n", describe(seconds_for_a_call))
}
