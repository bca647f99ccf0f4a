//! Puts a run in the place of the last one, whatever crashes, stalls or races.
//!
//! 1. Write an intent, which lists the new files and the old.
//! 2. Remove `_SUCCESS`, and put the new files beside the old.
//! 3. Switch: write the manifest, on the condition that it is still the one that the job began with.
//! 4. Settle: delete the old files, put `state.bin` in place, and write `_SUCCESS`.
//!
//! A job may stall before any request, for any time. Two things keep it from doing harm when it wakes.
//! It deletes only files with unique names that the manifest does not list, and a manifest takes over files
//! only from the one that it replaces, so no later one can list them. And it writes into the
//! output only by copying from a scratch folder, so another job can *fence* it, by deleting the source.

use std::collections::BTreeSet;

use super::lock::taken;
use super::names::{MANIFEST_FILE, REPORT_FILE, STATE_FILE, SUCCESS_FILE, is_report};
use super::records::{Current, INTENT_FILE, is_finished, scratch_of};
use super::{Output, empty_scratch, remove_scratch};
use crate::error::{Error, Result};
use crate::store::format::{Intent, RunFiles, decode_state, encode_state};
use crate::store::writer::new_file_name;
use crate::store::{Conditional, FileEntry, Location, Manifest, RunState, Table, Written};

/// How often a job stages a file again after another has fenced it.
const ROUNDS: usize = 8;

/// How a switch failed.
enum FailedSwitch {
    /// The manifest has not changed, and will not.
    NotSwitched(Error),
    /// The write may yet arrive, so the new files must stay.
    Unknown(Error),
}

impl From<Error> for FailedSwitch {
    fn from(error: Error) -> Self {
        Self::NotSwitched(error)
    }
}

impl Output {
    /// Adds `files` to the manifest. Those that it already lists are the last run's, and stay where they are.
    /// If this fails before the switch, the old run stays.
    pub fn publish(&self, files: &[Written], manifest: &mut Manifest, state: &RunState) -> Result<()> {
        // A count that was taken over from another job must not share its names with that job's.
        let entry = |&Written { table, rows, bytes, from, until, .. }| FileEntry {
            table,
            path: format!("{}/{}", Table::name(table), new_file_name()),
            rows,
            bytes,
            from,
            until,
        };
        manifest.files.splice(..0, files.iter().map(entry));
        let old = self.base.as_ref().map(|base| base.run.clone());
        let intent = Intent {
            new: RunFiles {
                run_id: self.run_id.clone(),
                paths: manifest.files.iter().map(|it| it.path.clone()).collect(),
            },
            old_was_finished: old.as_ref().map_or(Ok(false), |old| is_finished(&self.location, old))?,
            old,
        };
        self.scratch.join(STATE_FILE).write(encode_state(state)?)?;
        self.scratch.join(STATE_FILE).sync()?;
        let outcome = self.commit(&intent, files, manifest);
        if outcome.is_ok() {
            self.abandon();
        } else if !self.is_publishing.get() {
            // The scratch folder may stay for its count, but must not pass for that of a job that is publishing.
            [MANIFEST_FILE, INTENT_FILE].iter().try_for_each(|name| self.scratch.join(name).remove_file()).ok();
        }
        outcome
    }

    fn commit(&self, intent: &Intent, files: &[Written], manifest: &Manifest) -> Result<()> {
        let text = serde_json::to_vec_pretty(manifest).map_err(Error::internal)?;
        intent.write(&self.scratch)?;
        self.stage_manifest(&text)?;
        let rivals = self.clear_the_way()?;

        self.is_publishing.set(true);
        let switched = match self.place(files, manifest).map_err(FailedSwitch::from).and_then(|()| self.switch(&text)) {
            Ok(()) => Ok(()),
            Err(FailedSwitch::NotSwitched(error)) => Err(error),
            Err(FailedSwitch::Unknown(error)) => return Err(error),
        };
        let settled = self.settle(intent);
        self.is_publishing.set(settled.is_err());
        switched?;
        settled?.filter(|marked| *marked == self.run_id).ok_or_else(|| taken(&self.location))?;
        // The run is whole, so a failure to tidy is no failure of the job. These jobs began before the switch.
        rivals.iter().for_each(|scratch| drop(remove_scratch(scratch)));
        Ok(())
    }

