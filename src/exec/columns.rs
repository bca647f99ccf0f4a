//! Shorthand for the columns that operators pass to each other, none of which has nulls.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, Float64Array, Int64Array};
use datafusion::arrow::datatypes::{
    DataType, Field, Float64Type, Int64Type, TimestampMicrosecondType,
};
use throng_core::time::Timestamp;

pub fn field(name: &str, data_type: DataType) -> Field {
    Field::new(name, data_type, false)
}

/// Panics unless the column is `Int64`.
pub fn integers(column: &ArrayRef) -> &[i64] {
    column.as_primitive::<Int64Type>().values()
}

/// Panics unless the column is `Float64`.
pub fn floats(column: &ArrayRef) -> &[f64] {
    column.as_primitive::<Float64Type>().values()
}

/// A column of times, as microseconds since 1970.
pub fn micros(column: &ArrayRef) -> &[i64] {
    column.as_primitive::<TimestampMicrosecondType>().values()
}

/// The instant in each row of a column of times.
#[inline(always)]
pub fn timestamps(column: &ArrayRef) -> impl ExactSizeIterator<Item = Timestamp> + Clone {
    micros(column)
        .iter()
        .map(|&micros| Timestamp::from_micros(micros))
}

pub fn integer_column(values: Vec<i64>) -> ArrayRef {
    Arc::new(Int64Array::from(values))
}

pub fn float_column(values: Vec<f64>) -> ArrayRef {
    Arc::new(Float64Array::from(values))
}
