//! `manifest.json`: what a run read, how it was set up, and what it wrote.

use std::collections::BTreeMap;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use throng_core::model::{Kind, Naive};
use throng_core::time::{DateOrder, Periods, Span, Timestamp};

use super::Table;
use super::alert::{AlertKind, Alerts};
use super::profile::FeedProfile;
use crate::store::{Keys, Location};

/// The version of the manifest and of the directory's layout. A new field needs a serde default;
/// any other change needs a new version and a way to read the old one.
pub const FORMAT_VERSION: u32 = 3;

/// What a run read, how it was set up, and what it wrote. The fields are the keys of the JSON,
/// which users read.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Manifest {
    pub format_version: u32,
    pub throng_version: String,
    pub run_id: String,
    pub command: String,
    /// The settings, by the flags' names.
    pub settings: serde_json::Map<String, serde_json::Value>,
    #[serde(with = "as_columns")]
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
    /// The columns that filled each role.
    pub columns: BTreeMap<String, Vec<String>>,
    /// The order of day and month, if the data had to settle it.
    pub date_order: Option<DateOrder>,
    /// Whether the data showed that its longitudes run from 0 to 360.
    #[serde(default)]
    pub longitudes_to_360: bool,
    pub rows_read: u64,
    /// The rows used by this run and by those that it carries on.
    pub rows_so_far: u64,
    pub rows_skipped: BTreeMap<String, u64>,
    /// How many of the pings that were used lie in no zone, if any do. `--position` and `--hold` do
    /// not tell.
    #[serde(default)]
    pub rows_outside_zones: Option<u64>,
    pub span: RunSpan,
    pub missing_bins: Vec<DateTime<Utc>>,
    /// The missing bins in which the feed was down.
    pub outage_bins: Vec<DateTime<Utc>>,
    #[serde(default)]
    pub thin_feed: Vec<ThinSpell>,
    /// The latest deliveries, in order: this job's, and those of the runs that it carries on.
    #[serde(default)]
    pub feed_profiles: Vec<FeedProfile>,
    /// What the last night did, in an incremental run.
    #[serde(default)]
    pub incremental: Option<Revision>,
    /// What the models found. A run that only counts has none, and nor has one of format version 1.
    #[serde(default)]
    pub models: Option<ModelSummary>,
    pub warnings: Vec<String>,
    /// Each of the warnings again, with its kind.
    #[serde(default)]
    pub alerts: Alerts,
    pub bytes_shuffled: u64,
    /// The seconds that each kind of step took, and the whole job.
    pub timings: BTreeMap<String, f64>,
    pub files: Vec<FileEntry>,
}

/// What the models found, as the summary gives it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct ModelSummary {
    pub model: Kind,
    /// How many series have each.
    pub families: BTreeMap<String, u64>,
    pub statuses: BTreeMap<String, u64>,
    pub accuracy: Vec<Accuracy>,
    pub strongest_anomalies: Vec<Anomaly>,
}

/// The error over all series, beside that of the best forecast that takes no model. Each is `None`
/// if `n` is 0.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Accuracy {
    /// The horizon, in bins.
    pub horizon: usize,
    /// How many forecasts were scored.
    pub n: u64,
    pub mae: Option<f64>,
    /// The MAE of the count one day before.
    pub naive_mae: Option<f64>,
    pub best_naive: Option<Naive>,
    pub best_naive_mae: Option<f64>,
}

impl Accuracy {
    /// The best naive forecast, with its MAE.
    pub fn rival(&self) -> Option<(Naive, f64)> {
        self.best_naive.zip(self.best_naive_mae)
    }
}

/// A row of `anomalies`, with its key as people read it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Anomaly {
    pub cell: String,
    pub first_bin: DateTime<Utc>,
    pub last_bin: DateTime<Utc>,
    pub direction: String,
    pub observed: u64,
    pub expected: f64,
    pub p_value: f64,
}

/// A file that was read.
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
        Self {
            path: path.to_string(),
            format: format.into(),
            version,
            metadata_file: None,
            files_pruned: 0,
        }
    }
}

/// The time that a run's own bins cover.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct RunSpan {
    pub start: DateTime<Utc>,
    /// Exclusive.
    pub end: DateTime<Utc>,
    pub bins: usize,
}

impl RunSpan {
    /// The instants that it covers.
    pub fn instants(self) -> Span {
        Span::new(self.start.into(), self.end.into())
    }
}

/// Some bins in a row.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Period {
    pub start: DateTime<Utc>,
    /// Exclusive.
    pub end: DateTime<Utc>,
}

impl Period {
    /// Each span of a set, in order.
    pub fn list(periods: &Periods) -> Vec<Self> {
        periods
            .spans()
            .map(|span| Self {
                start: span.start.into(),
                end: span.end.into(),
            })
            .collect()
    }

    /// The set of the instants in any of some periods.
    pub fn union<'a>(all: impl IntoIterator<Item = &'a Self>) -> Periods {
        all.into_iter()
            .map(|period| Span::new(period.start.into(), period.end.into()))
            .collect()
    }
}

