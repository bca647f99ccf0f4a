//! The models' tables.

mod sink;

pub use sink::{ModelTables, TableBatch};
