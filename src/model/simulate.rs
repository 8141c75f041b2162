//! Replaces an experiment's observations by its theory with noise added.

use statrs::distribution::{DiscreteCDF, Poisson};

use super::noise::{Noise, Observations};
use crate::data::{Column, Table};
use crate::formula::{Graph, Machine, Node, Output, Program};
use crate::math::random::{Purpose, Random};
use crate::sources::Simulation;

fn rows_at(graph: &Graph, node: Node, point: &[f64], rows: usize) -> Vec<f64> {
    let program = Program::compile(graph, &[Output::Rows(node)], rows);
    Machine::new(&program.into()).run(point, &[]).to_vec()
}

pub fn replace(
    observations: &mut Observations,
    graph: &mut Graph,
    theory: &[f64],
    settings: &Simulation,
    curve: usize,
) -> Result<(), String> {
    let (rows, noise) = (theory.len(), observations.noise);
    let sigmas = match (noise, settings.percent, observations.sigma) {
        (Noise::Poisson, ..) => vec![0.0; rows],
        (Noise::LogNormal, Some(percent), _) => vec![0.01 * percent; rows],
        (_, Some(percent), _) => {
            // A row whose theory is zero still needs an error bar.
            let floor = 1e-9 * theory.iter().fold(1e-300, |most: f64, value| most.max(value.abs()));
            theory.iter().map(|value| 0.01 * percent * value.abs().max(floor)).collect()
        }
        (_, None, Some(sigma)) => rows_at(graph, sigma, &settings.point, rows),
        (_, None, None) => return Err("`--noise=data` needs a `sigma` or a column `dy`".into()),
    };
    let nus =
        if let Noise::StudentT(nu) = noise { rows_at(graph, nu, &settings.point, rows) } else { vec![] };
    let mut random = Random::at(settings.seed, Purpose::Simulation, &[curve as u64]);
    let observe = |row: usize| match noise {
        Noise::Normal => theory[row] + sigmas[row] * random.normal(),
        Noise::LogNormal => theory[row] * libm::exp(sigmas[row] * random.normal()),
        Noise::StudentT(_) => {
            theory[row]
                + sigmas[row] * random.normal() / (random.gamma(nus[row] / 2.0) * 2.0 / nus[row]).sqrt()
        }
        // statrs' search would hardly end, and so many counts are normal.
        Noise::Poisson if theory[row] > 1e9 => (theory[row] + theory[row].sqrt() * random.normal()).round(),
        Noise::Poisson => {
            Poisson::new(theory[row]).map_or(0.0, |counts| counts.inverse_cdf(random.uniform()) as f64)
        }
    };
    observations.observed = graph.column((0..rows).map(observe).collect());
    // A fitted noise level stays fitted, and has the simulated one to find.
    let is_fitted = observations.sigma.is_some_and(|sigma| !graph.parameters_of([sigma]).is_empty());
    if noise != Noise::Poisson && settings.percent.is_some() && !is_fitted {
        observations.sigma = Some(graph.column(sigmas));
    }
    Ok(())
}

/// Puts the simulated numbers among the columns that the results show, as `y` and `dy`.
pub fn show(columns: &mut Vec<Column>, table: &Table, observations: &Observations, graph: &Graph) {
    for (name, node) in [("y", Some(observations.observed)), ("dy", observations.sigma)] {
        let Some(values) = node.and_then(|node| graph.known_rows(node, table.rows())) else { continue };
        match table.find(name) {
            Ok(Some(column)) => columns[column].values = values,
            _ => columns.push(Column { name: name.into(), values, ..Column::default() }),
        }
    }
}
