//! Reads chosen columns of a run's table, with the number of each row's series.

use datafusion::arrow::array::{AsArray, Float64Array, RecordBatch};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Field, Float64Type, Int64Type};

use crate::engine::check_interrupt;
use crate::error::{Result, user};
use crate::input::KeyReader;
use crate::store::{Entry, scan};
use throng_core::time::MICROS;

/// Some rows of a table: their series, then the columns asked for.
pub struct Rows<'a> {
    pub series: &'a [u32],
    /// NaN for null, and seconds for a time.
    pub numbers: Vec<Vec<f64>>,
    pub texts: Vec<Vec<&'a str>>,
}

fn numbers(batch: &RecordBatch, name: &str) -> Option<Vec<f64>> {
    let array = batch.column_by_name(name)?;
    let floats: Float64Array = match array.data_type() {
        DataType::Timestamp(..) => {
            cast(array, &DataType::Int64).ok()?.as_primitive::<Int64Type>().unary(|micros| (micros / MICROS) as f64)
        }
        _ => cast(array, &DataType::Float64).ok()?.as_primitive::<Float64Type>().clone(),
    };
    Some(floats.iter().map(|number| number.unwrap_or(f64::NAN)).collect())
}

/// Calls `each` for every batch of a table's files. A key that `keys` has not seen gets the next number.
pub fn read_rows(
    files: &[Entry],
    keys: &mut KeyReader,
    numeric: &[&str],
    textual: &[&str],
    mut each: impl FnMut(Rows),
) -> Result<()> {
    let key_fields: Vec<Field> = keys.format.keys.fields().collect();
    let mut series = Vec::new();
    let wanted = |name: &str| {
        numeric.contains(&name) || textual.contains(&name) || key_fields.iter().any(|key| key.name() == name)
    };
    scan(files, wanted, |batch| {
        check_interrupt()?;
        let texts = |name: &&str| {
            Some(batch.column_by_name(name)?.as_string_opt::<i32>()?.iter().map(Option::unwrap_or_default).collect())
        };
        let read = (|| {
            let key_column = |key: &Field| batch.column_by_name(key.name()).cloned();
            let columns = keys.format.typed(&key_fields.iter().map(key_column).collect::<Option<Vec<_>>>()?).ok()?;
            series.clear();
            keys.number(&columns, 0..batch.num_rows(), &mut series);
            let numbers = numeric.iter().map(|name| numbers(batch, name)).collect::<Option<_>>()?;
            each(Rows { series: &series, numbers, texts: textual.iter().map(texts).collect::<Option<_>>()? });
            Some(())
        })();
        read.ok_or_else(|| {
            user!(
                "the table of {} is damaged: its columns are not a run's; restore the run from a copy",
                files[0].location
            )
        })
    })
}
