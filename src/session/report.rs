//! The report at the end of a fit, and the plot of `--preview`.

use std::time::Instant;

use super::deadline::Deadline;
use crate::config::{Options, Settings};
use crate::error::{OnFile, Result};
use crate::model::Problem;
use crate::report::plot::{self, Scales};
use crate::report::publish::{self, PAGE, Report, publish};
use crate::results::curves::{self, Bands};
use crate::results::{Filter, Sample, Summary};
use crate::store::{SavedCurves, Snapshot, Store};

pub fn scales(options: &Options) -> Scales {
    Scales::named(options.text("plot").unwrap_or_default())
}

/// What a finished launch has prepared for its report while it wrote the numbers.
pub struct Material {
    pub saved: SavedCurves,
    pub sample: Sample,
}

impl Material {
    /// The numbers are safe by now, so a failure here is only a warning.
    pub fn draw(
        &self,
        store: &mut Store,
        snapshot: &Snapshot,
        summary: &Summary,
        settings: &Settings,
        deadline: &Deadline,
    ) {
        let (began, later) =
            (Instant::now(), format!("`fitmpi report {}` draws them", store.path().display()));
        if deadline.check(began, 0.0).is_err() {
            return log::info!("there is no time left for plots; {later}");
        }
        let report = Report {
            record: &snapshot.record,
            summary,
            sample: &self.sample,
            saved: &self.saved,
            filter: &Filter::default(),
            scales: scales(&settings.options),
            is_live: false,
        };
        match publish(store, &report) {
            Ok(()) => log::info!("the report is {}", store.path().join(PAGE).display()),
            Err(error) => log::warn!("{error}. The numbers are saved, but plots are missing; {later}"),
        }
        log::debug!("plots in {:.3} s", began.elapsed().as_secs_f64());
    }
}

/// The plot of `--preview`. `values` is the reply to `Task::Curves` at the starting point.
pub fn preview(
    store: &mut Store,
    stem: &str,
    problem: &Problem,
    values: &[f64],
    options: &Options,
) -> Result<()> {
    let saved = curves::gather(problem, &[], &problem.space.start(), Some(values), &Bands::default());
    let figure = plot::data_and_theory(&saved.curves, scales(options), "starting point");
    let Some(figure) = figure.filter(|_| !options.is_on("no-plots")) else { return Ok(()) };
    let png = figure.png().on_file("draw a plot in", store.path())?;
    publish::write_figure(store, stem, "model", &figure, &png)
}
