//! A fitter of your own: compass search, which tries a step each way along every axis at once.
//! It runs under mpirun, and resumes after a stop. Options are given as `name=value`.

use fitmpi::{Evaluator, Fitter, Interrupted, Job, Model, Options, Parameter};

#[derive(Clone, serde::Serialize, serde::Deserialize)]
struct Compass {
    best: Option<(Vec<f64>, f64)>,
    step: f64,
}

impl Fitter for Compass {
    const NAME: &'static str = "compass";

    fn step(&mut self, evaluator: &mut Evaluator) -> Result<bool, Interrupted> {
        let (here, cost) = self.best.clone().unwrap_or((evaluator.start(), f64::INFINITY));
        let neighbour = |index: usize| {
            let mut point = here.clone();
            point[index / 2] += [self.step, -self.step][index % 2];
            point
        };
        let points: Vec<Vec<f64>> = (0..2 * here.len()).map(neighbour).collect();
        let costs = evaluator.nllf(&points)?;
        match points.into_iter().zip(costs).min_by(|a, b| a.1.total_cmp(&b.1)) {
            Some(lowest) if lowest.1 < cost => self.best = Some(lowest),
            _ => self.step /= 2.0,
        }
        Ok(self.step < 1e-9)
    }
}

fn main() -> Result<(), fitmpi::Error> {
    let valley = |p: &[f64]| -(1.0 - p[0]).powi(2) - 100.0 * (p[1] - p[0] * p[0]).powi(2);
    let model =
        Model::new("valley", valley).parameter(Parameter::new("a", -1.2)).parameter(Parameter::new("b", 1.0));
    let options = std::env::args().skip(1).try_fold(Options::new(), |options, word| {
        let (name, value) = word.split_once('=').unwrap_or((&word, "true"));
        options.with(name, value)
    })?;
    if let Some(summary) = Job::start()?.fit_with(&model, Compass { best: None, step: 0.7 }, &options)? {
        println!(
            "{} after {} calls: {:?}",
            summary.status,
            summary.evaluations,
            summary.parameter("a").and_then(|a| a.best)
        );
    }
    Ok(())
}
