//! `StaysExec`: pings to stays, before the count's shuffle.
//!
//! A stay is an agent, a cell, a stretch of 64 bins, and a bit for each bin in which the agent was
//! there. Where agents ping often, nearly every ping only sets a bit in a stay that is already
//! open.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, UInt64Array};
use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::error::Result as EngineResult;
use serde::{Deserialize, Serialize};
use throng_core::time::{BinPlace, Binner, Clock, Timestamp};

use super::open_agents::OpenAgents;
use crate::count::places::Nesting;
use crate::exec::columns::{field, integer_column, integers, micros};
use crate::exec::{Attached, Operator, Pipe, ShuffleRole};
use crate::input::{AGENT_TYPE, AgentId, agent_bytes, agent_column};
use crate::store::mix;

/// The shuffle cuts each batch into a piece for each partition, at a fixed cost for each piece.
const BATCH_ROWS: usize = 1 << 14;

/// Folds pings into stays. It takes `cell`, `agent` and `time`.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Stays {
    pub clock: Clock,
    pub nesting: Attached<Nesting>,
}

impl fmt::Display for Stays {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(
            f,
            "(cell, stretch, agent, bins), bins of {} in {}",
            self.clock.width, self.clock.zone
        )
    }
}

/// The columns of the count's shuffle.
pub fn stay_schema() -> Schema {
    Schema::new(vec![
        field("cell", DataType::Int64),
        // The start of the stretch, in microseconds.
        field("stretch", DataType::Int64),
        field("agent", AGENT_TYPE),
        field("bins", DataType::UInt64),
    ])
}

impl Operator for Stays {
    const NAME: &str = "StaysExec";
    const ROLE: ShuffleRole = ShuffleRole::Sends;

    fn schema(&self) -> Schema {
        stay_schema()
    }

    async fn run(self, pipe: &mut Pipe) -> EngineResult<()> {
        let mut closed = ClosedStays::new(pipe.task.shared(&self.nesting)?);
        let mut open = OpenAgents::new();
        let mut binner = Binner::new(self.clock);
        while let Some(batch) = pipe.next().await? {
            let pings = Pings::new(batch.columns());
            let opened = if open.is_folding() {
                fold(pings, &mut binner, &mut open, &mut closed)
            } else {
                open.sample(pings.agents, |at| {
                    mix(
                        pings.cells[at] as u64,
                        binner
                            .search(Timestamp::from_micros(pings.times[at]))
                            .stretch
                            .micros() as u64,
                    )
                });
                closed.push_each(pings, &mut binner)
            };
            pipe.track_memory(open.bytes());
            closed.emit_if_full(pipe).await?;
            if open.after_batch(batch.num_rows(), opened) {
                close_all(&mut open, &mut closed, pipe).await?;
            }
        }
        close_all(&mut open, &mut closed, pipe).await?;
        pipe.emit(closed.take()).await?;
        Ok(())
    }
}

#[derive(Clone, Copy)]
struct Pings<'a> {
    cells: &'a [i64],
    agents: &'a [[u8; 16]],
    times: &'a [i64],
}

impl<'a> Pings<'a> {
    fn new(columns: &'a [ArrayRef]) -> Self {
        Self {
            cells: integers(&columns[0]),
            agents: agent_bytes(&columns[1]),
            times: micros(&columns[2]),
        }
    }

    fn iter(self) -> impl Iterator<Item = (i64, AgentId, Timestamp)> {
        let agents = self.agents.iter().map(|&id| AgentId::from_le_bytes(id));
        self.cells
            .iter()
            .zip(agents)
            .zip(self.times)
            .map(|((&cell, agent), &time)| (cell, agent, Timestamp::from_micros(time)))
    }
}

/// One agent's bins in a cell, during a stretch. One with no bins stands for no stay.
#[derive(Clone, Copy, Default)]
struct Stay {
    cell: i64,
    /// The start of its stretch.
    stretch: Timestamp,
    bins: u64,
}

impl Stay {
    fn new(cell: i64, bin: BinPlace) -> Self {
        Self {
            cell,
            stretch: bin.stretch,
            bins: bin.bit,
        }
    }

    #[inline(always)]
    fn is_with(&self, other: &Self) -> bool {
        (self.cell == other.cell) & (self.stretch == other.stretch)
    }
}

/// An agent's last two stays, the latest first. GPS noise makes one near an edge flit between two
/// cells.
type LastTwo = [Stay; 2];

