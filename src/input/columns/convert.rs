//! Columns of any type as text or as numbers, and with some rows left out.

use datafusion::arrow::array::{Array, ArrayRef, AsArray, BooleanArray, Float64Array, StringArray};
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::compute::{FilterBuilder, cast};
use datafusion::arrow::datatypes::{DataType, Float64Type};
use throng_core::text::{DecimalMark, bare, is_null, number};

use crate::error::{Error, Result};

/// Converts text of any Arrow layout to a `StringArray`. Returns `None` if the array is not text.
pub fn as_text(array: &ArrayRef) -> Option<StringArray> {
    let value_type = match array.data_type() {
        DataType::Dictionary(_, values) => values,
        other => other,
    };
    if !matches!(
        value_type,
        DataType::Utf8 | DataType::Utf8View | DataType::Binary
    ) {
        return None;
    }
    Some(cast(array, &DataType::Utf8).ok()?.as_string().clone())
}

/// The values as floats, with NaN for text that is no number. `None` for a type that contains no
/// numbers.
pub fn floats(array: &ArrayRef, mark: DecimalMark) -> Option<Float64Array> {
    if let Some(texts) = as_text(array) {
        let read = |text: &str| match text {
            _ if is_null(text) => None,
            "true" | "True" | "TRUE" => Some(1.0),
            "false" | "False" | "FALSE" => Some(0.0),
            _ => Some(number(text, mark).unwrap_or(f64::NAN)),
        };
        return Some(texts.iter().map(|text| read(bare(text?))).collect());
    }

    let numeric = array.data_type().is_numeric()
        || matches!(array.data_type(), DataType::Boolean | DataType::Null);
    Some(
        cast(array, &DataType::Float64)
            .ok()
            .filter(|_| numeric)?
            .as_primitive::<Float64Type>()
            .clone(),
    )
}

/// Keeps only these rows of each array. With `None`, all rows are kept.
pub fn filter_rows(arrays: Vec<ArrayRef>, rows: Option<&BooleanBuffer>) -> Result<Vec<ArrayRef>> {
    let Some(rows) = rows.filter(|rows| rows.count_set_bits() < rows.len()) else {
        return Ok(arrays);
    };
    let filter = FilterBuilder::new(&BooleanArray::new(rows.clone(), None))
        .optimize()
        .build();
    arrays
        .iter()
        .map(|array| filter.filter(array).map_err(Error::internal))
        .collect()
}
