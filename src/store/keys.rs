//! The columns that name a series, and a key's packed form: for each column in turn, eight bytes
//! for an integer, or a length and the text.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, Int64Array, StringArray};
use datafusion::arrow::datatypes::{DataType, Field, Int64Type};
use serde::{Deserialize, Serialize};
use throng_core::grid::{AreaKey, Areas, Grid};

/// One column of a key.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct KeyColumn {
    pub name: String,
    /// Whether the column has text. Otherwise it has 64-bit integers.
    pub text: bool,
}

/// The key columns of a run: one, or for flows the origin and the destination.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Keys(pub Vec<KeyColumn>);

/// What one row has in one key column.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum KeyValue<'a> {
    Integer(i64),
    Text(&'a str),
}

impl<'a> KeyValue<'a> {
    /// Reads a value of a column that has one of the types of [`Keys::fields`].
    pub fn at(column: &'a ArrayRef, row: usize) -> Self {
        match column.as_primitive_opt::<Int64Type>() {
            Some(integers) => Self::Integer(integers.value(row)),
            None => Self::Text(column.as_string::<i32>().value(row)),
        }
    }

    /// Appends the value to a packed key.
    pub fn pack(self, key: &mut Vec<u8>) {
        match self {
            Self::Integer(value) => key.extend(value.to_le_bytes()),
            Self::Text(text) => {
                key.extend((text.len() as u32).to_le_bytes());
                key.extend(text.as_bytes());
            }
        }
    }

    /// The value if it is an integer. Text is none, even if it is all digits.
    pub fn integer(self) -> Option<i64> {
        if let Self::Integer(value) = self {
            Some(value)
        } else {
            None
        }
    }
}

impl From<KeyValue<'_>> for AreaKey {
    fn from(key: KeyValue) -> Self {
        match key {
            KeyValue::Integer(key) => Self::Integer(key),
            KeyValue::Text(key) => Self::Text(key.into()),
        }
    }
}

impl Keys {
    /// The keys of a count of pings: `cell`, or for flows `origin` and `destination`.
    pub fn counted(flows: bool) -> Self {
        let names: &[&str] = if flows {
            &["origin", "destination"]
        } else {
            &["cell"]
        };
        Self(
            names
                .iter()
                .map(|&name| KeyColumn {
                    name: name.into(),
                    text: false,
                })
                .collect(),
        )
    }

    /// The same columns, with the type of these zones' keys.
    pub fn of_zones(mut self, zones: Option<&Areas>) -> Self {
        for column in &mut self.0 {
            column.text = zones.is_some_and(Areas::has_text_keys);
        }
        self
    }

    pub fn names(&self) -> Vec<&str> {
        self.0.iter().map(|column| column.name.as_str()).collect()
    }

    /// Whether the series are moves from an origin to a destination.
    pub fn is_flow(&self) -> bool {
        self.0.len() == 2
    }

    /// The columns as Arrow fields: `Int64` or `Utf8`, with no nulls.
    pub fn fields(&self) -> impl Iterator<Item = Field> {
        self.0.iter().map(|column| {
            let data_type = if column.text {
                DataType::Utf8
            } else {
                DataType::Int64
            };
            Field::new(&column.name, data_type, false)
        })
    }

    /// A packed key's values, in the columns' order. They end early if the key is cut short.
    pub fn unpack<'a>(&self, mut key: &'a [u8]) -> impl Iterator<Item = KeyValue<'a>> {
        self.0.iter().map_while(move |column| {
            if column.text {
                let (length, rest) = key.split_first_chunk()?;
                let (text, rest) = rest.split_at_checked(u32::from_le_bytes(*length) as usize)?;
                key = rest;
                str::from_utf8(text).ok().map(KeyValue::Text)
            } else {
                let (value, rest) = key.split_first_chunk()?;
                key = rest;
                Some(KeyValue::Integer(i64::from_le_bytes(*value)))
            }
        })
    }

    /// A key as people read it: a grid's cells by their tokens, and a flow as `origin>destination`.
    pub fn label(&self, key: &[u8], grid: Option<Grid>) -> String {
        let system = grid.map(Grid::system);
        let parts = self.unpack(key).map(|value| match (value, system) {
            (KeyValue::Integer(cell), Some(system)) if system.level_of(cell).is_some() => {
                system.token(cell)
            }
            (KeyValue::Integer(value), _) => value.to_string(),
            (KeyValue::Text(text), _) => text.into(),
        });
        parts.collect::<Vec<_>>().join(">")
    }

    /// The key columns for runs of rows: each key with how many rows it has.
    pub fn arrays<'a>(
        &self,
        runs: impl Iterator<Item = (&'a [u8], usize)> + Clone,
    ) -> Vec<ArrayRef> {
        let mut arrays = Vec::new();
        for (at, column) in self.0.iter().enumerate() {
            let values = runs
                .clone()
                .map(|(key, rows)| (self.unpack(key).nth(at), rows));
            arrays.push(if column.text {
                text_array(values)
            } else {
                integer_array(values)
            });
        }
        arrays
    }
}

/// A column of text in which each value is repeated for its rows. A value that is missing is empty.
fn text_array<'a>(runs: impl Iterator<Item = (Option<KeyValue<'a>>, usize)>) -> ArrayRef {
    let mut texts = Vec::new();
    for (value, rows) in runs {
        let text = if let Some(KeyValue::Text(text)) = value {
            text
        } else {
            ""
        };
        texts.resize(texts.len() + rows, text);
    }
    Arc::new(StringArray::from(texts))
}

/// A column of integers in which each value is repeated for its rows. A value that is missing is 0.
fn integer_array<'a>(runs: impl Iterator<Item = (Option<KeyValue<'a>>, usize)>) -> ArrayRef {
    let mut integers = Vec::new();
    for (value, rows) in runs {
        let integer = value.and_then(KeyValue::integer).unwrap_or(0);
        integers.resize(integers.len() + rows, integer);
    }
    Arc::new(Int64Array::from(integers))
}
