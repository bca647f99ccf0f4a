//! What a running operator works with: its input and output, its task, its memory and its metrics.

use std::pin::Pin;
use std::sync::Arc;
use std::time::Instant;

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::error::{DataFusionError, Result as EngineResult};
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::execution::{SendableRecordBatchStream, TryEmitter};
use datafusion::physical_plan::SpillManager;
use datafusion::physical_plan::metrics::{
    BaselineMetrics, ExecutionPlanMetricsSet, Gauge, MetricBuilder, RecordOutput, SpillMetrics,
};
use futures::stream::Peekable;
use futures::{StreamExt, TryStreamExt};

use super::receipt::Traffic;
use super::{ShuffleRole, Task};
use crate::error::Result;

/// The metric for the most memory that an operator had in one task.
pub const PEAK_MEMORY: &str = "peak_mem_used";

/// One operator's metrics and memory in one task.
pub(in crate::exec) struct Meters {
    baseline: BaselineMetrics,
    spills: SpillMetrics,
    peak_memory: Gauge,
    /// The memory of the operator's tables, which cannot be spilled.
    working_memory: MemoryReservation,
    /// The memory of the rows that wait in a [`crate::exec::Spool`].
    pub spooled_memory: MemoryReservation,
    environment: Arc<RuntimeEnv>,
}

impl Meters {
    pub fn new(
        name: &str,
        all: &ExecutionPlanMetricsSet,
        partition: usize,
        environment: Arc<RuntimeEnv>,
    ) -> Self {
        let reserve = |can_spill| {
            let consumer =
                MemoryConsumer::new(format!("{name}[{partition}]")).with_can_spill(can_spill);
            consumer.register(&environment.memory_pool)
        };
        Self {
            baseline: BaselineMetrics::new(all, partition),
            spills: SpillMetrics::new(all, partition),
            peak_memory: MetricBuilder::new(all).gauge(PEAK_MEMORY, partition),
            working_memory: reserve(false),
            spooled_memory: reserve(true),
            environment,
        }
    }

    /// Raises the metric of peak memory to what is now in use, if that is more.
    pub fn note_memory(&self) {
        self.peak_memory
            .set_max(self.working_memory.size() + self.spooled_memory.size());
    }

    pub fn spill_manager(&self, schema: SchemaRef) -> Arc<SpillManager> {
        Arc::new(SpillManager::new(
            self.environment.clone(),
            self.spills.clone(),
            schema,
        ))
    }
}

/// An operator's input, output and task. Time spent outside its `async` methods is the operator's
/// own.
pub struct Pipe {
    pub task: Arc<Task>,
    pub(in crate::exec) meters: Meters,
    role: ShuffleRole,
    input: Peekable<SendableRecordBatchStream>,
    input_schema: SchemaRef,
    schema: SchemaRef,
    emitter: TryEmitter<RecordBatch, DataFusionError>,
    working_since: Instant,
}

impl Pipe {
    pub(super) fn new(
        role: ShuffleRole,
        task: Arc<Task>,
        input: SendableRecordBatchStream,
        schema: SchemaRef,
        emitter: TryEmitter<RecordBatch, DataFusionError>,
        meters: Meters,
    ) -> Self {
        let input_schema = input.schema();
        Self {
            task,
            meters,
            role,
            input: input.peekable(),
            input_schema,
            schema,
            emitter,
            working_since: Instant::now(),
        }
    }

    /// The columns that the operator takes.
    pub fn input_schema(&self) -> SchemaRef {
        self.input_schema.clone()
    }

    /// Waits for the first batch. DataFusion starts all partitions at once, and an operator with no
    /// input should take no memory.
    pub(super) async fn wait_for_input(&mut self) {
        Pin::new(&mut self.input).peek().await;
        self.resume();
    }

    /// The next batch of input.
    pub async fn next(&mut self) -> EngineResult<Option<RecordBatch>> {
        self.pause();
        let batch = self.input.try_next().await?;
        self.resume();
        if let Some(batch) = &batch {
            self.task.proceed()?;
            if self.role == ShuffleRole::Receives {
                self.task.add_traffic(Traffic::of(batch)?);
            }
        }
        Ok(batch)
    }

    /// Emits columns that fit the operator's schema, unless they have no rows.
    pub async fn emit(&mut self, columns: Vec<ArrayRef>) -> EngineResult<()> {
        self.task.proceed()?;
        let batch = RecordBatch::try_new(self.schema.clone(), columns)?;
        if batch.num_rows() == 0 {
            return Ok(());
        } else if self.role == ShuffleRole::Sends {
            self.task.add_traffic(Traffic::of(&batch)?);
        }
        self.pause();
        self.emitter
            .emit(batch.record_output(&self.meters.baseline))
            .await;
        // Gives the engine a chance to run other tasks, or to cancel this one.
        tokio::task::coop::consume_budget().await;
        self.resume();
        Ok(())
    }

    /// Counts rows that leave the plan, and so are not emitted.
    pub fn count_output(&self, rows: usize) {
        self.meters.baseline.record_output(rows);
    }

    /// Tells the pool how many bytes the operator's tables now take. They are bounded and cannot be
    /// spilled, so the pool is not asked: it has that much less for the rows that can.
    pub fn track_memory(&self, bytes: usize) {
        self.meters.working_memory.resize(bytes);
        self.meters.note_memory();
    }

    /// Waits for the task's turn at one of the process's threads. The wait is not the operator's
    /// own time.
    pub(in crate::exec) async fn take_slot(&mut self) -> Result<()> {
        self.pause();
        self.task.take_slot().await?;
        self.resume();
        Ok(())
    }

    /// Ends the operator. The last one on either side of the shuffle has its task's receipt
    /// written.
    pub(super) fn finish(self) -> Result<()> {
        if matches!(self.role, ShuffleRole::Sends | ShuffleRole::Ends) {
            self.task.sign_off()?;
        }
        self.pause();
        Ok(())
    }

    fn pause(&self) {
        self.meters
            .baseline
            .elapsed_compute()
            .add_duration(self.working_since.elapsed());
    }

    fn resume(&mut self) {
        self.working_since = Instant::now();
    }
}
