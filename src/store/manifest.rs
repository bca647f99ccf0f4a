//! `manifest.json`: what a run read, how it was set up, and what it wrote.

use std::collections::BTreeMap;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use super::{Keys, Location, Table};
use crate::time::DateOrder;

/// The version of the manifest and of the directory's layout. A new field needs a serde default;
/// any other change needs a new version and a way to read the old one.
pub const FORMAT_VERSION: u32 = 2;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Manifest {
    pub format_version: u32,
    pub throng_version: String,
    pub run_id: String,
    pub command: String,
    /// By the flags' names.
    pub settings: serde_json::Map<String, serde_json::Value>,
    pub keys: Keys,
    /// The directory and id of the run that an update carried on.
    pub previous_run: Option<[String; 2]>,
    pub inputs: Vec<InputEntry>,
    /// The Delta and Iceberg tables that those files are from.
    #[serde(default)]
    pub input_tables: Vec<LakeVersion>,
    /// Files that were not read, each with the reason.
    pub files_skipped: BTreeMap<String, String>,
    /// Folders that were not entered, since their names date them outside the span.
    #[serde(default)]
    pub folders_pruned: u64,
    /// For each role, the columns that filled it.
    pub columns: BTreeMap<String, Vec<String>>,
    /// The order of day and month, if the data had to settle it.
    pub date_order: Option<DateOrder>,
    pub rows_read: u64,
    /// The rows used by this run and by those that it carries on.
    pub rows_so_far: u64,
    pub rows_skipped: BTreeMap<String, u64>,
    /// Of the pings that were used, those that lie in no zone, if any do. `--position` and `--hold` do not tell.
    #[serde(default)]
    pub rows_outside_zones: Option<u64>,
    pub span: Span,
    pub missing_bins: Vec<DateTime<Utc>>,
    /// Those of the missing bins in which the feed was down.
    pub outage_bins: Vec<DateTime<Utc>>,
    pub warnings: Vec<String>,
    pub bytes_shuffled: u64,
    /// Seconds.
    pub timings: BTreeMap<String, f64>,
    pub files: Vec<FileEntry>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct InputEntry {
    pub path: String,
    pub bytes: u64,
}

/// A table, and the version of it that was read.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct LakeVersion {
    pub path: String,
    /// `delta` or `iceberg`.
    pub format: String,
    /// Delta's version, or the id of Iceberg's snapshot. `None` if there is no snapshot yet.
    pub version: Option<i64>,
    /// Iceberg's.
    pub metadata_file: Option<String>,
    /// Files that were not opened, since the log shows that none of their rows is wanted.
    pub files_pruned: u64,
}

impl LakeVersion {
    pub fn new(path: &Location, format: &str, version: Option<i64>) -> Self {
        Self { path: path.to_string(), format: format.into(), version, metadata_file: None, files_pruned: 0 }
    }
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Span {
    pub start: DateTime<Utc>,
    /// Exclusive.
    pub end: DateTime<Utc>,
    pub bins: usize,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct FileEntry {
    pub table: Table,
    /// From the run's directory.
    pub path: String,
    pub rows: u64,
    pub bytes: u64,
}

impl Manifest {
    /// `None` if the run has no such table.
    pub fn rows(&self, table: Table) -> Option<u64> {
        self.files.iter().filter(|file| file.table == table).map(|file| file.rows).reduce(|a, b| a + b)
    }
}
