//! All or nothing: a job works under `_tmp/`, and then [publishes](publish) its run.

mod foreign;
mod lock;
mod names;
mod publish;
mod records;

use std::cell::Cell;

use lock::{Hold, taken};
pub use names::{MANIFEST_FILE, REPORT_FILE, REPORT_MARK, STATE_FILE, SUCCESS_FILE, is_report};
use records::{Current, INTENT_FILE, is_finished, scratches};
pub(super) use records::{is_our_manifest, is_whole, scratch_of};

use super::Location;
use super::format::Intent;
use crate::error::{Result, refuse};

/// The directory that a job is making.
pub struct Output {
    pub location: Location,
    pub run_id: String,
    /// This job's own folder under `_tmp/`.
    pub scratch: Location,
    overwrite: bool,
    /// The run that was here when the job began, finished or not.
    base: Option<Current>,
    /// Whether the scratch folder holds an intent that is still needed.
    is_publishing: Cell<bool>,
    hold: Hold,
}

impl Output {
    /// Locks a local output, and makes the job's scratch folder. It refuses a finished run unless `overwrite` is set.
    pub fn prepare(location: &Location, overwrite: bool) -> Result<Self> {
        // In a store a name may be both an object and a prefix, and asking about the object needs wider rights.
        if location.path().is_some() && location.file()?.is_some() {
            refuse!("the output {location} is a file; give --output a directory");
        }
        let hold = Hold::take(location)?;
        let base = Current::to_replace(location, overwrite)?;
        if let Some(base) = base.as_ref().filter(|_| !overwrite)
            && is_finished(location, &base.run)?
        {
            refuse!(
                "{location} already holds a finished run; pass --overwrite to replace it, or choose another --output"
            );
        }
        foreign::check_foreign_files(location, overwrite)?;
        let run_id = uuid::Uuid::new_v4().simple().to_string();
        let scratch = scratch_of(location, &run_id);
        scratch.create_folder()?;
        Ok(Self { location: location.clone(), run_id, scratch, overwrite, base, is_publishing: Cell::new(false), hold })
    }

    /// Fails unless this is the run that the job will replace.
    pub fn check_replaces(&self, run_id: &str) -> Result<()> {
        if self.base.as_ref().is_some_and(|base| base.run.run_id == run_id) {
            Ok(())
        } else {
            Err(taken(&self.location))
        }
    }

    /// Whether a run is marked as finished, and no job has left a commit half done.
    pub fn is_in_order(location: &Location) -> Result<bool> {
        Ok(location.join(SUCCESS_FILE).file()?.is_some() && Intent::all(location, None)?.is_empty())
    }

    /// The scratch folders of other jobs: dead ones, or on a store perhaps a live rival's.
    pub fn other_scratches(&self) -> Result<Vec<Location>> {
        let mut folders = scratches(&self.location)?;
        folders.retain(|folder| *folder != self.scratch);
        Ok(folders)
    }

    /// Whether the lock proves that no other job is at work here.
    pub fn is_alone(&self) -> bool {
        self.hold.lock.is_some()
    }

    /// Removes a dead job's folder, unless the job was publishing. Only a later commit can settle that.
    pub fn remove_dead(&self, scratch: &Location) -> Result<()> {
        if Intent::read(scratch)?.is_none() { scratch.remove_folder() } else { Ok(()) }
    }

    /// Fails if another job has published here since this one began.
    pub fn check_not_overtaken(&self) -> Result<()> {
        let run_id = |current: &Current| current.run.run_id.clone();
        let now = Current::of(&self.location)?.as_ref().map(run_id);
        let is_expected = now == self.base.as_ref().map(run_id) || now.as_ref() == Some(&self.run_id);
        if is_expected { Ok(()) } else { Err(taken(&self.location)) }
    }

    /// Removes this job's temporary files, unless the next job will need them to put the output in order.
    pub fn abandon(&self) {
        if !self.is_publishing.get() {
            remove_scratch(&self.scratch).ok();
        }
    }
}

/// Removes all of a job's files but those with these names.
fn empty_scratch(scratch: &Location, kept: &[&str]) -> Result<()> {
    let files = scratch.list(&mut |child| !kept.iter().any(|name| *child == scratch.join(name)))?;
    Location::remove_files(files.into_iter().map(|file| file.location).collect())
}

/// The intent goes last, or a staged manifest would be taken for one.
fn remove_scratch(scratch: &Location) -> Result<()> {
    empty_scratch(scratch, &[INTENT_FILE])?;
    if scratch.path().is_some() { scratch.remove_folder() } else { scratch.join(INTENT_FILE).remove_file() }
}
