//! This process's place in the job: alone, rank 0, or a rank that serves rank 0.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Pool;
use super::launcher::{Launcher, die_with_launcher};
use super::link::{Link, mpi_version};
use super::message::Message;
use super::threads::Threads;
use super::workers::{Workers, pause};
use crate::cancel::Cancel;
use crate::error::{Error, Result};
use crate::model::Likelihood;

pub struct Cluster {
    link: Option<Link>,
    /// The cores that this process may use.
    pub cores: usize,
    /// The threads in each process, if the user does not say.
    pub default_threads: usize,
}

impl Cluster {
    /// Joins the MPI job if a launcher started us. Without one, MPI is never initialised.
    /// `before_joining` is called first, only in that case.
    pub fn join(before_joining: impl FnOnce()) -> Result<Cluster> {
        let Some(launcher) = Launcher::detect() else { return Ok(Cluster::alone()) };
        before_joining();
        let link = launcher.has_process_manager.then(Link::open).flatten();
        let is_whole =
            |link: &Link| launcher.size.map_or(link.size() > launcher.rank, |size| size == link.size());
        match link.filter(is_whole) {
            Some(link) => {
                die_with_launcher();
                Ok(Cluster::of(Some(link)))
            }
            None => {
                // One process explains. The others hold back, lest the launcher end it before it has.
                if launcher.rank > 0 {
                    std::thread::sleep(Duration::from_secs(2));
                }
                let brief = "this fitmpi cannot run under this launcher; see the message of rank 0";
                Err(Error::Input(if launcher.rank == 0 {
                    launcher.refusal(mpi_version())
                } else {
                    brief.into()
                }))
            }
        }
    }

    pub fn ranks(&self) -> usize {
        self.link.as_ref().map_or(1, Link::size)
    }

    pub fn is_leader(&self) -> bool {
        self.link.as_ref().is_none_or(|link| link.rank() == 0)
    }

    /// One process, whatever started it.
    pub fn alone() -> Cluster {
        Cluster::of(None)
    }

    fn of(link: Option<Link>) -> Cluster {
        let is_launched = ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "PMIX_RANK"]
            .iter()
            .any(|name| std::env::var_os(name).is_some());
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Cluster { cores, default_threads: if is_launched || link.is_some() { 1 } else { cores }, link }
    }

    /// Sends the likelihood to every rank and starts their workers.
    pub fn pool(
        &mut self,
        likelihood: &Arc<Likelihood>,
        threads: usize,
        cancel: &Cancel,
    ) -> Result<Pool<'_>> {
        let mut workers =
            Workers { local: Threads::start(likelihood, threads, cancel)?, threads, link: None };
        if let Some(link) = &mut self.link {
            // A closure cannot travel, but then each rank has built the same one.
            let portable = (!likelihood.is_native()).then_some(likelihood);
            let mut bytes = rmp_serde::to_vec(&portable)
                .map_err(|cause| Error::Run(format!("cannot send the model: {cause}")))?;
            (1..link.size())
                .for_each(|rank| link.send(rank, &Message::Begin { threads, bytes: bytes.len() }));
            link.broadcast(&mut bytes);
            workers.link = Some(link);
        }
        Ok(Pool::new(workers, likelihood, self.cores.min(threads), cancel))
    }

    /// Tells the other ranks to return from `serve`.
    pub fn dismiss(&mut self) {
        if let Some(link) = &mut self.link {
            (1..link.size()).for_each(|rank| link.send(rank, &Message::Dismiss));
        }
    }

    /// Works for rank 0 until it dismisses us. `own` is this rank's copy of a native likelihood.
    pub fn serve(&mut self, own: Option<&Arc<Likelihood>>, cancel: &Cancel) {
        let Some(link) = &mut self.link else { return };
        while let (_, Message::Begin { threads, bytes }) = link.wait() {
            let mut bytes = vec![0; bytes];
            link.broadcast(&mut bytes);
            let sent: Option<Arc<Likelihood>> = rmp_serde::from_slice(&bytes).ok().flatten();
            let likelihood = sent.as_ref().or(own).ok_or(Error::Run("the model did not arrive".into()));
            match likelihood.and_then(|likelihood| Threads::start(likelihood, threads, cancel)) {
                Ok(threads) => relay(link, threads, cancel),
                Err(error) => refuse(link, &error),
            }
            link.send(0, &Message::Released);
        }
    }
}

/// Passes batches from rank 0 to this rank's threads, and their answers back.
fn relay(link: &mut Link, mut threads: Threads, cancel: &Cancel) {
    let (mut last_event, mut call, mut has_told) = (Instant::now(), Duration::ZERO, false);
    loop {
        match link.poll() {
            Some((_, Message::Work { thread, batch })) => {
                threads.send(thread, batch);
                last_event = Instant::now();
            }
            Some(_) => return,
            None => {}
        }
        // While every thread is busy, only the end of the run can arrive.
        let patience = match threads.is_full() && !link.is_sending() {
            true => Duration::from_millis(50),
            false => pause(last_event.elapsed(), call, Duration::from_millis(20)),
        };
        let done = threads.receive(patience);
        // Before the answer, which the same signal may have cut short.
        if let Some(name) = cancel.reason().filter(|_| !has_told) {
            link.send(0, &Message::Signalled(name.into()));
            has_told = true;
        }
        if let Some((thread, answer)) = done {
            call = Duration::from_secs_f64(answer.seconds.iter().sum());
            link.send(0, &Message::Done { thread, answer });
            last_event = Instant::now();
        }
    }
}

/// Answers every batch with the reason why this rank cannot work.
fn refuse(link: &mut Link, error: &Error) {
    while let (_, Message::Work { thread, .. }) = link.wait() {
        let replies = Err(crate::model::Fault::Fatal(format!("rank {}: {error}", link.rank())));
        link.send(0, &Message::Done { thread, answer: crate::model::Answer { replies, seconds: vec![] } });
    }
}
