//! The list of a run's tables. The stage that writes one gives its columns, which are a contract
//! with users.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, TimestampMicrosecondArray};
use datafusion::arrow::buffer::ScalarBuffer;
use datafusion::arrow::datatypes::{DataType, Field, Schema, TimeUnit};
use serde::{Deserialize, Serialize};

use crate::store::Keys;

/// A kind of rows that a step writes, with columns of its own.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Table {
    Counts,
    Cells,
    Forecasts,
    Backtest,
    Metrics,
    Anomalies,
    Models,
    Paths,
    /// An incremental run's saved states from before its end. It is throng's own, and no part of
    /// the contract.
    Checkpoints,
    /// What `--hold` passes from its first step to its second, and no run keeps. A row is one
    /// unnamed agent's.
    Stays,
}

/// The type of every time in a table or a plan.
pub fn instant_type() -> DataType {
    DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into()))
}

/// A column of [`instant_type`].
pub fn instants(micros: impl Into<ScalarBuffer<i64>>) -> ArrayRef {
    Arc::new(TimestampMicrosecondArray::new(micros.into(), None).with_data_type(instant_type()))
}

/// An interval as it ends a column's name: `80`, or `99_5` for 99.5.
pub fn interval_label(percent: f64) -> String {
    percent.to_string().replace('.', "_")
}

impl Table {
    /// The tables that users read.
    pub const ALL: [Self; 8] = [
        Self::Counts,
        Self::Cells,
        Self::Forecasts,
        Self::Backtest,
        Self::Metrics,
        Self::Anomalies,
        Self::Models,
        Self::Paths,
    ];

    /// The tables that may have a folder in a run.
    pub fn stored() -> impl Iterator<Item = Self> {
        Self::ALL.into_iter().chain([Self::Checkpoints])
    }

    /// The table's name, which is also that of its folder in a run.
    pub fn name(self) -> &'static str {
        match self {
            Self::Counts => "counts",
            Self::Cells => "cells",
            Self::Forecasts => "forecasts",
            Self::Backtest => "backtest",
            Self::Metrics => "metrics",
            Self::Anomalies => "anomalies",
            Self::Models => "models",
            Self::Paths => "paths",
            Self::Checkpoints => "_checkpoints",
            Self::Stays => "stays",
        }
    }
}

/// The columns of `counts`, which every stage reads.
pub fn counts_schema(keys: &Keys) -> Schema {
    let own = [
        Field::new("bin_start", instant_type(), false),
        Field::new("count", DataType::Int64, true),
    ];
    Schema::new(keys.fields().chain(own).collect::<Vec<_>>())
}
