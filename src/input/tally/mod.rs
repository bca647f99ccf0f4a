//! What reading found: rows read, and rows skipped and why.

mod checks;
mod dates;
mod least_hashes;
mod longitudes;
mod sample;

use std::collections::{BTreeMap, BTreeSet};

pub use dates::DateEvidence;
use longitudes::Longitudes;
pub use longitudes::signed;
pub use sample::{Life, Moment, Patch, Pings, STEPS_PER_DEGREE, Sample};
use serde::{Deserialize, Serialize};
use throng_core::time::{Days, Notes, Periods, Timestamp, Volumes, add_volumes};

use crate::store::Location;

/// Why a row was skipped. The kinds of bad row come first, before [`Self::BeforeStart`], and the
/// filters last.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Skip {
    NullId,
    NullTime,
    UnsetTime,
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
    SkippedHour,
    Where,
    Within,
}

impl Skip {
    /// Whether the job did not want such rows, so that skipping them loses nothing.
    pub fn is_asked_for(self) -> bool {
        use Skip::{AfterEnd, BeforeStart, OutsideChanges, Where, Within};
        matches!(
            self,
            BeforeStart | AfterEnd | OutsideChanges | Where | Within
        )
    }

    /// The reason's name in a run's summary.
    pub fn name(self) -> &'static str {
        match self {
            Self::NullId => "null_id",
            Self::NullTime => "null_time",
            Self::UnsetTime => "unset_time",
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
            Self::SkippedHour => "in_skipped_hour",
            Self::Where => "removed_by_where",
            Self::Within => "outside_within",
        }
    }
}

/// What an out-of-range position looks like.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum RangeFault {
    Swapped,
    NotAvailable,
    PastTheDateLine,
    Metres,
    Scaled,
}

/// What one task's reading found, or the sum of several.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Tally {
    /// All rows, whether they were used, skipped or ruled out unread.
    pub rows_read: u64,
    /// The rows that were skipped, by the reason.
    pub skipped: BTreeMap<Skip, u64>,
    /// The skipped rows that devices send when they have no fix, clock or consent. They show no
    /// fault in the flags.
    pub(crate) excused: BTreeMap<Skip, u64>,
    /// How many of the rows that were used lie in no zone.
    pub outside_zones: u64,
    /// The rows that were used, by day.
    pub days: Days,
    /// Pings that were used, by bin.
    pub volumes: Volumes,
    /// The bins in which each file has pings that were used, if those were asked for.
    pub periods: BTreeMap<Location, Periods>,
    /// The latest time among rows before the window.
    pub latest_early: Option<Timestamp>,
    /// The names of the columns that were chosen for each role.
    pub columns: BTreeMap<String, BTreeSet<String>>,
    /// The files that turned out to be no data, each with the reason.
    pub files_skipped: BTreeMap<String, String>,
    pub dates: DateEvidence,
    /// Files in which most rows are bad.
    pub bad_files: BTreeSet<String>,
    /// Warnings, one on each topic.
    pub(crate) notes: BTreeMap<String, String>,
    /// What the parser of times had to assume.
    pub times: Notes,
    pub longitudes: Longitudes,
    /// Whether a count table has a local time that the clocks repeat.
    pub has_repeated_hour: bool,
    /// The columns of a count table in which no key was found.
    pub unkeyed: Option<String>,
    pub sample: Sample,
    /// An example of a time that could not be read, with its file.
    pub(crate) garbled_time: Option<String>,
    /// An example of a position that could not be read, with its file.
    pub(crate) garbled_position: Option<String>,
    /// The positions that were out of range, by what they look like: the number of rows, and an
    /// example.
    pub(crate) looks: BTreeMap<RangeFault, (u64, String)>,
}

impl Tally {
    /// Counts so many rows as skipped.
    pub fn skip(&mut self, why: Skip, rows: u64) {
        if rows > 0 {
            *self.skipped.entry(why).or_default() += rows;
        }
    }

    /// Notes a row that lies before the window, at these microseconds.
    pub(crate) fn note_early(&mut self, micros: i64) {
        self.latest_early = self.latest_early.max(Some(Timestamp::from_micros(micros)));
    }

    /// The rows that were read and not skipped.
    pub fn rows_used(&self) -> u64 {
        self.rows_read - self.skipped.values().sum::<u64>()
    }

    /// The rows that `--where` and `--within` removed.
    pub fn rows_filtered(&self) -> u64 {
        self.skipped
            .range(Skip::Where..)
            .map(|(_, rows)| rows)
            .sum()
    }

    /// The rows that were skipped for a missing or unusable value.
    pub fn bad_rows(&self) -> u64 {
        self.skipped
            .range(..Skip::BeforeStart)
            .map(|(_, rows)| rows)
            .sum()
    }

    /// Notes the column that was chosen for a role.
    pub(crate) fn chose(&mut self, role: &str, column: &str) {
        self.columns
            .entry(role.into())
            .or_default()
            .insert(column.into());
    }

    /// Keeps a warning, unless there is one on its topic.
    pub(crate) fn note(&mut self, topic: &str, warning: impl FnOnce() -> String) {
        if !self.notes.contains_key(topic) {
            self.notes.insert(topic.into(), warning());
        }
    }

    /// Notes what a position that is out of range looks like.
    pub(crate) fn note_out_of_range(&mut self, lat: f64, lon: f64) {
        let looks = match (lat.abs(), lon.abs()) {
            (91.0, 181.0) => RangeFault::NotAvailable,
            (..=180.0, ..=90.0) => RangeFault::Swapped,
            (..=90.0, ..=360.0) if lon > 0.0 => RangeFault::PastTheDateLine,
            (..=2.1e7, ..=2.1e7) => RangeFault::Metres,
            _ => RangeFault::Scaled,
        };
        self.looks
            .entry(looks)
            .or_insert_with(|| (0, format!("latitude {lat}, longitude {lon}")))
            .0 += 1;
    }

    /// Notes more bins in which a file has pings.
    pub(crate) fn add_periods(&mut self, file: Location, periods: &Periods) {
        let own = self.periods.entry(file).or_default();
        *own = own.with(periods);
    }

    /// Adds what another task found. Where both have an example or a warning, this one's is kept.
    pub fn merge(&mut self, other: Self) {
        self.rows_read += other.rows_read;
        self.outside_zones += other.outside_zones;
        for (why, rows) in other.skipped {
            self.skip(why, rows);
        }
        for (why, rows) in other.excused {
            *self.excused.entry(why).or_default() += rows;
        }

        self.days.merge(&other.days);
        add_volumes(&mut self.volumes, other.volumes);
        for (file, periods) in other.periods {
            self.add_periods(file, &periods);
        }
        self.latest_early = self.latest_early.max(other.latest_early);

        for (role, columns) in other.columns {
            self.columns.entry(role).or_default().extend(columns);
        }
        self.files_skipped.extend(other.files_skipped);
        self.bad_files.extend(other.bad_files);

        self.dates.merge(other.dates);
        self.longitudes.merge(other.longitudes);
        self.times.add(other.times);
        self.sample.merge(other.sample);
        self.has_repeated_hour |= other.has_repeated_hour;

        for (topic, warning) in other.notes {
            self.note(&topic, || warning);
        }
        self.unkeyed = self.unkeyed.take().or(other.unkeyed);
        self.garbled_time = self.garbled_time.take().or(other.garbled_time);
        self.garbled_position = self.garbled_position.take().or(other.garbled_position);
        for (fault, (rows, example)) in other.looks {
            self.looks.entry(fault).or_insert((0, example)).0 += rows;
        }
    }
}
