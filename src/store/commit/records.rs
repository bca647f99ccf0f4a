//! What says which files in an output are throng's: the manifest, and the intents of jobs that are publishing.

use super::names::{JOB_PREFIX, MANIFEST_FILE, SCRATCH, SUCCESS_FILE};
use crate::error::{Error, Result};
use crate::store::format::{Intent, RunFiles};
use crate::store::writer::is_ours;
use crate::store::{Location, Table, Version};

/// In a job's scratch folder, from before it touches the output until the output is in order again.
pub(super) const INTENT_FILE: &str = "intent.json";

impl RunFiles {
    /// From a manifest of any version. One that is damaged lists nothing.
    fn of_manifest(bytes: &[u8]) -> Self {
        let json: serde_json::Value = serde_json::from_slice(bytes).unwrap_or_default();
        let files = json["files"].as_array().into_iter().flatten();
        let checksum = || format!("damaged-{}", crc32fast::hash(bytes));
        Self {
            run_id: json["run_id"].as_str().map_or_else(checksum, String::from),
            paths: files.filter_map(|file| Some(file["path"].as_str()?.into())).collect(),
        }
    }

    /// The paths that may be deleted. An edited manifest must not lead outside the tables' folders.
    pub fn own_paths(&self) -> impl Iterator<Item = &String> {
        let is_table = |name: &str| Table::stored().any(|table| table.name() == name);
        self.paths
            .iter()
            .filter(move |path| path.split_once('/').is_some_and(|(table, name)| is_table(table) && is_ours(name)))
    }
}

/// The run that an output's manifest names.
#[derive(Debug, Clone)]
pub struct Current {
    pub run: RunFiles,
    /// The manifest's.
    pub version: Version,
}

impl Current {
    /// `None` if the folder has no manifest from throng.
    pub fn of(folder: &Location) -> Result<Option<Self>> {
        let manifest = folder.join(MANIFEST_FILE).read_with_version()?.filter(|(bytes, _)| is_our_manifest(bytes));
        Ok(manifest.map(|(bytes, version)| Self { run: RunFiles::of_manifest(&bytes), version }))
    }

    /// As [`Self::of`], for a job that is about to replace the run. A damaged manifest lists nothing, so
    /// with `--overwrite` its run is taken to be every file with a name that throng gives.
    pub fn to_replace(folder: &Location, overwrite: bool) -> Result<Option<Self>> {
        let mut current = Self::of(folder)?;
        if let Some(Self { run, .. }) = current.as_mut().filter(|it| overwrite && it.run.paths.is_empty()) {
            for table in Table::stored().map(Table::name) {
                let names = folder.join(table).level("")?.files.into_iter().map(|file| file.location.name());
                run.paths.extend(names.filter(|name| is_ours(name)).map(|name| format!("{table}/{name}")));
            }
        }
        Ok(current)
    }
}

/// Tells throng's manifest from another program's file of that name. It parses nothing, so a damaged one may pass.
pub fn is_our_manifest(bytes: &[u8]) -> bool {
    String::from_utf8_lossy(bytes).contains("\"throng_version\"")
}

impl Intent {
    /// Whether its job may yet switch, when the manifest names `current`. Once false, it stays false.
    pub fn is_pending(&self, current: Option<&RunFiles>) -> bool {
        self.old.as_ref().map(|old| &old.run_id) == current.map(|run| &run.run_id)
    }

    /// On a disk, it returns only once the intent would outlast a power cut.
    pub fn write(&self, scratch: &Location) -> Result<()> {
        let file = scratch.join(INTENT_FILE);
        file.write(serde_json::to_vec(self).map_err(Error::internal)?)?;
        file.sync().and_then(|()| scratch.sync())
    }

    /// The intent in a scratch folder. In release 0.1 the staged manifest stood for one.
    pub fn read(scratch: &Location) -> Result<Option<Self>> {
        if let Some(bytes) = scratch.join(INTENT_FILE).read_if_there()? {
            return Ok(serde_json::from_slice(&bytes).ok());
        }
        let staged = scratch.join(MANIFEST_FILE).read_if_there()?;
        Ok(staged.map(|bytes| Self { new: RunFiles::of_manifest(&bytes), old: None, old_was_finished: false }))
    }

    /// Of every job in an output, alive or dead, but the one whose folder is `except`.
    pub fn all(folder: &Location, except: Option<&Location>) -> Result<Vec<Self>> {
        let scratches = scratches(folder)?.into_iter().filter(|scratch| Some(scratch) != except);
        scratches.filter_map(|scratch| Self::read(&scratch).transpose()).collect()
    }
}

/// The folder in which the job with this id works.
pub fn scratch_of(folder: &Location, run_id: &str) -> Location {
    folder.join(SCRATCH).join(&format!("{JOB_PREFIX}{}", run_id.replace('/', "")))
}

/// The folders of every job in an output, alive or dead.
pub fn scratches(folder: &Location) -> Result<Vec<Location>> {
    Ok(folder.join(SCRATCH).level(JOB_PREFIX)?.folders)
}

/// Whether a job may have reported the run as written. `_SUCCESS` is asked first, since an intent
/// is written before it is removed.
pub fn is_finished(folder: &Location, run: &RunFiles) -> Result<bool> {
    let vouches = |intent: &Intent| intent.old_was_finished && intent.is_pending(Some(run));
    Ok(folder.join(SUCCESS_FILE).file()?.is_some() || Intent::all(folder, None)?.iter().any(vouches))
}

/// Whether the run that the manifest names is whole: it has `_SUCCESS`, or lacks it only because a job
/// is publishing, or died while it was.
pub fn is_whole(folder: &Location, run_id: &str) -> Result<bool> {
    let is_marked = || Ok::<_, Error>(folder.join(SUCCESS_FILE).file()?.is_some());
    let names_it = |intent: &Intent| std::iter::once(&intent.new).chain(&intent.old).any(|run| run.run_id == run_id);
    // The job may end between the first two looks.
    Ok(is_marked()? || Intent::all(folder, None)?.iter().any(names_it) || is_marked()?)
}
