//! `HeldStaysExec`: what `--hold`'s first step wrote, cut to the span, as stays that
//! [`super::DistinctAgents`] adds up.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::UInt64Array;
use datafusion::arrow::datatypes::Schema;
use datafusion::error::Result as EngineResult;
use serde::{Deserialize, Serialize};
use throng_core::time::{BinWidth, Seconds, Timestamp, Window, bins_in};

use crate::count::agents::stay_schema;
use crate::exec::columns::integers;
use crate::exec::{Operator, Pipe, ShuffleRole};
use crate::input::{AgentId, agent_column};

/// Cuts stays down to a window, and gives each an agent of its own. It takes `cell`, `stretch` and
/// `bins`.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct HeldStays {
    pub width: BinWidth,
    /// Bins that start outside it are left out.
    pub window: Window,
}

impl fmt::Display for HeldStays {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("(cell, stretch, agent, bins), within the span")
    }
}

impl Operator for HeldStays {
    const NAME: &str = "HeldStaysExec";
    const ROLE: ShuffleRole = ShuffleRole::Sends;

    fn schema(&self) -> Schema {
        stay_schema()
    }

    async fn run(self, pipe: &mut Pipe) -> EngineResult<()> {
        let span = self.window.span();
        let to_last_bin = Seconds(i64::from(u64::BITS - 1) * self.width.seconds());
        let cut = |(&stretch, &bins): (&i64, &i64)| {
            let stretch = Timestamp::from_micros(stretch);
            if span.contains(stretch) && span.contains(stretch + to_last_bin) {
                return bins as u64;
            }
            let kept = bins_in(stretch, bins as u64, self.width)
                .filter(|&(_, start)| span.contains(start));
            kept.map(|(place, _)| 1 << place).sum()
        };
        let mut rows: AgentId = 0;
        while let Some(batch) = pipe.next().await? {
            let bins = UInt64Array::from_iter_values(
                integers(batch.column(1))
                    .iter()
                    .zip(integers(batch.column(2)))
                    .map(cut),
            );
            // No two rows are of one agent in one cell and stretch, so any id will do that no other
            // row has.
            let first = AgentId::from(pipe.task.number().unwrap_or_default()) << 64 | rows;
            let agents = agent_column((first..).take(bins.len()).collect());
            rows += bins.len() as AgentId;
            pipe.emit(vec![
                batch.column(0).clone(),
                batch.column(1).clone(),
                Arc::new(agents),
                Arc::new(bins),
            ])
            .await?;
        }
        Ok(())
    }
}
