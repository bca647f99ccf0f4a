//! Turns paths, folders, globs and tables into a list of data files.

mod dated;
mod exclude;
mod listing;
mod search;
mod uncommitted;

use std::collections::HashSet;
use std::sync::Arc;

pub use listing::Listing;
use search::Search;
pub use search::fixed_part;
use throng_core::time::Window;
use uncommitted::find_uncommitted;

use super::format::{has_rows_of_json, is_a_document, is_named_as_text};
use super::lake::{LiveFile, Tables};
use super::{DataFile, Snapshot};
use crate::error::{Error, Result, refuse, user};
use crate::store::{Entry, Location, at_once};

fn as_data(file: &LiveFile) -> DataFile {
    DataFile {
        entry: file.entry.clone(),
        member: Some(file.member.clone()),
    }
}

/// A search through a job's paths.
struct Discovery<'a> {
    output: Option<&'a Location>,
    window: Window,
    listing: Listing,
    tables: Tables,
}

impl Discovery<'_> {
    /// The data files that one path leads to. A table's files come from its log, however the path
    /// reaches them.
    fn files_at(&mut self, path: &str) -> Result<Vec<DataFile>> {
        let location = Location::parse(path)?;
        if let Some(file) = location.file_unless_marker()? {
            if Tables::is_metadata(&location) {
                return Ok(self
                    .tables
                    .open(&location)?
                    .files
                    .iter()
                    .map(as_data)
                    .collect());
            }
            return self.through_logs(vec![file]);
        }

        let is_pattern = Search::is_pattern(&location);
        if !is_pattern && let Some(top) = self.tables.around(&location, true)? {
            let is_below = |file: &&LiveFile| {
                top == location || file.entry.location.below(&location).is_some()
            };
            return Ok(self
                .tables
                .open(&top)?
                .files
                .iter()
                .filter(is_below)
                .map(as_data)
                .collect());
        }

        let mut found = Listing::default();
        let mut entries = Search {
            output: self.output,
            window: self.window,
            listing: &mut found,
        }
        .files(path, &location)?;
        let mut files = self.take_tables(&mut entries, &mut found)?;
        self.listing.uncommitted +=
            skip_uncommitted(&mut entries, (!is_pattern).then_some(&location), &mut found)?;
        skip_documents(&mut entries, &mut found)?;
        self.listing.add_skipped(found);

        // A folder's listing shows every table in it. A glob may lead through one, and match none
        // of its markers.
        files.extend(if is_pattern {
            self.through_logs(entries)?
        } else {
            Listing::of(entries).files
        });
        Ok(files)
    }

    /// Takes all that lies in a table out of what a search found, and returns the files that the
    /// tables' logs list.
    fn take_tables(
        &mut self,
        entries: &mut Vec<Entry>,
        found: &mut Listing,
    ) -> Result<Vec<DataFile>> {
        let skipped = found
            .skipped
            .keys()
            .filter_map(|name| Location::parse(name).ok());
        let mut tops = Vec::new();
        for name in skipped.chain(entries.iter().map(|entry| entry.location.clone())) {
            if let Some(top) = self.tables.marked_by(&name)?
                && !tops.contains(&top)
            {
                tops.push(top);
            }
        }

        let mut files = Vec::new();
        for top in &tops {
            files.extend(self.tables.open(top)?.files.iter().map(as_data));
            entries.retain(|entry| entry.location.below(top).is_none());
            found
                .skipped
                .retain(|name, _| !name.starts_with(&format!("{top}/")));
        }
        Ok(files)
    }

    /// Keeps a file that lies in a table only if it is in that table's current version. Other files
    /// all stay.
    fn through_logs(&mut self, entries: Vec<Entry>) -> Result<Vec<DataFile>> {
        let may_be_member = |entry: &Entry| !is_named_as_text(&entry.location);
        let folder_of = |entry: &Entry| entry.location.parent().filter(|_| may_be_member(entry));
        self.tables.look_around(
            entries
                .iter()
                .filter_map(folder_of)
                .collect::<HashSet<_>>()
                .iter(),
        )?;
        let mut files = Vec::new();
        for entry in entries {
            let top = match folder_of(&entry) {
                Some(folder) => self.tables.around(&folder, false)?,
                None => None,
            };
            let Some(top) = top else {
                files.push(entry.into());
                continue;
            };

            let table = self.tables.open(&top)?;
            match table
                .files
                .binary_search_by(|file| file.entry.location.cmp(&entry.location))
            {
                Ok(at) => files.push(as_data(&table.files[at])),
                Err(_) => self
                    .listing
                    .skip(&entry.location, "not in its table's current version"),
            }
        }
        Ok(files)
    }
}

