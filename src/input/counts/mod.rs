//! Reads a table of counts. Unlike a bad ping, a bad row here stops the job: it would be a whole
//! cell's count.

mod choice;
mod clock_changes;
mod keys;
mod names;
mod stored;

pub use choice::{CountColumns, key_roles, keys_among};
pub use keys::{KeyFormat, KeyReader, is_usable_key};
pub use names::Names;
pub use stored::StoredReader;

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Int64Array, StringArray};
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::datatypes::Int64Type;
use datafusion::arrow::util::display::array_value_to_string;
use keys::KeyArray;
use serde::{Deserialize, Serialize};

use super::columns::floats;
use super::file::{Batch, FileQueue, only};
use super::{Piece, Skip, Tally, Workload};
use crate::error::{Result, refuse};
use crate::store::{KeyColumn, Keys, instants};
use choice::{CountPlan, Key, SeriesColumns};
use clock_changes::existing_bins;
use throng_core::model::LARGEST_COUNT;
use throng_core::text::{DecimalMark, Role, whole_number};
use throng_core::time::{Binner, Clock, READABLE, Timestamp, Window};

/// How to read a count table.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct CountFormat {
    pub keys: KeyFormat,
    pub columns: CountColumns,
    /// If given, every time must be the start of one of its bins.
    pub clock: Option<Clock>,
}

impl CountFormat {
    /// For counts that throng wrote, whose times need no check.
    pub fn stored(keys: KeyFormat) -> Self {
        Self { keys, columns: CountColumns::STORED, clock: None }
    }
}

/// What a first look at a table finds, before its keys and bin width are known.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct KeySurvey {
    pub keys: Option<Keys>,
    /// The distinct times, up to a few more than a run may have bins.
    pub times: BTreeSet<i64>,
}

impl KeySurvey {
    const MOST_TIMES: usize = 1 << 20;

    /// Fails if one found cells and the other flows.
    pub fn merge(&mut self, other: Self) -> Result<()> {
        self.times.extend(other.times);
        other.keys.map_or(Ok(()), |keys| self.add_keys(keys))
    }

    /// A key column is text if it is in any file.
    fn add_keys(&mut self, keys: Keys) -> Result<()> {
        let known = self.keys.get_or_insert_with(|| keys.clone());
        if known.is_flow() != keys.is_flow() {
            refuse!("some count files have a cell column and others origin and destination; give one kind at a time");
        }
        known.0.iter_mut().zip(keys.0).for_each(|(known, column)| known.text |= column.text);
        Ok(())
    }
}

impl SeriesColumns {
    /// Its key columns, in a batch.
    fn keys(&self, arrays: &[ArrayRef]) -> Vec<ArrayRef> {
        match &self.key {
            Key::Columns(places) => places.iter().map(|&place| arrays[place].clone()).collect(),
            Key::Name(name) => {
                vec![Arc::new(StringArray::from_iter_values(std::iter::repeat_n(name, arrays[0].len())))]
            }
        }
    }

    /// The values that a message shows of a row: its time, its count and its keys.
    fn shown(&self, arrays: &[ArrayRef], keys: &[ArrayRef]) -> Vec<ArrayRef> {
        [&[arrays[0].clone(), arrays[self.counts].clone()], keys].concat()
    }
}

/// Reads some pieces, one after another.
pub struct CountReader {
    files: FileQueue<CountPlan>,
    columns: CountColumns,
    window: Window,
    /// A batch with several series gives rows for each.
    ready: VecDeque<Vec<ArrayRef>>,
    pub tally: Tally,
}

impl CountReader {
    /// Bins that start outside `window` are left out.
    pub fn new(columns: &CountColumns, window: Window, mut files: Workload) -> Self {
        if columns.in_order {
            let first_pieces = files.pieces.into_iter().filter(|piece| piece.part == 0);
            files.pieces = first_pieces.map(|piece| Piece { parts: 1, ..piece }).collect();
        }
        Self {
            files: FileQueue::new(files),
            columns: columns.clone(),
            window,
            ready: VecDeque::new(),
            tally: Tally::default(),
        }
    }

    /// See [`FileQueue::warm_up`].
    pub async fn warm_up(&mut self) -> Result<()> {
        self.files.warm_up(&self.columns).await
    }

    /// Looks at one more batch. False at the end.
    pub async fn survey(&mut self, survey: &mut KeySurvey) -> Result<bool> {
        let Some(Batch { arrays, file, plan }) = self.files.next_batch(&self.columns, &mut self.tally).await? else {
            return Ok(false);
        };
        let times = plan.times.read(&arrays, file, &mut self.tally)?;
        self.tally.rows_read += times.instants.len() as u64;
        self.tally.has_repeated_hour |= times.unclear.iter().any(|&(_, zone, local)| zone.instants(local).count() > 1);
        for series in &plan.series {
            let keys = series.keys(&arrays);
            let column = |(array, role): (&ArrayRef, &Role)| {
                let bad = |(row, why): (usize, String)| file.bad_row(&series.shown(&arrays, &keys), row, &why);
                let text = match KeyArray::new(array).map_err(bad)? {
                    KeyArray::Integers(_) => false,
                    // Text files and names have no types, so keys that all look like integers are integers.
                    KeyArray::Texts(keys) => {
                        (file.parquet().is_some() && matches!(series.key, Key::Columns(_)))
                            || keys.iter().flatten().any(|key| !key.is_empty() && whole_number(key).is_none())
                    }
                };
                Ok(KeyColumn { name: role.name.into(), text })
            };
            survey.add_keys(Keys(keys.iter().zip(key_roles(keys.len() > 1)).map(column).collect::<Result<_>>()?))?;
        }
        let mut distinct = times.instants.to_vec();
        distinct.sort();
        distinct.dedup();
        let room = KeySurvey::MOST_TIMES.saturating_sub(survey.times.len());
        survey.times.extend(distinct.into_iter().filter(|time| READABLE.contains(time)).take(room));
        Ok(true)
    }

