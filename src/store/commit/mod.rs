//! All or nothing: a job works under `_tmp/`, and then [publishes](publish) its run.

mod foreign;
mod lock;
mod names;
mod publish;
mod records;
mod settle;

use std::cell::Cell;

use lock::{Claim, taken};
pub use names::{MANIFEST_FILE, REPORT_FILE, REPORT_MARK, STATE_FILE, SUCCESS_FILE, is_report};
use records::{Current, INTENT_FILE, is_finished, is_marked, scratches};
pub(super) use records::{is_our_manifest, is_whole, scratch_of};

use super::Location;
use super::format::Intent;
use crate::error::{Result, refuse};

/// How many times a job writes a file in its scratch folder again after another job has fenced it.
const ROUNDS: usize = 8;

/// The directory that a job is making.
pub struct Output {
    pub location: Location,
    pub run_id: String,
    /// This job's own folder under `_tmp/`.
    pub scratch: Location,
    overwrite: bool,
    /// The run that was here when the job began, finished or not.
    base: Option<Current>,
    /// Whether the scratch folder has an intent that is still needed.
    is_publishing: Cell<bool>,
    claim: Claim,
}

impl Output {
    /// Locks a local output, and makes the job's scratch folder. It refuses a finished run unless
    /// `overwrite` is set.
    pub fn prepare(location: &Location, overwrite: bool) -> Result<Self> {
        // In a store a name may be both an object and a prefix, and asking about the object needs
        // wider rights.
        if location.path().is_some() && location.file()?.is_some() {
            refuse!("the output {location} is a file; give --output a directory");
        }

        let claim = Claim::take(location)?;
        let base = Current::to_replace(location, overwrite)?;
        if !overwrite
            && let Some(base) = &base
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
        Ok(Self {
            location: location.clone(),
            run_id,
            scratch,
            overwrite,
            base,
            is_publishing: Cell::new(false),
            claim,
        })
    }

    /// Fails unless this is the run that the job will replace.
    pub fn check_replaces(&self, run_id: &str) -> Result<()> {
        if self.base_run_id() == Some(run_id) {
            Ok(())
        } else {
            Err(taken(&self.location))
        }
    }

    /// Whether a run is marked as finished, and no job has left a commit half done.
    pub fn is_in_order(location: &Location) -> Result<bool> {
        Ok(is_marked(location)? && Intent::all(location, None)?.is_empty())
    }

    /// The scratch folders of other jobs: dead ones, or on a store perhaps a live rival's.
    pub fn other_scratches(&self) -> Result<Vec<Location>> {
        let mut folders = scratches(&self.location)?;
        folders.retain(|folder| *folder != self.scratch);
        Ok(folders)
    }

    /// Whether the lock proves that no other job is at work here.
    pub fn is_alone(&self) -> bool {
        self.claim.has_lock()
    }

    /// Removes a dead job's folder, unless the job was publishing. Only a later commit can settle
    /// that.
    pub fn remove_dead(&self, scratch: &Location) -> Result<()> {
        if Intent::read(scratch)?.is_none() {
            scratch.remove_folder()
        } else {
            Ok(())
        }
    }

    /// Fails if another job has published here since this one began.
    pub fn check_not_overtaken(&self) -> Result<()> {
        let current = Current::of(&self.location)?;
        let current_id = current.as_ref().map(Current::run_id);
        if current_id == self.base_run_id() || current_id == Some(self.run_id.as_str()) {
            Ok(())
        } else {
            Err(taken(&self.location))
        }
    }

    /// The id of the run that was here when the job began, if there was one.
    fn base_run_id(&self) -> Option<&str> {
        self.base.as_ref().map(Current::run_id)
    }

    /// Removes this job's temporary files, unless the next job will need them to put the output in
    /// order.
    pub fn abandon(&self) {
        if !self.is_publishing.get() {
            remove_scratch(&self.scratch).ok();
        }
    }
}

/// Removes all of a job's files but those with these names.
fn empty_scratch(scratch: &Location, kept: &[&str]) -> Result<()> {
    let is_kept = |child: &Location| kept.iter().any(|name| *child == scratch.join(name));
    let files = scratch.list(&mut |child| !is_kept(child))?;
    Location::remove_files(files.into_iter().map(|file| file.location).collect())
}

/// Removes a job's scratch folder. The intent goes last, or the folder's manifest would be taken
/// for one.
fn remove_scratch(scratch: &Location) -> Result<()> {
    empty_scratch(scratch, &[INTENT_FILE])?;
    if scratch.path().is_some() {
        scratch.remove_folder()
    } else {
        scratch.join(INTENT_FILE).remove_file()?;
        scratch.remove_empty_folders()
    }
}