/// Takes out the parts that a failed or replaced write left behind, and returns how many there
/// were.
fn skip_uncommitted(
    entries: &mut Vec<Entry>,
    searched: Option<&Location>,
    found: &mut Listing,
) -> Result<usize> {
    let uncommitted = find_uncommitted(entries, searched, found.skipped.keys())?;
    entries.retain(|entry| !uncommitted.contains(&entry.location));
    for part in &uncommitted {
        found.skip(part, "never committed, or replaced");
    }
    Ok(uncommitted.len())
}

/// Takes out the files that are named as documents, except JSON that has a row on each line.
fn skip_documents(entries: &mut Vec<Entry>, found: &mut Listing) -> Result<()> {
    let mut json = Vec::new();
    for file in entries.extract_if(.., |entry| {
        entry.bytes > 0 && is_a_document(&entry.location.name())
    }) {
        if file.location.name().to_lowercase().ends_with(".json") {
            json.push(file);
        } else {
            found.skip(&file.location, "not a data file");
        }
    }

    // Spark's parts need no look.
    let has_rows = at_once(&json, |file| {
        Ok(file.location.name().starts_with("part-") || has_rows_of_json(file)?)
    })?;
    for (file, has_rows) in json.into_iter().zip(has_rows) {
        if has_rows {
            entries.push(file);
        } else {
            found.skip(
                &file.location,
                "JSON, without a row and its time on each line",
            );
        }
    }
    Ok(())
}

/// Lists the data files that some paths lead to, and fails if there is none.
///
/// `output` is left out, in case it lies inside an input folder. So are folders dated outside
/// `window`.
pub fn discover(paths: &[String], output: Option<&Location>, window: Window) -> Result<Listing> {
    let mut discovery = Discovery {
        output,
        window,
        listing: Listing::default(),
        tables: Tables::default(),
    };
    let mut seen = HashSet::new();
    for path in paths {
        let mut files = discovery.files_at(path)?;
        files.sort_by(|a, b| a.entry.location.cmp(&b.entry.location));

        let found = &mut discovery.listing;
        for file in files {
            if file.entry.bytes == 0 && file.member.is_none() {
                found.skip(&file.entry.location, "empty");
            } else if seen.insert(file.entry.location.resolved()) {
                found.files.push(file);
            } else {
                found.skip(&file.entry.location, "named twice, read once");
            }
        }
    }

    let snapshots = discovery.tables.into_opened();
    let mut found = Listing {
        tables: snapshots.iter().map(|table| table.facts.clone()).collect(),
        snapshots,
        ..discovery.listing
    };
    if found.files.is_empty() {
        return Err(nothing_found(&found, &paths.join(", ")));
    }
    found
        .files
        .sort_by(|a, b| a.entry.location.cmp(&b.entry.location));
    Ok(found)
}

/// The error for a search that found no data file, with the likeliest reason.
fn nothing_found(found: &Listing, paths: &str) -> Error {
    let example = found
        .skipped
        .iter()
        .next()
        .map_or(String::new(), |(name, why)| format!(" ({name} is {why})"));
    if found.folders_passed_over() > 0 {
        user!("no folder of {paths} is dated between --start and --end; check them")
    } else if !found.tables.is_empty() {
        user!(
            "{paths} has no file in its table's current version{example}; give a table that has rows"
        )
    } else {
        user!(
            "no data file in {paths}{example}; give Parquet, CSV or JSON lines, or a folder that holds some"
        )
    }
}

/// The table that a path in a query names or leads into, with the places of the files that it
/// covers. Returns `None` for one data file, which is read as it is, and for a path that touches no
/// table.
pub fn find_table(path: &str) -> Result<Option<(Arc<Snapshot>, Vec<usize>)>> {
    let location = Location::parse(path)?;
    if !Tables::is_metadata(&location) && location.file_unless_marker()?.is_some() {
        return Ok(None);
    }
    let mut discovery = Discovery {
        output: None,
        window: Window::default(),
        listing: Listing::default(),
        tables: Tables::default(),
    };
    let files = match discovery.files_at(path) {
        Err(_) if !discovery.tables.has_found_any() => return Ok(None),
        files => files?,
    };

    match &discovery.tables.into_opened()[..] {
        [] => Ok(None),
        [table] if files.iter().all(|file| file.member.is_some()) => {
            let place = |file: &DataFile| {
                table
                    .files
                    .binary_search_by(|own| own.entry.location.cmp(&file.entry.location))
                    .ok()
            };
            Ok(Some((
                table.clone(),
                files.iter().filter_map(place).collect(),
            )))
        }
        [table, ..] => refuse!(
            "{path} holds the table {} beside other data; name each by its own path",
            table.top
        ),
    }
}
