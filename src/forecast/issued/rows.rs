//! `IssuedRowsExec`: forecasts or counts, as the rows of one shuffle.
//!
//! All have the columns of `issued`. A count is a row with no horizon, whose `observed` it is.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Int64Array, RecordBatch};
use datafusion::arrow::datatypes::{DataType, Field, Int64Type, Schema};
use datafusion::error::Result as EngineResult;
use serde::{Deserialize, Serialize};
use throng_core::time::Timestamp;

use super::columns::{IssuedColumns, OBSERVED, UNKNOWN};
use crate::exec::columns::float_column;
use crate::exec::{Operator, Pipe, ShuffleRole};
use crate::store::instants;

/// Lays rows out in the columns of `issued`, and fills in those that they lack.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct IssuedRows {
    pub columns: IssuedColumns,
    /// The `issued_at` of rows that have none.
    pub tonight: Timestamp,
}

impl fmt::Display for IssuedRows {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("in the columns of issued")
    }
}

impl Operator for IssuedRows {
    const NAME: &str = "IssuedRowsExec";
    const ROLE: ShuffleRole = ShuffleRole::Sends;

    fn schema(&self) -> Schema {
        self.columns.schema()
    }

    async fn run(self, pipe: &mut Pipe) -> EngineResult<()> {
        let schema = self.schema();
        while let Some(batch) = pipe.next().await? {
            let columns = schema
                .fields()
                .iter()
                .map(|field| self.column(field, &batch));
            pipe.emit(columns.collect()).await?;
        }
        Ok(())
    }
}

impl IssuedRows {
    fn column(&self, field: &Field, batch: &RecordBatch) -> ArrayRef {
        let rows = batch.num_rows();
        let name = if field.name() == OBSERVED {
            "count"
        } else {
            field.name()
        };
        match (batch.column_by_name(name), field.data_type()) {
            (Some(column), _) if column.null_count() == 0 => column.clone(),
            (Some(column), _) => {
                let values = column.as_primitive::<Int64Type>().iter();
                Arc::new(Int64Array::from_iter_values(
                    values.map(|value| value.unwrap_or(UNKNOWN)),
                ))
            }
            (None, DataType::Int64) => Arc::new(Int64Array::from_value(UNKNOWN, rows)),
            (None, DataType::Float64) => float_column(vec![0.0; rows]),
            (None, _) => instants(vec![self.tonight.micros(); rows]),
        }
    }
}