    /// The keys, starts and counts of some rows. With a `grid`, every time must be the start of a bin.
    pub async fn next_batch(
        &mut self,
        format: &KeyFormat,
        mut grid: Option<&mut BinGrid>,
    ) -> Result<Option<Vec<ArrayRef>>> {
        if let Some(columns) = self.ready.pop_front() {
            return Ok(Some(columns));
        }
        let Some(Batch { arrays, file, plan }) = self.files.next_batch(&self.columns, &mut self.tally).await? else {
            return Ok(None);
        };
        let times = plan.times.read(&arrays, file, &mut self.tally)?;
        let existing = grid.as_ref().and_then(|grid| existing_bins(&times, grid.clock.width));
        for series in &plan.series {
            let keys = series.keys(&arrays);
            let bad = |(row, why): (usize, String)| file.bad_row(&series.shown(&arrays, &keys), row, &why);
            if keys.len() != format.keys.0.len() {
                let names = format.keys.names().join(" and ");
                refuse!("{} is not keyed by {names}, as the run is; give counts of the same kind", file.location);
            }
            let mut columns = format.typed(&keys).map_err(bad)?;
            let key = |row| {
                format!("{:?}", keys.iter().map(|keys| array_value_to_string(keys, row).ok()).collect::<Vec<_>>())
            };
            let starts = plan.clock_changes.starts(&times, key);
            grid.iter_mut().try_for_each(|grid| grid.check(&starts)).map_err(bad)?;
            let counts = whole_counts(&arrays[series.counts], file.decimal_mark()).map_err(bad)?;
            let kept = kept_rows(&starts, existing.as_ref(), self.window, &mut self.tally);
            columns.extend([instants(starts), Arc::new(counts)]);
            self.ready.push_back(only(columns, kept.as_ref())?);
        }
        plan.clock_changes.end_batch(&times);
        Ok(self.ready.pop_front())
    }
}

/// Tallies some rows. Returns which are for bins that exist and start in the window, unless all are.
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

/// The error is a row and what is wrong with it.
fn whole_counts(column: &ArrayRef, mark: DecimalMark) -> Result<Int64Array, (usize, String)> {
    if let Some(counts) = column.as_primitive_opt::<Int64Type>()
        && counts.values().iter().all(|count| (0..=LARGEST_COUNT as i64).contains(count))
    {
        return Ok(counts.clone());
    }
    let counts = floats(column, mark).ok_or((0, "the count is not a number; store counts as integers".into()))?;
    // pandas writes a missing integer as NaN, but NaN from text means that it was no number.
    let nan_is_null = column.data_type().is_floating();
    let whole = |(row, count): (usize, Option<f64>)| match count.filter(|count| !(nan_is_null && count.is_nan())) {
        Some(count) if !(0.0..=LARGEST_COUNT).contains(&count) || count.fract() != 0.0 => {
            Err((row, what_is_wrong(count).into()))
        }
        count => Ok(count.map(|count| count as i64)),
    };
    counts.iter().enumerate().map(whole).collect()
}

fn what_is_wrong(count: f64) -> &'static str {
    match count {
        ..0.0 => "the count is negative; correct it, or leave it empty if it is unknown",
        LARGEST_COUNT.. => "the count is over the limit of 10^15; correct it",
        _ if count.is_nan() => {
            "the count is not a plain number; write it as digits alone, or leave it empty if it is unknown"
        }
        _ => "the count is fractional, not a whole number; round it",
    }
}

/// Checks that times are the starts of bins.
pub struct BinGrid {
    pub(super) clock: Clock,
    binner: Binner,
}

impl BinGrid {
    pub fn new(clock: Clock) -> Self {
        Self { clock, binner: Binner::new(clock) }
    }

    /// The error is a row and what is wrong with it.
    pub(super) fn check(&mut self, times: &[i64]) -> Result<(), (usize, String)> {
        for (row, &time) in times.iter().enumerate() {
            if !READABLE.contains(&time) {
                return Err((
                    row,
                    "the time is empty or unreadable; write it like 2024-03-13 22:00, or pass --time-format".into(),
                ));
            } else if time != self.binner.find(Timestamp::from_micros(time)).start.micros() {
                let Clock { zone, width } = self.clock;
                return Err((
                    row,
                    format!(
                        "the time is off the grid of {width} bins in {zone}; correct it, or pass the right --bin and --timezone"
                    ),
                ));
            }
        }
        Ok(())
    }
}
