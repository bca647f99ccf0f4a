//! Reads the records that say which files in an output are throng's: the manifest, and the intents
//! of jobs that are publishing.

use std::collections::BTreeSet;

use super::names::{JOB_PREFIX, MANIFEST_FILE, SCRATCH, SUCCESS_FILE};
use crate::error::{Error, Result};
use crate::store::format::{Intent, RunFiles};
use crate::store::writer::is_ours;
use crate::store::{Location, Table, Version, Versioned};

/// The file of a job's [`Intent`]. It is in the job's scratch folder from before the job touches
/// the output until the output is in order again.
pub(super) const INTENT_FILE: &str = "intent.json";

impl RunFiles {
    /// Reads a manifest of any version. One that is damaged lists nothing, and gets an id from its
    /// checksum.
    fn of_manifest(bytes: &[u8]) -> Self {
        let json: serde_json::Value = serde_json::from_slice(bytes).unwrap_or_default();
        let run_id = match json["run_id"].as_str() {
            Some(run_id) => run_id.to_string(),
            None => format!("damaged-{}", crc32fast::hash(bytes)),
        };
        let files = json["files"].as_array().into_iter().flatten();
        let paths = files
            .filter_map(|file| file["path"].as_str())
            .map(String::from)
            .collect();
        Self { run_id, paths }
    }

    /// The paths that may be deleted. An edited manifest must not lead outside the tables' folders.
    pub fn own_paths(&self) -> impl Iterator<Item = &String> {
        self.paths.iter().filter(|path| match path.split_once('/') {
            Some((folder, name)) => is_table_name(folder) && is_ours(name),
            None => false,
        })
    }
}

/// Whether a run has a table whose folder has this name.
pub fn is_table_name(name: &str) -> bool {
    Table::stored().any(|table| table.name() == name)
}

/// The run that an output's manifest names.
#[derive(Debug, Clone)]
pub struct Current {
    pub run: RunFiles,
    /// The version of the manifest's file, on which the switch is conditional.
    pub version: Version,
}

impl Current {
    /// Reads an output's manifest. Returns `None` if the folder has none from throng.
    pub fn of(folder: &Location) -> Result<Option<Self>> {
        match folder.join(MANIFEST_FILE).read_with_version()? {
            Some(Versioned { bytes, version }) if is_our_manifest(&bytes) => Ok(Some(Self {
                run: RunFiles::of_manifest(&bytes),
                version,
            })),
            _ => Ok(None),
        }
    }

    /// Reads an output's manifest for a job that is about to replace the run.
    ///
    /// A damaged manifest lists nothing, so with `--overwrite` its run is taken to be every file
    /// with a name that throng gives.
    pub fn to_replace(folder: &Location, overwrite: bool) -> Result<Option<Self>> {
        let Some(mut current) = Self::of(folder)? else {
            return Ok(None);
        };
        if overwrite && current.run.paths.is_empty() {
            current.run.paths = paths_named_by_throng(folder)?;
        }
        Ok(Some(current))
    }

    pub fn run_id(&self) -> &str {
        &self.run.run_id
    }
}

/// The paths of the files in an output's tables that have a name of the kind that throng gives.
fn paths_named_by_throng(folder: &Location) -> Result<BTreeSet<String>> {
    let mut paths = BTreeSet::new();
    for table in Table::stored().map(Table::name) {
        for file in folder.join(table).level("")?.files {
            let name = file.location.name();
            if is_ours(&name) {
                paths.insert(format!("{table}/{name}"));
            }
        }
    }
    Ok(paths)
}

/// Tells throng's manifest from another program's file of that name. It parses nothing, so a
/// damaged one may pass.
pub fn is_our_manifest(bytes: &[u8]) -> bool {
    String::from_utf8_lossy(bytes).contains("\"throng_version\"")
}

impl Intent {
    /// The new run, and then the old one if there is one.
    pub fn runs(&self) -> impl Iterator<Item = &RunFiles> {
        std::iter::once(&self.new).chain(&self.old)
    }

    /// Whether the intent's job may yet switch, when the manifest names `current`. Once false, it
    /// stays false.
    pub fn is_pending(&self, current: Option<&RunFiles>) -> bool {
        self.old.as_ref().map(|old| &old.run_id) == current.map(|run| &run.run_id)
    }

    /// Writes the intent in a scratch folder. On a disk, it returns only once the intent would
    /// outlast a power cut.
    pub fn write(&self, scratch: &Location) -> Result<()> {
        let file = scratch.join(INTENT_FILE);
        file.write(serde_json::to_vec(self).map_err(Error::internal)?)?;
        file.sync()?;
        scratch.sync()
    }

    /// Reads the intent in a scratch folder. In release 0.1 the folder's manifest stood for one.
    pub fn read(scratch: &Location) -> Result<Option<Self>> {
        if let Some(bytes) = scratch.join(INTENT_FILE).read_if_there()? {
            return Ok(serde_json::from_slice(&bytes).ok());
        }
        let manifest = scratch.join(MANIFEST_FILE).read_if_there()?;
        Ok(manifest.map(|bytes| Self {
            new: RunFiles::of_manifest(&bytes),
            old: None,
            old_was_finished: false,
        }))
    }

    /// Reads the intent of every job in an output, alive or dead, but the one whose folder is
    /// `except`.
    pub fn all(folder: &Location, except: Option<&Location>) -> Result<Vec<Self>> {
        let mut intents = Vec::new();
        for scratch in scratches(folder)? {
            if Some(&scratch) != except {
                intents.extend(Self::read(&scratch)?);
            }
        }
        Ok(intents)
    }
}

/// The folder in which the job with this id works.
pub fn scratch_of(folder: &Location, run_id: &str) -> Location {
    folder
        .join(SCRATCH)
        .join(&format!("{JOB_PREFIX}{}", run_id.replace('/', "")))
}

/// The folders of every job in an output, alive or dead.
pub fn scratches(folder: &Location) -> Result<Vec<Location>> {
    Ok(folder.join(SCRATCH).level(JOB_PREFIX)?.folders)
}

/// Whether an output has `_SUCCESS`.
pub fn is_marked(folder: &Location) -> Result<bool> {
    Ok(folder.join(SUCCESS_FILE).file()?.is_some())
}

/// Whether a job may have reported the run as written. `_SUCCESS` is asked first, since an intent
/// is written before it is removed.
pub fn is_finished(folder: &Location, run: &RunFiles) -> Result<bool> {
    let vouches = |intent: &Intent| intent.old_was_finished && intent.is_pending(Some(run));
    Ok(is_marked(folder)? || Intent::all(folder, None)?.iter().any(vouches))
}

/// Whether the run that the manifest names is whole: it has `_SUCCESS`, or lacks it only because a
/// job is publishing, or died while it was.
pub fn is_whole(folder: &Location, run_id: &str) -> Result<bool> {
    let names_it = |intent: &Intent| intent.runs().any(|run| run.run_id == run_id);
    // The job may end between the first two looks.
    Ok(is_marked(folder)? || Intent::all(folder, None)?.iter().any(names_it) || is_marked(folder)?)
}
