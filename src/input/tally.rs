//! What reading found: rows read, rows skipped and why, and the likely cause if most are bad.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::DateEvidence;
use super::repeats::Repeats;
use crate::error::{Result, refuse};
use crate::store::Location;
use crate::time::{Days, Notes, Periods, Volumes, add_volumes};

/// The bad kinds come first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Skip {
    NullId,
    NullTime,
    UnreadableTime,
    NullCoordinate,
    NanCoordinate,
    OutOfRange,
    NullIsland,
    BeforeStart,
    AfterEnd,
    AlreadyModelled,
    OutsideChanges,
    StrayTime,
    Where,
    Within,
}

impl Skip {
    pub fn name(self) -> &'static str {
        match self {
            Self::NullId => "null_id",
            Self::NullTime => "null_time",
            Self::UnreadableTime => "unreadable_time",
            Self::NullCoordinate => "null_coordinate",
            Self::NanCoordinate => "nan_coordinate",
            Self::OutOfRange => "out_of_range",
            Self::NullIsland => "null_island",
            Self::BeforeStart => "before_start",
            Self::AfterEnd => "after_end",
            Self::AlreadyModelled => "already_modelled",
            Self::OutsideChanges => "in_unchanged_bins",
            Self::StrayTime => "stray_time",
            Self::Where => "removed_by_where",
            Self::Within => "outside_within",
        }
    }
}

/// What an out-of-range position looks like.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
enum Looks {
    Swapped,
    NotAvailable,
    PastTheDateLine,
    Metres,
    Scaled,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Tally {
    pub rows_read: u64,
    pub skipped: BTreeMap<Skip, u64>,
    /// Of the rows that were used.
    pub outside_zones: u64,
    /// The rows that were used, by day.
    pub days: Days,
    /// Pings that were used, by bin.
    pub volumes: Volumes,
    /// If asked for, the bins in which each file has such pings.
    pub periods: BTreeMap<Location, Periods>,
    /// The latest time among rows before the window.
    pub latest_early: Option<i64>,
    pub columns: BTreeMap<String, BTreeSet<String>>,
    pub files_skipped: BTreeMap<String, String>,
    pub dates: DateEvidence,
    /// Files in which most rows are bad.
    pub bad_files: BTreeSet<String>,
    pub(super) not_utf8: Option<String>,
    pub(super) zoneless_timestamps: bool,
    pub times: Notes,
    pub(super) repeats: Repeats,
    pub(super) garbled_time: Option<String>,
    /// For each look, its rows and an example.
    looks: BTreeMap<Looks, (u64, String)>,
}

impl Tally {
    pub fn skip(&mut self, why: Skip, rows: u64) {
        if rows > 0 {
            *self.skipped.entry(why).or_default() += rows;
        }
    }

    pub fn rows_used(&self) -> u64 {
        self.rows_read - self.skipped.values().sum::<u64>()
    }

    /// Those that `--where` and `--within` removed.
    pub fn rows_filtered(&self) -> u64 {
        self.skipped.range(Skip::Where..).map(|(_, rows)| rows).sum()
    }

    pub fn bad_rows(&self) -> u64 {
        self.skipped.range(..Skip::BeforeStart).map(|(_, rows)| rows).sum()
    }

    pub(super) fn chose(&mut self, role: &str, column: &str) {
        self.columns.entry(role.into()).or_default().insert(column.into());
    }

    pub(super) fn note_out_of_range(&mut self, lat: f64, lon: f64) {
        let looks = match (lat.abs(), lon.abs()) {
            (91.0, 181.0) => Looks::NotAvailable,
            (..=180.0, ..=90.0) => Looks::Swapped,
            (..=90.0, ..=360.0) => Looks::PastTheDateLine,
            (..=2.1e7, ..=2.1e7) => Looks::Metres,
            _ => Looks::Scaled,
        };
        self.looks.entry(looks).or_insert_with(|| (0, format!("latitude {lat}, longitude {lon}"))).0 += 1;
    }

    pub(super) fn add_periods(&mut self, file: Location, periods: &Periods) {
        let own = self.periods.entry(file).or_default();
        *own = own.with(periods);
    }

    pub fn merge(&mut self, other: Self) {
        self.rows_read += other.rows_read;
        other.skipped.into_iter().for_each(|(why, rows)| self.skip(why, rows));
        self.outside_zones += other.outside_zones;
        self.days.merge(&other.days);
        add_volumes(&mut self.volumes, other.volumes);
        other.periods.into_iter().for_each(|(file, periods)| self.add_periods(file, &periods));
        self.latest_early = self.latest_early.max(other.latest_early);
        for (role, columns) in other.columns {
            self.columns.entry(role).or_default().extend(columns);
        }
        self.files_skipped.extend(other.files_skipped);
        self.dates.merge(other.dates);
        self.bad_files.extend(other.bad_files);
        self.not_utf8 = self.not_utf8.take().or(other.not_utf8);
        self.zoneless_timestamps |= other.zoneless_timestamps;
        self.times.add(other.times);
        self.repeats.merge(other.repeats);
        self.garbled_time = self.garbled_time.take().or(other.garbled_time);
        for (looks, (rows, example)) in other.looks {
            self.looks.entry(looks).or_insert((0, example)).0 += rows;
        }
    }

