//! Turns paths, folders and globs into a list of data files, and shares them out among tasks.

use std::collections::{BTreeMap, HashSet};

use serde::{Deserialize, Serialize};

use super::search::Search;
use crate::error::{Result, refuse};
use crate::store::{Entry, Location};
use crate::time::Window;

/// A file under this size is not worth cutting up.
const SMALLEST_PIECE: u64 = 4 << 20;
/// Opening a file costs about as much as reading this many bytes.
const BYTES_PER_OPEN: u64 = 32 << 10;
const LARGEST_TASK: u64 = 256 << 20;

const TEMPORARY_ENDINGS: [&str; 11] = [
    "$folder$",
    ".crc",
    ".tmp",
    ".temp",
    ".inprogress",
    "._copying_",
    ".part",
    ".partial",
    "~",
    ".metadata",
    "-manifest.csv",
];
const OTHER_EXTENSIONS: [&str; 22] = [
    "md", "rst", "pdf", "html", "png", "jpg", "log", "json", "xml", "yml", "yaml", "toml", "ini", "db", "py", "ipynb",
    "sql", "sh", "md5", "sha256", "docx", "lock",
];

/// The data files under some paths, and what was passed over.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Listing {
    pub files: Vec<Entry>,
    /// Each with the reason.
    pub skipped: BTreeMap<String, String>,
    /// How many folders were not entered, since their names date them before the window, or after it.
    pub folders_before: u64,
    pub folders_after: u64,
}

impl Listing {
    pub fn folders_passed_over(&self) -> u64 {
        self.folders_before + self.folders_after
    }
}

/// Part `part` of `parts` of a file's rows.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Piece {
    pub location: Location,
    pub bytes: u64,
    pub part: u64,
    pub parts: u64,
}

impl From<&Entry> for Piece {
    fn from(file: &Entry) -> Self {
        Self { location: file.location.clone(), bytes: file.bytes, part: 0, parts: 1 }
    }
}

/// Why a name met in a folder is not data. A file that the user names is always read.
pub(super) fn reason_to_skip(name: &str) -> Option<&'static str> {
    let lower = name.to_lowercase();
    if lower == "_delta_log" {
        Some("a Delta log: files that it marks as removed are read too")
    } else if name.starts_with('.') || name.starts_with("~$") || (name.starts_with('_') && !name.contains('=')) {
        Some("a marker or hidden")
    } else if TEMPORARY_ENDINGS.iter().any(|ending| lower.ends_with(ending)) {
        Some("a marker or temporary")
    } else {
        None
    }
}

/// Not asked of folders: Hive keeps a database in one called `NAME.db`.
fn is_a_document(name: &str) -> bool {
    let lower = name.to_lowercase();
    let (stem, extension) = lower.rsplit_once('.').unwrap_or((&lower, ""));
    OTHER_EXTENSIONS.contains(&extension) || ["readme", "license", "licence"].contains(&stem)
}

/// `output` is left out, in case it lies inside an input folder. So are folders dated outside `window`.
pub fn discover(paths: &[String], output: Option<&Location>, window: Window) -> Result<Listing> {
    let (mut found, mut seen) = (Listing::default(), HashSet::new());
    for path in paths {
        let location = Location::parse(path)?;
        let named = location.file()?;
        let is_named = named.is_some();
        let mut search = Search { output, window, listing: &mut found };
        let mut entries = named.map_or_else(|| search.files(path, &location), |file| Ok(vec![file]))?;
        entries.sort_by(|a, b| a.location.cmp(&b.location));
        for entry in entries {
            let name = entry.location.to_string();
            if entry.bytes == 0 {
                found.skipped.insert(name, "empty".into());
            } else if !is_named && is_a_document(&entry.location.name()) {
                found.skipped.insert(name, "not a data file".into());
            } else if seen.insert(entry.location.resolved()) {
                found.files.push(entry);
            } else {
                found.skipped.insert(name, "named twice, read once".into());
            }
        }
    }
    if found.files.is_empty() && found.folders_passed_over() > 0 {
        refuse!("no folder of {} is dated between --start and --end; check them", paths.join(", "));
    } else if found.files.is_empty() {
        let example = found.skipped.iter().next().map_or(String::new(), |(name, why)| format!(" ({name} is {why})"));
        refuse!(
            "no data file in {}{example}; give Parquet or CSV files, or a folder that holds some",
            paths.join(", ")
        );
    }
    found.files.sort_by(|a, b| a.location.cmp(&b.location));
    Ok(found)
}

/// Tasks of about equal size: several for each slot, so that none holds up the end.
pub fn share_out(files: &[Entry], slots: usize) -> Vec<Vec<Piece>> {
    let total: u64 = files.iter().map(|file| file.bytes + BYTES_PER_OPEN).sum();
    let target = (total / (8 * slots as u64)).clamp(SMALLEST_PIECE, LARGEST_TASK);
    let (mut tasks, mut load): (Vec<Vec<Piece>>, u64) = (Vec::new(), u64::MAX);
    for file in files {
        let parts = file.bytes.div_ceil(target).max(1);
        for part in 0..parts {
            let bytes = file.bytes / parts + BYTES_PER_OPEN;
            if load.saturating_add(bytes) > target {
                tasks.push(Vec::new());
                load = 0;
            }
            load += bytes;
            tasks.last_mut().into_iter().for_each(|task| task.push(Piece { part, parts, ..file.into() }));
        }
    }
    tasks
}
