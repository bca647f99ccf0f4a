//! Puts a run in the place of the last one, whatever crashes, stalls or races.
//!
//! 1. Write an intent, which lists the new files and the old.
//! 2. Remove `_SUCCESS`, and put the new files beside the old.
//! 3. Switch: write the manifest, on the condition that it is still the one that the job began with.
//! 4. Settle: delete the old files, put `state.bin` in place, and write `_SUCCESS`.
//!
//! A job may stall before any request, for any time. Two things keep it from doing harm when it
//! wakes. It deletes only files with unique names that the manifest does not list, and a manifest
//! takes over files only from the one that it replaces, so no later one can list them. And it
//! writes into the output only by copying from a scratch folder, so another job can *fence* it, by
//! deleting the source.

use std::collections::BTreeSet;

use super::lock::taken;
use super::names::{MANIFEST_FILE, STATE_FILE, SUCCESS_FILE};
use super::records::{Current, INTENT_FILE, is_finished};
use super::{Output, ROUNDS, remove_scratch};
use crate::error::{Error, Result};
use crate::store::copy::FileCopy;
use crate::store::format::{Intent, RunFiles, encode_state};
use crate::store::writer::new_file_name;
use crate::store::{Conditional, FileEntry, Location, Manifest, RunState, Written};

/// How a switch failed.
enum FailedSwitch {
    /// The manifest has not changed, and will not.
    NotSwitched(Error),
    /// The write may yet arrive, so the new files must stay.
    Unknown(Error),
}

/// A file's entry in the manifest, under the name that it will have in the output.
///
/// The name is new, since a count that was taken over from another job must not share its names
/// with that job's.
fn entry_with_new_name(file: &Written) -> FileEntry {
    FileEntry {
        table: file.table,
        path: format!("{}/{}", file.table.name(), new_file_name()),
        rows: file.rows,
        bytes: file.bytes,
        from: file.from,
        until: file.until,
    }
}

impl Output {
    /// Makes `files`, the manifest and the state the output's run. If this fails before the switch,
    /// the old run stays.
    ///
    /// `files` are added to the manifest. Those that it already lists are the last run's, and stay
    /// where they are.
    pub fn publish(
        &self,
        files: &[Written],
        manifest: &mut Manifest,
        state: &RunState,
    ) -> Result<()> {
        // The new entries come first, in the order of `files`, which is how `place` pairs them.
        manifest
            .files
            .splice(..0, files.iter().map(entry_with_new_name));
        let intent = self.intent(manifest)?;

        let state_file = self.scratch.join(STATE_FILE);
        state_file.write(encode_state(state)?)?;
        state_file.sync()?;

        let outcome = self.commit(&intent, files, manifest);
        if outcome.is_ok() {
            self.abandon();
        } else if !self.is_publishing.get() {
            self.withdraw_intent().ok();
        }
        outcome
    }

    /// The intent to replace the run that the job began with by the one in `manifest`.
    fn intent(&self, manifest: &Manifest) -> Result<Intent> {
        let paths = manifest
            .files
            .iter()
            .map(|file| file.path.clone())
            .collect();
        let new = RunFiles {
            run_id: self.run_id.clone(),
            paths,
        };
        let old = self.base.as_ref().map(|base| base.run.clone());
        let old_was_finished = match &old {
            Some(old) => is_finished(&self.location, old)?,
            None => false,
        };
        Ok(Intent {
            new,
            old,
            old_was_finished,
        })
    }

    /// Removes the signs of a job that is publishing from the scratch folder, which may stay for
    /// its count.
    fn withdraw_intent(&self) -> Result<()> {
        self.scratch.join(MANIFEST_FILE).remove_file()?;
        self.scratch.join(INTENT_FILE).remove_file()
    }

    /// Goes through the four parts of the commit, as the module's comment lists them.
    fn commit(&self, intent: &Intent, files: &[Written], manifest: &Manifest) -> Result<()> {
        let text = serde_json::to_vec_pretty(manifest).map_err(Error::internal)?;
        intent.write(&self.scratch)?;
        self.write_scratch_manifest(&text)?;
        let rivals = self.clear_the_way()?;

        self.is_publishing.set(true);
        let switched = match self.place_and_switch(files, manifest, &text) {
            Ok(()) => Ok(()),
            Err(FailedSwitch::NotSwitched(error)) => Err(error),
            Err(FailedSwitch::Unknown(error)) => return Err(error),
        };

        // A job that did not switch settles too, which puts the old run back in order.
        let settled = self.settle(intent);
        self.is_publishing.set(settled.is_err());
        switched?;
        let marked_run = settled?;
        if marked_run.as_ref() != Some(&self.run_id) {
            return Err(taken(&self.location));
        }

        // The run is whole, so a failure to tidy is no failure of the job. These jobs began before
        // the switch.
        for scratch in &rivals {
            remove_scratch(scratch).ok();
        }
        Ok(())
    }

