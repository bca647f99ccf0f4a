//! Reads chosen columns of a run's table, with the number of each row's series.

use std::collections::HashMap;

use datafusion::arrow::array::{AsArray, Float64Array, RecordBatch};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Field, Float64Type, Int64Type};
use throng_core::time::{MICROS, Timestamp};

use crate::engine::check_interrupt;
use crate::error::{Result, refuse};
use crate::input::KeyReader;
use crate::store::{Entry, scan};

/// The columns to read from a table, besides its keys.
pub struct WantedColumns<'a> {
    /// The columns of numbers or times.
    pub numbers: &'a [&'a str],
    pub texts: &'a [&'a str],
}

/// One batch of a table's rows. Asking it for a column that was not wanted panics.
pub struct SeriesRows<'a> {
    /// The number of each row's series.
    pub series: Vec<u32>,
    numbers: HashMap<&'a str, Vec<f64>>,
    texts: HashMap<&'a str, Vec<&'a str>>,
}

impl<'a> SeriesRows<'a> {
    /// Takes the wanted columns from a batch. Returns `None` if one is missing or has the wrong
    /// type.
    fn of(
        batch: &'a RecordBatch,
        keys: &mut KeyReader,
        wanted: &WantedColumns<'a>,
    ) -> Option<Self> {
        let mut key_columns = Vec::new();
        for name in keys.format.keys.names() {
            key_columns.push(batch.column_by_name(name)?.clone());
        }
        let key_columns = keys.format.typed(&key_columns).ok()?;

        let mut rows = Self {
            series: Vec::new(),
            numbers: HashMap::new(),
            texts: HashMap::new(),
        };
        keys.number(&key_columns, 0..batch.num_rows(), &mut rows.series);
        for &name in wanted.numbers {
            rows.numbers.insert(name, numbers_in(batch, name)?);
        }
        for &name in wanted.texts {
            rows.texts.insert(name, texts_in(batch, name)?);
        }
        Some(rows)
    }

    /// A column of numbers, with NaN for null.
    pub fn numbers(&self, name: &str) -> &[f64] {
        &self.numbers[name]
    }

    /// A column of times, to the second.
    pub fn times(&self, name: &str) -> Vec<Timestamp> {
        self.numbers(name)
            .iter()
            .map(|&seconds| Timestamp::from_seconds(seconds as i64))
            .collect()
    }

    /// A column of text, with an empty one for null.
    pub fn texts(&self, name: &str) -> &[&'a str] {
        &self.texts[name]
    }
}

/// A column as floats, with NaN for null and seconds for a time.
fn numbers_in(batch: &RecordBatch, name: &str) -> Option<Vec<f64>> {
    let array = batch.column_by_name(name)?;
    let floats: Float64Array = if matches!(array.data_type(), DataType::Timestamp(..)) {
        let micros = cast(array, &DataType::Int64).ok()?;
        micros
            .as_primitive::<Int64Type>()
            .unary(|micros| (micros / MICROS) as f64)
    } else {
        cast(array, &DataType::Float64)
            .ok()?
            .as_primitive::<Float64Type>()
            .clone()
    };
    Some(
        floats
            .iter()
            .map(|number| number.unwrap_or(f64::NAN))
            .collect(),
    )
}

fn texts_in<'a>(batch: &'a RecordBatch, name: &str) -> Option<Vec<&'a str>> {
    let texts = batch.column_by_name(name)?.as_string_opt::<i32>()?;
    Some(texts.iter().map(Option::unwrap_or_default).collect())
}

/// Calls `each` for every batch of a table's files. A key that `keys` has not seen gets the next
/// number.
pub fn read_rows(
    files: &[Entry],
    keys: &mut KeyReader,
    wanted: WantedColumns,
    mut each: impl FnMut(&SeriesRows),
) -> Result<()> {
    let key_fields: Vec<Field> = keys.format.keys.fields().collect();
    let is_wanted = |name: &str| {
        let is_key = key_fields.iter().any(|key| key.name() == name);
        is_key || wanted.numbers.contains(&name) || wanted.texts.contains(&name)
    };

    scan(files, is_wanted, |batch| {
        check_interrupt()?;
        let Some(rows) = SeriesRows::of(batch, keys, &wanted) else {
            refuse!(
                "the table of {} is damaged: its columns are not a run's; restore the run from a copy",
                files[0].location
            );
        };
        each(&rows);
        Ok(())
    })
}