    /// Fails if most rows in the span are bad. `input` names what was read.
    pub fn check(&self, input: &str) -> Result<()> {
        let (bad, rows) = (self.bad_rows(), self.bad_rows() + self.days.rows());
        if self.times.doubtful_numbers * 2 > self.rows_read - self.rows_filtered() {
            refuse!(
                "the times in {input} are small numbers that would fall before 1973; say what they are with --time-format epoch-s, epoch-ms or excel"
            );
        }
        if self.times.short_years && self.days.is_scattered() {
            refuse!(
                "the dates in {input} have three two-digit numbers, and do not seem to end with the year; describe them with a --time-format such as \"%y-%m-%d %H:%M:%S\""
            );
        }
        let Some((worst, _)) =
            self.skipped.range(..Skip::BeforeStart).max_by_key(|(_, rows)| **rows).filter(|_| bad * 2 > rows)
        else {
            return Ok(());
        };
        let cause = match (worst, self.looks.iter().max_by_key(|(_, (rows, _))| *rows)) {
            (Skip::OutOfRange, Some((looks, (_, example)))) => match looks {
                Looks::Swapped => format!(
                    "latitudes are out of range ({example}) and the columns look swapped; exchange them with --lat-column and --lon-column"
                ),
                Looks::NotAvailable => {
                    format!("they lie at {example}, which in AIS means not available; leave them out with --where")
                }
                Looks::PastTheDateLine => format!(
                    "longitudes are out of range ({example}) and seem to run to 360; convert them to -180 to 180"
                ),
                Looks::Metres => format!(
                    "coordinates are out of range ({example}) and look like projected metres; convert them to degrees (EPSG:4326)"
                ),
                Looks::Scaled => format!(
                    "coordinates are out of range ({example}) and look like degrees times 1e7 or 1e6; divide them back to degrees"
                ),
            },
            (Skip::UnreadableTime, _) => {
                let example = self.garbled_time.as_deref().unwrap_or("these");
                format!(
                    "times such as {example} cannot be read; describe them with --time-format, choose another --time-column, or join a date and a time of day in one column"
                )
            }
            (Skip::NullTime, _) => "their time is empty; choose another column with --time-column".into(),
            (Skip::NullId, _) => "their agent id is empty; choose another column with --agent-column".into(),
            (Skip::NullIsland, _) => "they lie at (0, 0), which stands for no fix; leave them out with --where".into(),
            _ => "their coordinates are empty or not numbers; check --lat-column and --lon-column".into(),
        };
        let place = self.bad_files.first().filter(|_| self.bad_files.len() == 1).map_or(input, String::as_str);
        refuse!("{bad} of {rows} rows in {place} are unusable: {cause}")
    }

    pub fn warnings(&self) -> Vec<String> {
        let bad = self.bad_files.first().map(|file| match self.bad_files.len() - 1 {
            0 => format!("most rows of {file} are unusable and were skipped"),
            others => format!("most rows of {file} and {others} more files are unusable and were skipped"),
        });
        let garbled =
            self.garbled_time.as_ref().map(|example| format!("rows with a time such as {example} were skipped"));
        let legacy = self.not_utf8.as_ref().map(|file| format!("{file} is not UTF-8 and was read as Windows-1252"));
        let zoneless = self.zoneless_timestamps.then(|| {
            "timestamps with no zone were read as local time; if they are UTC, pass --input-timezone UTC".into()
        });
        let chosen = |role: &str| self.columns.get(role).into_iter().flatten();
        let says_utc = |name: &&String| ["utc", "basedatetime"].iter().any(|word| name.to_lowercase().contains(word));
        let utc = chosen("time")
            .chain(chosen("bin_start"))
            .find(says_utc)
            .filter(|_| self.times.local_times && zoneless.is_none());
        let utc = utc.map(|name| format!("the times in the column {name} state no zone and were read as local time; if they are UTC, pass --input-timezone UTC"));
        let row_ids = chosen("agent").next().filter(|_| !self.repeats.found() && self.days.rows() > 20);
        let row_ids = row_ids.map(|name| {
            let among = if self.repeats.is_sample() { " among those sampled" } else { "" };
            format!(
                "no id in the column {name} occurs twice{among}; if it numbers rows and not agents, pass --agent-column"
            )
        });
        let mixed = self.columns.iter().filter(|(_, names)| names.len() > 1).map(|(role, names)| {
            format!(
                "files differ in their {role} column ({}); check that all mean the same",
                Vec::from_iter(names.iter().map(String::as_str)).join(", ")
            )
        });
        [bad, garbled, legacy, zoneless, utc, row_ids].into_iter().flatten().chain(mixed).collect()
    }
}
