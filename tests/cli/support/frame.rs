//! A table read whole, with its rows in order.

use std::cmp::Ordering;
use std::fs::{self, File};
use std::path::Path;

use datafusion::arrow::array::{ArrayRef, AsArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Float64Type, Int64Type};
use datafusion::parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;

/// A time is its seconds.
#[derive(Debug, Clone, PartialEq, PartialOrd)]
pub enum Cell {
    Null,
    Integer(i64),
    Float(f64),
    Bytes(Vec<u8>),
}

#[derive(Debug, Clone, Default)]
pub struct Frame {
    pub names: Vec<String>,
    pub rows: Vec<Vec<Cell>>,
}

fn cells(array: &ArrayRef) -> Vec<Cell> {
    let integers = |per: i64| {
        let values = cast(array, &DataType::Int64).unwrap();
        values
            .as_primitive::<Int64Type>()
            .iter()
            .map(|value| value.map_or(Cell::Null, |value| Cell::Integer(value / per)))
            .collect()
    };
    match array.data_type() {
        DataType::Int64 => integers(1),
        DataType::Timestamp(..) => integers(1_000_000),
        DataType::Float64 => array
            .as_primitive::<Float64Type>()
            .iter()
            .map(|value| value.map_or(Cell::Null, Cell::Float))
            .collect(),
        _ => cast(array, &DataType::Binary)
            .unwrap()
            .as_binary::<i32>()
            .iter()
            .map(|bytes| Cell::Bytes(bytes.unwrap().into()))
            .collect(),
    }
}

impl Frame {
    pub fn read(folder: &Path) -> Self {
        let mut frame = Self::default();
        for file in fs::read_dir(folder).unwrap() {
            let builder =
                ParquetRecordBatchReaderBuilder::try_new(File::open(file.unwrap().path()).unwrap())
                    .unwrap();
            frame.names = builder
                .schema()
                .fields()
                .iter()
                .map(|field| field.name().clone())
                .collect();
            for batch in builder.build().unwrap().map(Result::unwrap) {
                let columns: Vec<Vec<Cell>> = batch.columns().iter().map(cells).collect();
                frame.rows.extend((0..batch.num_rows()).map(|row| {
                    columns
                        .iter()
                        .map(|column| column[row].clone())
                        .collect::<Vec<_>>()
                }));
            }
        }
        frame.sorted()
    }

    fn sorted(mut self) -> Self {
        self.rows
            .sort_by(|a, b| a.partial_cmp(b).unwrap_or(Ordering::Equal));
        self
    }

    pub fn joined(mut self, other: Self) -> Self {
        self.rows.extend(other.rows);
        self.sorted()
    }

    fn column(&self, name: &str) -> impl Iterator<Item = &Cell> {
        let at = self
            .names
            .iter()
            .position(|known| known == name)
            .unwrap_or_else(|| panic!("no {name} in {:?}", self.names));
        self.rows.iter().map(move |row| &row[at])
    }

    /// NaN for null.
    pub fn numbers(&self, name: &str) -> Vec<f64> {
        let number = |cell: &Cell| match *cell {
            Cell::Integer(value) => value as f64,
            Cell::Float(value) => value,
            _ => f64::NAN,
        };
        self.column(name).map(number).collect()
    }

    pub fn integers(&self, name: &str) -> Vec<i64> {
        self.column(name)
            .map(|cell| {
                if let Cell::Integer(value) = cell {
                    *value
                } else {
                    panic!("{name} holds {cell:?}")
                }
            })
            .collect()
    }

    pub fn bytes(&self, name: &str) -> Vec<Vec<u8>> {
        self.column(name)
            .map(|cell| {
                if let Cell::Bytes(bytes) = cell {
                    bytes.clone()
                } else {
                    panic!("{name} holds {cell:?}")
                }
            })
            .collect()
    }

    pub fn texts(&self, name: &str) -> Vec<String> {
        self.bytes(name)
            .into_iter()
            .map(|bytes| String::from_utf8(bytes).unwrap())
            .collect()
    }

    /// Of a backtest: the share of randomised PITs in the central interval with this chance.
    pub fn pit_share(&self, chance: f64) -> f64 {
        let (low, high) = (0.5 - chance / 2.0, 0.5 + chance / 2.0);
        let bounds = self
            .numbers("cdf_below")
            .into_iter()
            .zip(self.numbers("cdf"));
        let inside = bounds.map(|(below, cdf)| {
            (cdf.min(high) - below.max(low)).max(0.0) / (cdf - below).max(1e-12)
        });
        inside.sum::<f64>() / self.rows.len() as f64
    }

    pub fn mean(&self, name: &str) -> f64 {
        assert!(!self.rows.is_empty());
        self.numbers(name).iter().sum::<f64>() / self.rows.len() as f64
    }

    /// The rows whose integer in a column passes a test.
    pub fn filter(&self, name: &str, keep: impl Fn(i64) -> bool) -> Self {
        let rows = self
            .rows
            .iter()
            .zip(self.integers(name))
            .filter(|(_, value)| keep(*value));
        Self {
            names: self.names.clone(),
            rows: rows.map(|(row, _)| row.clone()).collect(),
        }
    }

    pub fn counts(&self) -> Vec<[i64; 3]> {
        let [cells, starts, counts] =
            ["cell", "bin_start", "count"].map(|name| self.integers(name));
        (0..cells.len())
            .map(|row| [cells[row], starts[row], counts[row]])
            .collect()
    }

    /// Asserts that both have rows, and the same ones. Floats may differ by `tolerance`: relative,
    /// or absolute below 1.
    pub fn assert_same(&self, other: &Self, tolerance: f64) {
        assert!(
            !self.rows.is_empty(),
            "there are no rows of {:?} to compare",
            self.names
        );
        self.assert_same_if_any(other, tolerance);
    }

    /// As [`Self::assert_same`], for a table that may rightly be empty.
    pub fn assert_same_if_any(&self, other: &Self, tolerance: f64) {
        assert_eq!(
            (&self.names, self.rows.len()),
            (&other.names, other.rows.len())
        );
        for (ours, theirs) in self.rows.iter().zip(&other.rows) {
            for ((a, b), name) in ours.iter().zip(theirs).zip(&self.names) {
                let close = matches!((a, b), (Cell::Float(a), Cell::Float(b)) if (a - b).abs() <= tolerance * a.abs().max(1.0));
                assert!(
                    a == b || close,
                    "{name} differs in the row that starts {:?}: {:.80}",
                    &ours[..3],
                    format!("{:?}", (a, b))
                );
            }
        }
    }
}
