//! This process's place in the job: alone, rank 0, or a rank that serves rank 0.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Pool;
use super::launcher::{Launcher, die_with_launcher};
use super::link::{Link, mpi_version};
use super::ranks::Ranks;
use super::threads::Threads;
use super::workers::Workers;
use crate::cancel::Cancel;
use crate::error::{Error, Result};
use crate::model::Likelihood;
use crate::text::list;

/// Leaving MPI may take this long, and twice as long as joining it took, before a rank is taken to be frozen.
const TIME_TO_LEAVE: Duration = Duration::from_secs(20);

pub struct PoolSettings {
    /// In each process.
    pub threads: usize,
    /// How long a rank may be silent, and how long a retired worker rests.
    pub worker_timeout: Duration,
    pub cancel: Cancel,
    /// Hears at once of trouble with a worker.
    pub warn: Box<dyn Fn(&str)>,
}

pub struct Cluster {
    ranks: Option<Ranks>,
    time_to_join: Duration,
    /// The cores that this process may use.
    pub cores: usize,
    /// Whether a launcher started this process, even as its only one.
    pub is_launched: bool,
}

impl Cluster {
    /// Joins the MPI job if a launcher started us. Without one, MPI is never initialised.
    /// `before_joining` is called first, only in that case.
    pub fn join(before_joining: impl FnOnce()) -> Result<Cluster> {
        let Some(launcher) = Launcher::detect() else { return Ok(Cluster::alone()) };
        before_joining();
        let began = Instant::now();
        let link = launcher.has_process_manager.then(Link::open).flatten();
        let is_whole =
            |link: &Link| launcher.size.map_or(link.size() > launcher.rank, |size| size == link.size());
        let Some(link) = link.filter(is_whole) else {
            if launcher.rank == 0 {
                return Err(Error::Input(launcher.refusal(mpi_version())));
            }
            // One process explains. The others hold back, lest the launcher end it before it has.
            std::thread::sleep(Duration::from_secs(2));
            let brief = "this fitmpi cannot run under this launcher; see the message of rank 0";
            return Err(Error::Input(brief.into()));
        };
        die_with_launcher();
        if link.rank() == 0 && !link.allows_threads() {
            log::warn!(
                "this MPI grants only MPI_THREAD_SINGLE, and fitmpi needs MPI_THREAD_FUNNELED, because other threads \
                 evaluate the model while one passes messages. The job may crash or hang; use an MPI that was built with threads"
            );
        }
        Ok(Cluster::of(Some(link), began.elapsed()))
    }

    /// One process, whatever started it.
    pub fn alone() -> Cluster {
        Cluster::of(None, Duration::ZERO)
    }

    fn of(link: Option<Link>, time_to_join: Duration) -> Cluster {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let is_launched = link.is_some() || super::launcher::is_launched();
        Cluster { ranks: link.map(Ranks::new), time_to_join, cores, is_launched }
    }

    pub fn ranks(&self) -> usize {
        self.ranks.as_ref().map_or(1, |ranks| ranks.each.len())
    }

    pub fn is_leader(&self) -> bool {
        self.ranks.as_ref().is_none_or(|ranks| ranks.link.rank() == 0)
    }

    /// Sends the likelihood to every rank and starts their workers.
    pub fn pool(&mut self, likelihood: &Arc<Likelihood>, settings: PoolSettings) -> Result<Pool<'_>> {
        let local = Threads::start(likelihood, 0..settings.threads, &settings.cancel)?;
        let workers = Workers::begin(local, self.ranks.as_mut(), likelihood, &settings)?;
        Ok(Pool::new(workers, likelihood, self.cores.min(settings.threads), settings))
    }

    /// Tells the other ranks to return from `serve`.
    pub fn dismiss(&mut self) {
        self.ranks.iter_mut().for_each(Ranks::dismiss);
    }

    /// Works for rank 0 until it dismisses us. `own` is this rank's copy of a native likelihood.
    pub fn serve(&mut self, own: Option<&Arc<Likelihood>>, cancel: &Cancel) {
        self.ranks.iter_mut().for_each(|ranks| super::serve::serve(&mut ranks.link, own, cancel));
    }

    /// For a program that is about to exit with this code. The job then ends even if a rank is frozen.
    pub fn leave(mut self, code: u8) {
        if let Some(ranks) = self.take_if_incomplete() {
            ranks.link.abort(code);
        }
        if self.ranks.is_some() && self.is_leader() {
            let patience = TIME_TO_LEAVE + 2 * self.time_to_join;
            std::thread::spawn(move || {
                std::thread::sleep(patience);
                log::warn!(
                    "the results are written, but a rank does not leave MPI, so the job is ended by force"
                );
                // Only a failure makes every launcher end the other ranks.
                signal_hook::low_level::exit(code.max(1).into());
            });
        }
    }

    fn take_if_incomplete(&mut self) -> Option<Ranks> {
        let ranks = self.ranks.take_if(|ranks| ranks.missing().next().is_some())?;
        log::info!(
            "{} did not answer, so the job is ended through MPI_Abort. That does not affect the results",
            list(ranks.missing().map(|rank| format!("rank {rank}")))
        );
        Some(ranks)
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        if let Some(ranks) = self.take_if_incomplete() {
            ranks.link.abort_at_exit();
        }
    }
}
