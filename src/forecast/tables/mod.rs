//! The tables that the models fill.
//!
//! Each has one function that lists its columns, with their names and their values. Listing no rows
//! gives its schema.

mod anomalies;
mod columns;
mod forecasts;
mod layout;
mod metrics;
mod models;
mod paths;
mod sink;

pub use layout::{TableLayout, forecasts_schema};
pub use sink::{BATCH_ROWS_WITH_STATES, ModelTables, TableBatch};
