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
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, Partitioning,
    PlanProperties,
};
use futures::FutureExt;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::pipe::{Meters, Pipe};
use super::{ShuffleRole, TaskGroup};
use crate::error::Error;

/// A tree of operators.
pub type Plan = Arc<dyn ExecutionPlan>;

/// One job done on the rows of one partition. `Display` gives its line in `--explain`.
pub trait Operator:
    Clone + fmt::Debug + fmt::Display + Serialize + DeserializeOwned + Send + Sync + 'static
{
    /// The name in `--explain`, which no other operator may have.
    const NAME: &str;
    /// The part that it plays in the receipts.
    const ROLE: ShuffleRole;

    /// The columns that it emits.
    fn schema(&self) -> Schema;

    /// Takes batches from the pipe and emits its own. What else it learns goes to
    /// [`super::Task::report`].
    fn run(self, pipe: &mut Pipe) -> impl Future<Output = EngineResult<()>> + Send;
}

/// An operator over its input.
#[derive(Debug)]
pub struct Exec<O> {
    pub operator: O,
    pub task_group: Arc<TaskGroup>,
    input: Plan,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

impl<O: Operator> Exec<O> {
    /// A node for the operator. All the operators of one task must be given the same `task_group`.
    pub fn plan(operator: O, input: Plan, task_group: Arc<TaskGroup>) -> Plan {
        let properties = PlanProperties::new(
            EquivalenceProperties::new(SchemaRef::new(operator.schema())),
            Partitioning::UnknownPartitioning(input.output_partitioning().partition_count()),
            if O::ROLE == ShuffleRole::Receives {
                EmissionType::Final
            } else {
                EmissionType::Incremental
            },
            Boundedness::Bounded,
        );
        Arc::new(Self {
            operator,
            task_group,
            input,
            properties: properties.into(),
            metrics: ExecutionPlanMetricsSet::new(),
        })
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

    /// Denies any benefit, since Ballista would add a second shuffle to spread the rows.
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
        let input = children
            .pop()
            .ok_or_else(|| Error::internal("an operator lost its input"))?;
        Ok(Self::plan(
            self.operator.clone(),
            input,
            self.task_group.clone(),
        ))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> EngineResult<SendableRecordBatchStream> {
        let task = self.task_group.task(partition);
        let input = self.input.execute(partition, context.clone())?;
        let meters = Meters::new(O::NAME, &self.metrics, partition, context.runtime_env());
        let operator = self.operator.clone();
        let schema = self.schema();
        let batches = async_try_stream(|emitter| async move {
            let mut pipe = Pipe::new(O::ROLE, task, input, schema, emitter, meters);
            pipe.wait_for_input().await;
            // The panic's own message is on stderr. This one ends the job as any other failure
            // does.
            let outcome = std::panic::AssertUnwindSafe(operator.run(&mut pipe))
                .catch_unwind()
                .await;
            outcome.map_err(|_| Error::internal("a task panicked"))??;
            Ok(pipe.finish()?)
        });
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            batches,
        )))
    }
}
