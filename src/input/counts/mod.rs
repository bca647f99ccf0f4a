//! Reads a table of counts. Unlike a bad ping, a bad row here stops the job: it would be a whole
//! cell's count.

mod choice;
mod clock_changes;
mod grid;
mod keys;
mod names;
mod stored;
mod survey;
mod values;

use std::collections::VecDeque;
use std::sync::Arc;

pub use choice::{CountColumns, key_roles, keys_among};
use choice::{CountPlan, SeriesColumns, SeriesKey};
use clock_changes::existing_bins;
use datafusion::arrow::array::{Array, ArrayRef, StringArray};
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::util::display::array_value_to_string;
pub use grid::BinGrid;
use keys::KeyArray;
pub use keys::{KeyFormat, KeyReader, is_usable_key};
pub use names::Names;
use serde::{Deserialize, Serialize};
pub use stored::StoredReader;
pub use survey::KeySurvey;
use throng_core::text::whole_number;
use throng_core::time::{Clock, Window};
use values::whole_counts;

use super::columns::filter_rows;
use super::file::{BadRow, Batch, FileQueue};
use super::{InputFile, Piece, Skip, Tally, Workload};
use crate::error::{Result, refuse};
use crate::store::{KeyColumn, Keys, instants};

/// How to read a count table.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct CountFormat {
    pub keys: KeyFormat,
    pub columns: CountColumns,
    /// The run's clock, if every time must be the start of one of its bins.
    pub clock: Option<Clock>,
}

impl CountFormat {
    /// The format of counts that throng wrote, whose times need no check.
    pub fn stored(keys: KeyFormat) -> Self {
        Self {
            keys,
            columns: CountColumns::STORED,
            clock: None,
        }
    }
}

impl SeriesColumns {
    /// The series' key columns, in a batch.
    fn keys(&self, arrays: &[ArrayRef]) -> Vec<ArrayRef> {
        match &self.key {
            SeriesKey::Columns(places) => {
                places.iter().map(|&place| arrays[place].clone()).collect()
            }
            SeriesKey::Name(name) => {
                vec![Arc::new(StringArray::from_iter_values(
                    std::iter::repeat_n(name, arrays[0].len()),
                ))]
            }
        }
    }

    /// The values that a message shows of a row: its time, its count and its keys.
    fn shown(&self, arrays: &[ArrayRef], keys: &[ArrayRef]) -> Vec<ArrayRef> {
        [&[arrays[0].clone(), arrays[self.counts].clone()], keys].concat()
    }

    /// The kinds of key that the series has, as far as one batch shows.
    fn survey_keys(&self, arrays: &[ArrayRef], file: &InputFile) -> Result<Keys> {
        let keys = self.keys(arrays);

        // Text files and names have no types, so keys that all look like integers are integers.
        let is_typed = !file.is_text() && matches!(self.key, SeriesKey::Columns(_));
        let is_no_integer = |key: &str| !key.is_empty() && whole_number(key).is_none();

        let mut columns = Vec::new();
        for (array, role) in keys.iter().zip(key_roles(keys.len() > 1)) {
            let text = match KeyArray::new(array)
                .map_err(|bad| file.bad_row(&self.shown(arrays, &keys), bad))?
            {
                KeyArray::Integers(_) => false,
                KeyArray::Texts(texts) => is_typed || texts.iter().flatten().any(is_no_integer),
            };
            columns.push(KeyColumn {
                name: role.name.into(),
                text,
            });
        }
        Ok(Keys(columns))
    }
}

/// Reads pieces of a count table, one after another.
pub struct CountReader {
    files: FileQueue<CountPlan>,
    columns: CountColumns,
    window: Window,
    /// Rows that wait their turn. A batch with several series gives rows for each.
    ready: VecDeque<Vec<ArrayRef>>,
    pub tally: Tally,
}

impl CountReader {
    /// A reader of these pieces. Bins that start outside `window` are left out.
    pub fn new(columns: &CountColumns, window: Window, mut files: Workload) -> Self {
        if columns.in_order {
            let first_pieces = files.pieces.into_iter().filter(|piece| piece.part == 0);
            files.pieces = first_pieces
                .map(|piece| Piece { parts: 1, ..piece })
                .collect();
        }
        Self {
            files: FileQueue::new(files),
            columns: columns.clone(),
            window,
            ready: VecDeque::new(),
            tally: Tally::default(),
        }
    }

