//! Keeps two launches out of one store, and lets nothing that a dead job left keep one out.
//!
//! The kernel's lock goes with its process, but some file systems have none, or one that holds
//! only within a node. So the owner also rewrites a small file twice a second, and a launch that
//! cannot rule the owner out watches that file for a heartbeat.

use std::fs::{File, TryLockError};
use std::path::{Path, PathBuf};
use std::thread::{JoinHandle, sleep};
use std::time::{Duration, Instant};

use crossbeam_channel::{RecvTimeoutError, Sender};
use serde::{Deserialize, Serialize};

use super::atomic::replace_lightly;
use crate::error::{Error, OnFile, Result};

pub const LOCK: &str = ".lock";
pub const OWNER: &str = ".owner";
const HEARTBEAT: Duration = Duration::from_millis(500);
const WATCH: Duration = Duration::from_secs(3);
/// The ranks of a killed job take a moment to notice.
const EXIT_GRACE: Duration = Duration::from_millis(800);

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Owner {
    host: String,
    process: u32,
    token: u64,
    pulse: u64,
}

fn this_host() -> String {
    gethostname::gethostname().to_string_lossy().into()
}

impl Owner {
    fn read(store: &Path) -> Option<Owner> {
        serde_json::from_slice(&std::fs::read(store.join(OWNER)).ok()?).ok()
    }

    fn write(&self, store: &Path) -> std::io::Result<()> {
        replace_lightly(&store.join(OWNER), &serde_json::to_vec(self)?)
    }

    fn is_gone(&self) -> bool {
        let process = rustix::process::Pid::from_raw(self.process as i32);
        self.host == this_host()
            && process.is_none_or(|id| rustix::process::test_kill_process(id) == Err(rustix::io::Errno::SRCH))
    }

    fn has_heartbeat(&self, store: &Path) -> bool {
        let began = Instant::now();
        while began.elapsed() < WATCH && !self.is_gone() {
            sleep(HEARTBEAT / 10);
            match Owner::read(store) {
                Some(now) if now == *self => {}
                now => return now.is_some(),
            }
        }
        false
    }

    fn describe(&self) -> String {
        format!("process {} on {}", self.process, self.host)
    }
}

/// Who is running in this store, if anyone is. It only reads.
pub fn live_owner(store: &Path) -> Option<String> {
    let age = std::fs::metadata(store.join(OWNER))
        .and_then(|file| file.modified())
        .ok()?
        .elapsed()
        .unwrap_or_default();
    // Clocks differ a little between nodes, so only a very old file is taken as dead unwatched.
    Owner::read(store)
        .filter(|owner| age < Duration::from_secs(600) && owner.has_heartbeat(store))
        .map(|owner| owner.describe())
}

pub struct Lock {
    store: PathBuf,
    token: u64,
    pulse: Option<(Sender<()>, JoinHandle<()>)>,
    _file: File,
}

fn in_use(store: &Path) -> Error {
    let owner = Owner::read(store).map_or(String::new(), |owner| format!(" ({})", owner.describe()));
    Error::Input(format!(
        "{} is in use by another fitmpi{owner}, which is still running; wait for it, or choose another --store",
        store.display()
    ))
}

impl Lock {
    pub fn take(store: &Path) -> Result<Lock> {
        let file = File::options().create(true).append(true).open(store.join(LOCK));
        let (file, began) = (
            file.map_err(|cause| {
                Error::Input(format!("cannot write in the store {}: {cause}", store.display()))
            })?,
            Instant::now(),
        );
        let is_locked = loop {
            match file.try_lock() {
                Ok(()) => break true,
                Err(TryLockError::WouldBlock) if began.elapsed() < EXIT_GRACE => sleep(HEARTBEAT / 10),
                Err(TryLockError::WouldBlock) => return Err(in_use(store)),
                Err(TryLockError::Error(_)) => break false,
            }
        };
        if Owner::read(store)
            .is_some_and(|owner| !(is_locked && owner.host == this_host()) && owner.has_heartbeat(store))
        {
            return Err(in_use(store));
        }
        let mut owner =
            Owner { host: this_host(), process: std::process::id(), token: rand::random(), pulse: 0 };
        owner.write(store).on_file("write in", store)?;
        let (folder, token, (stop, stopped)) = (store.to_owned(), owner.token, crossbeam_channel::bounded(0));
        let beat = move || {
            while stopped.recv_timeout(HEARTBEAT) == Err(RecvTimeoutError::Timeout)
                && Owner::read(&folder).is_none_or(|now| now.token == token)
            {
                owner.pulse += 1;
                owner.write(&folder).ok();
            }
        };
        let lock =
            Lock { store: store.into(), token, pulse: Some((stop, std::thread::spawn(beat))), _file: file };
        if !is_locked {
            // Of two launches in the same instant, the later writer wins.
            sleep(HEARTBEAT / 5);
        }
        lock.check().map(|()| lock)
    }

    /// Fails if another launch has taken the store, as it may have while we were suspended.
    pub fn check(&self) -> Result<()> {
        if Owner::read(&self.store).is_some_and(|owner| owner.token != self.token) {
            Err(in_use(&self.store))
        } else {
            Ok(())
        }
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.pulse.take() {
            drop(stop);
            thread.join().ok();
        }
        if self.check().is_ok() {
            std::fs::remove_file(self.store.join(OWNER)).ok();
        }
    }
}
