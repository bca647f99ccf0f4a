//! Refuses an output in which a job would replace a file that is not throng's, or mix one into a table.

use std::collections::BTreeSet;

use super::names::{MANIFEST_FILE, SCRATCH, STATE_FILE, SUCCESS_FILE};
use super::records::{Current, scratches};
use crate::error::{Result, refuse};
use crate::store::format::{Intent, decode_state};
use crate::store::{Entry, FolderContents, Location, Table};

/// What a crashed job left is no obstacle. Other files need `--overwrite`, and are then kept.
pub fn check_foreign_files(folder: &Location, overwrite: bool) -> Result<()> {
    let FolderContents { files, folders } = folder.level("")?;
    let is_table = |child: &Location| Table::stored().any(|table| table.name() == child.name());
    let mut table_files = Vec::new();
    for table in folders.iter().filter(|child| is_table(child)) {
        table_files
            .extend(table.level("")?.files.into_iter().filter(|file| file.location.name().ends_with(".parquet")));
    }
    // In this order no file of a job that is publishing now is missed: each is listed before it appears.
    let intents = Intent::all(folder, None)?;
    let current = Current::to_replace(folder, overwrite)?;
    let runs = intents.iter().flat_map(|intent| std::iter::once(&intent.new).chain(&intent.old));
    let runs = runs.chain(current.iter().map(|current| &current.run));
    let listed: BTreeSet<&str> = runs.flat_map(|run| &run.paths).map(String::as_str).collect();

    let has_parts = files.iter().any(|file| file.location.name().starts_with("part-"));
    for Entry { location: file, bytes, .. } in files.iter().chain(&table_files) {
        let is_in_the_way = match file.below(folder).unwrap_or_default().as_str() {
            MANIFEST_FILE => current.is_none(),
            // An empty marker says nothing unless it stands beside the parts that another program wrote.
            SUCCESS_FILE => current.is_none() && (*bytes > 0 || has_parts),
            STATE_FILE if current.is_some() => false,
            STATE_FILE => {
                let state = file.read_if_there()?.and_then(|bytes| decode_state(&bytes, file).ok());
                !state.is_some_and(|state| intents.iter().any(|intent| intent.new.run_id == state.run_id))
            }
            path if path.contains('/') => !listed.contains(path),
            name => name == SCRATCH || is_table(file),
        };
        // A job that gave up meanwhile has taken its files away with its intent.
        if is_in_the_way && file.file()?.is_some() {
            refuse!(
                "{file} is in the way, and throng did not write it for a run here; move it, or choose another --output"
            );
        }
    }

    let is_usual = |child: &Location| {
        let name = child.name();
        name.starts_with('.') || is_table(child) || [MANIFEST_FILE, STATE_FILE, SUCCESS_FILE, SCRATCH].contains(&&*name)
    };
    let other = files.iter().map(|file| &file.location).chain(&folders).find(|child| !is_usual(child));
    match other.filter(|_| !overwrite && current.is_none()) {
        Some(other) if scratches(folder)?.is_empty() => refuse!(
            "{folder} is not empty: it holds {}; choose another --output, or pass --overwrite, which keeps what throng did not write",
            other.name()
        ),
        _ => Ok(()),
    }
}
