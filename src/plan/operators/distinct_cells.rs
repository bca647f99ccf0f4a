//! `DistinctCellsExec`: the cells among a table's keys, with most repeats dropped before the shuffle.

use std::fmt;

use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::error::Result as EngineResult;
use hashbrown::HashSet;
use serde::{Deserialize, Serialize};

use super::columns::{field, integer_column, integers};
use crate::plan::runtime::{Duty, Findings, Operator, Pipe};

/// Cells are forgotten once this many are known, which take about 4 MB.
const MOST_KNOWN: usize = 400_000;

/// Takes key columns of cells.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct DistinctCells;

impl fmt::Display for DistinctCells {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("(cell)")
    }
}

impl Operator for DistinctCells {
    const NAME: &str = "DistinctCellsExec";
    const DUTY: Duty = Duty::Sends;

    fn schema(&self) -> Schema {
        Schema::new(vec![field("cell", DataType::Int64)])
    }

    async fn run(self, pipe: &mut Pipe) -> EngineResult<Findings> {
        let mut known = HashSet::new();
        while let Some(batch) = pipe.next().await? {
            let runs = batch.columns().iter().flat_map(|cells| integers(cells).chunk_by(PartialEq::eq));
            let new = runs.map(|run| run[0]).filter(|&cell| known.insert(cell)).collect();
            pipe.emit(vec![integer_column(new)]).await?;
            pipe.hold_memory(known.allocation_size());
            if known.len() > MOST_KNOWN {
                known.clear();
            }
        }
        Ok(Findings::default())
    }
}