/// A time in which the whole feed was thin. It may have had breaks of under a day.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct ThinSpell {
    pub start: DateTime<Utc>,
    /// Exclusive.
    pub end: DateTime<Utc>,
    /// Median shares of the usual. A count table has no pings.
    pub agents: f64,
    pub pings: Option<f64>,
}

/// What a night did to an incremental run.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Revision {
    /// Nothing had changed, and nothing was written.
    pub up_to_date: bool,
    pub new_files: Vec<String>,
    pub changed_files: Vec<String>,
    /// Files that have gone: those whose pings no longer count, and those whose counts stay.
    pub withdrawn_files: Vec<String>,
    pub expired_files: Vec<String>,
    /// Bins that the last run did not have, and bins whose counts have changed.
    pub added: Vec<Period>,
    pub revised: Vec<Period>,
    /// Bins that late files touch, but whose other files have expired.
    pub not_revised: Vec<Period>,
    /// The point from which the models went on. `None` if they began at the span's start.
    pub resumed_at: Option<DateTime<Utc>>,
    /// The night's `--retention`, if it had one.
    #[serde(default)]
    pub retention: Option<String>,
    /// The night's `--keep-forecasts`, if it had one.
    #[serde(default)]
    pub keep_forecasts: Option<String>,
    /// How the forecasts of the night before have turned out, if any of their bins has come.
    #[serde(default)]
    pub outturn: Option<Outturn>,
    /// The warnings that still hold, and were not raised again.
    #[serde(default)]
    pub old_news: Vec<String>,
}

/// Counts against their forecasts' means, summed over the bins of a period that are not missing.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Outturn {
    pub start: DateTime<Utc>,
    /// Exclusive.
    pub end: DateTime<Utc>,
    pub observed: u64,
    pub expected: f64,
    /// The places whose sums are furthest from their forecasts, in order.
    pub furthest_off: Vec<Miss>,
}

/// One place's part of an [`Outturn`], with its key as people read it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Miss {
    pub cell: String,
    pub observed: u64,
    pub expected: f64,
}

/// A file of one of the run's tables.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct FileEntry {
    pub table: Table,
    /// The path from the run's directory.
    pub path: String,
    pub rows: u64,
    pub bytes: u64,
    /// In an incremental run, a file of counts has no bin that starts before `from`, and no file
    /// rests on one that starts at or after `until`. A later night keeps it if nothing there has
    /// changed.
    #[serde(default, skip_serializing_if = "Option::is_none", with = "as_seconds")]
    pub from: Option<Timestamp>,
    #[serde(default, skip_serializing_if = "Option::is_none", with = "as_seconds")]
    pub until: Option<Timestamp>,
}

/// Stores a run's keys as a list of their columns.
mod as_columns {
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    use crate::store::{KeyColumn, Keys};

    #[derive(Serialize, Deserialize)]
    struct StoredColumn {
        name: String,
        /// Whether the column has text. Otherwise it has 64-bit integers.
        text: bool,
    }

    pub fn serialize<S: Serializer>(keys: &Keys, serializer: S) -> Result<S::Ok, S::Error> {
        let store = |KeyColumn { name, text }| StoredColumn { name, text };
        serializer.collect_seq(keys.0.iter().cloned().map(store))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Keys, D::Error> {
        let restore = |StoredColumn { name, text }| KeyColumn { name, text };
        Ok(Keys(
            Vec::deserialize(deserializer)?
                .into_iter()
                .map(restore)
                .collect(),
        ))
    }
}

/// Stores an instant as its seconds since 1970.
mod as_seconds {
    use serde::{Deserialize, Deserializer, Serialize, Serializer};
    use throng_core::time::Timestamp;

    pub fn serialize<S: Serializer>(
        instant: &Option<Timestamp>,
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        instant.map(Timestamp::seconds).serialize(serializer)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(
        deserializer: D,
    ) -> Result<Option<Timestamp>, D::Error> {
        Ok(Option::deserialize(deserializer)?.map(Timestamp::from_seconds))
    }
}

impl Manifest {
    /// Fills in what an earlier format lacks. Before version 3 a warning had no kind.
    pub fn migrated(mut self) -> Self {
        if self.format_version < 3 {
            self.alerts.raise(AlertKind::Input, self.warnings.clone());
        }
        self
    }

    /// The same manifest with these alerts, and their sentences as its warnings.
    pub fn with_alerts(self, alerts: Alerts) -> Self {
        Self {
            warnings: alerts.messages(),
            alerts,
            ..self
        }
    }

    /// The tables that the run has for users to read.
    pub fn tables(&self) -> impl Iterator<Item = Table> {
        Table::ALL
            .into_iter()
            .filter(|&table| self.rows(table).is_some())
    }

    /// The names of its tables, as a list in a message.
    pub fn table_names(&self) -> String {
        self.tables()
            .map(Table::name)
            .collect::<Vec<_>>()
            .join(", ")
    }

    /// How many rows a table has, or `None` if the run has no such table.
    pub fn rows(&self, table: Table) -> Option<u64> {
        self.files
            .iter()
            .filter(|file| file.table == table)
            .map(|file| file.rows)
            .reduce(|a, b| a + b)
    }
}
