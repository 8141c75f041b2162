//! Keeps track of progress, for the observer, for `STEM.mon` and for `fitmpi status`.

use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::Observer;
use crate::infer::{DrawStore, Progress};
use crate::math::statistics::{Diagnostics, worst};
use crate::store::{Draws, Store};
use crate::text::significant;

/// The running diagnostics look at about this many draws, and so give a floor for the ESS.
const MOST_DRAWS_JUDGED: usize = 1 << 16;

/// Where a run stands.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Status {
    pub progress: Progress,
    pub calls: u64,
    pub calls_per_second: f64,
    pub best_nllf: Option<f64>,
    pub best: Vec<f64>,
    /// Seconds since 1970.
    pub deadline: Option<f64>,
    /// A guess at the seconds that this phase still needs.
    pub seconds_to_go: Option<f64>,
    /// About calls that do not return, and about workers.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
}

impl Status {
    pub fn line(&self) -> String {
        let Progress { phase, step, ess, rhat, .. } = &self.progress;
        let mut line = format!(
            "{phase}: step {step}, {} calls ({}/s)",
            self.calls,
            significant(self.calls_per_second.round().max(self.calls_per_second.min(10.0)), 7)
        );
        line.extend(self.best_nllf.map(|nllf| format!(", best nllf {}", significant(nllf, 7))));
        line.extend(ess.map(|ess| format!(", ESS {ess:.0}")));
        line.extend(rhat.map(|rhat| format!(", R-hat {}", crate::results::notation::rhat(rhat))));
        line
    }
}

/// The lowest ESS and the highest R-hat among the quantities, from thinned draws.
pub fn rough_diagnostics(draws: &Draws, quantities: usize) -> Option<(f64, f64)> {
    let stride = (draws.length() * draws.chains())
        .div_ceil(MOST_DRAWS_JUDGED)
        .clamp(1, draws.length().div_ceil(64).max(1));
    let judge = |column| Diagnostics::of(&draws.column(column, stride).ok()?);
    let each = crate::math::parallel::map(1..=quantities, quantities, judge);
    worst(each.into_iter().flatten().map(|found| (found.ess(), found.rhat)))
}

pub struct ProgressLog {
    pub status: Status,
    log_file: String,
    began: Instant,
    first_calls: u64,
    /// When this phase was first seen in this launch, and its share then.
    phase_began: (Instant, f64),
    next_show: Instant,
    next_note: Instant,
    next_line: Instant,
    next_diagnostics: Instant,
    diagnostics: Option<(f64, f64)>,
}

impl ProgressLog {
    pub fn new(log_file: String, calls: u64) -> ProgressLog {
        let now = Instant::now();
        ProgressLog {
            status: Status::default(),
            log_file,
            began: now,
            first_calls: calls,
            phase_began: (now, 0.0),
            next_show: now,
            next_note: now,
            next_line: now,
            next_diagnostics: now + Duration::from_secs(2),
            diagnostics: None,
        }
    }

    /// Notes a step boundary. Diagnostics that the fitter does not supply get 2% of the time.
    pub fn note_step(&mut self, mut progress: Progress, draws: &Draws, quantities: usize) {
        let now = Instant::now();
        if progress.phase != self.status.progress.phase {
            (self.next_show, self.next_line, self.diagnostics) = (now, now, None);
            self.phase_began = (now, progress.share.unwrap_or(0.0));
        }
        if progress.ess.is_none()
            && progress.phase == "sampling"
            && draws.length() > 0
            && now >= self.next_diagnostics
        {
            self.diagnostics = rough_diagnostics(draws, quantities);
            self.next_diagnostics = now + (50 * now.elapsed()).max(Duration::from_secs(1));
        }
        progress.ess = progress.ess.or(self.diagnostics.map(|(ess, _)| ess));
        progress.rhat = progress.rhat.or(self.diagnostics.map(|(_, rhat)| rhat));
        let (since, first_share) = self.phase_began;
        let to_go = |share: f64| (now - since).as_secs_f64() * (1.0 - share) / (share - first_share);
        self.status.seconds_to_go = progress.share.filter(|&share| share > first_share).map(to_go);
        self.status.progress = progress;
    }

    pub fn show(&mut self, now: Instant, calls: u64, store: &Store, observer: &dyn Observer) {
        if now < self.next_show {
            return;
        }
        let elapsed = now - self.began;
        self.next_show = now + Duration::from_millis(100);
        self.status.calls = calls;
        self.status.calls_per_second = (calls - self.first_calls) as f64 / elapsed.as_secs_f64().max(1e-3);
        let is_milestone = now >= self.next_line;
        if is_milestone {
            // Often at first, and then every five minutes, so that days of log stay readable.
            self.next_line = now + (elapsed / 4).clamp(Duration::from_secs(2), Duration::from_secs(300));
            store
                .append(&self.log_file, &format!("{:10.1} s  {}", elapsed.as_secs_f64(), self.status.line()));
        }
        if now >= self.next_note {
            self.next_note = now + (elapsed / 20).clamp(Duration::from_millis(200), Duration::from_secs(5));
            store.post_progress(serde_json::to_vec(&self.status).ok().as_deref());
        }
        observer.progress(&self.status, is_milestone);
    }
}
