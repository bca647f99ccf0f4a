//! Reads the key columns of a count or covariate table as the run's keys.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Int64Array, StringArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{
    DECIMAL128_MAX_PRECISION, DataType, Decimal128Type, Float64Type, Int64Type, UInt64Type,
};
use serde::{Deserialize, Serialize};
use throng_core::grid::Grid;
use throng_core::text::{Rounding, rounding, whole_number};

use super::names::Names;
use crate::input::columns::as_text;
use crate::input::file::BadRow;
use crate::store::{KeyColumn, KeyValue, Keys};

/// A key column as a file has it.
pub enum KeyArray {
    Integers(Int64Array),
    Texts(StringArray),
}

impl KeyArray {
    /// Reads a column of any type as integers or text. Fails on a type or a value that cannot be a
    /// key.
    pub fn new(array: &ArrayRef) -> Result<Self, BadRow> {
        if let Some(texts) = as_text(array) {
            return Ok(Self::Texts(texts));
        }
        if let Some(unsigned) = array.as_primitive_opt::<UInt64Type>() {
            let bits = unsigned.values().inner().clone().into();
            return Ok(Self::Integers(Int64Array::new(
                bits,
                unsigned.nulls().cloned(),
            )));
        }

        if !array.data_type().is_numeric() {
            return Err(unusable_type(array));
        }
        if !array.data_type().is_integer() {
            check_whole(array)?;
        }
        if array.data_type().is_decimal() {
            return decimal_keys(array).map(Self::Integers);
        }
        Ok(Self::Integers(
            cast_keys(array, &DataType::Int64)?
                .as_primitive::<Int64Type>()
                .clone(),
        ))
    }

    /// One row's key, unless it is null or empty.
    fn value(&self, row: usize) -> Option<KeyValue<'_>> {
        match self {
            Self::Integers(keys) => keys
                .is_valid(row)
                .then(|| KeyValue::Integer(keys.value(row))),
            Self::Texts(keys) => (keys.is_valid(row) && !matches!(keys.value(row), "" | "#N/A"))
                .then(|| KeyValue::Text(keys.value(row))),
        }
    }
}

fn unusable_type(array: &ArrayRef) -> BadRow {
    BadRow::new(
        0,
        format!(
            "a key must be an integer or text, not {}",
            array.data_type()
        ),
    )
}

fn cast_keys(array: &ArrayRef, to: &DataType) -> Result<ArrayRef, BadRow> {
    cast(array, to).map_err(|_| unusable_type(array))
}

/// Fails on a float or a decimal that has a fraction, and on a float too large to be exact.
fn check_whole(array: &ArrayRef) -> Result<(), BadRow> {
    let floats = cast_keys(array, &DataType::Float64)?;
    let is_inexact = |key: f64| {
        key.fract() != 0.0 || (array.data_type().is_floating() && key.abs() > 2f64.powi(53))
    };
    match floats
        .as_primitive::<Float64Type>()
        .iter()
        .position(|key| key.is_some_and(is_inexact))
    {
        Some(row) => Err(BadRow::new(
            row,
            "the key is not an exact whole number; store keys as integers or text",
        )),
        None => Ok(()),
    }
}

/// The 64 bits of each whole decimal. Spark has no unsigned integers, and stores them so.
fn decimal_keys(array: &ArrayRef) -> Result<Int64Array, BadRow> {
    let bits = |(row, key): (usize, Option<i128>)| match key {
        Some(key) if !(i64::MIN.into()..=u64::MAX.into()).contains(&key) => Err(BadRow::new(
            row,
            "the key does not fit in 64 bits; store keys as text",
        )),
        key => Ok(key.map(|key| key as i64)),
    };
    let wide = cast_keys(array, &DataType::Decimal128(DECIMAL128_MAX_PRECISION, 0))?;
    wide.as_primitive::<Decimal128Type>()
        .iter()
        .enumerate()
        .map(bits)
        .collect()
}

/// A run's key columns, and what their values must be.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct KeyFormat {
    pub keys: Keys,
    /// The run's grid, if it has one. A key must then be one of its cells, and may be written as a
    /// token.
    pub grid: Option<Grid>,
}

impl KeyFormat {
    /// Checks a file's key columns, and gives them the run's types.
    pub fn typed(&self, columns: &[ArrayRef]) -> Result<Vec<ArrayRef>, BadRow> {
        columns
            .iter()
            .zip(&self.keys.0)
            .map(|(column, wanted)| self.typed_column(column, wanted))
            .collect()
    }

