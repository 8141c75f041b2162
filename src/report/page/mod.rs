//! `report.html`. It has no script and refers to no other file, so it can be mailed and opened anywhere.

mod tables;
mod verdict;

use super::plot::{Figure, escape};
use super::publish::Report;

/// The headings of the figures, with the kinds that go under each.
const SECTIONS: [(&str, &[&str]); 4] = [
    ("Data and fit", &["model", "errors"]),
    ("Marginal distributions", &["var"]),
    ("Correlations", &["corr"]),
    ("Convergence", &["trace", "logp"]),
];

/// A sentence of ours, in which backquotes mark what is to be typed.
fn prose(text: &str) -> String {
    if text.matches('`').count() % 2 == 1 {
        return escape(text);
    }
    let part =
        |(place, part)| if place % 2 == 1 { format!("<code>{}</code>", escape(part)) } else { escape(part) };
    text.split('`').enumerate().map(part).collect()
}

fn section(heading: &str, body: &str) -> String {
    if body.is_empty() { String::new() } else { format!("<section>\n<h2>{heading}</h2>\n{body}</section>\n") }
}

pub fn html(report: &Report, figures: &[(&str, Figure)]) -> String {
    let record = report.record;
    let title = escape(if record.title.is_empty() { &record.stem } else { &record.title });
    let mut body = verdict::html(report) + &section("Parameters", &tables::parameters(report));
    if report.saved.curves.is_empty() && !record.is_finished {
        body +=
            "<p class=\"aside\">Plots of the data need the model, and so come when the run finishes.</p>\n";
    }
    for (heading, kinds) in SECTIONS {
        let figure = |(_, Figure { svg, caption }): &(&str, Figure)| {
            format!("<figure>\n{svg}<figcaption>{}</figcaption>\n</figure>\n", prose(caption))
        };
        body += &section(
            heading,
            &figures.iter().filter(|(kind, _)| kinds.contains(kind)).map(figure).collect::<String>(),
        );
    }
    body += &section("The run", &tables::run(report));
    body += &section("Provenance", &tables::provenance(report));
    format!(
        r#"<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{title}</title>
<style>
{}</style>
</head>
<body>
<h1>{title}</h1>
{body}</body>
</html>
"#,
        include_str!("style.css")
    )
}
