//! A launch's workers: how many there are, and what the user and the record hear of their troubles.

use std::time::Duration;

use super::fit::Launch;
use crate::duration::describe;
use crate::error::Result;
use crate::infer::Space;
use crate::model::{CallFolder, Likelihood, Problem, Venue};
use crate::pool::{Cluster, OverdueCall, Pool, PoolSettings};
use crate::store::{Store, Usage};
use crate::text::count;

const MOST_FAILED_FOLDERS: usize = 3;
const MOST_OVERDUE_SHOWN: usize = 3;
/// The log has them all.
const MOST_WORKER_WARNINGS: usize = 8;

impl Launch<'_> {
    /// The workers in each process.
    pub fn threads(&self, cluster: &Cluster, likelihood: &Likelihood) -> usize {
        let allocated = self.session.environment.batch_job.as_ref().and_then(|job| job.tasks);
        let (mut tasks, mut servers) = (None, 0);
        for venue in likelihood.venues() {
            match venue {
                Venue::Worker => {}
                Venue::Ranks(count) => tasks = tasks.max(Some(count)),
                Venue::Servers(count) => servers = servers.max(count),
            }
        }
        let room = allocated.unwrap_or(cluster.cores);
        let threads = match (self.config.parallel, tasks) {
            (None, _) if cluster.is_launched => 1,
            (None | Some(0), Some(tasks)) => (room / tasks).max(1),
            (None | Some(0), None) => cluster.cores.max(servers),
            (Some(threads), _) => threads,
        };
        // Inside a job step, the number of tasks is that step's own.
        let is_room_known = !(cluster.is_launched && allocated.is_some());
        if let Some(tasks) = tasks.filter(|tasks| is_room_known && threads * tasks > room) {
            self.warn(format!(
                "{} with `tasks = {tasks}` would use {} cores, and there are {room}, so the model's processes must take turns",
                count(threads, "worker"),
                threads * tasks
            ));
        }
        threads
    }

    pub fn start_workers<'a>(
        &self,
        cluster: &'a mut Cluster,
        problem: &Problem,
        threads: usize,
    ) -> Result<Pool<'a>> {
        let observer = self.session.observer.clone();
        let settings = PoolSettings {
            threads,
            worker_timeout: Duration::from_secs_f64(self.config.worker_timeout),
            cancel: self.session.cancel.clone(),
            warn: Box::new(move |text| observer.warn(text)),
        };
        cluster.pool(&problem.likelihood, settings)
    }

    /// Brings the record of the workers up to date.
    pub fn record_workers(&self, pool: &mut Pool, usage: &mut Usage) {
        usage.repeated_calls += std::mem::take(&mut pool.repeated_calls);
        usage.was_held_up |= pool.was_held_up;
        usage.worker_warnings.append(&mut pool.warnings);
        usage.worker_warnings.truncate(MOST_WORKER_WARNINGS);
    }

    /// `kept` counts the folders in the store.
    pub fn keep_failed_folders(&self, pool: &mut Pool, store: &mut Store, kept: &mut usize) {
        for folder in pool.take_failed_folders().iter().take(MOST_FAILED_FOLDERS.saturating_sub(*kept)) {
            *kept += 1;
            self.keep_failed_folder(folder, store);
        }
        pool.wants_failed_folders = *kept < MOST_FAILED_FOLDERS;
    }

    /// To lose one must not end a run.
    pub fn keep_failed_folder(&self, folder: &CallFolder, store: &mut Store) {
        self.warn(match store.keep_failed_call(folder) {
            Ok(home) => format!(
                "the files of a failed call are kept in {}, where `sh repeat.sh` makes the call again",
                home.display()
            ),
            Err(error) => error.to_string(),
        });
    }
}

/// Warns once of each call that seems never to return.
#[derive(Default)]
pub struct OverdueWatch {
    logged: Vec<Vec<f64>>,
}

impl OverdueWatch {
    /// The warnings that hold now.
    pub fn check(&mut self, launch: &Launch, pool: &Pool, space: &Space, is_stopping: bool) -> Vec<String> {
        let warn = |OverdueCall { x, worker, seconds, usual_seconds }| {
            let warning = format!(
                "the call at {} has not returned after {} on {worker}, although a call usually takes {}, and the fit cannot \
                 go on without it. If the model can hang, set `timeout` in its [[experiment]]: such points are then rejected, and the same command carries on",
                space.describe(&x),
                describe(seconds),
                describe(usual_seconds)
            );
            if !self.logged.contains(&x) {
                launch.warn(&warning);
                self.logged.push(x);
            }
            warning
        };
        pool.overdue_calls(is_stopping).into_iter().take(MOST_OVERDUE_SHOWN).map(warn).collect()
    }
}
