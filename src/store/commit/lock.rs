//! Turns a second job away from a local output at its start. The commit is safe without it.

use std::fs::{self, File, TryLockError};
use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;

use super::names::SCRATCH;
use crate::error::{Error, Result, user};
use crate::store::Location;

/// A file, since NFS shares locks on files among machines but not those on folders.
pub(super) const LOCK_FILE: &str = "throng.lock";

/// Held until it is dropped or the process ends.
pub struct Lock {
    file: Location,
    _handle: File,
}

impl Lock {
    /// Locks `output` through a file in `folder`. `None` on a store, or on a file system without locks.
    pub fn take(folder: &Location, output: &Location) -> Result<Option<Self>> {
        let file = folder.join(LOCK_FILE);
        let Some(path) = file.path() else { return Ok(None) };
        loop {
            folder.create_folder()?;
            let handle = match File::options().create(true).append(true).open(path) {
                // The last holder has just removed the folder.
                Err(cause) if cause.kind() == ErrorKind::NotFound && !path.is_symlink() => continue,
                opened => opened.map_err(|cause| file.fault(cause))?,
            };
            match handle.try_lock() {
                Ok(()) => {}
                Err(TryLockError::WouldBlock) => return Err(taken(output)),
                Err(TryLockError::Error(_)) => return file.remove_file().map(|()| None),
            }
            // A lock on a file that its last holder has removed keeps nobody out.
            let ours = handle.metadata().map_err(|cause| file.fault(cause))?.ino();
            if fs::metadata(path).is_ok_and(|named| named.ino() == ours) {
                return Ok(Some(Self { file, _handle: handle }));
            }
        }
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        self.file.remove_file().ok();
    }
}

/// The job's hold on a local output. At its end, the folders that it made go if they are empty.
pub struct Hold {
    pub lock: Option<Lock>,
    /// The innermost first.
    made: Vec<Location>,
}

impl Hold {
    pub fn take(output: &Location) -> Result<Self> {
        let temporary = output.join(SCRATCH);
        let is_new = |folder: &Location| folder.path().is_some_and(|path| !path.exists());
        // A user's own `_tmp/` stays, even if it is empty.
        let is_from_a_job = temporary.path().is_some() && !temporary.level("throng")?.is_empty();
        let made =
            [(is_new(&temporary) || is_from_a_job).then(|| temporary.clone()), is_new(output).then(|| output.clone())];
        let mut hold = Self { lock: None, made: made.into_iter().flatten().collect() };
        output.create_folder()?;
        hold.lock = Lock::take(&temporary, output)?;
        Ok(hold)
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        self.lock = None;
        self.made.iter().for_each(Location::remove_folder_if_empty);
    }
}

pub fn taken(folder: &Location) -> Error {
    user!("another job is writing {folder}, or has just finished it; wait for it, or choose another --output")
}
