//! A table's columns as they are now, and how to find each in a file that was written before a
//! rename.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::common::ScalarValue;
use serde::{Deserialize, Serialize};

use crate::error::quoted;

/// A column of a Delta or Iceberg table, or a field of one.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Column {
    pub name: String,
    /// The field id, which finds the column in a file whose columns have ids.
    pub id: Option<i32>,
    /// The column's names in a file with no ids. There is none for a column that is never stored.
    pub stored_as: Vec<String>,
    /// The column's value, as text, in the files that are older than it.
    pub default: Option<String>,
    pub shape: Shape,
}

/// A column's type, with any columns that are inside it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Shape {
    Plain(PlainType),
    Struct(Vec<Column>),
    List(Box<Column>),
    /// The key and the value.
    Map(Box<[Column; 2]>),
}

/// An Arrow type that travels as its name.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct PlainType(pub DataType);

impl TryFrom<String> for PlainType {
    type Error = datafusion::arrow::error::ArrowError;

    fn try_from(name: String) -> Result<Self, Self::Error> {
        name.parse().map(Self)
    }
}

impl From<PlainType> for String {
    fn from(own: PlainType) -> Self {
        own.0.to_string()
    }
}

impl Column {
    /// A column that is found by its place, as a list's element is.
    pub fn unnamed(name: &str, shape: Shape) -> Self {
        Self {
            name: name.into(),
            id: None,
            stored_as: Vec::new(),
            default: None,
            shape,
        }
    }

    /// The column's Arrow type.
    pub fn data_type(&self) -> DataType {
        match &self.shape {
            Shape::Plain(PlainType(plain)) => plain.clone(),
            Shape::Struct(columns) => DataType::Struct(columns.iter().map(Self::field).collect()),
            Shape::List(element) => DataType::List(element.field().into()),
            Shape::Map(pair) => {
                let pair = vec![pair[0].field().with_nullable(false), pair[1].field()];
                DataType::Map(Arc::new(Field::new_struct("entries", pair, false)), false)
            }
        }
    }

    /// The column as an Arrow field. It is nullable, whatever the table says.
    pub fn field(&self) -> Field {
        Field::new(&self.name, self.data_type(), true)
    }

    /// Reads a value that a log has as text. The error completes a sentence that begins with a
    /// file's name.
    pub fn parse(&self, text: Option<&str>) -> Result<ScalarValue, String> {
        let data_type = self.data_type();
        let value = text
            .map_or(ScalarValue::Null, ScalarValue::from)
            .cast_to(&data_type);
        value.map_err(|_| {
            let text = quoted(text.unwrap_or_default());
            let name = quoted(&self.name);
            format!("has the value {text} for {name} in its table's log, which is no {data_type}; repair the table")
        })
    }
}

/// A column that is inside no list and no map.
pub struct Leaf {
    /// The leaf's name, with dots if it is a struct's field.
    pub name: String,
    /// Each way in which a file may name it and the structs that it is in.
    pub paths: Vec<Vec<String>>,
    pub column: Column,
}

/// The columns that are inside no list and no map, with structs opened up.
pub fn leaves(columns: &[Column]) -> Vec<Leaf> {
    let mut all = Vec::new();
    for column in columns {
        let own = || column.stored_as.iter().map(|name| vec![name.clone()]);
        match &column.shape {
            Shape::Plain(_) => all.push(Leaf {
                name: column.name.clone(),
                paths: own().collect(),
                column: column.clone(),
            }),
            Shape::Struct(fields) => all.extend(leaves(fields).into_iter().map(|inner| {
                Leaf {
                    name: format!("{}.{}", column.name, inner.name),
                    paths: own()
                        .flat_map(|own| {
                            inner
                                .paths
                                .iter()
                                .map(move |path| [&own[..], path].concat())
                        })
                        .collect(),
                    column: inner.column,
                }
            })),
            Shape::List(_) | Shape::Map(_) => {}
        }
    }
    all
}

/// Which of a file's columns, each given as its id and its name, is the one with this id or one of
/// these names.
///
/// Names count only where there are no ids. Otherwise a dropped column could pass for a new one of
/// its name.
pub fn find_stored(
    id: Option<i32>,
    names: &[String],
    stored: &[(Option<i32>, String)],
) -> Option<usize> {
    if id.is_some() && stored.iter().any(|(id, _)| id.is_some()) {
        return stored.iter().position(|(own, _)| *own == id);
    }
    let by = |is_same: fn(&str, &str) -> bool| {
        stored
            .iter()
            .position(|(_, own)| names.iter().any(|name| is_same(name, own)))
    };
    by(|a, b| a == b).or_else(|| by(str::eq_ignore_ascii_case))
}

impl Leaf {
    /// Finds the leaf among a file's leaves, as [`find_stored`] does.
    pub fn find(&self, stored: &[(Option<i32>, String)]) -> Option<usize> {
        find_stored(
            self.column.id,
            &self
                .paths
                .iter()
                .map(|path| path.join("."))
                .collect::<Vec<_>>(),
            stored,
        )
    }
}