    fn stage_manifest(&self, text: &[u8]) -> Result<()> {
        let staged = self.scratch.join(MANIFEST_FILE);
        staged.write(text.to_vec()).and_then(|()| staged.sync())
    }

    /// Makes sure that no other job writes `_SUCCESS` from here on. Returns the others' scratch folders.
    ///
    /// A job stages its `_SUCCESS` before it looks for intents, and ours is written. So it either sees
    /// ours and holds back, or has its staged one deleted here.
    fn clear_the_way(&self) -> Result<Vec<Location>> {
        self.check_not_overtaken()?;
        let rivals = self.other_scratches()?;
        Location::remove_files(rivals.iter().map(|scratch| scratch.join(SUCCESS_FILE)).collect())?;
        match &self.base {
            // Its job was not dead, only slow.
            Some(base) if !self.overwrite && is_finished(&self.location, &base.run)? => Err(taken(&self.location)),
            _ => Ok(rivals),
        }
    }

    fn place(&self, files: &[Written], manifest: &Manifest) -> Result<()> {
        let folder = &self.location;
        // A deletion cannot be fenced, so none is sent without need.
        folder.join(SUCCESS_FILE).file()?.map_or(Ok(()), |marker| marker.location.remove_file())?;
        folder.sync()?;
        let tables: BTreeSet<Location> = files.iter().map(|file| folder.join(file.table.name())).collect();
        tables.iter().try_for_each(Location::create_folder)?;
        let places = manifest.files.iter().map(|file| folder.join(&file.path));
        Location::copy_files(files.iter().map(|file| file.location.clone()).zip(places).collect())?;
        if self.base.is_none() {
            // No run needs the name yet, so even a reader that knows nothing of intents finds this one whole.
            self.scratch.join(STATE_FILE).copy_to(&folder.join(STATE_FILE))?;
        }
        tables.iter().chain([folder]).try_for_each(Location::sync)
    }

    fn switch(&self, text: &[u8]) -> Result<(), FailedSwitch> {
        let manifest = self.location.join(MANIFEST_FILE);
        let expected = self.base.as_ref().map(|base| &base.version);
        let written = match self.scratch.join("probe").honours_conditions(expected.is_some())? {
            true => manifest.write_if(text.to_vec(), expected),
            false => self.switch_by_fencing(text),
        };
        // An answer may be lost, and the request's repeat then refused. So the manifest itself decides.
        let error = match written {
            Ok(Conditional::Written) => return self.location.sync().map_err(FailedSwitch::Unknown),
            Ok(Conditional::Refused) => taken(&self.location),
            Err(error) => error,
        };
        let now = Current::of(&self.location).map_err(FailedSwitch::Unknown)?.map(|current| current.run.run_id);
        let is_unchanged = now.as_ref() == self.base.as_ref().map(|base| &base.run.run_id);
        match error {
            _ if now.as_ref() == Some(&self.run_id) => Ok(()),
            Error::Io(_) if is_unchanged && manifest.path().is_none() => Err(FailedSwitch::Unknown(error)),
            _ => Err(FailedSwitch::NotSwitched(error)),
        }
    }

    /// The switch where there are no conditions: on a disk, or in a store that ignores them.
    ///
    /// Each job stages its manifest, deletes the others', checks the current one and moves its own
    /// into place. So another's move comes before the check, or fails.
    fn switch_by_fencing(&self, text: &[u8]) -> Result<Conditional> {
        for _ in 0..ROUNDS {
            for rival in self.other_scratches()? {
                if rival.join(INTENT_FILE).file()?.is_some() {
                    rival.join(MANIFEST_FILE).remove_file()?;
                }
            }
            self.check_not_overtaken()?;
            match self.scratch.join(MANIFEST_FILE).move_to(&self.location.join(MANIFEST_FILE)) {
                Err(Error::NotFound(_)) => self.stage_manifest(text)?,
                moved => return moved.map(|()| Conditional::Written),
            }
        }
        Ok(Conditional::Refused)
    }