/// Returns how many stays were opened.
fn fold(
    pings: Pings,
    binner: &mut Binner,
    open: &mut OpenAgents<LastTwo>,
    closed: &mut ClosedStays,
) -> usize {
    let mut opened = 0;
    let mut bin = BinPlace::default();
    let Pings {
        cells,
        agents,
        times,
    } = pings;
    let mut at = 0;
    while let Some(&id) = agents.get(at) {
        let agent = AgentId::from_le_bytes(id);
        let stays = open.of(agent);
        // A copy can stay in registers for as long as the pings are this agent's.
        let mut latest = stays[0];
        for ((_, &cell), &time) in agents[at..]
            .iter()
            .take_while(|&&next| next == id)
            .zip(&cells[at..])
            .zip(&times[at..])
        {
            let time = Timestamp::from_micros(time);
            if !bin.contains(time) {
                bin = binner.search(time);
            }
            let visit = Stay::new(cell, bin);
            if !latest.is_with(&visit) {
                let earlier = std::mem::replace(&mut stays[1], latest);
                latest = earlier;
                if !earlier.is_with(&visit) {
                    opened += 1;
                    closed.push(agent, earlier);
                    latest = visit;
                }
            }
            latest.bins |= visit.bins;
            at += 1;
        }
        stays[0] = latest;
    }
    opened
}

async fn close_all(
    open: &mut OpenAgents<LastTwo>,
    closed: &mut ClosedStays,
    pipe: &mut Pipe,
) -> EngineResult<()> {
    for agents in open.take().chunks(BATCH_ROWS / 8) {
        for (agent, stays) in agents {
            stays.iter().for_each(|&stay| closed.push(*agent, stay));
        }
        closed.emit_if_full(pipe).await?;
    }
    Ok(())
}

/// The next batch of output, a column at a time.
struct ClosedStays {
    counted: Nesting,
    cells: Vec<i64>,
    stretches: Vec<i64>,
    agents: Vec<AgentId>,
    bins: Vec<u64>,
}

impl ClosedStays {
    fn new(counted: Nesting) -> Self {
        Self {
            counted,
            cells: Vec::new(),
            stretches: Vec::new(),
            agents: Vec::new(),
            bins: Vec::new(),
        }
    }

    fn push(&mut self, agent: AgentId, stay: Stay) {
        if stay.bins != 0 {
            self.counted.for_each_counted(stay.cell, |cell| {
                self.cells.push(cell);
                self.stretches.push(stay.stretch.micros());
                self.agents.push(agent);
                self.bins.push(stay.bins);
            });
        }
    }

    /// Makes each ping a stay of its own. Returns how many there were.
    fn push_each(&mut self, pings: Pings, binner: &mut Binner) -> usize {
        if !self.counted.is_flat() {
            pings.iter().for_each(|(cell, agent, time)| {
                self.push(agent, Stay::new(cell, binner.search(time)))
            });
            return pings.times.len();
        }
        let start = self.cells.len();
        self.cells.extend_from_slice(pings.cells);
        self.agents
            .extend(pings.agents.iter().map(|&id| AgentId::from_le_bytes(id)));
        self.stretches.resize(self.cells.len(), 0);
        self.bins.resize(self.cells.len(), 0);
        for ((stretch, bins), &time) in self.stretches[start..]
            .iter_mut()
            .zip(&mut self.bins[start..])
            .zip(pings.times)
        {
            let bin = binner.search(Timestamp::from_micros(time));
            *stretch = bin.stretch.micros();
            *bins = bin.bit;
        }
        pings.times.len()
    }

    async fn emit_if_full(&mut self, pipe: &mut Pipe) -> EngineResult<()> {
        if self.cells.len() >= BATCH_ROWS {
            pipe.emit(self.take()).await
        } else {
            Ok(())
        }
    }

    fn take(&mut self) -> Vec<ArrayRef> {
        fn renew<T>(column: &mut Vec<T>) -> Vec<T> {
            std::mem::replace(column, Vec::with_capacity(BATCH_ROWS))
        }
        vec![
            integer_column(renew(&mut self.cells)),
            integer_column(renew(&mut self.stretches)),
            Arc::new(agent_column(renew(&mut self.agents))),
            Arc::new(UInt64Array::from(renew(&mut self.bins))),
        ]
    }
}
