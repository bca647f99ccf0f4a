//! Finds out whether the input has changed under a job, so that no run is part old and part new,
//! and no file is blamed for having been replaced.

use std::collections::HashSet;

use throng_core::time::Window;

use super::input::Input;
use crate::error::{Error, Result};
use crate::input::{DataFile, discover};
use crate::store::{Entry, Location};

impl Input {
    /// Fails if one of the files on a disk that were `read` has been written since it was listed.
    /// An object in a store is checked with each read of it.
    pub fn check_unchanged(&self, read: &[Entry]) -> Result<()> {
        let read: HashSet<&Location> = read.iter().map(|file| &file.location).collect();
        let plain = self
            .listing
            .files
            .iter()
            .filter(|file| file.member.is_none());
        for DataFile { entry, .. } in plain {
            let location = &entry.location;
            if location.path().is_some()
                && read.contains(location)
                && location.file()?.is_some_and(|now| now != *entry)
            {
                return Err(Error::changed(location));
            }
        }
        Ok(())
    }

    /// A job's `error`, unless it names a file that a new listing no longer has as it was.
    pub fn unless_changed(&self, error: Error, output: &Location) -> Error {
        let message = error.to_string();
        let is_named = |file: &&DataFile| message.contains(&file.entry.location.to_string());
        let named: Vec<&DataFile> = self.listing.files.iter().filter(is_named).collect();
        if named.is_empty() || self.source.run().is_some() {
            return error;
        }

        let now = match discover(&self.paths, Some(output), Window::default()) {
            Ok(listing) => listing.files,
            Err(Error::NotFound(_)) => Vec::new(),
            Err(_) => return error,
        };
        let has_changed = |old: &&DataFile| now.iter().all(|new| new.entry != old.entry);
        named
            .into_iter()
            .find(has_changed)
            .map_or(error, |file| Error::changed(&file.entry.location))
    }
}
