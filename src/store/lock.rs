//! Keeps two jobs from publishing to one directory. Neither kind of lock outlives a crash for long.

use std::collections::HashMap;
use std::fs::{File, TryLockError};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use super::Location;
use crate::error::{Error, Result, user};

const HEARTBEAT: Duration = Duration::from_secs(1);
/// A claim that has not changed for this long belongs to a job that died.
const STALE: Duration = Duration::from_secs(10);

pub fn taken(folder: &Location) -> Error {
    user!("another job is writing {folder}, or has just finished it; wait for it, or choose another --output")
}

/// Locks a local folder until the file is dropped or the process ends. `None` on a store, or on a
/// file system without locks, where a [`Claim`] does the work.
pub fn lock_folder(folder: &Location) -> Result<Option<File>> {
    let Some(path) = folder.path() else { return Ok(None) };
    let handle = File::open(path).map_err(|cause| folder.fault(cause))?;
    match handle.try_lock() {
        Ok(()) => Ok(Some(handle)),
        Err(TryLockError::WouldBlock) => Err(taken(folder)),
        Err(TryLockError::Error(_)) => Ok(None),
    }
}

/// The sole right to publish. A job writes its claim and then lists all claims; it goes ahead only
/// if its own is the one alive. That needs a consistent listing, but no conditional write.
pub struct Claim {
    file: Location,
    heartbeat: Option<(mpsc::Sender<()>, JoinHandle<()>)>,
}

impl Claim {
    pub fn take(folder: &Location, id: &str) -> Result<Self> {
        let file = folder.join(id);
        let mut seen: HashMap<Location, (String, Instant)> = HashMap::new();
        loop {
            folder.create_folder()?;
            file.write(uuid::Uuid::new_v4().to_string())?;
            let mut rivals = Vec::new();
            for other in folder.list(&mut |other| *other != file && !other.name().starts_with('.'))? {
                let (stamp, since) =
                    seen.entry(other.location.clone()).or_insert_with(|| (String::new(), Instant::now()));
                if *stamp != other.stamp {
                    (*stamp, *since) = (other.stamp, Instant::now());
                }
                if since.elapsed() < STALE {
                    rivals.push(other.location);
                } else {
                    other.location.remove_file()?;
                }
            }
            if rivals.is_empty() {
                return Ok(Self::keep_alive(file));
            }
            // The smallest id keeps its claim in view, so one of the waiting jobs always gets through.
            if rivals.iter().any(|rival| *rival < file) {
                file.remove_file()?;
            }
            std::thread::sleep(HEARTBEAT / 3);
        }
    }

    fn keep_alive(file: Location) -> Self {
        let ((stop, stopped), claim) = (mpsc::channel(), file.clone());
        let thread = std::thread::spawn(move || {
            while stopped.recv_timeout(HEARTBEAT) == Err(RecvTimeoutError::Timeout) && claim.file() != Ok(None) {
                claim.write(uuid::Uuid::new_v4().to_string()).ok();
            }
        });
        Self { file, heartbeat: Some((stop, thread)) }
    }

    /// False if this job stalled for so long that another took over.
    pub fn is_held(&self) -> Result<bool> {
        Ok(self.file.file()?.is_some())
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.heartbeat.take() {
            drop(stop);
            thread.join().ok();
        }
        self.file.remove_file().ok();
        self.file.parent().inspect(Location::remove_folder_if_empty);
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

    use super::*;

    #[test]
    fn claims_exclude_each_other() {
        let directory = tempfile::tempdir().unwrap();
        let folder = Location::from(directory.path().to_path_buf());
        std::fs::write(directory.path().join(".keep"), "").unwrap();
        let inside = AtomicUsize::new(0);
        std::thread::scope(|scope| {
            for id in ["a", "b", "c"] {
                scope.spawn(|| {
                    let _claim = Claim::take(&folder, id).unwrap();
                    assert_eq!(inside.fetch_add(1, SeqCst), 0);
                    std::thread::sleep(Duration::from_millis(50));
                    inside.fetch_sub(1, SeqCst);
                });
            }
        });
    }
}
