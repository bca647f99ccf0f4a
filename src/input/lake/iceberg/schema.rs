//! An Iceberg schema as our columns.

use datafusion::arrow::datatypes::{DataType, TimeUnit};
use serde_json::Value;

use super::metadata::Metadata;
use crate::input::lake::column::{Column, PlainType, Shape};

/// The property that gives the names of columns in files with no field ids, which were written for
/// Hive.
const NAME_MAPPING: &str = "schema.name-mapping.default";

/// The columns of a table's current schema, or `None` if that is damaged.
pub fn columns(metadata: &Metadata) -> Option<Vec<Column>> {
    let mapping = metadata
        .properties
        .get(NAME_MAPPING)
        .and_then(|text| serde_json::from_str(text.as_str()?).ok());
    fields(metadata.current_schema()?, &mapping.unwrap_or_default())
}

/// The mapping's entry for a field id, at any depth.
fn mapped(mapping: &Value, id: i32) -> Option<&Value> {
    mapping.as_array()?.iter().find_map(|entry| {
        if entry["field-id"] == id {
            Some(entry)
        } else {
            mapped(&entry["fields"], id)
        }
    })
}

/// The columns of a schema or a struct. A field of a type that we do not know, such as `variant`,
/// is left out. Naming it is then an error.
fn fields(parent: &Value, mapping: &Value) -> Option<Vec<Column>> {
    let mut columns = Vec::new();
    for field in parent["fields"].as_array()? {
        let name = field["name"].as_str()?;
        let id = field["id"].as_i64()?.try_into().ok()?;
        let stored_as = match mapped(mapping, id) {
            Some(entry) => entry["names"]
                .as_array()?
                .iter()
                .filter_map(Value::as_str)
                .map(String::from)
                .collect(),
            None if mapping.is_null() => vec![name.into()],
            None => Vec::new(),
        };
        let default = match &field["initial-default"] {
            Value::String(text) => Some(text.clone()),
            plain @ (Value::Number(_) | Value::Bool(_)) => Some(plain.to_string()),
            _ => None,
        };
        columns.extend(shape(&field["type"], mapping).map(|shape| Column {
            name: name.into(),
            id: Some(id),
            stored_as,
            default,
            shape,
        }));
    }
    Some(columns)
}

fn shape(kind: &Value, mapping: &Value) -> Option<Shape> {
    let inner = |name: &str| shape(&kind[name], mapping).map(|shape| Column::unnamed(name, shape));
    Some(match (kind.as_str(), kind["type"].as_str()) {
        (Some(name), _) => Shape::Plain(PlainType(plain_type(name)?)),
        (_, Some("struct")) => Shape::Struct(fields(kind, mapping)?),
        (_, Some("list")) => Shape::List(inner("element")?.into()),
        (_, Some("map")) => Shape::Map([inner("key")?, inner("value")?].into()),
        _ => return None,
    })
}

fn plain_type(name: &str) -> Option<DataType> {
    let (name, details) = name.split_once(['(', '[']).unwrap_or((name, ""));
    let mut details = details
        .trim_end_matches([')', ']'])
        .split(',')
        .map(str::trim);
    Some(match name {
        "boolean" => DataType::Boolean,
        "int" => DataType::Int32,
        "long" => DataType::Int64,
        "float" => DataType::Float32,
        "double" => DataType::Float64,
        "decimal" => {
            DataType::Decimal128(details.next()?.parse().ok()?, details.next()?.parse().ok()?)
        }
        "date" => DataType::Date32,
        "time" => DataType::Time64(TimeUnit::Microsecond),
        "timestamp" => DataType::Timestamp(TimeUnit::Microsecond, None),
        "timestamptz" => DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into())),
        "timestamp_ns" => DataType::Timestamp(TimeUnit::Nanosecond, None),
        "timestamptz_ns" => DataType::Timestamp(TimeUnit::Nanosecond, Some("UTC".into())),
        "string" => DataType::Utf8,
        "uuid" => DataType::FixedSizeBinary(16),
        "fixed" => DataType::FixedSizeBinary(details.next()?.parse().ok()?),
        "binary" | "geometry" | "geography" => DataType::Binary,
        _ => return None,
    })
}
