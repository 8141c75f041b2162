//! Checksums for a problem's fingerprint, which tells whether a stored run is of the same model.

use std::collections::BTreeMap;
use std::path::Path;

use sha2::{Digest, Sha256};

use super::{Builder, Checked, Entry};

/// How those entries of the fingerprint begin that the first release did not record.
pub const LATER_ENTRIES: [&str; 2] = [MEANING_OF_COLUMNS, EXACT_TEXT];
const MEANING_OF_COLUMNS: &str = "the meaning of the columns";
pub const EXACT_TEXT: &str = "the exact text";

pub fn checksum(bytes: &[u8]) -> String {
    Sha256::digest(bytes).iter().fold("sha256:".into(), |hex, byte| format!("{hex}{byte:02x}"))
}

pub fn checksum_of_numbers<'a>(numbers: impl IntoIterator<Item = &'a f64>) -> String {
    checksum(&numbers.into_iter().flat_map(|number| number.to_le_bytes()).collect::<Vec<u8>>())
}

impl Builder<'_> {
    /// Adds to the fingerprint. `label` names the thing in a message that says it has changed.
    pub fn record(&mut self, label: impl Into<String>, value: String) {
        self.problem.fingerprint.insert(label.into(), value);
    }

    /// Records the numbers that an experiment uses, and the column that each of the model's names stands for.
    pub fn record_data<'a>(
        &mut self,
        experiment: &str,
        numbers: impl IntoIterator<Item = &'a f64>,
        columns: impl Iterator<Item = (&'a str, &'a [f64])>,
    ) {
        self.record(format!("the data of experiment {experiment}"), checksum_of_numbers(numbers));
        let each: BTreeMap<&str, String> =
            columns.map(|(name, values)| (name, checksum_of_numbers(values))).collect();
        let label = format!("{MEANING_OF_COLUMNS} of experiment {experiment}");
        self.record(label, checksum(format!("{each:?}").as_bytes()));
    }

    /// Records the content of a script or a library.
    pub fn record_file(&mut self, path: &Path, blame: &Entry) -> Checked<()> {
        let bytes = std::fs::read(path)
            .map_err(|cause| blame.mistake(format!("cannot read {}: {cause}", path.display())))?;
        let name = path.strip_prefix(&self.folder).unwrap_or(path);
        self.record(format!("the file {}", name.display()), checksum(&bytes));
        Ok(())
    }
}
