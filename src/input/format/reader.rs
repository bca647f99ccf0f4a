//! What a format must do to be read: give its columns by number, a batch of rows at a time.

use std::ops::Range;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::DataType;
use throng_core::text::DecimalMark;

use super::parquet::Parquet;
use crate::error::Result;
use crate::input::Tally;

/// A reader of a format whose rows are read in order, as those of CSV and JSON lines are.
///
/// The defaults suit a format whose values are all text.
pub trait RowReader: Send {
    /// The columns' names. A column's number is its place among them.
    fn column_names(&self) -> Vec<String>;

    /// The type in which a column is read.
    fn data_type(&self, _column: usize) -> DataType {
        DataType::Utf8
    }

    /// Whether the format has no types, so that numbers are read as text too.
    fn is_text(&self) -> bool {
        true
    }

    /// Whether the format has true nulls, so that text such as `NA` is only text.
    fn has_nulls(&self) -> bool {
        true
    }

    /// The decimal mark of numbers that are written as text.
    fn decimal_mark(&self) -> DecimalMark {
        DecimalMark::Point
    }

    /// The file's first rows as text, which help to tell what its columns are.
    fn sample(&self) -> &[Vec<String>] {
        &[]
    }

    /// The lines above the header, which may name a time zone.
    fn titles(&self) -> &str {
        ""
    }

    /// Asks a store for what will be read next, within a budget of bytes. Returns what is left of
    /// the budget.
    fn fetch_ahead(&mut self, budget: u64) -> Result<u64>;

    /// Reads these columns of the next rows. Returns `None` at the end.
    fn next_batch(&mut self, columns: &[usize], tally: &mut Tally)
    -> Result<Option<Vec<ArrayRef>>>;

    /// The number of rows in the last batch.
    fn batch_length(&self) -> usize;

    /// Where a row of the last batch is in the file, for a message: "line 7".
    fn place_of(&self, row: usize) -> String;
}

/// A reader of one piece of a file, in any format.
pub enum Reader {
    /// Parquet stands apart because it has statistics, row groups that can be skipped, and lists.
    Parquet(Box<Parquet>),
    /// Every other format.
    Rows(Box<dyn RowReader>),
}

impl Reader {
    /// The Parquet reader, if the file is Parquet.
    pub fn parquet(&self) -> Option<&Parquet> {
        match self {
            Self::Parquet(parquet) => Some(parquet),
            Self::Rows(_) => None,
        }
    }

    /// The Parquet reader, to be changed, if the file is Parquet.
    pub fn parquet_mut(&mut self) -> Option<&mut Parquet> {
        match self {
            Self::Parquet(parquet) => Some(parquet),
            Self::Rows(_) => None,
        }
    }

    /// The columns' names. A column's number is its place among them.
    pub fn column_names(&self) -> Vec<String> {
        match self {
            Self::Parquet(parquet) => parquet.names(),
            Self::Rows(reader) => reader.column_names(),
        }
    }

    /// The type in which a column is read.
    pub fn data_type(&self, column: usize) -> DataType {
        match self {
            Self::Parquet(parquet) => parquet.data_type(column),
            Self::Rows(reader) => reader.data_type(column),
        }
    }

    /// Whether the format has no types, so that numbers are read as text too.
    pub fn is_text(&self) -> bool {
        match self {
            Self::Parquet(_) => false,
            Self::Rows(reader) => reader.is_text(),
        }
    }

    /// Whether the format has true nulls, so that text such as `NA` is only text.
    pub fn has_nulls(&self) -> bool {
        match self {
            Self::Parquet(_) => true,
            Self::Rows(reader) => reader.has_nulls(),
        }
    }

    /// The decimal mark of numbers that are written as text.
    pub fn decimal_mark(&self) -> DecimalMark {
        match self {
            Self::Parquet(_) => DecimalMark::Unknown,
            Self::Rows(reader) => reader.decimal_mark(),
        }
    }

    /// The file's first rows as text, if they are at hand.
    pub fn sample(&self) -> &[Vec<String>] {
        match self {
            Self::Parquet(_) => &[],
            Self::Rows(reader) => reader.sample(),
        }
    }

    /// The lines above the header.
    pub fn titles(&self) -> &str {
        match self {
            Self::Parquet(_) => "",
            Self::Rows(reader) => reader.titles(),
        }
    }

    /// Asks a store for these columns, within a budget of bytes. Returns what is left of the
    /// budget.
    pub fn fetch_ahead(&mut self, columns: &[usize], budget: u64) -> Result<u64> {
        match self {
            Self::Parquet(parquet) => parquet.fetch_ahead(columns, budget),
            Self::Rows(reader) => reader.fetch_ahead(budget),
        }
    }

    /// Reads these columns of the next rows. Returns `None` at the end.
    pub async fn next_batch(
        &mut self,
        columns: &[usize],
        tally: &mut Tally,
    ) -> Result<Option<Vec<ArrayRef>>> {
        match self {
            Self::Parquet(parquet) => parquet.next_batch(columns).await,
            Self::Rows(reader) => reader.next_batch(columns, tally),
        }
    }

    /// The numbers of the last batch's rows. Only Parquet's count from the file's start, as a
    /// table's deletes do.
    pub fn last_batch(&self) -> Range<u64> {
        match self {
            Self::Parquet(parquet) => parquet.batch(),
            Self::Rows(reader) => 0..reader.batch_length() as u64,
        }
    }

    /// Where a row of the last batch is in the file, for a message: "row 7" or "line 7".
    pub fn place_of(&self, row: usize) -> String {
        match self {
            Self::Parquet(parquet) => format!("row {}", parquet.row_number(row)),
            Self::Rows(reader) => reader.place_of(row),
        }
    }
}
