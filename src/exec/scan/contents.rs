//! What the files of a scan have in them, and so which columns it gives.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use serde::{Deserialize, Serialize};
use throng_core::time::Clock;

use crate::exec::columns::field;
use crate::input::{AGENT_TYPE, CountColumns, CountFormat, CovariateLayout, KeyFormat, PingFormat};
use crate::store::{counts_schema, instant_type};

/// What a table's files have in them, and how to read them. Each file is read by its own schema.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Contents {
    /// `agent`, `lat`, `lon` and `time`, with bad rows left out and tallied.
    Pings(PingFormat),
    /// The keys, `bin_start` and `count`.
    Counts(CountFormat),
    /// Counts whose keys and bins are not yet known. A scan reports on them, and gives no rows.
    UnknownCounts(CountColumns),
    /// The keys, `bin_start`, and a column for each covariate with NaN for no value.
    Covariates {
        layout: CovariateLayout,
        keys: KeyFormat,
        clock: Clock,
    },
    /// The keys and some more `columns` of files that throng wrote. `name` says what the rows are,
    /// in the plural.
    Stored {
        name: String,
        keys: KeyFormat,
        columns: Vec<(String, StoredType)>,
    },
}

/// The type of a column in a file that throng wrote.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub enum StoredType {
    Integer,
    Float,
    Instant,
    Bytes,
}

impl StoredType {
    /// The type of a field of one of a run's tables, but for a key.
    pub fn of(field: &Field) -> Self {
        match field.data_type() {
            DataType::Float64 => Self::Float,
            DataType::Timestamp(..) => Self::Instant,
            DataType::Binary => Self::Bytes,
            _ => Self::Integer,
        }
    }

    pub(super) fn data_type(self) -> DataType {
        match self {
            Self::Integer => DataType::Int64,
            Self::Float => DataType::Float64,
            Self::Instant => instant_type(),
            Self::Bytes => DataType::Binary,
        }
    }
}

impl Contents {
    /// All the columns that a scan can give.
    pub(super) fn schema(&self) -> SchemaRef {
        let float = |name: &str| field(name, DataType::Float64);
        let time = |name: &str| field(name, instant_type());
        let fields: Vec<Field> = match self {
            Self::Pings(_) => vec![
                field("agent", AGENT_TYPE),
                float("lat"),
                float("lon"),
                time("time"),
            ],
            Self::Counts(format) => return Arc::new(counts_schema(&format.keys.keys)),
            Self::UnknownCounts(_) => vec![time("bin_start")],
            Self::Covariates { layout, keys, .. } => {
                let covariates = layout.names.iter().map(|name| float(name));
                keys.keys
                    .fields()
                    .chain([time("bin_start")])
                    .chain(covariates)
                    .collect()
            }
            Self::Stored { keys, columns, .. } => {
                let columns = columns
                    .iter()
                    .map(|(name, stored)| Field::new(name, stored.data_type(), true));
                keys.keys.fields().chain(columns).collect()
            }
        };
        Arc::new(Schema::new(fields))
    }

    /// The column by which a scan can pass over rows, and whole row groups.
    pub(super) fn time_column(&self) -> Option<&'static str> {
        match self {
            Self::Pings(_) => Some("time"),
            Self::Counts(_) => Some("bin_start"),
            _ => None,
        }
    }

    /// How many of the first columns are keys.
    pub(super) fn key_columns(&self) -> usize {
        match self {
            Self::Counts(CountFormat { keys, .. })
            | Self::Covariates { keys, .. }
            | Self::Stored { keys, .. } => keys.keys.0.len(),
            Self::Pings(_) | Self::UnknownCounts(_) => 0,
        }
    }
}

impl fmt::Display for Contents {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            Self::Pings(_) => "pings",
            Self::Counts(_) | Self::UnknownCounts(_) => "counts",
            Self::Covariates { .. } => "covariates",
            Self::Stored { name, .. } => name,
        })
    }
}
