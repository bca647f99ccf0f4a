//! The tables of a run and their columns. These are the contract with users.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, TimestampMicrosecondArray};
use datafusion::arrow::buffer::ScalarBuffer;
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef, TimeUnit};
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
    /// An incremental run's saved states from before its end. It is throng's own, and no part of the contract.
    Checkpoints,
    /// In no run: what `--hold` passes from its first step to its second. A row is one unnamed agent's.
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
    /// Those that users read.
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

    /// Those that may have a folder in a run.
    pub fn stored() -> impl Iterator<Item = Self> {
        Self::ALL.into_iter().chain([Self::Checkpoints])
    }

    /// Also that of its folder in a run.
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

    /// `intervals` and `effects` matter only to the models' tables.
    pub fn schema(self, keys: &Keys, intervals: &[f64], effects: &[&str]) -> SchemaRef {
        let integer = |name: &str| Field::new(name, DataType::Int64, false);
        let float = |name: &str| Field::new(name, DataType::Float64, false);
        let text = |name: &str| Field::new(name, DataType::Utf8, false);
        let bytes = |name: &str| Field::new(name, DataType::Binary, false);
        let time = |name: &str| Field::new(name, instant_type(), false);
        let optional = |name: &str| float(name).with_nullable(true);
        let labels = || intervals.iter().map(|&percent| interval_label(percent));

        let mut fields: Vec<Field> = keys.fields().collect();
        match self {
            Self::Counts => fields.extend([time("bin_start"), integer("count").with_nullable(true)]),
            Self::Cells => {
                let cell = fields[0].clone().with_name("cell");
                fields = vec![cell, text("token"), float("lat"), float("lon"), bytes("geometry")];
            }
            Self::Checkpoints => fields.extend([time("bin_start"), bytes("state")]),
            Self::Stays => fields.extend([integer("stretch"), integer("bins")]),
            Self::Forecasts | Self::Backtest => {
                fields.extend([time("bin_start"), integer("horizon"), float("mean"), integer("median")]);
                fields.extend(labels().flat_map(|label| ["lo", "hi"].map(|side| integer(&format!("{side}_{label}")))));
                fields.push(float("p_zero"));
                if self == Self::Backtest {
                    fields.extend([integer("observed").with_nullable(true), optional("cdf_below"), optional("cdf")]);
                }
            }
            Self::Metrics => {
                fields.extend([integer("horizon"), integer("n")]);
                fields.extend(["mae", "rmse", "zape", "pinball"].map(optional));
                for kind in ["coverage", "pit"] {
                    fields.extend(labels().map(|label| optional(&format!("{kind}_{label}"))));
                }
                fields.push(optional("naive_mae"));
            }
            Self::Anomalies => {
                fields.extend([time("first_bin"), time("last_bin"), text("direction")]);
                fields.extend([integer("observed"), float("expected"), float("p_value")]);
            }
            Self::Models => {
                fields.push(text("family"));
                fields.extend(
                    ["trend_discount", "seasonal_discount", "random_effect_discount", "variance_discount"]
                        .map(optional),
                );
                fields.push(optional("training_mae"));
                fields.extend(effects.iter().map(|name| float(&format!("effect_{name}"))));
                fields.extend([text("status"), bytes("state")]);
            }
            Self::Paths => fields.extend([integer("path"), time("bin_start"), integer("count")]),
        }
        Arc::new(Schema::new(fields))
    }

    /// The schema of `cells`, marked as GeoParquet. A zone may have several polygons, and a grid's cell has one.
    pub fn cells_schema(keys: &Keys, are_zones: bool) -> SchemaRef {
        let kinds = if are_zones { &["Polygon", "MultiPolygon"][..] } else { &["Polygon"] };
        let column = serde_json::json!({ "encoding": "WKB", "geometry_types": kinds });
        let geo =
            serde_json::json!({ "version": "1.1.0", "primary_column": "geometry", "columns": { "geometry": column } });
        // pyarrow takes a folder's metadata from the Arrow schema, and other readers from the footer. The writer fills
        // both.
        Arc::new(
            Schema::clone(&Self::Cells.schema(keys, &[], &[])).with_metadata([("geo".into(), geo.to_string())].into()),
        )
    }
}
