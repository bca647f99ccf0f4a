//! A file's columns as a job sees them: its own and those of its folders' names, or else its
//! table's.

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;

use crate::error::{Result, user};
use crate::input::format::Parquet;
use crate::input::lake::{TableMember, leaves};
use crate::store::Location;

/// What Hive and Spark call the folder of rows whose partition value is null.
const NULL_PARTITION: &str = "__HIVE_DEFAULT_PARTITION__";

/// Where a column's values come from.
#[derive(Debug, Clone, PartialEq)]
pub enum ColumnSource {
    /// The column with this number in the file.
    Stored(usize),
    /// One value for every row, from a folder's name or a table's log.
    Constant(ScalarValue),
}

/// A file's columns: each one's name, where its values come from, and its type.
pub struct ColumnLayout {
    pub names: Vec<String>,
    pub origins: Vec<ColumnSource>,
    pub types: Vec<DataType>,
    /// How many columns are the file's own. They come first, and the rest are from folders' names.
    pub own: usize,
}

/// The `key=value` folders that a file is in, the innermost first.
pub fn partitions(file: &Location) -> Vec<(String, Option<String>)> {
    let folder = file
        .parent()
        .map(|folder| folder.to_string())
        .unwrap_or_default();
    let unescaped = |text: &str| {
        let escaped = format!("={}", text.replace('+', "%2B").replace('&', "%26"));
        url::form_urlencoded::parse(escaped.as_bytes())
            .map(|(_, text)| text)
            .collect::<String>()
    };
    let pairs = folder.rsplit('/').filter_map(|name| name.split_once('='));
    pairs
        .map(|(name, value)| {
            (
                unescaped(name),
                (value != NULL_PARTITION).then(|| unescaped(value)),
            )
        })
        .collect()
}

impl ColumnLayout {
    /// The file's own columns, then a column of text for each `key=value` folder whose key is not
    /// among them.
    pub fn of_file(
        names: Vec<String>,
        data_type: impl Fn(usize) -> DataType,
        file: &Location,
    ) -> Self {
        let own = names.len();
        let mut layout = Self {
            names,
            origins: (0..own).map(ColumnSource::Stored).collect(),
            types: (0..own).map(data_type).collect(),
            own,
        };
        for (name, value) in partitions(file) {
            if !layout.names.contains(&name) {
                layout.names.push(name);
                layout
                    .origins
                    .push(ColumnSource::Constant(ScalarValue::Utf8(value)));
                layout.types.push(DataType::Utf8);
            }
        }
        layout
    }

    /// The table's leaves. One that the file lacks has its partition value, its default or null.
    pub fn of_member(member: &TableMember, parquet: &Parquet, file: &Location) -> Result<Self> {
        let leaves = leaves(&member.columns);
        let stored = parquet.ids_and_names();
        let origins = leaves.iter().map(|leaf| match leaf.find(&stored) {
            Some(column) => Ok(ColumnSource::Stored(column)),
            None => member
                .constant(&leaf.name, &leaf.column)
                .map(ColumnSource::Constant)
                .map_err(|why| user!("{file} {why}")),
        });
        Ok(Self {
            origins: origins.collect::<Result<_>>()?,
            types: leaves.iter().map(|leaf| leaf.column.data_type()).collect(),
            own: leaves.len(),
            names: leaves.into_iter().map(|leaf| leaf.name).collect(),
        })
    }
}

/// Gives timestamps the zone that their table says they have. Some writers store a table's instants
/// as timestamps with no zone, which would be read as local time.
pub(super) fn with_table_zone(array: ArrayRef, data_type: &DataType) -> Option<ArrayRef> {
    match (array.data_type(), data_type) {
        (DataType::Timestamp(unit, None), DataType::Timestamp(_, zone @ Some(_))) => cast(
            &cast(&array, &DataType::Int64).ok()?,
            &DataType::Timestamp(*unit, zone.clone()),
        )
        .ok(),
        _ => Some(array),
    }
}
