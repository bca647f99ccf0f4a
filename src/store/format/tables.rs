//! The list of a run's tables. The stage that writes one gives its columns, which are a contract
//! with users.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, TimestampMicrosecondArray};
use datafusion::arrow::buffer::ScalarBuffer;
use datafusion::arrow::datatypes::{DataType, Field, Schema, TimeUnit};
use serde::{Deserialize, Serialize};

use crate::store::Keys;

/// Defines [`Table`] from a list of its variants, each with its folder's name.
macro_rules! tables {
    (
        public { $($public:ident: $public_name:literal,)* }
        internal { $($(#[$about:meta])* $internal:ident: $internal_name:literal,)* }
    ) => {
        /// A kind of rows that a step writes, with columns of its own.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
        #[serde(rename_all = "lowercase")]
        pub enum Table {
            $($public,)*
            $($(#[$about])* $internal,)*
        }

        impl Table {
            /// The tables that users read.
            pub const ALL: [Self; [$($public_name),*].len()] = [$(Self::$public),*];

            /// The table's name, which is also that of its folder in a run.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$public => $public_name,)*
                    $(Self::$internal => $internal_name,)*
                }
            }
        }
    };
}

tables! {
    public {
        Counts: "counts",
        Cells: "cells",
        Forecasts: "forecasts",
        Backtest: "backtest",
        Metrics: "metrics",
        Anomalies: "anomalies",
        Models: "models",
        Paths: "paths",
        Issued: "issued",
    }
    internal {
        /// An incremental run's saved states from before its end.
        Checkpoints: "_checkpoints",
        /// What `--hold` passes from its first step to its second, and no run keeps. A row is one
        /// unnamed agent's.
        Stays: "stays",
    }
}

impl Table {
    /// The tables that may have a folder in a run.
    pub fn stored() -> impl Iterator<Item = Self> {
        Self::ALL.into_iter().chain([Self::Checkpoints])
    }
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

/// The columns of `counts`, which every stage reads.
pub fn counts_schema(keys: &Keys) -> Schema {
    let own = [
        Field::new("bin_start", instant_type(), false),
        Field::new("count", DataType::Int64, true),
    ];
    Schema::new(keys.fields().chain(own).collect::<Vec<_>>())
}
