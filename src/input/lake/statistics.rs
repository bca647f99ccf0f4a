//! What a table's log says of one column's values in one file.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use serde_json::Value;

use super::column::Leaf;

/// What statistics say of one column in one file.
#[derive(Default)]
pub struct FileExtremes {
    pub least: Option<ScalarValue>,
    pub most: Option<ScalarValue>,
    pub nulls: Option<u64>,
}

/// What a file's statistics, in JSON, say of one column.
pub fn delta_extremes(json: &str, leaf: &Leaf) -> FileExtremes {
    let (Ok(json), Some(path)) = (serde_json::from_str::<Value>(json), leaf.paths.first()) else {
        return FileExtremes::default();
    };
    let find = |kind: &str| path.iter().fold(&json[kind], |value, name| &value[name]);
    let value = |kind| match (find(kind), leaf.column.data_type()) {
        // JSON's numbers round a long decimal.
        (_, DataType::Decimal128(..) | DataType::Binary) => None,
        (Value::String(text), _) => leaf.column.parse(Some(text)).ok(),
        (number @ Value::Number(_), _) => leaf.column.parse(Some(&number.to_string())).ok(),
        _ => None,
    };

    let most = match value("maxValues") {
        // Writers cut times down to milliseconds, and text to its first 32 characters.
        Some(ScalarValue::TimestampMicrosecond(Some(micros), zone)) => Some(
            ScalarValue::TimestampMicrosecond(Some(micros.saturating_add(999)), zone),
        ),
        Some(ScalarValue::Utf8(Some(text))) if text.len() >= 32 => {
            Some(format!("{text}{}", char::MAX).into())
        }
        most => most,
    };
    FileExtremes {
        least: value("minValues"),
        most,
        nulls: find("nullCount").as_u64(),
    }
}