    fn write_scratch_manifest(&self, text: &[u8]) -> Result<()> {
        let file = self.scratch.join(MANIFEST_FILE);
        file.write(text.to_vec())?;
        file.sync()
    }

    /// Makes sure that no other job writes `_SUCCESS` from here on. Returns the others' scratch
    /// folders.
    ///
    /// A job writes `_SUCCESS` in its scratch folder before it looks for intents, and ours is
    /// written. So it either sees ours and waits, or has that file deleted here.
    fn clear_the_way(&self) -> Result<Vec<Location>> {
        self.check_not_overtaken()?;
        let rivals = self.other_scratches()?;
        Location::remove_files(
            rivals
                .iter()
                .map(|scratch| scratch.join(SUCCESS_FILE))
                .collect(),
        )?;

        // The job of the unfinished run that we found may have been only slow, not dead.
        if !self.overwrite
            && let Some(base) = &self.base
            && is_finished(&self.location, &base.run)?
        {
            return Err(taken(&self.location));
        }
        Ok(rivals)
    }

    fn place_and_switch(
        &self,
        files: &[Written],
        manifest: &Manifest,
        text: &[u8],
    ) -> Result<(), FailedSwitch> {
        self.place(files, manifest)
            .map_err(FailedSwitch::NotSwitched)?;
        self.switch(text)
    }

    /// Removes `_SUCCESS`, and copies the new files beside the old.
    fn place(&self, files: &[Written], manifest: &Manifest) -> Result<()> {
        let folder = &self.location;
        // A deletion cannot be fenced, so none is sent without need.
        if let Some(marker) = folder.join(SUCCESS_FILE).file()? {
            marker.location.remove_file()?;
        }
        folder.sync()?;

        let tables: BTreeSet<Location> = files
            .iter()
            .map(|file| folder.join(file.table.name()))
            .collect();
        for table in &tables {
            table.create_folder()?;
        }
        let sources = files.iter().map(|file| file.location.clone());
        let targets = manifest.files.iter().map(|file| folder.join(&file.path));
        Location::copy_files(
            sources
                .zip(targets)
                .map(|(from, to)| FileCopy { from, to })
                .collect(),
        )?;
        if self.base.is_none() {
            // No run needs the name yet, so even a reader that knows nothing of intents finds this
            // one whole.
            self.scratch
                .join(STATE_FILE)
                .copy_to(&folder.join(STATE_FILE))?;
        }

        for table in &tables {
            table.sync()?;
        }
        folder.sync()
    }

    /// Writes the manifest, on the condition that it is still the one that the job began with.
    fn switch(&self, text: &[u8]) -> Result<(), FailedSwitch> {
        let manifest = self.location.join(MANIFEST_FILE);
        let expected = self.base.as_ref().map(|base| &base.version);
        let probe = self.scratch.join("probe");
        let has_conditions = probe
            .honours_conditions(expected.is_some())
            .map_err(FailedSwitch::NotSwitched)?;

        let written = if has_conditions {
            manifest.write_if(text.to_vec(), expected)
        } else {
            self.switch_by_fencing(text)
        };
        match written {
            Ok(Conditional::Written) => self.location.sync().map_err(FailedSwitch::Unknown),
            Ok(Conditional::Refused) => self.confirm_failure(taken(&self.location)),
            Err(error) => self.confirm_failure(error),
        }
    }

    /// Finds out whether a switch that reported `error` did fail.
    ///
    /// An answer may be lost, and the request's repeat then refused. So the manifest itself
    /// decides.
    fn confirm_failure(&self, error: Error) -> Result<(), FailedSwitch> {
        let current = Current::of(&self.location).map_err(FailedSwitch::Unknown)?;
        let current_id = current.as_ref().map(Current::run_id);
        if current_id == Some(self.run_id.as_str()) {
            return Ok(());
        }

        let is_unchanged = current_id == self.base_run_id();
        let may_yet_arrive =
            matches!(error, Error::Io(_)) && is_unchanged && self.location.path().is_none();
        if may_yet_arrive {
            Err(FailedSwitch::Unknown(error))
        } else {
            Err(FailedSwitch::NotSwitched(error))
        }
    }

    /// Switches where there are no conditions: on a disk, or in a store that ignores them.
    ///
    /// Each job writes its manifest in its scratch folder, deletes the others', checks the current
    /// one and moves its own into place. So another's move comes before the check, or fails.
    fn switch_by_fencing(&self, text: &[u8]) -> Result<Conditional> {
        for _ in 0..ROUNDS {
            for rival in self.other_scratches()? {
                if rival.join(INTENT_FILE).file()?.is_some() {
                    rival.join(MANIFEST_FILE).remove_file()?;
                }
            }
            self.check_not_overtaken()?;

            match self
                .scratch
                .join(MANIFEST_FILE)
                .move_to(&self.location.join(MANIFEST_FILE))
            {
                Ok(()) => return Ok(Conditional::Written),
                Err(Error::NotFound(_)) => self.write_scratch_manifest(text)?,
                Err(error) => return Err(error),
            }
        }
        Ok(Conditional::Refused)
    }
}
