//! `CellShapesExec`: each cell once, with its token, centre and outline.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BinaryArray, RecordBatch, StringArray};
use datafusion::arrow::datatypes::Schema;
use datafusion::error::Result as EngineResult;
use serde::{Deserialize, Serialize};

use super::columns::{float_column, integer_column, integers};
use crate::error::Result;
use crate::grid::{Grid, Point};
use crate::plan::runtime::{Duty, Findings, Grouping, Operator, Pipe, Spool, hash_rows};
use crate::store::{Keys, Table};

const BATCH_ROWS: usize = 1 << 13;

/// Takes `cell`.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct CellShapes {
    pub grid: Grid,
}

impl fmt::Display for CellShapes {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("(cell, token, lat, lon, geometry)")
    }
}

impl Operator for CellShapes {
    const NAME: &str = "CellShapesExec";
    const DUTY: Duty = Duty::Receives;

    fn schema(&self) -> Schema {
        Schema::clone(&Table::Cells.schema(&Keys::counted(false), &[], &[]))
    }

    async fn run(self, pipe: &mut Pipe) -> EngineResult<Findings> {
        let mut load = Load(Vec::new());
        let mut spool = Spool::fill(pipe, &load).await?;
        while spool.load(&mut load, pipe).await? {
            pipe.hold_memory(size_of_val(&load.0[..]));
            load.0.sort_unstable();
            load.0.dedup();
            for cells in load.0.chunks(BATCH_ROWS) {
                pipe.emit(self.describe(cells)).await?;
            }
            load.0.clear();
        }
        Ok(Findings::default())
    }
}

impl CellShapes {
    fn describe(&self, cells: &[i64]) -> Vec<ArrayRef> {
        let system = self.grid.system();
        let (lat, lon) = cells.iter().map(|&cell| system.centre(cell)).map(|centre| (centre.lat, centre.lon)).unzip();
        vec![
            integer_column(cells.to_vec()),
            Arc::new(StringArray::from_iter_values(cells.iter().map(|&cell| system.token(cell)))),
            float_column(lat),
            float_column(lon),
            Arc::new(BinaryArray::from_iter_values(cells.iter().map(|&cell| polygon(&system.ring(cell))))),
        ]
    }
}

/// Well-known binary for a polygon of one ring.
fn polygon(ring: &[Point]) -> Vec<u8> {
    const LITTLE_ENDIAN: u8 = 1;
    const POLYGON: u32 = 3;
    let mut bytes = vec![LITTLE_ENDIAN];
    bytes.extend([POLYGON, 1, ring.len() as u32].iter().flat_map(|number| number.to_le_bytes()));
    bytes.extend(ring.iter().flat_map(|corner| [corner.lon, corner.lat]).flat_map(f64::to_le_bytes));
    bytes
}

/// Some cells, with repeats.
struct Load(Vec<i64>);

impl Grouping for Load {
    const LOAD_BYTES: usize = 1 << 20;
    const LARGEST_LOAD_BYTES: usize = 16 << 20;

    fn hashes(&self, rows: &RecordBatch, round: u64) -> Result<Vec<u64>> {
        hash_rows(rows.columns(), round)
    }

    fn add(&mut self, batch: &RecordBatch, rows: Range<usize>) -> Result<()> {
        self.0.extend_from_slice(&integers(batch.column(0))[rows]);
        Ok(())
    }
}
