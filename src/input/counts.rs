//! Reads a table of counts. Unlike a bad ping, a bad row here stops the job: it would be a whole
//! cell's count.

use std::collections::BTreeSet;

use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::arrow::buffer::ScalarBuffer;
use serde::{Deserialize, Serialize};

use super::agents::whole_number;
use super::columns::{BIN_START, CELL, COUNT, DESTINATION, ORIGIN, Role};
use super::keys::KeyArray;
use super::numbers::floats;
use super::times::TimeReader;
use super::{KeyReader, Piece, Table, Tally, TimeOptions};
use crate::error::{Error, Result, refuse, user};
use crate::store::{KeyColumn, Keys};
use crate::time::{Binner, Clock, READABLE};

/// Whole numbers up to here are exact in the models' arithmetic.
const LARGEST_COUNT: f64 = 1e15;

/// The starts, in microseconds, and the counts, with NaN for null. `keys` are numbers in the key reader.
#[derive(Default)]
pub struct CountBatch {
    pub keys: Vec<u32>,
    pub starts: ScalarBuffer<i64>,
    pub counts: Vec<f64>,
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

/// A file, some of its rows as time, count and keys, and those times read.
type RawRows<'a> = (&'a Table, Vec<ArrayRef>, ScalarBuffer<i64>);

pub struct CountReader {
    pieces: std::vec::IntoIter<Piece>,
    time_column: Option<String>,
    open: Option<Table>,
    times: TimeReader,
    pub tally: Tally,
}

impl CountReader {
    pub fn new(pieces: Vec<Piece>, times: &TimeOptions, time_column: &Option<String>) -> Self {
        Self {
            pieces: pieces.into_iter(),
            time_column: time_column.clone(),
            open: None,
            times: TimeReader::new(times),
            tally: Tally::default(),
        }
    }

    fn next_arrays(&mut self) -> Result<Option<RawRows<'_>>> {
        loop {
            if let Some(table) = &mut self.open
                && let Some(arrays) = table.next_batch(&mut self.tally)?
            {
                let times = self.times.read(&arrays[0], &table.location, &mut self.tally)?;
                self.tally.rows_read += times.len() as u64;
                return Ok(self.open.as_ref().map(|table| (table, arrays, times)));
            }
            let Some(piece) = self.pieces.next() else { return Ok(None) };
            let time = BIN_START.named(&self.time_column);
            self.open = Table::open(&piece, &[time, COUNT, CELL, ORIGIN, DESTINATION], &mut self.tally)?;
            self.open.take_if(|table| table.parquet().is_some_and(|parquet| parquet.is_empty()));
            if let Some(table) = &mut self.open {
                table.select(time, &mut self.tally)?;
                table.select(COUNT, &mut self.tally)?;
                let flows = !table.has(CELL) && table.has(ORIGIN) && table.has(DESTINATION);
                key_roles(flows).iter().try_for_each(|&role| table.select_key(role, &mut self.tally))?;
            }
        }
    }

    /// Looks at one more batch. False at the end.
    pub fn survey(&mut self, survey: &mut KeySurvey) -> Result<bool> {
        let Some((table, arrays, times)) = self.next_arrays()? else { return Ok(false) };
        let mut columns = Vec::new();
        for (array, role) in arrays[2..].iter().zip(key_roles(arrays.len() > 3)) {
            let text = match KeyArray::new(array).map_err(|(row, why)| bad_row(table, &arrays, row, &why))? {
                KeyArray::Integers(_) => false,
                // A text file has no types, so keys that all look like integers are integers.
                KeyArray::Texts(keys) => {
                    table.parquet().is_some()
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

    /// Fills `batch`. False at the end. With a `grid`, every time must be the start of a bin.
    pub fn next_batch(
        &mut self,
        keys: &mut KeyReader,
        grid: Option<&mut BinGrid>,
        batch: &mut CountBatch,
    ) -> Result<bool> {
        let Some((table, arrays, starts)) = self.next_arrays()? else { return Ok(false) };
        let bad = |row: usize, why: &str| bad_row(table, &arrays, row, why);
        if arrays.len() - 2 != keys.keys().0.len() {
            let names: Vec<&str> = keys.keys().0.iter().map(|column| column.name.as_str()).collect();
            refuse!(
                "{} is not keyed by {}, as the run is; give counts of the same kind",
                table.location,
                names.join(" and ")
            );
        }
        keys.number(&arrays[2..], &mut batch.keys).map_err(|(row, why)| bad(row, &why))?;
        if let Some(grid) = grid {
            grid.check(&starts).map_err(|(row, why)| bad(row, &why))?;
        }
        let counts = floats(&arrays[1], table.decimal_mark())
            .ok_or_else(|| bad(0, "the count is not a number; store counts as integers"))?;
        // pandas writes a missing integer as NaN, but NaN from text means that it was no number.
        let nan_is_null = arrays[1].data_type().is_floating();
        batch.counts.clear();
        batch.counts.extend_from_slice(counts.values());
        for (row, count) in batch.counts.iter_mut().enumerate() {
            if counts.is_null(row) || (nan_is_null && count.is_nan()) {
                *count = f64::NAN;
            } else if !(0.0..=LARGEST_COUNT).contains(count) || (*count as i64) as f64 != *count {
                return Err(bad(row, what_is_wrong(*count)));
            }
        }
        batch.starts = starts;
        Ok(true)
    }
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

pub fn bad_row(table: &Table, arrays: &[ArrayRef], row: usize, why: &str) -> Error {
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
