//! `FixesExec`: pings to fixes, before the shuffle of `--position` and of flows.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::Schema;
use datafusion::error::Result as EngineResult;
use serde::{Deserialize, Serialize};
use throng_core::grid::Point;
use throng_core::time::{Binner, Clock, Timestamp};

use super::fix::{Fix, Ping, VectorSum, fix_fields};
use crate::count::agents::OpenAgents;
use crate::exec::columns::{field, floats, micros};
use crate::exec::{Operator, Pipe, ShuffleRole};
use crate::input::{AGENT_TYPE, AgentId, agent_bytes, agent_column};
use crate::settings::Position;
use crate::store::{instant_type, instants};

const BATCH_ROWS: usize = 1 << 14;

/// Folds an agent's pings in a bin into a fix. It takes `agent`, `lat`, `lon` and `time`.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Fixes {
    pub clock: Clock,
    pub position: Position,
}

impl fmt::Display for Fixes {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let schema = self.schema();
        let names: Vec<&str> = schema
            .fields()
            .iter()
            .map(|field| field.name().as_str())
            .collect();
        write!(
            f,
            "({}), bins of {} in {}",
            names.join(", "),
            self.clock.width,
            self.clock.zone
        )
    }
}

impl Operator for Fixes {
    const NAME: &str = "FixesExec";
    const ROLE: ShuffleRole = ShuffleRole::Sends;

    fn schema(&self) -> Schema {
        Schema::new(
            [
                vec![
                    field("agent", AGENT_TYPE),
                    field("bin_start", instant_type()),
                ],
                fix_fields(self.position),
            ]
            .concat(),
        )
    }

    async fn run(self, pipe: &mut Pipe) -> EngineResult<()> {
        match self.position {
            Position::Mean => self.fold::<VectorSum>(pipe).await,
            _ => self.fold::<Ping>(pipe).await,
        }
    }
}

/// A fix, with its bin's start.
type Binned<F> = (Timestamp, F);

impl Fixes {
    async fn fold<F: Fix>(self, pipe: &mut Pipe) -> EngineResult<()> {
        let mut open = OpenAgents::<Option<Binned<F>>>::new();
        let mut closed = ClosedFixes {
            agents: Vec::new(),
            starts: Vec::new(),
            fixes: Vec::new(),
        };
        let mut binner = Binner::new(self.clock);
        while let Some(batch) = pipe.next().await? {
            let times = micros(batch.column(3));
            let points = floats(batch.column(1))
                .iter()
                .zip(floats(batch.column(2)))
                .map(|(&lat, &lon)| Point { lat, lon });
            open.sample(agent_bytes(batch.column(0)), |at| {
                binner
                    .search(Timestamp::from_micros(times[at]))
                    .start
                    .micros() as u64
            });
            let mut opened = 0;
            for ((&agent, at), &time) in agent_bytes(batch.column(0)).iter().zip(points).zip(times)
            {
                let agent = AgentId::from_le_bytes(agent);
                let time = Timestamp::from_micros(time);
                let start = binner.find(time).start;
                let fix = F::of(time, at);
                if !open.is_folding() {
                    closed.push(agent, Some((start, fix)));
                    continue;
                }
                match open.of(agent) {
                    Some((open_start, open_fix)) if *open_start == start => {
                        *open_fix = open_fix.join(fix, self.position)
                    }
                    other => {
                        opened += 1;
                        closed.push(agent, other.replace((start, fix)));
                    }
                }
            }
            pipe.track_memory(open.bytes());
            closed.emit_if_full(pipe).await?;
            if open.after_batch(batch.num_rows(), opened) {
                closed.take_in(&mut open, pipe).await?;
            }
        }
        closed.take_in(&mut open, pipe).await?;
        pipe.emit(closed.take()).await?;
        Ok(())
    }
}

/// The next batch of output.
struct ClosedFixes<F> {
    agents: Vec<AgentId>,
    starts: Vec<i64>,
    fixes: Vec<F>,
}

impl<F: Fix> ClosedFixes<F> {
    fn push(&mut self, agent: AgentId, fix: Option<Binned<F>>) {
        if let Some((start, fix)) = fix {
            self.agents.push(agent);
            self.starts.push(start.micros());
            self.fixes.push(fix);
        }
    }

    async fn take_in(
        &mut self,
        open: &mut OpenAgents<Option<Binned<F>>>,
        pipe: &mut Pipe,
    ) -> EngineResult<()> {
        for (agent, fix) in open.take() {
            self.push(agent, fix);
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
        let agents = Arc::new(agent_column(std::mem::take(&mut self.agents)));
        let mut columns = vec![agents, instants(std::mem::take(&mut self.starts))];
        columns.extend(F::to_columns(&self.fixes));
        self.fixes.clear();
        columns
    }
}
