//! The first thing on the page: whether to trust the fit, what looks wrong, and what to do next.

use super::prose;
use crate::report::publish::Report;
use crate::text::{count, significant};

/// The class that colours the box, the headline, and the next step.
fn judge(report: &Report) -> (&'static str, String, &'static str) {
    let summary = report.summary;
    let is_sampler = report.record.findings.sampling.is_some();
    let (class, headline, next) = match (summary.is_finished(), summary.converged) {
        (false, _) if report.is_live => (
            "doubtful",
            "Still running: not converged yet",
            "This is the run at its last checkpoint. Let it finish before you quote these numbers.",
        ),
        (false, _) => (
            "unsound",
            "Stopped early: not converged",
            "Do not quote these numbers yet. Run the same command again, and it carries on from its checkpoint.",
        ),
        (true, false) if is_sampler => (
            "unsound",
            "Not converged",
            "Do not quote these numbers. Look at the traces, and deal with the cause above. If the chains only need longer, the same command with a larger `--steps`, `--ess` or `--max-steps` extends this run.",
        ),
        (true, false) => (
            "unsound",
            "Not converged",
            "Do not quote these numbers. Allow more `--steps`, start from a better point, or try another `--fit`.",
        ),
        (true, true) if !summary.warnings.is_empty() => {
            let headline = format!("Converged, with {}", count(summary.warnings.len(), "warning"));
            return (
                "doubtful",
                headline,
                "Convergence says that the fitter did its job, not that the model is right. Settle each point above before you quote the numbers.",
            );
        }
        (true, true) if is_sampler => (
            "sound",
            "Converged, and nothing looks wrong",
            "Quote the medians and intervals below. The draws are in `posterior.nc`, and each figure is also in the store as SVG and PNG.",
        ),
        (true, true) => (
            "sound",
            "Converged, and nothing looks wrong",
            "An optimiser finds one minimum, and its deviations assume a Gaussian posterior. For intervals that assume nothing, run `--fit=dream`.",
        ),
    };
    (class, headline.into(), next)
}

/// The figures that the verdict rests on.
fn grounds(report: &Report) -> String {
    let (summary, findings, mut sentences) = (report.summary, &report.record.findings, Vec::new());
    if let Some(sampling) = &findings.sampling {
        sentences.push(match sampling.kept_steps {
            0 => format!(
                "{} have made {} steps of burn-in, and kept no draws yet.",
                count(sampling.chains, "chain"),
                sampling.burn_steps
            ),
            kept => format!(
                "{} kept {kept} steps each, after {} of burn-in.",
                count(sampling.chains, "chain"),
                sampling.burn_steps
            ),
        });
    }
    if let Some((ess, rhat)) = summary.worst_diagnostics() {
        sentences.push(format!(
            "The lowest effective sample size is {ess:.0}, and the highest R-hat is {}.",
            crate::results::notation::rhat(rhat)
        ));
    }
    let reason = findings.optimum.as_ref().map(|optimum| &optimum.reason).filter(|reason| !reason.is_empty());
    sentences.extend(reason.map(|reason| format!("The optimiser stopped: {reason}.")));
    let chisq = summary.best.as_ref().and_then(|best| best.chisq);
    sentences.extend(
        chisq.map(|chisq| format!("The best fit has chisq {} per degree of freedom.", significant(chisq, 4))),
    );
    if !report.filter.is_empty() {
        sentences.push(format!("This report was made with `{}`.", report.filter.flags()));
    }
    if let Some(selected) = summary.details.get("selected") {
        let percent = significant(100.0 * selected["share"].as_f64().unwrap_or(f64::NAN), 3);
        sentences.push(format!(
            "That selects {} draws, or {percent}%; convergence and traces go by whole chains.",
            selected["draws"]
        ));
    }
    sentences.join(" ")
}

pub fn html(report: &Report) -> String {
    let (class, headline, next) = judge(report);
    let sentence = |warning: &String| {
        // A warning may begin with the name of a parameter, whose case must stay.
        let is_ours = ["the ", "there ", "not ", "workers ", "experiment ", "each ", "at ", "going "]
            .iter()
            .any(|word| warning.starts_with(word));
        let sentence = if is_ours { warning[..1].to_uppercase() + &warning[1..] } else { warning.clone() };
        prose(sentence.trim_end_matches('.'))
    };
    let notes: String =
        report.summary.notes.iter().map(|note| format!("<p>{}.</p>\n", sentence(note))).collect();
    let items: String =
        report.summary.warnings.iter().map(|warning| format!("<li>{}.</li>\n", sentence(warning))).collect();
    let faults =
        if items.is_empty() { items } else { format!("<h3>What looks wrong</h3>\n<ul>\n{items}</ul>\n") };
    format!(
        "<section class=\"verdict {class}\">\n<h2>{headline}</h2>\n<p>{}</p>\n{notes}{faults}<h3>What to do next</h3>\n<p>{}</p>\n</section>\n",
        prose(&grounds(report)),
        prose(next)
    )
}
