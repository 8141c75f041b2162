//! Shows a session on standard error: a bar on a terminal, and timed lines in a log.

use std::io::IsTerminal;
use std::sync::OnceLock;

use indicatif::{ProgressBar, ProgressStyle};

use crate::session::{Observer, Status};

const BAR_LENGTH: u64 = 1000;

#[derive(Default)]
pub struct LogObserver {
    bar: OnceLock<Option<ProgressBar>>,
}

fn new_bar() -> Option<ProgressBar> {
    let is_watched = std::io::stderr().is_terminal() && log::log_enabled!(log::Level::Info);
    let style =
        ProgressStyle::with_template("{elapsed:>4} [{bar:16}] {wide_msg}").ok()?.progress_chars("=> ");
    is_watched.then(|| ProgressBar::new(BAR_LENGTH).with_style(style))
}

impl Observer for LogObserver {
    fn note(&self, text: &str) {
        log::info!("{text}");
    }

    fn warn(&self, text: &str) {
        log::warn!("{text}");
    }

    fn progress(&self, status: &Status, is_milestone: bool) {
        if let Some(bar) = self.bar.get_or_init(new_bar) {
            bar.set_position((status.progress.share.unwrap_or(0.0) * BAR_LENGTH as f64) as u64);
            bar.set_message(status.line());
        } else if is_milestone {
            log::info!("{}", status.line());
        }
    }

    fn progress_ended(&self) {
        self.bar.get().into_iter().flatten().for_each(ProgressBar::finish_and_clear);
    }
}
