//! The page's tables.

use super::prose;
use crate::duration::describe;
use crate::infer::sample::{LadderReport, MoveReport};
use crate::math::statistics::GOOD_RHAT;
use crate::report::plot::escape;
use crate::report::publish::Report;
use crate::results::notation::rounded;
use crate::results::table::{HEADINGS, cells};
use crate::text::{count, significant};

/// A model with its data written out in it must not swell the page.
const MOST_MODEL_LETTERS: usize = 100_000;

/// Cells are HTML. The first column holds words, and the rest numbers.
fn table(headings: &[&str], rows: impl Iterator<Item = String>) -> String {
    let heading = |(column, text): (usize, &&str)| {
        format!("<th{}>{text}</th>", if column == 0 || *text == "units" { r#" class="words""# } else { "" })
    };
    let head: String = headings.iter().enumerate().map(heading).collect();
    let body: String = rows.map(|row| format!("<tr>{row}</tr>\n")).collect();
    format!(
        "<div class=\"wide\"><table>\n<thead><tr>{head}</tr></thead>\n<tbody>\n{body}</tbody></table></div>\n"
    )
}

fn facts(rows: &[(&str, String)]) -> String {
    let row =
        |(name, value): &(&str, String)| format!("<tr><th>{}</th><td>{value}</td></tr>\n", escape(name));
    format!("<table class=\"facts\">\n{}</table>\n", rows.iter().map(row).collect::<String>())
}

fn bar(share: f64) -> String {
    let percent = if share.is_finite() { 100.0 * share.clamp(0.0, 1.0) } else { return String::new() };
    format!(r#"{percent:.1}%<span class="bar"><span style="width:{percent:.0}%"></span></span>"#)
}

pub fn parameters(report: &Report) -> String {
    let parameters = &report.summary.parameters;
    let rows: Vec<Vec<String>> = parameters.iter().map(|(name, parameter)| cells(name, parameter)).collect();
    let used: Vec<usize> =
        (0..HEADINGS.len()).filter(|&column| rows.iter().any(|row| !row[column].is_empty())).collect();
    let wanted_ess = report.record.findings.sampling.as_ref().map_or(0.0, |sampling| sampling.wanted_ess);
    let row = |(index, row): (usize, &Vec<String>)| {
        let (parameter, quantity) = (&parameters[index].1, &report.sample.quantities[index]);
        let is_scarce = |ess: Option<f64>| ess.is_some_and(|ess| ess < wanted_ess);
        let cell = |&column: &usize| {
            let (mut text, class) = (
                escape(&row[column]),
                match HEADINGS[column] {
                    "parameter" | "units" => r#" class="words""#,
                    "ESS bulk" if is_scarce(parameter.ess_bulk) => r#" class="flagged""#,
                    "ESS tail" if is_scarce(parameter.ess_tail) => r#" class="flagged""#,
                    "R-hat" if parameter.rhat >= Some(GOOD_RHAT) => r#" class="flagged""#,
                    _ => "",
                },
            );
            if column == 0 {
                let asides =
                    quantity.label.as_deref().into_iter().chain(quantity.axis.is_none().then_some("derived"));
                text.extend(asides.map(|aside| format!(r#" <span class="aside">{}</span>"#, escape(aside))));
            }
            format!("<td{class}>{text}</td>")
        };
        used.iter().map(cell).collect()
    };
    let note = match report.sample.has_draws() {
        true => format!(
            "98.94(53) means 98.94 with a standard deviation of 0.53. Intervals are the shortest that hold their share of the draws. R-hat should be under {GOOD_RHAT}, and the effective sample size (ESS) at least {wanted_ess}."
        ),
        false => "98.94(53) means 98.94 with a standard deviation of 0.53.".into(),
    };
    let headings: Vec<&str> = used.iter().map(|&column| HEADINGS[column]).collect();
    table(&headings, rows.iter().enumerate().map(row)) + &format!("<p class=\"aside\">{note}</p>\n")
}

fn moves(moves: &[MoveReport]) -> String {
    let row = |kind: &MoveReport| {
        let accepted = bar(kind.accepted as f64 / kind.tried as f64);
        format!(r#"<td class="words">{}</td><td>{}</td><td>{accepted}</td>"#, escape(&kind.name), kind.tried)
    };
    format!("<h3>Acceptance by move</h3>\n{}", table(&["move", "tried", "accepted"], moves.iter().map(row)))
}

fn ladder(ladder: &LadderReport) -> String {
    let row = |(rung, &beta): (usize, &f64)| {
        let temperature = if beta > 0.0 { significant(1.0 / beta, 4) } else { "the prior".into() };
        let swaps = ladder.swap_rates.get(rung).map_or(String::new(), |&rate| bar(rate));
        format!(r#"<td class="words">{}</td><td>{temperature}</td><td>{swaps}</td>"#, rung + 1)
    };
    format!(
        "<h3>Tempering ladder</h3>\n{}<p class=\"aside\">{} from the coldest rung to the hottest and back. A swap rate near zero cuts the ladder in two; a larger <code>--nT</code> mends that.</p>\n",
        table(&["rung", "temperature", "swaps with the next"], ladder.betas.iter().enumerate().map(row)),
        count(ladder.round_trips as usize, "round trip")
    )
}

pub fn run(report: &Report) -> String {
    let (summary, sampling) = (report.summary, report.record.findings.sampling.as_ref());
    let mut rows = vec![("fitter", escape(&summary.fit))];
    rows.extend(summary.best.as_ref().map(|best| ("nllf at the best point", significant(best.nllf, 8))));
    let evidence = summary.log_evidence.as_ref();
    let evidence = evidence
        .map(|found| format!("{} ± {}", rounded(found.value, found.error), significant(found.error, 2)));
    let why_not = || Some(format!("none: {}", prose(sampling?.why_no_evidence.as_ref()?)));
    rows.extend(evidence.or_else(why_not).map(|text| ("log evidence", text)));
    let in_burn_in =
        summary.burn_evaluations.map_or(String::new(), |calls| format!("{calls} before draws were kept, "));
    let (usage, efficiency) = (&report.record.usage, summary.details.get("sampling_efficiency"));
    rows.extend([
        (
            "calls of the model",
            format!("{} ({in_burn_in}{} failed)", summary.evaluations, summary.failed_evaluations),
        ),
        ("time", describe(summary.seconds)),
        ("workers", format!("{} on {}", usage.workers, count(summary.ranks, "rank"))),
        ("workers busy", bar(summary.parallel_efficiency)),
    ]);
    rows.extend(efficiency.and_then(|share| Some(("busy while sampling", bar(share.as_f64()?)))));
    let mut html = facts(&rows);
    html.extend(
        sampling.filter(|sampling| !sampling.moves.is_empty()).map(|sampling| moves(&sampling.moves)),
    );
    html.extend(sampling.and_then(|sampling| sampling.ladder.as_ref()).map(ladder));
    html
}

pub fn provenance(report: &Report) -> String {
    let (record, code) = (report.record, |text: &str| format!("<code>{}</code>", escape(text)));
    let mut rows = vec![
        ("command", code(&record.command)),
        ("seed", record.seed.to_string()),
        ("version", format!("fitmpi {}", escape(&record.version))),
    ];
    rows.extend(record.slurm_job.as_ref().map(|job| ("SLURM job", escape(job))));
    let mut html = facts(&rows);
    let files = record
        .fingerprint
        .iter()
        .filter(|(name, _)| name.starts_with("the data ") || name.starts_with("the file "));
    let files: Vec<(&str, String)> = files.map(|(name, checksum)| (name.as_str(), code(checksum))).collect();
    html.extend((!files.is_empty()).then(|| format!("<h3>Checksums</h3>\n{}", facts(&files))));
    if !record.model_text.is_empty() {
        let text: String = record.model_text.chars().take(MOST_MODEL_LETTERS).collect();
        let cut = if text.len() < record.model_text.len() {
            "\n… The store has a copy of the whole file."
        } else {
            ""
        };
        html += &format!("<h3>Model</h3>\n<pre>{}{cut}</pre>\n", escape(&text));
    }
    html
}