    /// Starts to fetch the first rows from a store.
    pub async fn warm_up(&mut self) -> Result<()> {
        self.files.warm_up(&self.columns).await
    }

    /// Adds one more batch's keys and times to a survey. Returns false at the end.
    pub async fn survey(&mut self, survey: &mut KeySurvey) -> Result<bool> {
        let Some(Batch { arrays, file, plan }) = self
            .files
            .next_batch(&self.columns, &mut self.tally)
            .await?
        else {
            return Ok(false);
        };
        let times = plan.times.read(&arrays, file, &mut self.tally)?;
        self.tally.rows_read += times.instants.len() as u64;
        self.tally.has_repeated_hour |= times
            .unclear
            .iter()
            .any(|time| time.zone.instants(time.local).count() > 1);

        for series in &plan.series {
            survey.add_keys(series.survey_keys(&arrays, file)?)?;
        }
        survey.add_times(&times.instants);
        Ok(true)
    }

    /// The keys, starts and counts of some rows. With a `grid`, every time must be the start of a
    /// bin.
    pub async fn next_batch(
        &mut self,
        format: &KeyFormat,
        mut grid: Option<&mut BinGrid>,
    ) -> Result<Option<Vec<ArrayRef>>> {
        if let Some(columns) = self.ready.pop_front() {
            return Ok(Some(columns));
        }
        let Some(Batch { arrays, file, plan }) = self
            .files
            .next_batch(&self.columns, &mut self.tally)
            .await?
        else {
            return Ok(None);
        };
        let times = plan.times.read(&arrays, file, &mut self.tally)?;
        let existing = grid
            .as_ref()
            .and_then(|grid| existing_bins(&times, grid.clock.width));
        for series in &plan.series {
            let keys = series.keys(&arrays);
            let bad = |bad: BadRow| file.bad_row(&series.shown(&arrays, &keys), bad);
            if keys.len() != format.keys.0.len() {
                let names = format.keys.names().join(" and ");
                refuse!(
                    "{} is not keyed by {names}, as the run is; give counts of the same kind",
                    file.location
                );
            }

            let mut columns = format.typed(&keys).map_err(bad)?;
            let key = |row| {
                format!(
                    "{:?}",
                    keys.iter()
                        .map(|keys| array_value_to_string(keys, row).ok())
                        .collect::<Vec<_>>()
                )
            };
            let starts = plan.clock_changes.starts(&times, key);
            if let Some(grid) = &mut grid {
                grid.check(&starts).map_err(bad)?;
            }

            let counts = whole_counts(&arrays[series.counts], file.decimal_mark()).map_err(bad)?;
            let kept = kept_rows(&starts, existing.as_ref(), self.window, &mut self.tally);
            columns.extend([instants(starts), Arc::new(counts)]);
            self.ready.push_back(filter_rows(columns, kept.as_ref())?);
        }

        plan.clock_changes.end_batch(&times);
        Ok(self.ready.pop_front())
    }
}

/// Tallies some rows. Returns which are for bins that exist and start in the window, unless all
/// are.
fn kept_rows(
    starts: &[i64],
    existing: Option<&BooleanBuffer>,
    window: Window,
    tally: &mut Tally,
) -> Option<BooleanBuffer> {
    let window = window.micros();
    tally.rows_read += starts.len() as u64;
    if existing.is_none() && starts.iter().all(|start| window.contains(start)) {
        tally.days.add(starts);
        return None;
    }

    let mut kept = Vec::new();
    let is_kept = |(row, &start): (usize, &i64)| {
        let why = if start < window.start {
            tally.note_early(start);
            Skip::BeforeStart
        } else if start >= window.end {
            Skip::AfterEnd
        } else if existing.is_some_and(|existing| !existing.value(row)) {
            Skip::SkippedHour
        } else {
            kept.push(start);
            return true;
        };
        tally.skip(why, 1);
        false
    };
    let rows = starts.iter().enumerate().map(is_kept).collect();
    tally.days.add(&kept);
    Some(rows)
}
