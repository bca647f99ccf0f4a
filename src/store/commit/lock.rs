//! Turns a second job away from a local output at its start. The commit is safe without it.

use std::fs::{self, File, TryLockError};
use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;

use super::taken;
use crate::error::Result;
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
