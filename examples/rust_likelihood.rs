//! A likelihood written in Rust, with the options, messages and result files of `fitmpi`.
//!
//!     cargo build --release --example rust_likelihood
//!     mpirun -n 4 target/release/examples/rust_likelihood --seed 1

use fitmpi::{Model, Parameter};

fn main() -> std::process::ExitCode {
    let numbers = |line: &str| line.split(',').filter_map(|cell| cell.parse().ok()).collect();
    let rows: Vec<Vec<f64>> = include_str!("decay/decay.csv").lines().skip(1).map(numbers).collect();
    let log_likelihood = move |p: &[f64]| {
        let term = |row: &Vec<f64>| {
            let residual = (p[0] * (-p[1] * row[0]).exp() + p[2] - row[1]) / row[2];
            -0.5 * residual * residual - (row[2] * std::f64::consts::TAU.sqrt()).ln()
        };
        rows.iter().map(term).sum()
    };
    let model = Model::new("decay", log_likelihood)
        .parameter(Parameter::new("amplitude", 4.0).range(0.0, 20.0))
        .parameter(Parameter::new("rate", 0.5).range(0.01, 5.0).units("1/s"))
        .parameter(Parameter::new("background", 0.5).range(-5.0, 5.0))
        .derived("half_life", "log(2) / rate");
    fitmpi::main(&model)
}
