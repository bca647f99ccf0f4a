//! What is known of an open file's columns and row groups before they are read.

use std::ops::Range;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::DataType;
use throng_core::text::is_null;

use super::input_file::InputFile;
use super::layout::{ColumnSource, with_table_zone};
use crate::input::Summarised;
use crate::input::columns::Extremes;
use crate::input::format::Parquet;

impl Summarised for InputFile {
    fn names(&self) -> &[String] {
        &self.layout.names
    }

    fn own_names(&self) -> &[String] {
        &self.layout.names[..self.layout.own]
    }

    fn data_type(&self, column: usize) -> DataType {
        self.layout.types[column].clone()
    }

    fn sample(&self, column: usize) -> Vec<&str> {
        if let ColumnSource::Constant(value) = &self.layout.origins[column] {
            return value.try_as_str().flatten().into_iter().collect();
        }
        let rows = self.reader.sample();
        rows.iter()
            .filter_map(|row| Some(row.get(column)?.as_str()))
            .filter(|value| !is_null(value))
            .collect()
    }

    fn titles(&self) -> &str {
        self.reader.titles()
    }

    /// The live rows of each row group. Nothing is known of a text file's rows, nor of how many
    /// items lists have.
    fn rows(&self) -> Vec<Option<u64>> {
        let before = |row: u64| row.checked_sub(1).map_or(0, |last| self.deleted.rank(last));
        let live =
            |rows: Range<u64>| rows.end - rows.start - (before(rows.end) - before(rows.start));
        let chunks = |parquet: &Parquet| {
            parquet
                .chunks()
                .map(|rows| (!parquet.has_open_lists).then(|| live(rows)))
                .collect()
        };
        self.parquet().map(chunks).unwrap_or_default()
    }

    fn constants(&self, column: usize) -> Option<ArrayRef> {
        let ColumnSource::Constant(value) = &self.layout.origins[column] else {
            return None;
        };
        value
            .to_array_of_size(self.parquet()?.chunks().count())
            .ok()
    }

    fn extremes(&self, column: usize) -> Option<Extremes> {
        let ColumnSource::Stored(stored) = self.layout.origins[column] else {
            return self.constants(column).map(|values| Extremes {
                least: values.clone(),
                most: values,
                nulls: None,
            });
        };
        let Extremes { least, most, nulls } = self.parquet()?.extremes(stored)?;
        let [least, most] =
            [least, most].map(|array| with_table_zone(array, &self.layout.types[column]));
        Some(Extremes {
            least: least?,
            most: most?,
            nulls,
        })
    }
}
