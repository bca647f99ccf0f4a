//! Turns paths, folders and globs into a list of data files, and shares them out among tasks.

use std::collections::{BTreeMap, HashSet};

use globset::GlobBuilder;
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result, refuse, user};
use crate::store::{Entry, Location};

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
fn reason_to_skip(name: &str) -> Option<&'static str> {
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

/// `output` is left out, in case it lies inside an input folder.
pub fn discover(paths: &[String], output: Option<&Location>) -> Result<Listing> {
    let (mut found, mut seen) = (Listing::default(), HashSet::new());
    for path in paths {
        let location = Location::parse(path)?;
        let named = location.file()?;
        let is_named = named.is_some();
        let entries =
            named.map_or_else(|| search(path, &location, output, &mut found.skipped), |file| Ok(vec![file]))?;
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
    if found.files.is_empty() {
        let example = found.skipped.iter().next().map_or(String::new(), |(name, why)| format!(" ({name} is {why})"));
        refuse!(
            "no data file in {}{example}; give Parquet or CSV files, or a folder that holds some",
            paths.join(", ")
        );
    }
    found.files.sort_by(|a, b| a.location.cmp(&b.location));
    Ok(found)
}

/// The files in a folder or, if there is no such folder, those that the path matches as a glob.
fn search(
    path: &str,
    location: &Location,
    output: Option<&Location>,
    skipped: &mut BTreeMap<String, String>,
) -> Result<Vec<Entry>> {
    let mut is_data = |child: &Location| {
        let reason = if Some(child) == output { Some("the output") } else { reason_to_skip(&child.name()) };
        skipped.extend(reason.map(|reason| (child.to_string(), reason.into())));
        reason.is_none()
    };
    let files = location.list(&mut is_data)?;
    if !files.is_empty() || location.path().is_some_and(|path| path.is_dir()) {
        return Ok(files);
    }
    let is_pattern =
        |at: &Location| at.to_string().contains(['*', '?', '[', '{']) && !at.path().is_some_and(|path| path.is_dir());
    let base = std::iter::successors(Some(location.clone()), Location::parent).find(|at| !is_pattern(at));
    let Some((pattern, base)) = base.and_then(|base| Some((location.below(&base)?, base))) else {
        return Err(Error::NotFound(location.to_string()));
    };
    let compile = |pattern: &str| {
        let glob = GlobBuilder::new(pattern).literal_separator(true).build();
        glob.map(|glob| glob.compile_matcher()).map_err(|cause| user!("{path} is not a usable glob: {}", cause.kind()))
    };
    let (whole, first) =
        (compile(&pattern)?, compile(pattern.split('/').next().unwrap_or("*")).or_else(|_| compile("*"))?);
    // A folder that matches brings all that it holds.
    let matches = |below: &str| {
        below.match_indices('/').map(|(at, _)| &below[..at]).chain([below]).any(|part| whole.is_match(part))
    };
    let mut files = base.list(&mut |child| {
        let below = child.below(&base).unwrap_or_default();
        match matches(&below) {
            true => is_data(child),
            false => (below.contains('/') || first.is_match(&below)) && reason_to_skip(&child.name()).is_none(),
        }
    })?;
    files.retain(|file| file.location.below(&base).is_some_and(|below| matches(&below)));
    if files.is_empty() {
        refuse!("no file matches {path}; check the pattern");
    }
    Ok(files)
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