    fn typed_column(&self, column: &ArrayRef, wanted: &KeyColumn) -> Result<ArrayRef, BadRow> {
        let array = KeyArray::new(column)?;
        let rows = 0..column.len();
        if wanted.text {
            let texts = rows.map(|row| {
                text_key(array.value(row))
                    .map(Some)
                    .map_err(|why| BadRow::new(row, why))
            });
            return Ok(Arc::new(texts.collect::<Result<StringArray, _>>()?));
        }

        // Integers that are all usable need no copy.
        if let KeyArray::Integers(keys) = &array
            && keys.null_count() == 0
            && keys
                .values()
                .chunk_by(PartialEq::eq)
                .all(|run| self.is_cell(run[0]))
        {
            return Ok(Arc::new(Int64Array::new(keys.values().clone(), None)));
        }

        let integers = rows.map(|row| {
            self.integer_key(array.value(row))
                .map_err(|why| BadRow::new(row, why))
        });
        Ok(Arc::new(Int64Array::from(
            integers.collect::<Result<Vec<_>, _>>()?,
        )))
    }

    /// A packed key from the form that [`Keys::label`] gives it.
    pub fn parse(&self, label: &str) -> Option<Vec<u8>> {
        let mut packed = Vec::new();
        let mut parts = label.splitn(self.keys.0.len(), '>');
        for column in &self.keys.0 {
            let part = parts.next().map(KeyValue::Text);
            if column.text {
                KeyValue::Text(&text_key(part).ok()?).pack(&mut packed);
            } else {
                KeyValue::Integer(self.integer_key(part).ok()?).pack(&mut packed);
            }
        }
        Some(packed)
    }

    /// A packed key as people read it.
    pub fn label(&self, key: &[u8]) -> String {
        self.keys.label(key, self.grid)
    }

    fn is_cell(&self, key: i64) -> bool {
        self.grid
            .is_none_or(|grid| grid.system().level_of(key).is_some())
    }

    fn integer_key(&self, value: Option<KeyValue>) -> Result<i64, String> {
        let key = match whole_key(value)? {
            KeyValue::Integer(key) => Some(key),
            KeyValue::Text(text) => self
                .grid
                .and_then(|grid| grid.system().parse_token(text))
                .or(whole_number(text)),
        };
        key.filter(|&key| self.is_cell(key))
            .ok_or_else(|| match self.grid {
                Some(grid) => format!(
                    "the key is not a cell of the {} grid; correct it",
                    grid.name()
                ),
                None => "the key is not an integer, as the run's other keys are; correct it".into(),
            })
    }
}

/// Whether the first of these texts would be accepted as a key when the run's tables are read
/// again.
pub fn is_usable_key(texts: StringArray) -> bool {
    whole_key(KeyArray::Texts(texts).value(0)).is_ok()
}

/// Refuses a key that is missing, or has lost digits.
fn whole_key(value: Option<KeyValue>) -> Result<KeyValue, String> {
    match value.ok_or("the key is empty; give every row one")? {
        KeyValue::Text(text) if rounding(text) == Some(Rounding::Spreadsheet) => {
            Err("a spreadsheet has rounded the key; export keys as text".into())
        }
        KeyValue::Text(text) if rounding(text) == Some(Rounding::Float) => Err(
            "the key is too large to be exact in a float; export keys as integers or text".into(),
        ),
        value => Ok(value),
    }
}

fn text_key(value: Option<KeyValue<'_>>) -> Result<Cow<'_, str>, String> {
    Ok(match whole_key(value)? {
        KeyValue::Integer(key) => key.to_string().into(),
        KeyValue::Text(text) => text.into(),
    })
}

/// Numbers keys in order of first sight.
pub struct KeyReader {
    pub format: KeyFormat,
    /// The packed keys.
    pub names: Names,
}

impl KeyReader {
    /// A reader that has seen no key yet.
    pub fn new(keys: &Keys, grid: Option<Grid>) -> Self {
        Self {
            format: KeyFormat {
                keys: keys.clone(),
                grid,
            },
            names: Names::default(),
        }
    }

    /// Appends the numbers of some rows. `columns` must begin with key columns of the run's types.
    pub fn number(&mut self, columns: &[ArrayRef], rows: Range<usize>, numbers: &mut Vec<u32>) {
        let columns = &columns[..self.format.keys.0.len()];
        if let [column] = columns
            && let Some(keys) = column.as_primitive_opt::<Int64Type>()
        {
            for run in keys.values()[rows].chunk_by(PartialEq::eq) {
                numbers.extend(std::iter::repeat_n(
                    self.names.number(&run[0].to_le_bytes()),
                    run.len(),
                ));
            }
            return;
        }
        let mut packed = Vec::new();
        for row in rows {
            packed.clear();
            for column in columns {
                KeyValue::at(column, row).pack(&mut packed);
            }
            numbers.push(self.names.number(&packed));
        }
    }
}
