//! `AgentPositionsExec`: fixes to one position for each agent and bin.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::error::Result as EngineResult;
use hashbrown::HashMap;
use serde::{Deserialize, Serialize};
use throng_core::time::Timestamp;

use super::fix::{Fix, Ping, VectorSum};
use crate::error::Result;
use crate::exec::columns::{field, float_column, micros};
use crate::exec::{Grouping, Operator, Pipe, ShuffleRole, Spool};
use crate::input::{AGENT_TYPE, AgentId, agent_bytes, agent_column};
use crate::settings::Position;
use crate::store::{hash_rows, instant_type, instants};

const BATCH_ROWS: usize = 1 << 13;

/// Joins fixes into positions. It takes what [`super::Fixes`] emits. Each agent's positions come
/// out together, in order of time.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct AgentPositions {
    pub position: Position,
}

impl fmt::Display for AgentPositions {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(
            f,
            "each agent's {} position in each bin",
            format!("{:?}", self.position).to_lowercase()
        )
    }
}

impl Operator for AgentPositions {
    const NAME: &str = "AgentPositionsExec";
    const ROLE: ShuffleRole = ShuffleRole::Receives;

    fn schema(&self) -> Schema {
        Schema::new(vec![
            field("agent", AGENT_TYPE),
            field("lat", DataType::Float64),
            field("lon", DataType::Float64),
            field("bin_start", instant_type()),
        ])
    }

    async fn run(self, pipe: &mut Pipe) -> EngineResult<()> {
        match self.position {
            Position::Mean => self.join::<VectorSum>(pipe).await,
            _ => self.join::<Ping>(pipe).await,
        }
    }
}

impl AgentPositions {
    async fn join<F: Fix>(self, pipe: &mut Pipe) -> EngineResult<()> {
        let mut load = FixLoad::<F> {
            position: self.position,
            numbers: HashMap::new(),
            agents: Vec::new(),
            rows: Vec::new(),
            joined: 0,
        };
        let mut spool = Spool::fill(pipe, &load).await?;
        while spool.load(&mut load, pipe).await? {
            pipe.track_memory(
                load.rows.capacity() * size_of::<FixRow<F>>() + load.numbers.allocation_size(),
            );
            load.join();
            for rows in load.rows.chunks(BATCH_ROWS) {
                let agents = agent_column(
                    rows.iter()
                        .map(|row| load.agents[row.agent as usize])
                        .collect(),
                );
                let (lat, lon) = rows
                    .iter()
                    .map(|row| row.fix.point())
                    .map(|at| (at.lat, at.lon))
                    .unzip();
                let starts = instants(
                    rows.iter()
                        .map(|row| row.start.micros())
                        .collect::<Vec<_>>(),
                );
                pipe.emit(vec![
                    Arc::new(agents),
                    float_column(lat),
                    float_column(lon),
                    starts,
                ])
                .await?;
            }
            load.clear();
        }
        Ok(())
    }
}

struct FixRow<F> {
    /// An index into the load's agents.
    agent: u32,
    /// The start of the bin.
    start: Timestamp,
    fix: F,
}

/// The fixes of some agents.
struct FixLoad<F> {
    position: Position,
    numbers: HashMap<AgentId, u32>,
    agents: Vec<AgentId>,
    rows: Vec<FixRow<F>>,
    /// How many rows the last joining left.
    joined: usize,
}

impl<F: Fix> FixLoad<F> {
    /// Leaves one row for each agent and bin, in order.
    fn join(&mut self) {
        self.rows.sort_unstable_by_key(|row| (row.agent, row.start));
        self.rows.dedup_by(|later, kept| {
            let is_same = (later.agent, later.start) == (kept.agent, kept.start);
            if is_same {
                kept.fix = kept.fix.join(later.fix, self.position);
            }
            is_same
        });
        self.joined = self.rows.len();
    }

    fn clear(&mut self) {
        self.numbers.clear();
        self.agents.clear();
        self.rows.clear();
        self.joined = 0;
    }
}

impl<F: Fix> Grouping for FixLoad<F> {
    const LOAD_BYTES: usize = 512 << 10;
    const LARGEST_LOAD_BYTES: usize = 16 << 20;

    fn hashes(&self, rows: &RecordBatch, round: u64) -> Result<Vec<u64>> {
        hash_rows([rows.column(0)], round)
    }

    fn add(&mut self, batch: &RecordBatch, rows: Range<usize>) -> Result<()> {
        let agents = agent_bytes(batch.column(0));
        let starts = micros(batch.column(1));
        let fix_at = F::reader(&batch.columns()[2..]);
        for row in rows {
            let id = AgentId::from_le_bytes(agents[row]);
            let agent = *self.numbers.entry(id).or_insert_with(|| {
                self.agents.push(id);
                self.agents.len() as u32 - 1
            });
            self.rows.push(FixRow {
                agent,
                start: Timestamp::from_micros(starts[row]),
                fix: fix_at(row),
            });
        }
        // One agent cannot be divided among loads, however many rows it has. It has only so many
        // bins.
        if size_of_val(&self.rows[2 * self.joined.min(self.rows.len() / 2)..])
            > Self::LARGEST_LOAD_BYTES
        {
            self.join();
        }
        Ok(())
    }
}
