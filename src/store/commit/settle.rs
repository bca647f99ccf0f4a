//! The last part of a commit: puts an output in order, whichever job switched last.

use std::collections::BTreeSet;

use super::lock::taken;
use super::names::{MANIFEST_FILE, REPORT_FILE, STATE_FILE, SUCCESS_FILE, is_report};
use super::records::{Current, INTENT_FILE, scratch_of};
use super::{Output, ROUNDS, empty_scratch};
use crate::error::{Error, Result};
use crate::store::Location;
use crate::store::format::{Intent, RunFiles, decode_state};

impl Output {
    /// Leaves only the current run's files, and `_SUCCESS`, whoever switched last. This job will
    /// not switch any more. Returns the run that it marked, if it did.
    pub(super) fn settle(&self, own: &Intent) -> Result<Option<String>> {
        let marker = self.scratch.join(SUCCESS_FILE);
        for _ in 0..ROUNDS {
            self.scratch.create_folder()?;
            marker.write(Vec::new())?;

            // Intents first: one that is not pending under a manifest read later never will be.
            let others = Intent::all(&self.location, Some(&self.scratch))?;
            let current = Current::of(&self.location)?.map(|current| current.run);
            let (pending, mut decided): (Vec<_>, Vec<_>) = others
                .iter()
                .partition(|intent| intent.is_pending(current.as_ref()));
            decided.push(own);
            self.sweep(&decided, current.as_ref())?;

            let Some(current) = current else {
                self.remove_unused_state(pending.is_empty())?;
                return Ok(None);
            };
            let is_new = decided
                .iter()
                .any(|intent| intent.new.run_id == current.run_id);
            if is_new && was_fenced(self.complete(&current))? {
                continue;
            }

            let is_unfinished_old_run = own.is_pending(Some(&current)) && !own.old_was_finished;
            if !pending.is_empty() || is_unfinished_old_run {
                return Ok(None);
            }
            if was_fenced(marker.move_to(&self.location.join(SUCCESS_FILE)))? {
                continue;
            }
            self.location.sync()?;
            return Ok(Some(current.run_id));
        }
        Ok(None)
    }

    /// Deletes the files that these intents list and the current run does not, once their jobs are
    /// fenced.
    fn sweep(&self, intents: &[&Intent], current: Option<&RunFiles>) -> Result<()> {
        let mut paths = BTreeSet::new();
        for intent in intents {
            self.fence(&intent.new, current)?;
            paths.extend(intent.new.own_paths());
            if let Some(old) = &intent.old
                && !intent.is_pending(current)
            {
                paths.extend(old.own_paths());
            }
        }
        if let Some(current) = current {
            paths.retain(|path| !current.paths.contains(*path));
        }

        let files: Vec<Location> = paths
            .into_iter()
            .map(|path| self.location.join(path))
            .collect();
        let tables: BTreeSet<Location> = files.iter().filter_map(Location::parent).collect();
        Location::remove_files(files)?;
        for table in tables {
            table.sync().ok();
            table.remove_folder_if_empty();
        }
        Ok(())
    }

    /// Deletes what the job of `run` would copy into the output, unless its run is the current one.
    fn fence(&self, run: &RunFiles, current: Option<&RunFiles>) -> Result<()> {
        let is_current = current.is_some_and(|current| current.run_id == run.run_id);
        // On a store, a copy of this job's own that timed out may still arrive.
        let is_own_on_disk = run.run_id == self.run_id && self.location.path().is_some();
        if is_current || is_own_on_disk {
            return Ok(());
        }
        let scratch = scratch_of(&self.location, &run.run_id);
        empty_scratch(&scratch, &[INTENT_FILE, MANIFEST_FILE, SUCCESS_FILE])
    }

    /// Gives a run that has been switched to its `state.bin`, and removes the last run's report.
    fn complete(&self, run: &RunFiles) -> Result<()> {
        let state = self.location.join(STATE_FILE);
        let in_place = state
            .read_if_there()?
            .and_then(|bytes| decode_state(&bytes, &state).ok());
        if in_place.is_none_or(|state| state.run_id != run.run_id) {
            scratch_of(&self.location, &run.run_id)
                .join(STATE_FILE)
                .copy_to(&state)?;
        }

        let report = self.location.join(REPORT_FILE);
        if run.run_id == self.run_id && report.read_if_there()?.is_some_and(|page| is_report(&page))
        {
            report.remove_file()?;
        }
        self.location.sync()
    }

    /// Removes the `state.bin` of a first run that failed.
    ///
    /// On a store the deletion could be late, and hit a later run's state. So the file is left
    /// there, and the error keeps the intent that shows whose it is.
    fn remove_unused_state(&self, has_no_rival: bool) -> Result<()> {
        let state = self.location.join(STATE_FILE);
        if has_no_rival && self.is_alone() {
            state.remove_file()
        } else if state.file()?.is_some() {
            Err(taken(&self.location))
        } else {
            Ok(())
        }
    }
}

/// Whether a copy out of a scratch folder failed because another job had deleted its source. Other
/// errors are kept.
fn was_fenced(copied: Result<()>) -> Result<bool> {
    match copied {
        Ok(()) => Ok(false),
        Err(Error::NotFound(_)) => Ok(true),
        Err(error) => Err(error),
    }
}
