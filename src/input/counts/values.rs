//! Checks that a column contains counts.

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Int64Array};
use datafusion::arrow::datatypes::Int64Type;
use throng_core::model::LARGEST_COUNT;
use throng_core::text::DecimalMark;

use crate::error::Result;
use crate::input::columns::floats;
use crate::input::file::BadRow;

/// Reads a column as counts. Fails on the first value that is negative, fractional, too large or no
/// number.
pub fn whole_counts(column: &ArrayRef, mark: DecimalMark) -> Result<Int64Array, BadRow> {
    if let Some(counts) = column.as_primitive_opt::<Int64Type>()
        && counts
            .values()
            .iter()
            .all(|count| (0..=LARGEST_COUNT as i64).contains(count))
    {
        return Ok(counts.clone());
    }

    let counts = floats(column, mark)
        .ok_or_else(|| BadRow::new(0, "the count is not a number; store counts as integers"))?;

    // pandas writes a missing integer as NaN, but NaN from text means that it was no number.
    let nan_is_null = column.data_type().is_floating();
    let whole = |(row, count): (usize, Option<f64>)| match count
        .filter(|count| !(nan_is_null && count.is_nan()))
    {
        Some(count) if !(0.0..=LARGEST_COUNT).contains(&count) || count.fract() != 0.0 => {
            Err(BadRow::new(row, describe_fault(count)))
        }
        count => Ok(count.map(|count| count as i64)),
    };
    counts.iter().enumerate().map(whole).collect()
}

fn describe_fault(count: f64) -> &'static str {
    match count {
        ..0.0 => "the count is negative; correct it, or leave it empty if it is unknown",
        LARGEST_COUNT.. => "the count is over the limit of 10^15; correct it",
        _ if count.is_nan() => {
            "the count is not a plain number; write it as digits alone, or leave it empty if it is unknown"
        }
        _ => "the count is fractional, not a whole number; round it",
    }
}
