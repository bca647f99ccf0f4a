//! Reads the key columns of a count or covariate table into packed keys.

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Int64Array, StringArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Float64Type, Int64Type, UInt64Type};

use super::Names;
use super::agents::whole_number;
use super::numbers::{as_text, has_lost_digits};
use crate::grid::Grid;
use crate::store::{KeyValue, Keys};

pub enum KeyArray {
    Integers(Int64Array),
    Texts(StringArray),
}

impl KeyArray {
    /// The error is a row and what is wrong with it.
    pub fn new(array: &ArrayRef) -> Result<Self, (usize, String)> {
        if let Some(texts) = as_text(array) {
            return Ok(Self::Texts(texts));
        } else if let Some(unsigned) = array.as_primitive_opt::<UInt64Type>() {
            return Ok(Self::Integers(Int64Array::new(
                unsigned.values().inner().clone().into(),
                unsigned.nulls().cloned(),
            )));
        }
        let unusable = || (0, format!("a key must be an integer or text, not {}", array.data_type()));
        if array.data_type().is_numeric() && !array.data_type().is_integer() {
            let floats = cast(array, &DataType::Float64).map_err(|_| unusable())?;
            let inexact =
                |key: f64| key.fract() != 0.0 || (array.data_type().is_floating() && key.abs() > 2f64.powi(53));
            if let Some(row) = floats.as_primitive::<Float64Type>().iter().position(|key| key.is_some_and(inexact)) {
                return Err((row, "the key is not an exact whole number; store keys as integers or text".into()));
            }
        }
        let integers =
            cast(array, &DataType::Int64).ok().filter(|_| array.data_type().is_numeric()).ok_or_else(unusable)?;
        Ok(Self::Integers(integers.as_primitive::<Int64Type>().clone()))
    }

    fn value(&self, row: usize) -> Option<KeyValue<'_>> {
        match self {
            Self::Integers(keys) => keys.is_valid(row).then(|| KeyValue::Integer(keys.value(row))),
            Self::Texts(keys) => {
                (keys.is_valid(row) && !matches!(keys.value(row), "" | "#N/A")).then(|| KeyValue::Text(keys.value(row)))
            }
        }
    }
}

/// Numbers keys in order of first sight.
pub struct KeyReader {
    keys: Keys,
    /// With a grid, a key must be one of its cells, and may be written as a token.
    grid: Option<Grid>,
    pub names: Names,
}

impl KeyReader {
    pub fn new(keys: &Keys, grid: Option<Grid>) -> Self {
        Self { keys: keys.clone(), grid, names: Names::default() }
    }

    pub fn keys(&self) -> &Keys {
        &self.keys
    }

    /// The error is a row and what is wrong with it.
    pub fn number(&mut self, columns: &[ArrayRef], numbers: &mut Vec<u32>) -> Result<(), (usize, String)> {
        let arrays = columns.iter().map(KeyArray::new).collect::<Result<Vec<_>, _>>()?;
        let (mut packed, mut number) = (Vec::new(), 0);
        numbers.clear();
        for row in 0..columns[0].len() {
            if row == 0 || arrays.iter().any(|array| array.value(row) != array.value(row - 1)) {
                packed.clear();
                for (array, column) in arrays.iter().zip(&self.keys.0) {
                    self.pack(array.value(row), column.text, &mut packed).map_err(|why| (row, why))?;
                }
                number = self.names.number(&packed);
            }
            numbers.push(number);
        }
        Ok(())
    }

    fn pack(&self, value: Option<KeyValue>, as_text: bool, packed: &mut Vec<u8>) -> Result<(), String> {
        let system = self.grid.map(Grid::system);
        let is_cell = |cell: &i64| system.is_none_or(|system| system.level_of(*cell).is_some());
        let integer = match value.ok_or("the key is empty; give every row one")? {
            KeyValue::Text(text) if has_lost_digits(text) => {
                return Err("a spreadsheet has rounded the key; export keys as text".into());
            }
            value if as_text => {
                let digits = value.integer().map(|key| key.to_string());
                digits.as_deref().map_or(value, KeyValue::Text).pack(packed);
                return Ok(());
            }
            KeyValue::Integer(key) => Some(key).filter(is_cell),
            KeyValue::Text(text) => {
                system.and_then(|system| system.parse_token(text)).or(whole_number(text).filter(is_cell))
            }
        };
        let key = integer.ok_or_else(|| match self.grid {
            Some(grid) => format!("the key is not a cell of the {} grid; correct it", grid.name()),
            None => "the key is not an integer, as the run's other keys are; correct it".into(),
        })?;
        KeyValue::Integer(key).pack(packed);
        Ok(())
    }
}

/// A key from the form that [`Keys::label`] gives it.
pub fn pack_keys(keys: &Keys, grid: Option<Grid>, label: &str) -> Option<Vec<u8>> {
    let (reader, mut packed) = (KeyReader::new(keys, grid), Vec::new());
    let mut parts = label.splitn(keys.0.len(), '>');
    for column in &keys.0 {
        reader.pack(parts.next().map(KeyValue::Text), column.text, &mut packed).ok()?;
    }
    Some(packed)
}
