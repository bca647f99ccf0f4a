//! The columns that name a series, and a key's packed form: for each column in turn, eight bytes
//! for an integer, or a length and the text.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, Int64Array, StringArray};
use datafusion::arrow::datatypes::{DataType, Field, Int64Type};
use serde::{Deserialize, Serialize};

use throng_core::grid::{AreaKey, Areas, Grid};

/// One column of a key, which holds text or else 64-bit integers.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct KeyColumn {
    pub name: String,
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
    /// A value of a column that has one of the types of [`Keys::fields`].
    pub fn at(column: &'a ArrayRef, row: usize) -> Self {
        match column.as_primitive_opt::<Int64Type>() {
            Some(integers) => Self::Integer(integers.value(row)),
            None => Self::Text(column.as_string::<i32>().value(row)),
        }
    }

    /// Appends it to a packed key.
    pub fn pack(self, key: &mut Vec<u8>) {
        match self {
            Self::Integer(value) => key.extend(value.to_le_bytes()),
            Self::Text(text) => key.extend((text.len() as u32).to_le_bytes().iter().chain(text.as_bytes())),
        }
    }

    /// `None` for text, even if that is all digits.
    pub fn integer(self) -> Option<i64> {
        if let Self::Integer(value) = self { Some(value) } else { None }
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
        let names: &[&str] = if flows { &["origin", "destination"] } else { &["cell"] };
        Self(names.iter().map(|&name| KeyColumn { name: name.into(), text: false }).collect())
    }

    /// The same columns, with the type of these zones' keys.
    pub fn of_zones(mut self, zones: Option<&Areas>) -> Self {
        self.0.iter_mut().for_each(|column| column.text = zones.is_some_and(Areas::has_text_keys));
        self
    }

    pub fn names(&self) -> Vec<&str> {
        self.0.iter().map(|column| column.name.as_str()).collect()
    }

    /// Whether the series are moves from an origin to a destination.
    pub fn is_flow(&self) -> bool {
        self.0.len() == 2
    }

    /// `Int64` or `Utf8`, with no nulls.
    pub fn fields(&self) -> impl Iterator<Item = Field> {
        self.0
            .iter()
            .map(|column| Field::new(&column.name, if column.text { DataType::Utf8 } else { DataType::Int64 }, false))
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
            (KeyValue::Integer(cell), Some(system)) if system.level_of(cell).is_some() => system.token(cell),
            (KeyValue::Integer(value), _) => value.to_string(),
            (KeyValue::Text(text), _) => text.into(),
        });
        parts.collect::<Vec<_>>().join(">")
    }

    /// The key columns for runs of rows: each key with how many rows it has.
    pub fn arrays<'a>(&self, runs: impl Iterator<Item = (&'a [u8], usize)> + Clone) -> Vec<ArrayRef> {
        let array = |(at, column): (usize, &KeyColumn)| -> ArrayRef {
            let values = runs.clone().map(|(key, rows)| (self.unpack(key).nth(at), rows));
            if column.text {
                let text = |value| if let Some(KeyValue::Text(text)) = value { text } else { "" };
                let all: Vec<&str> = values.flat_map(|(value, rows)| std::iter::repeat_n(text(value), rows)).collect();
                Arc::new(StringArray::from(all))
            } else {
                let mut all = Vec::new();
                values.for_each(|(value, rows)| {
                    all.resize(all.len() + rows, value.and_then(KeyValue::integer).unwrap_or(0))
                });
                Arc::new(Int64Array::from(all))
            }
        };
        self.0.iter().enumerate().map(array).collect()
    }
}
