//! Iceberg's Avro files: a snapshot's list of manifests, and each manifest's data and delete files.

use apache_avro::Reader;
use apache_avro::types::Value;
use chrono::DateTime;
use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::ScalarValue;
use throng_core::time::DAY;

use crate::error::{Result, user};
use crate::input::lake::Column;
use crate::input::lake::statistics::FileExtremes;
use crate::store::{Location, without_panic};

/// The field id of `file_path` in a file of position deletes.
const DELETED_PATH: i32 = 2_147_483_546;
/// The `status` of an entry that only records that its file was removed.
const REMOVED: i64 = 2;

fn unwrapped(value: &Value) -> &Value {
    if let Value::Union(_, inner) = value {
        inner
    } else {
        value
    }
}

/// A record's field, unless it is absent or null.
fn field<'a>(record: &'a Value, name: &str) -> Option<&'a Value> {
    let Value::Record(fields) = record else {
        return None;
    };
    fields
        .iter()
        .find(|(own, _)| own == name)
        .map(|(_, value)| unwrapped(value))
        .filter(|value| **value != Value::Null)
}

fn integer(record: &Value, name: &str) -> Option<i64> {
    match *field(record, name)? {
        Value::Int(number) => Some(number.into()),
        Value::Long(number) => Some(number),
        _ => None,
    }
}

fn string(record: &Value, name: &str) -> Option<String> {
    if let Value::String(text) = field(record, name)? {
        Some(text.clone())
    } else {
        None
    }
}

/// A partition value as text, or as null. `None` for a type whose column is better read from the
/// file.
pub fn text(value: &Value) -> Option<Option<String>> {
    let time = |micros| {
        DateTime::from_timestamp_micros(micros)
            .map(|time| time.naive_utc().format("%FT%T%.f").to_string())
    };
    Some(Some(match unwrapped(value) {
        Value::Null => return Some(None),
        Value::String(text) => text.clone(),
        Value::Boolean(truth) => truth.to_string(),
        Value::Int(number) => number.to_string(),
        Value::Long(number) => number.to_string(),
        Value::Float(number) => number.to_string(),
        Value::Double(number) => number.to_string(),
        Value::Date(day) => DateTime::from_timestamp(i64::from(*day) * DAY, 0)?
            .date_naive()
            .to_string(),
        Value::TimestampMicros(micros) | Value::LocalTimestampMicros(micros) => time(*micros)?,
        _ => return None,
    }))
}

/// Reads each record of an Avro file. `read` gives `None` for one that lacks what it must have.
fn records<T>(file: &Location, read: impl Fn(&Value) -> Option<T>) -> Result<Vec<T>> {
    let bytes = file.read()?;
    let all = || {
        let records = Reader::new(&bytes[..]).map_err(|cause| cause.to_string())?;
        records
            .map(|record| {
                read(&record.map_err(|cause| cause.to_string())?).ok_or("a field is missing".into())
            })
            .collect()
    };
    let outcome: Result<_, String> =
        without_panic(all).unwrap_or_else(|| Err("it does not decode".into()));
    outcome.map_err(|cause| {
        user!("{file} is damaged or cut short ({cause}); repair or restore the table")
    })
}

/// A manifest, with what its entries inherit.
pub struct ListedManifest {
    pub path: String,
    spec: i64,
    sequence: i64,
    /// How many files the manifest has, if the list tells. An Avro file that is cut between two
    /// blocks still decodes.
    live_files: Option<i64>,
}

impl ListedManifest {
    /// A manifest that a snapshot names itself, as format 1 allows.
    pub fn without_a_list(path: &str) -> Self {
        Self {
            path: path.into(),
            spec: 0,
            sequence: 0,
            live_files: None,
        }
    }
}

/// The manifests of one snapshot.
pub fn read_list(file: &Location) -> Result<Vec<ListedManifest>> {
    records(file, |record| {
        let files = |kind: &str| {
            integer(record, &format!("{kind}_files_count"))
                .or(integer(record, &format!("{kind}_data_files_count")))
        };
        Some(ListedManifest {
            path: string(record, "manifest_path")?,
            spec: integer(record, "partition_spec_id")?,
            sequence: integer(record, "sequence_number").unwrap_or(0),
            live_files: files("added")
                .zip(files("existing"))
                .map(|(added, existing)| added + existing),
        })
    })
}

/// What a file in a manifest contains: rows, or deletes by row number or by value.
#[derive(Clone, Copy, PartialEq)]
pub enum Content {
    Data,
    PositionDeletes,
    EqualityDeletes,
}

/// A file's statistics, by field id. Bounds are in Iceberg's binary form for single values.
pub struct FileStatistics {
    least: Vec<(i32, Vec<u8>)>,
    most: Vec<(i32, Vec<u8>)>,
    nulls: Vec<(i32, u64)>,
}

fn by_id<T>(record: &Value, name: &str, read: impl Fn(&Value) -> Option<T>) -> Vec<(i32, T)> {
    let Some(Value::Array(pairs)) = field(record, name) else {
        return Vec::new();
    };
    pairs
        .iter()
        .filter_map(|pair| Some((integer(pair, "key")? as i32, read(field(pair, "value")?)?)))
        .collect()
}

fn of<T>(pairs: &[(i32, T)], id: i32) -> Option<&T> {
    pairs
        .iter()
        .find(|(own, _)| *own == id)
        .map(|(_, value)| value)
}

