//! Makes an [`Operator`] a node of a DataFusion plan.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::error::Result as EngineResult;
use datafusion::execution::{SendableRecordBatchStream, TaskContext, async_try_stream};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::metrics::{ExecutionPlanMetricsSet, MetricsSet};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, Partitioning, PlanProperties,
};
use futures::FutureExt;

use super::pipe::{Meters, Pipe};
use super::{Findings, Site};
use crate::error::Error;
use crate::exec::Plan;

/// An operator's part in the receipts, which prove that every row crossed the shuffle once.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Duty {
    /// Its output goes to the shuffle. It sums that up, and signs its task's receipt.
    Sends,
    /// Its input comes from the shuffle. It sums that up.
    Receives,
    /// It is the top of its plan, and signs its task's receipt.
    Ends,
    /// It lies between two others.
    Passes,
}

/// One job done on the rows of one partition. `Display` gives its line in `--explain`.
pub trait Operator: Clone + fmt::Debug + fmt::Display + Send + Sync + 'static {
    const NAME: &str;
    const DUTY: Duty;

    /// The columns that it emits.
    fn schema(&self) -> Schema;

    /// Takes batches from the pipe and emits its own. Returns what the receipt should say.
    fn run(self, pipe: &mut Pipe) -> impl Future<Output = EngineResult<Findings>> + Send;
}

/// An operator over its input.
#[derive(Debug)]
pub struct Exec<O> {
    pub operator: O,
    pub site: Arc<Site>,
    input: Plan,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

impl<O: Operator> Exec<O> {
    /// All operators of a task must have the same `site`.
    pub fn plan(operator: O, input: Plan, site: Arc<Site>) -> Plan {
        let properties = PlanProperties::new(
            EquivalenceProperties::new(SchemaRef::new(operator.schema())),
            Partitioning::UnknownPartitioning(input.output_partitioning().partition_count()),
            if O::DUTY == Duty::Receives { EmissionType::Final } else { EmissionType::Incremental },
            Boundedness::Bounded,
        );
        Arc::new(Self { operator, site, input, properties: properties.into(), metrics: ExecutionPlanMetricsSet::new() })
    }
}

impl<O: Operator> DisplayAs for Exec<O> {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}: {}", O::NAME, self.operator)
    }
}

impl<O: Operator> ExecutionPlan for Exec<O> {
    fn name(&self) -> &str {
        O::NAME
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Plan> {
        vec![&self.input]
    }

    /// Otherwise Ballista adds a second shuffle, to spread the rows.
    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false]
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> EngineResult<TreeNodeRecursion>,
    ) -> EngineResult<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, mut children: Vec<Plan>) -> EngineResult<Plan> {
        let input = children.pop().ok_or_else(|| Error::internal("an operator lost its input"))?;
        Ok(Self::plan(self.operator.clone(), input, self.site.clone()))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }

    fn execute(&self, partition: usize, context: Arc<TaskContext>) -> EngineResult<SendableRecordBatchStream> {
        let task = self.site.task(partition);
        let input = self.input.execute(partition, context.clone())?;
        let meters = Meters::new(O::NAME, &self.metrics, partition, context.runtime_env());
        let operator = self.operator.clone();
        let schema = self.schema();
        let batches = async_try_stream(|emitter| async move {
            let mut pipe = Pipe::new(O::DUTY, task, input, schema, emitter, meters);
            pipe.wait_for_input().await;
            // The panic's own message is on stderr. This one ends the job as any other failure does.
            let outcome = std::panic::AssertUnwindSafe(operator.run(&mut pipe)).catch_unwind().await;
            Ok(pipe.finish(outcome.map_err(|_| Error::internal("a task panicked"))??)?)
        });
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches)))
    }
}