    /// Leaves only the current run's files, and `_SUCCESS`, whoever switched last. This job will not
    /// switch any more. Returns the run that it marked, if it did.
    fn settle(&self, own: &Intent) -> Result<Option<String>> {
        let marker = self.scratch.join(SUCCESS_FILE);
        for _ in 0..ROUNDS {
            self.scratch.create_folder()?;
            marker.write(Vec::new())?;
            // Intents first: one that is not pending under a manifest read later never will be.
            let others = Intent::all(&self.location, Some(&self.scratch))?;
            let current = Current::of(&self.location)?.map(|current| current.run);
            let (pending, mut over): (Vec<_>, Vec<_>) = others.iter().partition(|it| it.is_pending(current.as_ref()));
            over.push(own);
            self.sweep(&over, current.as_ref())?;
            let Some(current) = current else { return self.remove_unused_state(pending.is_empty()).map(|()| None) };
            let is_new = over.iter().any(|intent| intent.new.run_id == current.run_id);
            match if is_new { self.complete(&current) } else { Ok(()) } {
                Err(Error::NotFound(_)) => continue,
                completed => completed?,
            }
            if !pending.is_empty() || (own.is_pending(Some(&current)) && !own.old_was_finished) {
                return Ok(None);
            }
            match marker.move_to(&self.location.join(SUCCESS_FILE)) {
                Err(Error::NotFound(_)) => continue,
                marked => marked.and_then(|()| self.location.sync())?,
            }
            return Ok(Some(current.run_id));
        }
        Ok(None)
    }

    /// Deletes the files that these intents list and the current run does not, once their jobs are fenced.
    fn sweep(&self, intents: &[&Intent], current: Option<&RunFiles>) -> Result<()> {
        let is_current = |run: &RunFiles| current.is_some_and(|current| current.run_id == run.run_id);
        let mut paths = BTreeSet::new();
        for intent in intents {
            // On a store, a copy of this job's own that timed out may still arrive.
            let is_own_on_disk = intent.new.run_id == self.run_id && self.location.path().is_some();
            if !is_current(&intent.new) && !is_own_on_disk {
                let scratch = scratch_of(&self.location, &intent.new.run_id);
                empty_scratch(&scratch, &[INTENT_FILE, MANIFEST_FILE, SUCCESS_FILE])?;
            }
            let old = intent.old.iter().filter(|_| !intent.is_pending(current));
            paths.extend(old.chain([&intent.new]).flat_map(RunFiles::own_paths));
        }
        paths.retain(|path| current.is_none_or(|current| !current.paths.contains(*path)));
        let files: Vec<Location> = paths.into_iter().map(|path| self.location.join(path)).collect();
        let tables: BTreeSet<Location> = files.iter().filter_map(Location::parent).collect();
        Location::remove_files(files)?;
        for table in tables {
            table.sync().ok();
            table.remove_folder_if_empty();
        }
        Ok(())
    }

    /// Gives a run that has been switched to its `state.bin`, and removes the last run's report.
    fn complete(&self, run: &RunFiles) -> Result<()> {
        let state = self.location.join(STATE_FILE);
        let in_place = state.read_if_there()?.and_then(|bytes| decode_state(&bytes, &state).ok());
        if in_place.is_none_or(|state| state.run_id != run.run_id) {
            scratch_of(&self.location, &run.run_id).join(STATE_FILE).copy_to(&state)?;
        }
        let report = self.location.join(REPORT_FILE);
        if run.run_id == self.run_id && report.read_if_there()?.is_some_and(|page| is_report(&page)) {
            report.remove_file()?;
        }
        self.location.sync()
    }

    /// After a first run failed. On a store the deletion could be late, and hit a later run's state. So
    /// it is left there, and the error keeps the intent that shows whose it is.
    fn remove_unused_state(&self, has_no_rival: bool) -> Result<()> {
        let state = self.location.join(STATE_FILE);
        match has_no_rival && self.is_alone() {
            true => state.remove_file(),
            false => state.file()?.map_or(Ok(()), |_| Err(taken(&self.location))),
        }
    }
}
