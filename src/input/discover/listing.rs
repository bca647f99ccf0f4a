//! What a search for input found.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use crate::error::Result;
use crate::input::{DataFile, Snapshot, Tally};
use crate::store::{Entry, LakeVersion, Location};

/// The data files under some paths, and what was passed over.
#[derive(Default)]
pub struct Listing {
    pub files: Vec<DataFile>,
    /// The files and folders that were skipped, each with the reason.
    pub skipped: BTreeMap<String, String>,
    /// How many of the skipped files a write left behind, and never committed or later replaced.
    pub uncommitted: usize,
    /// How many folders were not entered, since their names date them before the window.
    pub folders_before: u64,
    /// How many were not entered, since their names date them after it.
    pub folders_after: u64,
    /// The version at which each Delta or Iceberg table was read.
    pub tables: Vec<LakeVersion>,
    /// The rows of the files that [`Self::prune`] took out.
    pub pruned: Tally,
    /// The tables' logs, until they have served for pruning.
    pub(super) snapshots: Vec<Arc<Snapshot>>,
}

impl Listing {
    /// A listing of files that are already known, and are in no Delta or Iceberg table.
    pub fn of(files: Vec<Entry>) -> Self {
        Self {
            files: files.into_iter().map(DataFile::from).collect(),
            ..Self::default()
        }
    }

    /// How many folders were not entered because of their dates.
    pub fn folders_passed_over(&self) -> u64 {
        self.folders_before + self.folders_after
    }

    /// Adds what another search skipped and passed over.
    pub(super) fn add_skipped(&mut self, other: Self) {
        self.skipped.extend(other.skipped);
        self.folders_before += other.folders_before;
        self.folders_after += other.folders_after;
    }

    /// Notes that a file or a folder is skipped, and why.
    pub(super) fn skip(&mut self, location: &Location, why: &str) {
        self.skipped.insert(location.to_string(), why.into());
    }

    /// Takes out the tables' files that `needed_files` does not need. It is told which of a table's
    /// files are input.
    pub fn prune(
        &mut self,
        needed_files: impl Fn(&Snapshot, &dyn Fn(usize) -> bool, &mut Tally) -> Result<Vec<bool>>,
    ) -> Result<()> {
        for (snapshot, facts) in std::mem::take(&mut self.snapshots)
            .iter()
            .zip(&mut self.tables)
        {
            let location = |at: usize| &snapshot.files[at].entry.location;
            let is_input = |at| {
                self.files
                    .binary_search_by(|file| file.entry.location.cmp(location(at)))
                    .is_ok()
            };

            let mut tally = Tally::default();
            let mut needed = needed_files(snapshot, &is_input, &mut tally)?;

            // One file is opened in any case, so that the job still learns the columns and checks
            // its flags.
            if needed.iter().filter(|is_needed| !**is_needed).count() == self.files.len() {
                let spared = needed.iter().position(|is_needed| !is_needed);
                tally = Tally::default();
                needed = needed_files(
                    snapshot,
                    &|at| is_input(at) && Some(at) != spared,
                    &mut tally,
                )?;
            }

            let pruned: HashSet<&Location> = (0..needed.len())
                .filter(|&at| !needed[at])
                .map(location)
                .collect();
            self.files
                .retain(|file| !pruned.contains(&file.entry.location));
            facts.files_pruned = pruned.len() as u64;
            self.pruned.merge(tally);
        }
        Ok(())
    }
}
