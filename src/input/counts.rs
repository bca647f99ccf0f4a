//! Reads a table of counts. Unlike a bad ping, a bad row here stops the job: it would be a whole
//! cell's count.

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, BooleanArray, Int64Array};
use datafusion::arrow::buffer::ScalarBuffer;
use datafusion::arrow::compute::filter;
use datafusion::arrow::datatypes::Int64Type;
use serde::{Deserialize, Serialize};

use super::columns::{BIN_START, CELL, COUNT, DESTINATION, ORIGIN, Role};
use super::keys::KeyArray;
use super::numbers::{DecimalMark, floats, whole_number};
use super::queue::Choice;
use super::sieve::{Sieve, Sifted};
use super::times::TimeReader;
use super::{FileQueue, Filters, InputFile, KeyFormat, Skip, Snapshot, Summarised, Tally, TimeOptions};
use crate::error::{Error, Result, refuse, user};
use crate::store::{KeyColumn, Keys, instants};
use crate::time::{Binner, Clock, READABLE, Window};

/// Whole numbers up to here are exact in the models' arithmetic.
const LARGEST_COUNT: f64 = 1e15;

/// Where a count table's times are, and how they are written.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct TimeColumn {
    /// `None` to find it among the usual names.
    pub name: Option<String>,
    pub times: TimeOptions,
}

/// How to read a count table.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct CountFormat {
    pub keys: KeyFormat,
    pub time: TimeColumn,
    /// If given, every time must be the start of one of its bins.
    pub clock: Option<Clock>,
}

impl CountFormat {
    /// For counts that throng wrote, whose times need no check.
    pub fn stored(keys: KeyFormat) -> Self {
        Self { keys, time: TimeColumn { name: None, times: TimeOptions::STORED }, clock: None }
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

pub fn key_roles(flows: bool) -> &'static [Role<'static>] {
    if flows { &[ORIGIN, DESTINATION] } else { &[CELL] }
}

/// Some rows of a file as they are stored: time, count and keys.
struct RawRows<'a> {
    file: &'a InputFile,
    arrays: Vec<ArrayRef>,
    /// The first column, read.
    times: ScalarBuffer<i64>,
}

impl TimeColumn {
    /// For each of a table's files, whether it may have a bin in the window. The others' rows are tallied.
    pub fn sift(
        &self,
        window: Window,
        table: &Snapshot,
        is_input: &dyn Fn(usize) -> bool,
        tally: &mut Tally,
    ) -> Vec<bool> {
        let columns = Sifted { time: BIN_START.named(&self.name).only_one(table.names()), ..Sifted::default() };
        Sieve { times: &self.times, window, filters: &Filters::default() }
            .sift(table, &columns, &table.top, is_input, tally)
    }
}

impl Choice for TimeColumn {
    fn roles(&self) -> Vec<Role<'_>> {
        vec![BIN_START.named(&self.name), COUNT, CELL, ORIGIN, DESTINATION]
    }

    fn choose(&self, file: &mut InputFile, tally: &mut Tally) -> Result<()> {
        file.select(BIN_START.named(&self.name), tally)?;
        file.select(COUNT, tally)?;
        let flows = !file.has(CELL) && file.has(ORIGIN) && file.has(DESTINATION);
        key_roles(flows).iter().try_for_each(|&role| file.select_key(role, tally))
    }
}

/// Reads some pieces, one after another.
pub struct CountReader {
    files: FileQueue,
    time_column: TimeColumn,
    window: Window,
    times: TimeReader,
    pub tally: Tally,
}

impl CountReader {
    /// Bins that start outside `window` are left out.
    pub fn new(time: &TimeColumn, window: Window, files: FileQueue) -> Self {
        Self { files, time_column: time.clone(), window, times: TimeReader::new(&time.times), tally: Tally::default() }
    }

    /// See [`FileQueue::warm_up`].
    pub async fn warm_up(&mut self) -> Result<()> {
        self.files.warm_up(&self.time_column).await
    }

