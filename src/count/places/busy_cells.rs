//! `BusyCellsExec`: finds the cells that a range of levels should split.

use std::collections::BTreeSet;
use std::fmt;

use datafusion::arrow::datatypes::Schema;
use datafusion::error::Result as EngineResult;
use hashbrown::HashMap;
use serde::{Deserialize, Serialize};
use throng_core::time::Timestamp;

use crate::count::ending::Ending;
use crate::error::Result;
use crate::exec::columns::{integers, timestamps};
use crate::exec::{Attached, Branch, Finding, Operator, Pipe, Plan, ShuffleRole, Step};
use crate::store::Keys;

/// The ending of a plan that writes no counts, and only finds the busy cells.
pub struct FindBusyCells {
    /// A cell is busy if its counts in `bins` add up to more than this.
    pub total: f64,
    /// The starts of the bins that count.
    pub bins: BTreeSet<Timestamp>,
}

impl Ending for FindBusyCells {
    type Findings = BusyCellIds;
    const NEEDS_WHOLE_CELLS: bool = true;

    fn end(&self, counts: Branch, _: &Keys, step: &mut Step) -> EngineResult<Plan> {
        Ok(counts.end_with(BusyCells {
            total: self.total,
            bins: step.attach(&self.bins)?,
        }))
    }
}

/// The busy cells, in no order.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct BusyCellIds(pub Vec<i64>);

impl Finding for BusyCellIds {
    const NAME: &str = "busy cells";

    fn merge(&mut self, other: Self) -> Result<()> {
        self.0.extend(other.0);
        Ok(())
    }
}

/// Reports the [`BusyCellIds`]. It takes counts, with all of a cell's in one partition.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct BusyCells {
    /// A cell is busy if its counts in `bins` add up to more than this.
    pub total: f64,
    /// The starts of the bins that count.
    pub bins: Attached<BTreeSet<Timestamp>>,
}

impl fmt::Display for BusyCells {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("cells over --split-above in the training window")
    }
}

impl Operator for BusyCells {
    const NAME: &str = "BusyCellsExec";
    const ROLE: ShuffleRole = ShuffleRole::Ends;

    fn schema(&self) -> Schema {
        Schema::empty()
    }

    async fn run(self, pipe: &mut Pipe) -> EngineResult<()> {
        let bins = pipe.task.shared(&self.bins)?;
        let mut totals: HashMap<i64, i64> = HashMap::new();
        while let Some(batch) = pipe.next().await? {
            let rows = integers(batch.column(0))
                .iter()
                .zip(timestamps(batch.column(1)))
                .zip(integers(batch.column(2)));
            for ((&cell, _), count) in rows.filter(|((_, start), _)| bins.contains(start)) {
                *totals.entry(cell).or_default() += count;
            }
            pipe.track_memory(totals.allocation_size());
        }
        let busy = totals
            .into_iter()
            .filter(|&(_, total)| total as f64 > self.total);
        let busy_cells: Vec<i64> = busy.map(|(cell, _)| cell).collect();
        pipe.count_output(busy_cells.len());
        Ok(pipe.task.report(&BusyCellIds(busy_cells))?)
    }
}