impl FileStatistics {
    /// What the statistics say of one column. Nothing is known of one that has no id.
    pub fn extremes(&self, column: &Column) -> FileExtremes {
        let Some(id) = column.id else {
            return FileExtremes::default();
        };
        let bound = |bounds| single_value(of::<Vec<u8>>(bounds, id)?, &column.data_type());
        FileExtremes {
            least: bound(&self.least),
            most: bound(&self.most),
            nulls: of(&self.nulls, id).copied(),
        }
    }
}

/// Decodes a bound from Iceberg's binary form. A file from before a column was widened has the
/// narrower type's bytes.
fn single_value(bytes: &[u8], data_type: &DataType) -> Option<ScalarValue> {
    let short = <[u8; 4]>::try_from(bytes).ok();
    let long = <[u8; 8]>::try_from(bytes).ok();
    let int = short.map(i32::from_le_bytes);
    let float = short
        .map(f32::from_le_bytes)
        .filter(|float| !float.is_nan());
    let double = long
        .map(f64::from_le_bytes)
        .filter(|double| !double.is_nan());
    let long = long.map(i64::from_le_bytes);
    Some(match data_type {
        DataType::Int32 => int.into(),
        DataType::Int64 => long.or(int.map(i64::from)).into(),
        DataType::Float32 => float.into(),
        DataType::Float64 => double.or(float.map(f64::from)).into(),
        DataType::Date32 => ScalarValue::Date32(int),
        DataType::Timestamp(TimeUnit::Microsecond, zone) => {
            ScalarValue::TimestampMicrosecond(long, zone.clone())
        }
        DataType::Timestamp(TimeUnit::Nanosecond, zone) => {
            ScalarValue::TimestampNanosecond(long, zone.clone())
        }
        DataType::Utf8 => str::from_utf8(bytes).ok()?.into(),
        _ => return None,
    })
}

/// A file that is in the snapshot.
pub struct FileRecord {
    pub content: Content,
    pub path: String,
    pub format: String,
    pub is_encrypted: bool,
    pub bytes: u64,
    pub rows: u64,
    pub sequence: i64,
    pub spec: i64,
    /// A value for each field of the spec.
    pub partition: Vec<Value>,
    pub statistics: FileStatistics,
}

impl FileRecord {
    /// A text that is the same for all files of a partition.
    pub fn partition_key(&self) -> String {
        // As text, so that an int equals the long that it was later widened to.
        let value =
            |value: &Value| text(value).unwrap_or_else(|| Some(format!("{:?}", unwrapped(value))));
        format!(
            "{} {:?}",
            self.spec,
            self.partition.iter().map(value).collect::<Vec<_>>()
        )
    }

    fn target_bounds(&self) -> Option<(&Vec<u8>, &Vec<u8>)> {
        of(&self.statistics.least, DELETED_PATH).zip(of(&self.statistics.most, DELETED_PATH))
    }

    /// The path of the data file that these position deletes are for, if they are known to name
    /// only one.
    pub fn only_target(&self) -> Option<String> {
        String::from_utf8(
            self.target_bounds()
                .filter(|(least, most)| least == most)?
                .0
                .clone(),
        )
        .ok()
    }

    /// Whether these position deletes may be for a data file. They are not if they are older than
    /// it, or if their bounds leave out its path.
    pub fn may_delete_from(&self, data: &Self) -> bool {
        let is_among = |(least, most): (&Vec<u8>, &Vec<u8>)| {
            (&least[..]..=&most[..]).contains(&data.path.as_bytes())
        };
        self.sequence >= data.sequence && self.target_bounds().is_none_or(is_among)
    }
}

/// A manifest's files, without those that were removed. Fails if it has fewer than its list says.
pub fn read(file: &Location, listed: &ListedManifest) -> Result<Vec<FileRecord>> {
    let entries = records(file, |entry| {
        if integer(entry, "status")? == REMOVED {
            return Some(None);
        }
        file_record(entry, listed).map(Some)
    })?;

    let files: Vec<FileRecord> = entries.into_iter().flatten().collect();
    match listed
        .live_files
        .filter(|&expected| expected > files.len() as i64)
    {
        Some(expected) => Err(user!(
            "{file} is cut short: it has {} of {expected} files; repair or restore the table",
            files.len()
        )),
        None => Ok(files),
    }
}

/// Reads one entry of a manifest. Returns `None` if it lacks a field that it must have.
fn file_record(entry: &Value, listed: &ListedManifest) -> Option<FileRecord> {
    let file = field(entry, "data_file")?;
    let Value::Record(partition) = field(file, "partition")? else {
        return None;
    };
    let content = match integer(file, "content").unwrap_or(0) {
        0 => Content::Data,
        1 => Content::PositionDeletes,
        2 => Content::EqualityDeletes,
        _ => return None,
    };

    let bytes = |value: &Value| {
        if let Value::Bytes(bytes) = value {
            Some(bytes.clone())
        } else {
            None
        }
    };
    let count = |value: &Value| {
        if let Value::Long(count) = *value {
            count.try_into().ok()
        } else {
            None
        }
    };
    Some(FileRecord {
        content,
        path: string(file, "file_path")?,
        format: string(file, "file_format")?,
        is_encrypted: field(file, "key_metadata")
            .and_then(bytes)
            .is_some_and(|key| !key.is_empty()),
        bytes: integer(file, "file_size_in_bytes")?.try_into().ok()?,
        rows: integer(file, "record_count")?.try_into().ok()?,
        sequence: integer(entry, "sequence_number").unwrap_or(listed.sequence),
        spec: listed.spec,
        partition: partition.iter().map(|(_, value)| value.clone()).collect(),
        statistics: FileStatistics {
            least: by_id(file, "lower_bounds", bytes),
            most: by_id(file, "upper_bounds", bytes),
            nulls: by_id(file, "null_value_counts", count),
        },
    })
}
