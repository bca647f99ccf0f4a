//! `JoinObservedExec`: gives each forecast the count of its key and bin.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Int64Array, RecordBatch, UInt32Array};
use datafusion::arrow::compute::{concat_batches, take};
use datafusion::arrow::datatypes::Schema;
use datafusion::error::Result as EngineResult;
use hashbrown::HashMap;
use serde::{Deserialize, Serialize};
use throng_core::time::{Periods, Timestamp};

use super::columns::{ISSUED_AT, IssuedColumns, UNKNOWN};
use crate::error::Result;
use crate::exec::columns::{integers, micros};
use crate::exec::{
    Attached, Grouping, Operator, Pipe, ShuffleRole, Spool, part_column, part_field,
};
use crate::input::KeyReader;
use crate::store::hash_rows;

/// Takes what [`super::IssuedRows`] emits, with all of a key's rows in one partition. Each night's
/// forecasts are a part of their own.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct JoinObserved {
    pub columns: IssuedColumns,
    /// The bins whose counts are known. A key with no row in one had nobody in it.
    pub known: Attached<Periods>,
}

impl fmt::Display for JoinObserved {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("each forecast with its bin's count")
    }
}

impl Operator for JoinObserved {
    const NAME: &str = "JoinObservedExec";
    const ROLE: ShuffleRole = ShuffleRole::Receives;

    fn schema(&self) -> Schema {
        let mut fields = self.columns.schema().fields.to_vec();
        fields.push(part_field().into());
        Schema::new(fields)
    }

    async fn run(self, pipe: &mut Pipe) -> EngineResult<()> {
        let known = pipe.task.shared(&self.known)?;
        let mut load = RowLoad {
            key_columns: self.columns.keys.0.len(),
            batches: Vec::new(),
        };
        let mut spool = Spool::fill(pipe, &load).await?;
        while spool.load(&mut load, pipe).await? {
            let rows = concat_batches(&pipe.input_schema(), &std::mem::take(&mut load.batches))?;
            // The rows, and about as much again for their counts and their copy.
            pipe.track_memory(2 * rows.get_array_memory_size());
            for (issued_at, night) in self.join(&rows, &known) {
                let part = part_column(Some(issued_at), night.rows.len());
                let mut columns = night.into_columns(&rows)?;
                columns.push(part);
                pipe.emit(columns).await?;
            }
        }
        Ok(())
    }
}

impl JoinObserved {
    /// The forecasts among some `rows`, by their `issued_at`.
    fn join(&self, rows: &RecordBatch, known: &Periods) -> BTreeMap<i64, Night> {
        let all = 0..rows.num_rows();
        let mut keys = Vec::new();
        KeyReader::new(&self.columns.keys, None).number(rows.columns(), all.clone(), &mut keys);
        let starts = micros(&rows["bin_start"]);
        let issued_at = micros(&rows[ISSUED_AT]);
        let horizons = integers(&rows["horizon"]);
        let values = integers(rows.column(rows.num_columns() - 1));

        let (counts, forecasts): (Vec<usize>, Vec<usize>) =
            all.partition(|&row| horizons[row] == UNKNOWN);
        let place = |row: usize| (keys[row], starts[row]);
        let counts: HashMap<_, _> = counts
            .into_iter()
            .map(|row| (place(row), values[row]))
            .collect();

        let mut nights: BTreeMap<i64, Night> = BTreeMap::new();
        for row in forecasts {
            let night = nights.entry(issued_at[row]).or_default();
            night.rows.push(row as u32);
            night
                .observed
                .push(if known.contains(Timestamp::from_micros(starts[row])) {
                    counts.get(&place(row)).copied().unwrap_or(0)
                } else {
                    UNKNOWN
                });
        }
        nights
    }
}

/// The forecasts of one night, as the numbers of their rows in a load.
#[derive(Default)]
struct Night {
    rows: Vec<u32>,
    observed: Vec<i64>,
}

impl Night {
    fn into_columns(self, load: &RecordBatch) -> EngineResult<Vec<ArrayRef>> {
        let rows = UInt32Array::from(self.rows);
        let mut columns = Vec::new();
        for (field, column) in load
            .schema_ref()
            .fields()
            .iter()
            .zip(load.columns())
            .take(load.num_columns() - 1)
        {
            let column = take(column, &rows, None)?;
            columns.push(if field.is_nullable() {
                with_nulls(integers(&column))
            } else {
                column
            });
        }
        columns.push(with_nulls(&self.observed));
        Ok(columns)
    }
}

fn with_nulls(values: &[i64]) -> ArrayRef {
    let known = values
        .iter()
        .map(|&value| (value != UNKNOWN).then_some(value));
    Arc::new(Int64Array::from_iter(known))
}

/// The rows of some keys.
struct RowLoad {
    key_columns: usize,
    batches: Vec<RecordBatch>,
}

impl Grouping for RowLoad {
    const LOAD_BYTES: usize = 4 << 20;
    const LARGEST_LOAD_BYTES: usize = 16 << 20;

    fn hashes(&self, rows: &RecordBatch, round: u64) -> Result<Vec<u64>> {
        hash_rows(&rows.columns()[..self.key_columns], round)
    }

    fn add(&mut self, batch: &RecordBatch, rows: Range<usize>) -> Result<()> {
        self.batches.push(batch.slice(rows.start, rows.len()));
        Ok(())
    }
}
