//! Refuses an output in which a job would replace a file that is not throng's, or mix one into a
//! table.

use std::collections::BTreeSet;

use super::names::{MANIFEST_FILE, SCRATCH, STATE_FILE, SUCCESS_FILE};
use super::records::{Current, is_table_name, scratches};
use crate::error::{Result, refuse};
use crate::store::format::{Intent, decode_state};
use crate::store::{Entry, FolderContents, Location};

/// Fails if an output has files that no job of throng's wrote.
///
/// A file that is in the way is always refused. Other files need `--overwrite`, and are then kept.
/// What a crashed job left is no obstacle.
pub fn check_foreign_files(folder: &Location, overwrite: bool) -> Result<()> {
    let contents = folder.level("")?;
    let table_files = parquet_files_in_tables(&contents)?;

    // In this order no file of a job that is publishing now is missed: each is listed before it
    // appears.
    let intents = Intent::all(folder, None)?;
    let current = Current::to_replace(folder, overwrite)?;
    let owners = Owners::new(&contents, &intents, current.as_ref());

    for entry in contents.files.iter().chain(&table_files) {
        let file = &entry.location;
        // A job that gave up meanwhile has taken its files away with its intent.
        if owners.is_in_the_way(folder, entry)? && file.file()?.is_some() {
            refuse!(
                "{file} is in the way, and throng did not write it for a run here; move it, or choose another --output"
            );
        }
    }

    if !overwrite && current.is_none() {
        check_nothing_else(folder, &contents)?;
    }
    Ok(())
}

/// Lists the Parquet files in those of an output's folders that have a table's name.
fn parquet_files_in_tables(contents: &FolderContents) -> Result<Vec<Entry>> {
    let mut found = Vec::new();
    for folder in &contents.folders {
        if is_table_name(&folder.name()) {
            let files = folder.level("")?.files;
            found.extend(
                files
                    .into_iter()
                    .filter(|file| file.location.name().ends_with(".parquet")),
            );
        }
    }
    Ok(found)
}

/// The evidence of whose the files in an output are.
struct Owners<'a> {
    intents: &'a [Intent],
    /// The paths that the manifest or any intent lists.
    listed: BTreeSet<&'a str>,
    /// Whether the output has a manifest from throng.
    has_run: bool,
    /// Whether the output has `part-` files, as Spark and Hadoop write.
    has_parts: bool,
}

impl<'a> Owners<'a> {
    fn new(contents: &FolderContents, intents: &'a [Intent], current: Option<&'a Current>) -> Self {
        let runs = intents
            .iter()
            .flat_map(Intent::runs)
            .chain(current.map(|current| &current.run));
        Self {
            intents,
            listed: runs
                .flat_map(|run| &run.paths)
                .map(String::as_str)
                .collect(),
            has_run: current.is_some(),
            has_parts: contents
                .files
                .iter()
                .any(|file| file.location.name().starts_with("part-")),
        }
    }

    /// Whether a file under `folder` is not throng's, and a job would replace it or mix it into a
    /// table.
    fn is_in_the_way(&self, folder: &Location, entry: &Entry) -> Result<bool> {
        let file = &entry.location;
        let path = file.below(folder).unwrap_or_default();
        Ok(match path.as_str() {
            MANIFEST_FILE => !self.has_run,
            // An empty marker says nothing unless it stands beside the parts that another program
            // wrote.
            SUCCESS_FILE => !self.has_run && (entry.bytes > 0 || self.has_parts),
            STATE_FILE => !self.has_run && !self.is_state_of_an_intent(file)?,
            path if path.contains('/') => !self.listed.contains(path),
            name => name == SCRATCH || is_table_name(&file.name()),
        })
    }

    /// Whether a `state.bin` was put there by a job that is publishing, or died while it was.
    fn is_state_of_an_intent(&self, file: &Location) -> Result<bool> {
        let Some(bytes) = file.read_if_there()? else {
            return Ok(false);
        };
        let Ok(state) = decode_state(&bytes, file) else {
            return Ok(false);
        };
        Ok(self
            .intents
            .iter()
            .any(|intent| intent.new.run_id == state.run_id))
    }
}

/// Fails if a folder has anything that a run would not, unless a job has been let in before.
fn check_nothing_else(folder: &Location, contents: &FolderContents) -> Result<()> {
    let files = contents.files.iter().map(|file| &file.location);
    let mut names = files.chain(&contents.folders).map(Location::name);
    if let Some(other) = names.find(|name| !is_usual_name(name))
        && scratches(folder)?.is_empty()
    {
        refuse!(
            "{folder} is not empty: it holds {other}; choose another --output, or pass --overwrite, which keeps what throng did not write"
        );
    }
    Ok(())
}

/// Whether a name in an output is hidden, or one that a run has.
fn is_usual_name(name: &str) -> bool {
    name.starts_with('.')
        || is_table_name(name)
        || [MANIFEST_FILE, STATE_FILE, SUCCESS_FILE, SCRATCH].contains(&name)
}
