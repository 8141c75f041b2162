//! What the experiments add up to, while a model is being put together.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::ops::Range;
use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};

use super::entry::{Checked, Entry};
use super::likelihood::Part;
use super::load::{LoadOptions, SimulatedData};
use super::ode::Systems;
use super::problem::{Curve, LeastSquares};
use crate::data::Table;
use crate::sources::Signature;

/// How those entries of the fingerprint begin that the first release did not record.
pub const LATER_ENTRIES: [&str; 2] = [MEANING_OF_COLUMNS, EXACT_TEXT];
const MEANING_OF_COLUMNS: &str = "the meaning of the columns";
pub const EXACT_TEXT: &str = "the exact text";

pub struct Assembly {
    pub folder: PathBuf,
    pub wants_jacobian: bool,
    pub simulation: Option<SimulatedData>,
    pub signatures: HashMap<String, Signature>,
    pub parts: Vec<Part>,
    pub systems: Systems,
    pub curves: Vec<Curve>,
    pub least_squares: Option<LeastSquares>,
    pub log_constant: std::result::Result<f64, String>,
    pub used_axes: HashSet<usize>,
    /// The experiments whose noise level is estimated.
    pub estimated_noise: Vec<String>,
    pub fingerprint: BTreeMap<String, String>,
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
    pub result_notes: Vec<String>,
    /// The blocks of the file in hand that are still to become experiments.
    pub blocks: std::vec::IntoIter<Table>,
}

pub fn checksum(bytes: &[u8]) -> String {
    Sha256::digest(bytes).iter().fold("sha256:".into(), |hex, byte| format!("{hex}{byte:02x}"))
}

pub fn checksum_of_numbers<'a>(numbers: impl IntoIterator<Item = &'a f64>) -> String {
    checksum(&numbers.into_iter().flat_map(|number| number.to_le_bytes()).collect::<Vec<u8>>())
}

impl Assembly {
    pub fn new(folder: PathBuf, options: &LoadOptions) -> Assembly {
        Assembly {
            folder,
            wants_jacobian: options.wants_jacobian,
            simulation: options.simulation.clone(),
            signatures: HashMap::new(),
            parts: vec![],
            systems: Systems::default(),
            curves: vec![],
            least_squares: Some(LeastSquares {
                is_whole_cost: true,
                has_exact_jacobian: options.wants_jacobian,
                ..LeastSquares::default()
            }),
            log_constant: Ok(0.0),
            used_axes: HashSet::new(),
            estimated_noise: vec![],
            fingerprint: BTreeMap::new(),
            notes: vec![],
            warnings: vec![],
            result_notes: vec![],
            blocks: Default::default(),
        }
    }

    /// Adds a warning, unless another experiment has given the same.
    pub fn warn(&mut self, warning: String) {
        self.warnings.extend((!self.warnings.contains(&warning)).then_some(warning));
    }

    pub fn next_residuals(&self, count: usize) -> Range<usize> {
        let start = self.parts.iter().map(|part| part.residual_count).sum();
        start..start + count
    }

    /// Counted from the end of the residuals, which is not yet known.
    pub fn next_theory(&self, count: usize) -> Range<usize> {
        let start = self.parts.iter().map(|part| part.theory_count).sum();
        start..start + count
    }

    /// Makes it part of the fingerprint which numbers each of the model's names stands for.
    pub fn identify_columns<'a>(
        &mut self,
        experiment: &str,
        columns: impl Iterator<Item = (&'a str, &'a [f64])>,
    ) {
        let each: BTreeMap<&str, String> =
            columns.map(|(name, values)| (name, checksum_of_numbers(values))).collect();
        let label = format!("{MEANING_OF_COLUMNS} of experiment {experiment}");
        self.fingerprint.insert(label, checksum(format!("{each:?}").as_bytes()));
    }

    /// Makes a script or a library part of the fingerprint.
    pub fn add_file(&mut self, path: &Path, blame: &Entry) -> Checked<()> {
        let bytes = std::fs::read(path)
            .map_err(|cause| blame.mistake(format!("cannot read {}: {cause}", path.display())))?;
        let name = path.strip_prefix(&self.folder).unwrap_or(path);
        self.fingerprint.insert(format!("the file {}", name.display()), checksum(&bytes));
        Ok(())
    }
}
