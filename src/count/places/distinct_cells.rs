//! `DistinctCellsExec`: the cells among a table's keys, with most repeats dropped before the
//! shuffle.

use std::fmt;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::error::Result as EngineResult;
use hashbrown::HashSet;
use serde::{Deserialize, Serialize};
use throng_core::grid::{AreaKey, Areas};

use super::cell_shapes::Outlines;
use crate::error::{quoted, user};
use crate::exec::columns::{field, integer_column, integers};
use crate::exec::{Operator, Pipe, ShuffleRole};
use crate::store::KeyValue;

/// Cells are forgotten once this many are known, which take about 4 MB.
const MOST_KNOWN: usize = 400_000;

/// Passes each cell on about once. It takes key columns of cells, and a zone leaves as its number.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct DistinctCells {
    pub outlines: Outlines,
}

impl fmt::Display for DistinctCells {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("(cell)")
    }
}

impl Operator for DistinctCells {
    const NAME: &str = "DistinctCellsExec";
    const ROLE: ShuffleRole = ShuffleRole::Sends;

    fn schema(&self) -> Schema {
        Schema::new(vec![field("cell", DataType::Int64)])
    }

    async fn run(self, pipe: &mut Pipe) -> EngineResult<()> {
        let mut known = HashSet::new();
        while let Some(batch) = pipe.next().await? {
            let mut columns = batch.columns().to_vec();
            if let Outlines::Zones(zones) = &self.outlines {
                let zones = pipe.task.decoded_once(zones)?;
                columns = columns
                    .iter()
                    .map(|keys| numbers(&zones, keys))
                    .collect::<EngineResult<_>>()?;
            }
            let runs = columns
                .iter()
                .flat_map(|cells| integers(cells).chunk_by(PartialEq::eq));
            let new = runs
                .map(|run| run[0])
                .filter(|&cell| known.insert(cell))
                .collect();
            pipe.emit(vec![integer_column(new)]).await?;
            pipe.track_memory(known.allocation_size());
            if known.len() > MOST_KNOWN {
                known.clear();
            }
        }
        Ok(())
    }
}

/// The zone's number for each run of equal keys.
fn numbers(zones: &Areas, keys: &ArrayRef) -> EngineResult<ArrayRef> {
    let firsts = (0..keys.len())
        .filter(|&row| row == 0 || KeyValue::at(keys, row) != KeyValue::at(keys, row - 1));
    let number = |row| {
        let key = AreaKey::from(KeyValue::at(keys, row));
        let unknown = || {
            user!(
                "the counts have the key {}, which is none of the run's zones; correct it",
                quoted(&key.to_string())
            )
        };
        zones
            .number_of(&key)
            .map(|number| number as i64)
            .ok_or_else(unknown)
    };
    Ok(integer_column(
        firsts.map(number).collect::<Result<_, _>>()?,
    ))
}
