//! Turns a second job away from a local output at its start. The commit is safe without it.

use std::fs::{self, File, TryLockError};
use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;

use super::names::SCRATCH;
use crate::error::{Error, Result, user};
use crate::store::Location;

/// The file that is locked. NFS shares locks on files among machines, but not those on folders.
const LOCK_FILE: &str = "throng.lock";

/// A lock on a local output, which lasts until it is dropped or the process ends.
struct Lock {
    file: Location,
    _handle: File,
}

impl Lock {
    /// Locks `output` through a file in `folder`. Returns `None` on a store, or on a file system
    /// without locks.
    fn take(folder: &Location, output: &Location) -> Result<Option<Self>> {
        let file = folder.join(LOCK_FILE);
        let Some(path) = file.path() else {
            return Ok(None);
        };

        loop {
            folder.create_folder()?;
            let handle = match File::options().create(true).append(true).open(path) {
                Ok(handle) => handle,
                // The lock's last owner has just removed the folder.
                Err(cause) if cause.kind() == ErrorKind::NotFound && !path.is_symlink() => continue,
                Err(cause) => return Err(file.fault(cause)),
            };

            match handle.try_lock() {
                Ok(()) => {}
                Err(TryLockError::WouldBlock) => return Err(taken(output)),
                Err(TryLockError::Error(_)) => {
                    file.remove_file()?;
                    return Ok(None);
                }
            }

            // A lock on a file that its last owner has removed keeps nobody out.
            let locked_inode = handle.metadata().map_err(|cause| file.fault(cause))?.ino();
            if fs::metadata(path).is_ok_and(|named| named.ino() == locked_inode) {
                return Ok(Some(Self {
                    file,
                    _handle: handle,
                }));
            }
        }
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        self.file.remove_file().ok();
    }
}

/// A job's claim on a local output: the lock, and the folders that were made for it.
///
/// When the claim is dropped, those folders are removed if they are empty.
pub struct Claim {
    lock: Option<Lock>,
    /// The folders to remove at the end, the innermost first.
    made_folders: Vec<Location>,
}

impl Claim {
    /// Makes the output's folder and locks it. Fails if another job has the lock.
    pub fn take(output: &Location) -> Result<Self> {
        let temporary = output.join(SCRATCH);
        let is_new = |folder: &Location| folder.path().is_some_and(|path| !path.exists());
        // A user's own `_tmp/` stays, even if it is empty.
        let is_from_a_job = temporary.path().is_some() && !temporary.level("throng")?.is_empty();

        let mut made_folders = Vec::new();
        if is_new(&temporary) || is_from_a_job {
            made_folders.push(temporary.clone());
        }
        if is_new(output) {
            made_folders.push(output.clone());
        }

        // The claim comes first, so that a failure below removes the folders too.
        let mut claim = Self {
            lock: None,
            made_folders,
        };
        output.create_folder()?;
        claim.lock = Lock::take(&temporary, output)?;
        Ok(claim)
    }

    /// Whether the output is locked. A store has no locks, and nor have some file systems.
    pub fn has_lock(&self) -> bool {
        self.lock.is_some()
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        // The lock's file is inside the folders, so it goes first.
        self.lock = None;
        for folder in &self.made_folders {
            folder.remove_folder_if_empty();
        }
    }
}

/// The error for an output that another job has got to first.
pub fn taken(folder: &Location) -> Error {
    user!(
        "another job is writing {folder}, or has just finished it; wait for it, or choose another --output"
    )
}
