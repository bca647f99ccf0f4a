//! `PartialCountsExec`: agents' cells to counts of agents, or of their moves.
//!
//! A partition has only some of the agents, so a second step adds these counts up by key.

use std::fmt;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::Schema;
use datafusion::error::Result as EngineResult;
use hashbrown::HashMap;
use serde::{Deserialize, Serialize};
use throng_core::time::{Binner, Clock, Timestamp};

use crate::count::places::Nesting;
use crate::exec::columns::{integer_column, integers, timestamps};
use crate::exec::{Attached, Operator, Pipe, ShuffleRole};
use crate::input::agent_bytes;
use crate::store::{Keys, counts_schema, instants};

/// Counts are emitted once there are this many, which take about 8 MB.
const MOST_COUNTS: usize = 200_000;

/// Counts the agents of one task. It takes `cell`, `agent` and `bin_start`, with each agent's rows
/// together and in order of time.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct PartialCounts {
    pub clock: Clock,
    pub nesting: Attached<Nesting>,
    pub flows: bool,
}

impl fmt::Display for PartialCounts {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(if self.flows {
            "(origin, destination, bin_start, count)"
        } else {
            "(cell, bin_start, count)"
        })
    }
}

/// What is counted. The origin is 0 except for flows.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct CountKey {
    origin: i64,
    cell: i64,
    /// The start of the bin.
    start: Timestamp,
}

/// Where an agent was in one bin. It has several cells only if zones overlap.
#[derive(Default)]
struct Whereabouts {
    agent: [u8; 16],
    cells: Vec<i64>,
    /// The bin's bounds.
    start: Timestamp,
    end: Timestamp,
}

impl Operator for PartialCounts {
    const NAME: &str = "PartialCountsExec";
    const ROLE: ShuffleRole = ShuffleRole::Passes;

    fn schema(&self) -> Schema {
        counts_schema(&Keys::counted(self.flows))
    }

    async fn run(self, pipe: &mut Pipe) -> EngineResult<()> {
        let counted = pipe.task.shared(&self.nesting)?;
        let mut binner = Binner::new(self.clock);
        let mut counts: HashMap<CountKey, i64> = HashMap::new();
        let mut before = Whereabouts::default();
        let mut now = Whereabouts::default();
        while let Some(batch) = pipe.next().await? {
            let rows = integers(batch.column(0))
                .iter()
                .zip(agent_bytes(batch.column(1)))
                .zip(timestamps(batch.column(2)));
            for ((&finest, &agent), start) in rows {
                if self.flows && (now.cells.is_empty() || (now.agent, now.start) != (agent, start))
                {
                    std::mem::swap(&mut before, &mut now);
                    (now.agent, now.start, now.end) = (agent, start, binner.search(start).end);
                    now.cells.clear();
                    if (before.agent, before.end) != (agent, start) {
                        before.cells.clear();
                    }
                }
                counted.for_each_counted(finest, |cell| {
                    for &origin in if self.flows { &before.cells[..] } else { &[0] } {
                        *counts
                            .entry(CountKey {
                                origin,
                                cell,
                                start,
                            })
                            .or_default() += 1;
                    }
                    now.cells.extend(self.flows.then_some(cell));
                });
            }
            pipe.track_memory(counts.allocation_size());
            if counts.len() >= MOST_COUNTS {
                pipe.emit(self.take(&mut counts)).await?;
            }
        }
        pipe.emit(self.take(&mut counts)).await?;
        Ok(())
    }
}

impl PartialCounts {
    /// Empties the counts into columns, in order of key, in which they compress best.
    fn take(&self, counts: &mut HashMap<CountKey, i64>) -> Vec<ArrayRef> {
        let mut rows: Vec<(CountKey, i64)> = counts.drain().collect();
        rows.sort_unstable();
        let column =
            |value: fn(&(CountKey, i64)) -> i64| rows.iter().map(value).collect::<Vec<_>>();
        let origins = self
            .flows
            .then(|| integer_column(column(|row| row.0.origin)));
        let rest = [
            integer_column(column(|row| row.0.cell)),
            instants(column(|row| row.0.start.micros())),
            integer_column(column(|row| row.1)),
        ];
        origins.into_iter().chain(rest).collect()
    }
}
