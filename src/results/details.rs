//! The keys of `summary.json` beyond the public fields of `Summary`.
//!
//! JSON writes a number that is not finite as null, so a field that may hold one is an `Option`.

use indexmap::IndexMap;
use ndarray::Array2;
use serde::{Deserialize, Deserializer, Serialize};

use crate::infer::sample::SearchReport;
use crate::text::{count, significant};

/// Declares a struct whose fields are all optional, and are left out of the JSON when they are `None`.
macro_rules! optional_fields {
    ($(#[$own:meta])* $name:ident { $($(#[$doc:meta])* $field:ident: $kind:ty,)* }) => {
        $(#[$own])*
        #[derive(Debug, Clone, Default, Serialize, Deserialize)]
        #[serde(default)]
        #[non_exhaustive]
        pub struct $name {
            $($(#[$doc])* #[serde(skip_serializing_if = "Option::is_none")] pub $field: Option<$kind>,)*
        }
    };
}
pub(super) use optional_fields;

optional_fields! {
    /// In the order in which they are written. Keys that this version does not know are ignored.
    Details {
        exact: bool,
        workers: usize,
        repeated_evaluations: u64,
        version: String,
        chains: usize,
        burn: u64,
        steps: u64,
        thin: u64,
        sampling_efficiency: f64,
        moves: IndexMap<String, MoveAcceptance>,
        divergences: u64,
        search: SearchSummary,
        typical_point: bool,
        emulator: EmulatorSummary,
        pareto_k: f64,
        why_no_evidence: String,
        betas: Vec<Option<f64>>,
        swap_rates: Vec<Option<f64>>,
        round_trips: u64,
        stop_reason: String,
        iterations: u64,
        temperature: f64,
        outliers: OutlierCounts,
        experiments: IndexMap<String, ExperimentFit>,
        profile: TimeProfile,
        covariance: NamedCovariance,
        entropy: EntropyBits,
        selected: SelectedDraws,
        filter: String,
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct MoveAcceptance {
    pub tried: u64,
    pub acceptance: Option<f64>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct SearchSummary {
    pub starts: u64,
    pub modes: usize,
    /// Whether there are more than could be listed.
    pub more_modes: bool,
    /// A basin that holds more than this share of the prior escapes in fewer than one search in twenty.
    pub smallest_basin: Option<f64>,
    #[serde(skip)]
    pub are_chains_at_lower_mode: bool,
}

impl Details {
    /// None unless the fitter is a sampler.
    pub fn search_text(&self) -> Option<String> {
        let without = "none is on record, so any mode that no chain found is missing";
        self.chains.map(|_| self.search.as_ref().map_or(without.into(), SearchSummary::text))
    }
}

impl SearchSummary {
    pub fn new(search: &SearchReport) -> SearchSummary {
        const CHANCE_OF_ESCAPE: f64 = 0.05;
        let SearchReport { starts, random_starts, modes, has_more_modes, are_chains_at_lower_mode } = *search;
        let smallest_basin =
            (random_starts > 0).then(|| 1.0 - libm::pow(CHANCE_OF_ESCAPE, 1.0 / random_starts as f64));
        SearchSummary { starts, modes, more_modes: has_more_modes, smallest_basin, are_chains_at_lower_mode }
    }

    fn text(&self) -> String {
        let found = format!("{} found {}", count(self.starts as usize, "start"), count(self.modes, "mode"));
        let found = if self.modes > 1 { found + " (a curved ridge can count as several)" } else { found };
        match self.smallest_basin {
            _ if self.more_modes => format!("{found}, and there may be more than can be listed"),
            Some(share) => format!(
                "{found}; one whose basin holds under {}% of the prior could have escaped",
                significant(100.0 * share, 2)
            ),
            None => format!("{found}; any other could have escaped"),
        }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct OutlierCounts {
    pub checks: u64,
    pub replaced: u64,
}

optional_fields! {
    EmulatorSummary {
        used: bool,
        why_not_used: String,
        /// Those of the search, the training and the checks.
        calls: u64,
        rounds: u64,
        /// The check of an approximate fit, or else the last test of the training.
        check: EmulatorCheck,
    }
}

optional_fields! {
    EmulatorCheck {
        passed: bool,
        calls: usize,
        failures: usize,
        log_density_error: f64,
        tail_error: f64,
        acceptance: f64,
    }
}

optional_fields! {
    ExperimentFit {
        points: usize,
        /// Per point.
        chisq: f64,
        /// The name of the data file.
        data: String,
        /// The noise level, if it is estimated.
        noise: f64,
    }
}

/// In seconds.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct TimeProfile {
    pub experiments: IndexMap<String, f64>,
    pub phases: std::collections::BTreeMap<String, f64>,
    pub checkpoint: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct NamedCovariance {
    pub names: Vec<String>,
    #[serde(serialize_with = "as_rows", deserialize_with = "square_matrix")]
    pub matrix: Array2<f64>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct EntropyBits {
    pub value: Option<f64>,
    pub error: Option<f64>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct SelectedDraws {
    pub draws: usize,
    pub share: f64,
}

fn as_rows<S: serde::Serializer>(matrix: &Array2<f64>, out: S) -> Result<S::Ok, S::Error> {
    out.collect_seq(crate::math::arrays::Rows::row_slices(matrix))
}

fn square_matrix<'a, D: Deserializer<'a>>(input: D) -> Result<Array2<f64>, D::Error> {
    let rows = Vec::<Vec<Option<f64>>>::deserialize(input)?;
    let entries = rows.iter().flatten().map(|entry| entry.unwrap_or(f64::NAN));
    Array2::from_shape_vec([rows.len(); 2], entries.collect()).map_err(serde::de::Error::custom)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use crate::results::Summary;

    #[test]
    fn nulls_and_unknown_keys_are_read() {
        let known = json!({
            "moves": { "walk": { "tried": 0, "acceptance": null } },
            "swap_rates": [0.5, null],
            "covariance": { "names": ["a", "b"], "matrix": [[1.0, null], [null, 2.0]] },
        });
        let mut file = known.clone();
        file["from_the_future"] = json!([1, 2]);
        file["moves"]["walk"]["also_new"] = json!(true);
        let summary: Summary = serde_json::from_value(file).unwrap();
        assert_eq!(json!(summary.details), known);
    }
}