    async fn next_arrays(&mut self) -> Result<Option<RawRows<'_>>> {
        let Some((arrays, file)) = self.files.next_batch(&self.time_column, &mut self.tally).await? else {
            return Ok(None);
        };
        let times = self.times.read(&arrays[0], &file.location, &mut self.tally)?;
        self.tally.rows_read += times.len() as u64;
        Ok(Some(RawRows { file, arrays, times }))
    }

    /// Looks at one more batch. False at the end.
    pub async fn survey(&mut self, survey: &mut KeySurvey) -> Result<bool> {
        let Some(RawRows { file, arrays, times }) = self.next_arrays().await? else { return Ok(false) };
        let mut columns = Vec::new();
        for (array, role) in arrays[2..].iter().zip(key_roles(arrays.len() > 3)) {
            let text = match KeyArray::new(array).map_err(|(row, why)| bad_row(file, &arrays, row, &why))? {
                KeyArray::Integers(_) => false,
                // A text file has no types, so keys that all look like integers are integers.
                KeyArray::Texts(keys) => {
                    file.parquet().is_some()
                        || keys.iter().flatten().any(|key| !key.is_empty() && whole_number(key).is_none())
                }
            };
            columns.push(KeyColumn { name: role.name.into(), text });
        }
        survey.add_keys(Keys(columns))?;
        let mut distinct = times.to_vec();
        distinct.sort();
        distinct.dedup();
        let room = KeySurvey::MOST_TIMES.saturating_sub(survey.times.len());
        survey.times.extend(distinct.into_iter().filter(|time| READABLE.contains(time)).take(room));
        Ok(true)
    }

    /// The keys, starts and counts of some rows. With a `grid`, every time must be the start of a bin.
    pub async fn next_batch(&mut self, keys: &KeyFormat, grid: Option<&mut BinGrid>) -> Result<Option<Vec<ArrayRef>>> {
        let Some(RawRows { file, arrays, times }) = self.next_arrays().await? else { return Ok(None) };
        let bad = |(row, why): (usize, String)| bad_row(file, &arrays, row, &why);
        if arrays.len() - 2 != keys.keys.0.len() {
            refuse!(
                "{} is not keyed by {}, as the run is; give counts of the same kind",
                file.location,
                keys.keys.names().join(" and ")
            );
        }
        let mut columns = keys.typed(&arrays[2..]).map_err(bad)?;
        if let Some(grid) = grid {
            grid.check(&times).map_err(bad)?;
        }
        let counts = whole_counts(&arrays[1], file.decimal_mark()).map_err(bad)?;
        columns.extend([instants(times.clone()), Arc::new(counts)]);
        self.within_window(columns, &times).map(Some)
    }

    /// Drops and tallies the rows whose bins start outside the window.
    fn within_window(&mut self, columns: Vec<ArrayRef>, starts: &[i64]) -> Result<Vec<ArrayRef>> {
        let window = self.window.range();
        if starts.iter().all(|start| window.contains(start)) {
            self.tally.days.add(starts);
            return Ok(columns);
        }
        let early = starts.iter().copied().filter(|&start| start < window.start);
        let kept: Vec<i64> = starts.iter().copied().filter(|start| window.contains(start)).collect();
        let early_rows = early.clone().count();
        self.tally.latest_early = self.tally.latest_early.max(early.max());
        self.tally.skip(Skip::BeforeStart, early_rows as u64);
        self.tally.skip(Skip::AfterEnd, (starts.len() - kept.len() - early_rows) as u64);
        self.tally.days.add(&kept);
        let keep = BooleanArray::from_iter(starts.iter().map(|start| window.contains(start)));
        columns.iter().map(|column| filter(column, &keep).map_err(Error::internal)).collect()
    }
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

pub fn bad_row(table: &InputFile, arrays: &[ArrayRef], row: usize, why: &str) -> Error {
    user!("{}: {why}", table.show_row(arrays, row))
}

/// Checks that times are the starts of bins.
pub struct BinGrid {
    clock: Clock,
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
            } else if time != self.binner.find(time).from {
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
