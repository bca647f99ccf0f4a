//! The operator on either side of the shuffle. It runs a step's [`super::Work`] on a thread of its
//! own, so the engine's async threads stay free for heartbeats and transfers.

use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::arrow::datatypes::UInt64Type;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::error::Result as EngineResult;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::stream::RecordBatchReceiverStream;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, Partitioning, PlanProperties,
};
use futures::TryStreamExt;
use serde::{Deserialize, Serialize};
use tokio::sync::{mpsc, oneshot};

use super::Resources;
use super::receipt::TaskId;
use super::shuffle::{Sender, Spool, block_schema};
use super::step::TASKS_FILE;
use super::task::Task;
use crate::error::{Error, Result};
use crate::store::{Location, Source};

const STACK_BYTES: usize = 32 << 20;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Side {
    /// Reads files and sends blocks of rows.
    Map,
    /// Takes blocks and writes tables. It has no output.
    Reduce,
}

#[derive(Debug)]
pub struct TaskExec {
    pub side: Side,
    pub folder: Location,
    input: Arc<dyn ExecutionPlan>,
    resources: Arc<Resources>,
    properties: Arc<PlanProperties>,
}

impl TaskExec {
    pub fn new(side: Side, folder: Location, input: Arc<dyn ExecutionPlan>, resources: Arc<Resources>) -> Self {
        let partitioning = Partitioning::UnknownPartitioning(input.output_partitioning().partition_count());
        let schema = EquivalenceProperties::new(block_schema());
        let properties =
            Arc::new(PlanProperties::new(schema, partitioning, EmissionType::Incremental, Boundedness::Bounded));
        Self { side, folder, input, resources, properties }
    }
}

impl DisplayAs for TaskExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}: step={}", self.name(), self.folder.name())
    }
}

impl ExecutionPlan for TaskExec {
    fn name(&self) -> &str {
        if self.side == Side::Map { "MapExec" } else { "ReduceExec" }
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.input]
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false]
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> EngineResult<TreeNodeRecursion>,
    ) -> EngineResult<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(
        self: Arc<Self>,
        mut children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> EngineResult<Arc<dyn ExecutionPlan>> {
        let input = children.pop().ok_or_else(|| Error::internal("an operator lost its input"))?;
        Ok(Arc::new(Self::new(self.side, self.folder.clone(), input, self.resources.clone())))
    }

    fn execute(&self, partition: usize, context: Arc<TaskContext>) -> EngineResult<SendableRecordBatchStream> {
        let (input, folder, resources) =
            (self.input.execute(partition, context)?, self.folder.clone(), self.resources.clone());
        let mut output = RecordBatchReceiverStream::builder(block_schema(), 2);
        match self.side {
            Side::Map => output.spawn(map(input, folder, resources, output.tx())),
            Side::Reduce => output.spawn(reduce(input, folder, resources)),
        }
        Ok(output.build())
    }
}

/// Tells a task's thread when the future that waits for it is dropped.
#[derive(Default)]
struct Interest(Arc<AtomicBool>);

impl Drop for Interest {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}

async fn on_thread<T: Send + 'static>(body: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    let (done, outcome) = oneshot::channel();
    let thread = std::thread::Builder::new().name("task".into()).stack_size(STACK_BYTES);
    let guarded =
        move || catch_unwind(AssertUnwindSafe(body)).unwrap_or_else(|_| Err(Error::internal("a task panicked")));
    thread
        .spawn(move || done.send(guarded()).is_ok())
        .map_err(|cause| Error::Io(format!("cannot start a thread: {cause}")))?;
    outcome.await.map_err(Error::internal)?
}

async fn map(
    mut input: SendableRecordBatchStream,
    folder: Location,
    resources: Arc<Resources>,
    output: mpsc::Sender<EngineResult<RecordBatch>>,
) -> EngineResult<()> {
    let interest = Interest::default();
    while let Some(batch) = input.try_next().await? {
        for row in 0..batch.num_rows() {
            let [number, start, end] =
                [0, 1, 2].map(|column| batch.column(column).as_primitive::<UInt64Type>().value(row));
            let slot = resources.slots.clone().acquire_owned().await.map_err(Error::internal)?;
            let (folder, abandoned, output) = (folder.clone(), interest.0.clone(), output.clone());
            on_thread(move || {
                let (mut task, _slot) = (Task::open(folder, abandoned)?, slot);
                let bytes = Source::open(&task.folder.join(TASKS_FILE), end)?.range(start, (end - start) as usize)?;
                let (spec, input) = (task.spec.clone(), postcard::from_bytes(&bytes).map_err(Error::internal)?);
                let mut sender = Sender::new(spec.buckets, &spec.routes, output);
                let findings = spec.work.map(input, &mut task, &mut sender)?;
                task.sign_off(TaskId::Map(number as u32), sender.traffic, findings)
            })
            .await?;
        }
    }
    Ok(())
}

async fn reduce(mut input: SendableRecordBatchStream, folder: Location, resources: Arc<Resources>) -> EngineResult<()> {
    let interest = Interest::default();
    let abandoned = interest.0.clone();
    let mut task = on_thread(move || Task::open(folder, abandoned)).await?;
    let mut spool = Spool::new(resources.clone());
    while let Some(batch) = input.try_next().await? {
        task.proceed()?;
        spool.add(&batch)?;
    }
    let Some(route) = spool.least_route else { return Ok(()) };
    let slot = resources.slots.clone().acquire_owned().await.map_err(Error::internal)?;
    Ok(on_thread(move || {
        let (spec, traffic, _slot) = (task.spec.clone(), spool.traffic, slot);
        let findings = spec.work.reduce(spool, &mut task)?;
        task.sign_off(TaskId::Reduce(route), traffic, findings)
    })
    .await?)
}
