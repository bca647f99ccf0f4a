//! `SightingsExec`: pings to sightings, before the shuffle of `--hold`.
//!
//! Of an agent's pings in one cell and bin, only the latest can be held, so it stands for them all.
//! A ping at the very start of a bin is kept apart, since it ends the hold from the bin before.

use std::cmp::Ordering;
use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::error::Result as EngineResult;
use serde::{Deserialize, Serialize};
use throng_core::time::{BinPlace, Binner, Clock, Timestamp};

use crate::count::agents::OpenAgents;
use crate::exec::columns::{field, float_column, floats, integer_column, integers, micros};
use crate::exec::{Operator, Pipe, ShuffleRole};
use crate::input::{AGENT_TYPE, AgentId, agent_bytes, agent_column};
use crate::store::{instant_type, instants, mix};

const BATCH_ROWS: usize = 1 << 14;

/// A ping in one cell. One in several zones is a sighting in each.
#[derive(Clone, Copy, Default)]
pub struct Sighting {
    pub cell: i64,
    pub time: Timestamp,
    lat: f64,
    lon: f64,
}

impl Sighting {
    /// Gives each row of a batch of [`Sightings`].
    pub fn reader(batch: &RecordBatch) -> impl Fn(usize) -> Self {
        let cells = integers(batch.column(0));
        let times = micros(batch.column(2));
        let lat = floats(batch.column(3));
        let lon = floats(batch.column(4));
        |row| Self {
            cell: cells[row],
            time: Timestamp::from_micros(times[row]),
            lat: lat[row],
            lon: lon[row],
        }
    }

    /// Orders by time, and then as `--position` orders pings at one instant. Sightings of one ping
    /// are equal.
    #[inline(always)]
    pub fn order(&self, other: &Self) -> Ordering {
        let by_position = || {
            (self.lat, self.lon)
                .partial_cmp(&(other.lat, other.lon))
                .unwrap_or(Ordering::Equal)
        };
        self.time.cmp(&other.time).then_with(by_position)
    }

    /// Equal for the sightings of one cell that the latest of them stands for. `bin` is its own.
    #[inline(always)]
    pub fn slot(&self, bin: &BinPlace) -> i64 {
        bin.start.micros() + i64::from(self.time != bin.start)
    }
}

/// Folds pings into sightings. It takes `cell`, `agent`, `time`, `lat` and `lon`, and gives fewer
/// rows of the same.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Sightings {
    pub clock: Clock,
}

impl fmt::Display for Sightings {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(
            f,
            "each agent's latest ping in each cell and bin, bins of {} in {}",
            self.clock.width, self.clock.zone
        )
    }
}

/// An agent's last two, each with its slot, the latest first. GPS noise makes one near an edge flit
/// between two cells.
type LastTwo = [Option<(i64, Sighting)>; 2];

impl Operator for Sightings {
    const NAME: &str = "SightingsExec";
    const ROLE: ShuffleRole = ShuffleRole::Sends;

    fn schema(&self) -> Schema {
        Schema::new(vec![
            field("cell", DataType::Int64),
            field("agent", AGENT_TYPE),
            field("time", instant_type()),
            field("lat", DataType::Float64),
            field("lon", DataType::Float64),
        ])
    }

    async fn run(self, pipe: &mut Pipe) -> EngineResult<()> {
        let mut open = OpenAgents::<LastTwo>::new();
        let mut closed = ClosedSightings::default();
        let mut binner = Binner::new(self.clock);
        while let Some(batch) = pipe.next().await? {
            let rows = batch.num_rows();
            let opened = if open.is_folding() {
                fold(&batch, &mut binner, &mut open, &mut closed)
            } else {
                let cells = integers(batch.column(0));
                let times = micros(batch.column(2));
                open.sample(agent_bytes(batch.column(1)), |at| {
                    mix(
                        cells[at] as u64,
                        binner
                            .search(Timestamp::from_micros(times[at]))
                            .start
                            .micros() as u64,
                    )
                });
                pipe.emit(batch.columns().to_vec()).await?;
                rows
            };
            pipe.track_memory(open.bytes());
            closed.emit_if_full(pipe).await?;
            if open.after_batch(rows, opened) {
                closed.take_in(&mut open, pipe).await?;
            }
        }
        closed.take_in(&mut open, pipe).await?;
        pipe.emit(closed.take()).await?;
        Ok(())
    }
}

/// Returns how many sightings were opened.
fn fold(
    batch: &RecordBatch,
    binner: &mut Binner,
    open: &mut OpenAgents<LastTwo>,
    closed: &mut ClosedSightings,
) -> usize {
    let sighting_at = Sighting::reader(batch);
    let mut opened = 0;
    for (row, &agent) in agent_bytes(batch.column(1)).iter().enumerate() {
        let agent = AgentId::from_le_bytes(agent);
        let new = sighting_at(row);
        let slot = new.slot(&binner.find(new.time));
        let last_two = open.of(agent);
        let is_with = |own: &Option<(i64, Sighting)>| {
            own.as_ref()
                .is_some_and(|own| (own.0 == slot) & (own.1.cell == new.cell))
        };
        if !is_with(&last_two[0]) {
            last_two.swap(0, 1);
            if !is_with(&last_two[0]) {
                opened += 1;
                closed.push(agent, last_two[0].take());
            }
        }
        if last_two[0]
            .as_ref()
            .is_none_or(|(_, own)| own.order(&new).is_lt())
        {
            last_two[0] = Some((slot, new));
        }
    }
    opened
}

/// The next batch of output.
#[derive(Default)]
struct ClosedSightings {
    agents: Vec<AgentId>,
    sightings: Vec<Sighting>,
}

impl ClosedSightings {
    fn push(&mut self, agent: AgentId, sighting: Option<(i64, Sighting)>) {
        if let Some((_, sighting)) = sighting {
            self.agents.push(agent);
            self.sightings.push(sighting);
        }
    }

    async fn take_in(
        &mut self,
        open: &mut OpenAgents<LastTwo>,
        pipe: &mut Pipe,
    ) -> EngineResult<()> {
        for (agent, last_two) in open.take() {
            last_two
                .into_iter()
                .for_each(|sighting| self.push(agent, sighting));
            self.emit_if_full(pipe).await?;
        }
        Ok(())
    }

    async fn emit_if_full(&mut self, pipe: &mut Pipe) -> EngineResult<()> {
        if self.agents.len() >= BATCH_ROWS {
            pipe.emit(self.take()).await
        } else {
            Ok(())
        }
    }

    fn take(&mut self) -> Vec<ArrayRef> {
        let all = || self.sightings.iter();
        let columns = vec![
            integer_column(all().map(|own| own.cell).collect()),
            Arc::new(agent_column(std::mem::replace(
                &mut self.agents,
                Vec::with_capacity(BATCH_ROWS),
            ))),
            instants(all().map(|own| own.time.micros()).collect::<Vec<_>>()),
            float_column(all().map(|own| own.lat).collect()),
            float_column(all().map(|own| own.lon).collect()),
        ];
        self.sightings.clear();
        columns
    }
}
