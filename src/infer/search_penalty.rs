//! What a search adds to a prior whose density has no highest point.
//!
//! A hierarchical prior's density grows without end as its width shrinks, and that of `gamma(0.05, 1)` does so
//! towards zero. Neither place need hold much of the posterior, but a climb would end there.

use crate::formula::{Graph, Node, Program, SharedGradient, SharedMachine};

/// Each element's density gains `h` as its prior narrows by `h`, and loses `2 h^2` to this. So a climb narrows a prior
/// by about a quarter, unless the data ask for more.
const NARROWING: &str = "-2 * max(now - reference, 0)^2";

pub struct SearchPenalty {
    concentrations: SharedMachine,
    /// Its parameters are the free ones, and then the concentrations at the start.
    penalty: SharedGradient,
    /// Whether the width of some prior is free.
    pub is_hierarchical: bool,
}

impl SearchPenalty {
    /// `concentrations` has one for each element of a hierarchical prior. `distances` are those of parameters from bounds
    /// at which their priors are infinite; the search then sees the density of their logarithms.
    pub fn new(
        graph: &mut Graph,
        dimension: usize,
        concentrations: &[Node],
        distances: &[Node],
    ) -> Option<SearchPenalty> {
        let mut distinct = concentrations.to_vec();
        distinct.sort_unstable();
        distinct.dedup();
        let mut terms: Vec<Node> = distances.iter().map(|&distance| graph.ln(distance)).collect();
        for (index, &now) in (dimension..).zip(&distinct) {
            let (reference, elements) =
                (graph.parameter(index), concentrations.iter().filter(|&&other| other == now).count());
            let (each, elements) = (
                graph.formula(NARROWING, &[("now", now), ("reference", reference)]),
                graph.constant(elements as f64),
            );
            terms.push(graph.mul(elements, each));
        }
        let total = (!terms.is_empty()).then(|| graph.sum(terms))?;
        Some(SearchPenalty {
            penalty: SharedGradient::new(graph, total, dimension + distinct.len()),
            is_hierarchical: !distinct.is_empty(),
            concentrations: SharedMachine::new(Program::of_values(graph, distinct)),
        })
    }

    pub fn reference(&self, start: &[f64]) -> Vec<f64> {
        self.concentrations.run(start, <[f64]>::to_vec)
    }

    /// What to add to the log prior. Its gradient is added to `gradient`, which may be empty.
    pub fn at(&self, x: &[f64], reference: &[f64], gradient: &mut [f64]) -> f64 {
        let mut own = vec![0.0; x.len() + reference.len()];
        let value = self.penalty.run(&[x, reference].concat(), &mut own);
        gradient.iter_mut().zip(own).for_each(|(sum, slope)| *sum += slope);
        if value.is_nan() { f64::NEG_INFINITY } else { value }
    }
}
