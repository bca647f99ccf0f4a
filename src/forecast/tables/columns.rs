//! The columns of a table, filled by name and type.

use std::fmt::Display;
use std::sync::Arc;

use datafusion::arrow::array::{
    ArrayRef, BinaryBuilder, Float64Array, Int64Array, NullBufferBuilder, StringBuilder,
};
use datafusion::arrow::datatypes::{DataType, Field};
use throng_core::time::Timestamp;

use crate::store::{instant_type, instants};

/// The columns of a table that follow its keys, with the rows so far.
///
/// A table lists all its columns, always in one order, each time that it adds rows. The first
/// listing makes them.
#[derive(Default)]
pub struct Columns {
    columns: Vec<Column>,
    /// The place of the column that is listed next.
    next: usize,
}

/// One column. Only the values of its own type are used.
struct Column {
    field: Field,
    rows: usize,
    integers: Vec<i64>,
    floats: Vec<f64>,
    texts: StringBuilder,
    bytes: BinaryBuilder,
    /// Which rows have a value, if the column may have nulls.
    nulls: NullBufferBuilder,
}

impl Columns {
    /// Adds rows, and returns how many. `list` must list every column, each with a value for each
    /// row.
    pub fn add_rows(&mut self, list: impl FnOnce(&mut Self)) -> usize {
        let before = self.rows();
        self.next = 0;
        list(self);
        self.rows() - before
    }

    /// How many rows there are.
    pub fn rows(&self) -> usize {
        self.columns.first().map_or(0, |column| column.rows)
    }

    /// The columns' names and types.
    pub fn fields(&self) -> impl Iterator<Item = Field> {
        self.columns.iter().map(|column| column.field.clone())
    }

    /// Empties the columns into arrays.
    pub fn take(&mut self) -> impl Iterator<Item = ArrayRef> {
        self.columns.iter_mut().map(Column::take)
    }

    /// Lists a column of whole numbers.
    pub fn integers(&mut self, name: impl Display, values: impl ExactSizeIterator<Item = i64>) {
        self.column(name, || DataType::Int64, false, values.len())
            .integers
            .extend(values);
    }

    /// Lists a column of whole numbers, which may be null.
    pub fn optional_integers(
        &mut self,
        name: impl Display,
        values: impl ExactSizeIterator<Item = Option<i64>>,
    ) {
        let column = self.column(name, || DataType::Int64, true, values.len());
        for value in values {
            column.nulls.append(value.is_some());
            column.integers.push(value.unwrap_or_default());
        }
    }

    /// Lists a column of floats.
    pub fn floats(&mut self, name: impl Display, values: impl ExactSizeIterator<Item = f64>) {
        self.column(name, || DataType::Float64, false, values.len())
            .floats
            .extend(values);
    }

    /// Lists a column of floats, in which NaN stands for null as it does in the models.
    pub fn optional_floats(
        &mut self,
        name: impl Display,
        values: impl ExactSizeIterator<Item = f64>,
    ) {
        let column = self.column(name, || DataType::Float64, true, values.len());
        for value in values {
            column.nulls.append(!value.is_nan());
            column.floats.push(value);
        }
    }

    /// Lists a column of instants.
    pub fn times(&mut self, name: impl Display, values: impl ExactSizeIterator<Item = Timestamp>) {
        self.column(name, instant_type, false, values.len())
            .integers
            .extend(values.map(Timestamp::micros));
    }

    /// Lists a column of text.
    pub fn texts<'a>(
        &mut self,
        name: impl Display,
        values: impl ExactSizeIterator<Item = &'a str>,
    ) {
        self.column(name, || DataType::Utf8, false, values.len())
            .texts
            .extend(values.map(Some));
    }

    /// Lists a column of bytes.
    pub fn bytes<'a>(
        &mut self,
        name: impl Display,
        values: impl ExactSizeIterator<Item = &'a [u8]>,
    ) {
        self.column(name, || DataType::Binary, false, values.len())
            .bytes
            .extend(values.map(Some));
    }

    /// The next column, which is about to get so many more rows. Its name and type are worked out
    /// only once.
    fn column(
        &mut self,
        name: impl Display,
        data_type: fn() -> DataType,
        is_nullable: bool,
        rows: usize,
    ) -> &mut Column {
        if self.next == self.columns.len() {
            self.columns.push(Column::new(Field::new(
                name.to_string(),
                data_type(),
                is_nullable,
            )));
        }
        let column = &mut self.columns[self.next];
        self.next += 1;
        column.rows += rows;
        column
    }
}

impl Column {
    fn new(field: Field) -> Self {
        Self {
            field,
            rows: 0,
            integers: Vec::new(),
            floats: Vec::new(),
            texts: StringBuilder::with_capacity(0, 0),
            bytes: BinaryBuilder::with_capacity(0, 0),
            nulls: NullBufferBuilder::new(0),
        }
    }

    fn take(&mut self) -> ArrayRef {
        self.rows = 0;
        let nulls = self.nulls.finish();
        match self.field.data_type() {
            DataType::Int64 => Arc::new(Int64Array::new(renew(&mut self.integers).into(), nulls)),
            DataType::Float64 => Arc::new(Float64Array::new(renew(&mut self.floats).into(), nulls)),
            DataType::Utf8 => Arc::new(self.texts.finish()),
            DataType::Binary => Arc::new(self.bytes.finish()),
            _ => instants(renew(&mut self.integers)),
        }
    }
}

/// Takes some values, and leaves room for as many: one batch is about as long as the last.
fn renew<T>(values: &mut Vec<T>) -> Vec<T> {
    std::mem::replace(values, Vec::with_capacity(values.len()))
}
