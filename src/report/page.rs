//! `report.html`. It has no script and refers to no other file, so it can be mailed and opened anywhere.

use askama::Template;

use super::plot::{Figure, escape};
use super::publish::Report;
use crate::duration::describe;
use crate::math::statistics::GOOD_RHAT;
use crate::results::{Summary, notation, table};
use crate::store::RunRecord;
use crate::text::{count, significant};

/// A model with its data written out in it must not swell the page.
const MAX_MODEL_CHARS: usize = 100_000;

#[derive(Template)]
#[template(path = "page.html", config = "src/report/templates/askama.toml")]
struct Page<'a> {
    report: &'a Report<'a>,
    record: &'a RunRecord,
    summary: &'a Summary,
    /// Runs of figures that have the same heading.
    sections: Vec<&'a [(&'a str, Figure)]>,
    /// The table of parameters, headings first.
    rows: Vec<Vec<String>>,
    wanted_ess: f64,
}

/// `figures` has each figure with the heading of its section.
pub fn html(report: &Report, figures: &[(&str, Figure)]) -> String {
    let Report { record, summary, .. } = *report;
    let sections = figures.chunk_by(|a, b| a.0 == b.0).collect();
    let wanted_ess = record.findings.sampling.as_ref().map_or(0.0, |sampling| sampling.wanted_ess);
    Page { report, record, summary, sections, rows: table::parameters(summary), wanted_ess }.to_string()
}

impl Page<'_> {
    /// The CSS class of a cell of the table of parameters.
    fn class(&self, index: &usize, heading: &str) -> Option<&'static str> {
        let parameter = self.report.parameter(*index);
        let is_flagged = match heading {
            "parameter" | "units" => return Some("words"),
            "ESS bulk" => parameter.ess_bulk.is_some_and(|ess| ess < self.wanted_ess),
            "ESS tail" => parameter.ess_tail.is_some_and(|ess| ess < self.wanted_ess),
            _ => heading == "R-hat" && parameter.rhat >= Some(GOOD_RHAT),
        };
        is_flagged.then_some("flagged")
    }

    fn checksums(&self) -> Vec<(&String, &String)> {
        let is_file = |name: &str| name.starts_with("the data ") || name.starts_with("the file ");
        self.record.fingerprint.iter().filter(|(name, _)| is_file(name)).collect()
    }

    fn model_text(&self) -> String {
        let text: String = self.record.model_text.chars().take(MAX_MODEL_CHARS).collect();
        let is_cut = text.len() < self.record.model_text.len();
        if is_cut { text + "\n… The store has a copy of the whole file." } else { text }
    }
}

/// A warning or a note as a sentence. It may begin with a parameter's name, whose case must stay.
fn sentence(text: &str) -> String {
    const OUR_WORDS: [&str; 8] =
        ["the ", "there ", "not ", "workers ", "experiment ", "each ", "at ", "going "];
    let is_ours = OUR_WORDS.iter().any(|word| text.starts_with(word));
    let (first, rest) = text.trim_end_matches('.').split_at(usize::from(is_ours));
    format!("{}{rest}.", first.to_uppercase())
}

/// Splits a message at its backquotes, if they are paired. Every second part is code.
fn code_spans(text: &str) -> Vec<String> {
    let is_paired = text.matches('`').count().is_multiple_of(2);
    text.split(|letter| is_paired && letter == '`').map(String::from).collect()
}

/// Escapes as the figures do. Askama's own escaper lets control characters through.
#[derive(Clone, Copy)]
struct HtmlEscaper;

impl askama::filters::Escaper for HtmlEscaper {
    fn write_escaped_str<W: std::fmt::Write>(&self, mut out: W, text: &str) -> std::fmt::Result {
        out.write_str(&escape(text))
    }
}
