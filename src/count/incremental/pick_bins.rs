//! `PickBinsExec`: the counts of some bins, each with the part of the table that it goes to.

use std::fmt;

use datafusion::arrow::array::BooleanArray;
use datafusion::arrow::compute::filter_record_batch;
use datafusion::arrow::datatypes::Schema;
use datafusion::error::Result as EngineResult;
use serde::{Deserialize, Serialize};
use throng_core::time::{Periods, Timestamp};

use crate::exec::columns::timestamps;
use crate::exec::{Attached, Operator, Pipe, ShuffleRole, part_column, part_field};
use crate::store::{Keys, counts_schema};

/// Keeps the counts of some bins, and gives each its part of the table.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct PickBins {
    pub keys: Keys,
    pub bins: Attached<Periods>,
    /// The instants at which one part ends and the next begins.
    pub cuts: Vec<Timestamp>,
}

impl fmt::Display for PickBins {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(
            f,
            "the counts of some bins, in {} parts by age",
            self.cuts.len() + 1
        )
    }
}

impl Operator for PickBins {
    const NAME: &str = "PickBinsExec";
    const ROLE: ShuffleRole = ShuffleRole::Passes;

    fn schema(&self) -> Schema {
        let counts = counts_schema(&self.keys);
        Schema::new(
            counts
                .fields()
                .iter()
                .cloned()
                .chain([part_field().into()])
                .collect::<Vec<_>>(),
        )
    }

    async fn run(self, pipe: &mut Pipe) -> EngineResult<()> {
        let bins = pipe.task.shared(&self.bins)?;
        let part_of = |start: Timestamp| {
            bins.contains(start)
                .then(|| self.cuts.iter().filter(|&&cut| cut <= start).count())
        };
        while let Some(batch) = pipe.next().await? {
            let parts: Vec<_> = timestamps(batch.column(self.keys.0.len()))
                .map(part_of)
                .collect();
            for part in (0..=self.cuts.len()).filter(|&part| parts.contains(&Some(part))) {
                let rows: BooleanArray = parts.iter().map(|own| *own == Some(part)).collect();
                let rows = filter_record_batch(&batch, &rows)?;
                pipe.emit(
                    [
                        rows.columns(),
                        &[part_column(Some(part as i64), rows.num_rows())],
                    ]
                    .concat(),
                )
                .await?;
            }
        }
        Ok(())
    }
}
