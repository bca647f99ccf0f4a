//! `CellShapesExec`: each cell once, with its token, centre and outline.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BinaryBuilder, RecordBatch, StringArray};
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
        let mut load = CellLoad(Vec::new());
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
        let centres: Vec<Point> = cells.iter().map(|&cell| system.centre(cell)).collect();
        let mut outlines = BinaryBuilder::new();
        let mut bytes = Vec::new();
        for (&cell, &centre) in cells.iter().zip(&centres) {
            write_polygon(&system.ring_around(cell, centre), &mut bytes);
            outlines.append_value(&bytes);
        }
        vec![
            integer_column(cells.to_vec()),
            Arc::new(StringArray::from_iter_values(cells.iter().map(|&cell| system.token(cell)))),
            float_column(centres.iter().map(|centre| centre.lat).collect()),
            float_column(centres.iter().map(|centre| centre.lon).collect()),
            Arc::new(outlines.finish()),
        ]
    }
}

/// Replaces `bytes` with the well-known binary for a polygon of one ring.
fn write_polygon(ring: &[Point], bytes: &mut Vec<u8>) {
    const LITTLE_ENDIAN: u8 = 1;
    const POLYGON: u32 = 3;
    bytes.clear();
    bytes.push(LITTLE_ENDIAN);
    bytes.extend_from_slice([POLYGON, 1, ring.len() as u32].map(u32::to_le_bytes).as_flattened());
    for corner in ring {
        bytes.extend_from_slice([corner.lon, corner.lat].map(f64::to_le_bytes).as_flattened());
    }
}

/// Some cells, with repeats.
struct CellLoad(Vec<i64>);

impl Grouping for CellLoad {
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
