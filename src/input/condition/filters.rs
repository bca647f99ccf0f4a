//! The filters on pings, and the row groups and files that they rule out unread.

use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::arrow::compute::concat;
use datafusion::arrow::datatypes::DataType;
use serde::{Deserialize, Serialize};
use throng_core::grid::MapBox;
use throng_core::text::DecimalMark;
use throng_core::time::{Timestamp, Window};

use super::Predicate;
use crate::input::columns::{Extremes, floats};
use crate::input::time::{TimeBounds, TimeColumns};
use crate::input::{Skip, Summarised, Tally, TimeOptions};
use crate::store::Location;

/// What a job keeps of its pings, besides a window of time.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Filters {
    /// The SQL of `--where`.
    pub condition: Option<String>,
    /// The box of `--within`, or that around its polygons.
    pub bounds: Option<MapBox>,
    /// Where the run before ended within a bin. An update must learn whether that bin has more
    /// pings, and statistics cannot tell: they are rounded, and include rows that are deleted or
    /// filtered out.
    pub seam: Option<Timestamp>,
}

/// The numbers of a latitude's column and a longitude's.
#[derive(Clone, Copy)]
pub struct DegreeColumns {
    pub lat: usize,
    pub lon: usize,
}

/// The columns of one file or table that the filters look at.
#[derive(Default)]
pub struct FilterColumns<'a> {
    pub time: Option<&'a TimeColumns>,
    /// The columns of degrees, if their statistics are those of the positions.
    pub position: Option<DegreeColumns>,
    pub predicate: Option<&'a Predicate>,
}

/// All that can rule out a chunk of pings by its statistics.
pub struct ChunkFilter<'a> {
    pub times: &'a TimeOptions,
    pub window: Window,
    pub filters: &'a Filters,
}

impl ChunkFilter<'_> {
    /// Tells which chunks must be read. The rows of the others are tallied, unless `is_input`
    /// disowns them. `name` is for messages.
    pub fn needed_chunks(
        &self,
        table: &dyn Summarised,
        columns: &FilterColumns,
        name: &Location,
        is_input: impl Fn(usize) -> bool,
        tally: &mut Tally,
    ) -> Vec<bool> {
        let may_match = columns
            .predicate
            .map(|predicate| predicate.may_match(table, name));
        let may_be_within = self
            .filters
            .bounds
            .zip(columns.position)
            .and_then(|(bounds, at)| may_reach(bounds, table, at));
        let time_columns = columns.time.filter(|_| self.window != Window::default());
        let times = time_columns.and_then(|columns| self.time_bounds(table, columns, name));

        let mut needed = Vec::new();
        for (chunk, rows) in table.rows().into_iter().enumerate() {
            let Some(rows) = rows.filter(|_| is_input(chunk)) else {
                needed.push(true);
                continue;
            };

            let is_ruled_out =
                |may_pass: &Option<Vec<bool>>| may_pass.as_ref().is_some_and(|own| !own[chunk]);
            let skipped = if is_ruled_out(&may_match) {
                Some(Skip::Where)
            } else if is_ruled_out(&may_be_within) {
                Some(Skip::Within)
            } else {
                times
                    .as_ref()
                    .and_then(|times| self.outside_window(times[chunk]?, tally))
            };

            if let Some(why) = skipped {
                tally.rows_read += rows;
                tally.skip(why, rows);
            }
            needed.push(skipped.is_none());
        }
        needed
    }

    /// Why a chunk with these times can be skipped, if it can. One that is too early is noted in
    /// the tally.
    fn outside_window(&self, times: TimeBounds, tally: &mut Tally) -> Option<Skip> {
        let window = self.window.micros();
        let too_early = window
            .start
            .min(self.filters.seam.map_or(i64::MAX, Timestamp::micros));
        if times.latest.micros() < too_early {
            tally.note_early(times.latest.micros());
            return Some(Skip::BeforeStart);
        }
        (times.earliest.micros() >= window.end).then_some(Skip::AfterEnd)
    }

    /// The bounds of each chunk's times, if they are known. Text has none, since it does not sort
    /// as its times do.
    fn time_bounds(
        &self,
        table: &dyn Summarised,
        columns: &TimeColumns,
        name: &Location,
    ) -> Option<Vec<Option<TimeBounds>>> {
        let Extremes { least, most, .. } = table
            .extremes(columns.main)
            .filter(|_| columns.can_prune())?;
        let mut reader = columns.reader(self.times, name);
        let bounds = |chunk| {
            reader.bounds(
                &concat(&[&least.slice(chunk, 1), &most.slice(chunk, 1)]).ok()?,
                name,
            )
        };
        matches!(
            least.data_type(),
            DataType::Timestamp(..) | DataType::Int64 | DataType::Int32
        )
        .then(|| (0..least.len()).map(bounds).collect())
    }
}

/// Tells which chunks may have a position in the box. Returns `None` if statistics do not say.
fn may_reach(bounds: MapBox, table: &dyn Summarised, position: DegreeColumns) -> Option<Vec<bool>> {
    let degrees = |array: ArrayRef| {
        floats(&array, DecimalMark::Either).filter(|_| array.data_type().is_numeric())
    };
    let ranges = |column| {
        let Extremes { least, most, .. } = table.extremes(column)?;
        let least = degrees(least)?;
        let most = degrees(most)?;
        // Longitudes past 180 may be in the west.
        let range = |(least, most): (Option<f64>, Option<f64>)| {
            Some([least?, most?]).filter(|[least, most]| least <= most && *most <= 180.0)
        };
        Some(least.iter().zip(&most).map(range).collect::<Vec<_>>())
    };

    let chunks = ranges(position.lat)?.into_iter().zip(ranges(position.lon)?);
    Some(
        chunks
            .map(|(lat, lon)| {
                lat.zip(lon)
                    .is_none_or(|(lat, lon)| bounds.touches(lat, lon))
            })
            .collect(),
    )
}
