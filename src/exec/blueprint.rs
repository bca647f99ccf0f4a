//! How a step says what to plan, and what it finds.
//!
//! No plan may have more than one shuffle, since Ballista duplicates rows when it loses an executor
//! in a plan with two. Steps pass their results on as files.

use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::error::Result as EngineResult;
use datafusion::logical_expr::Expr;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::col;
use datafusion::physical_plan::Partitioning;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::union::UnionExec;

use super::runtime::{Exec, Findings, Operator, Plan, Step, TaskGroup};
use super::scan::InputTable;

/// A step's work, from which its plan is built.
pub trait Blueprint {
    /// What the step's tasks find out, added up.
    type Findings: Findings;

    /// Builds the plan, and gives `step` the tasks and attachments that it needs. It is built anew
    /// for each attempt.
    fn plan(&self, step: &mut Step) -> EngineResult<Plan>;
}

/// A plan that is being built from the scan up.
pub struct Branch {
    plan: Plan,
    /// The tasks in which the next operator will run.
    task_group: Arc<TaskGroup>,
}

impl Branch {
    /// Starts with all of a table's columns, in the rows that pass the filters.
    pub fn scan(table: &InputTable, filters: &[Expr]) -> EngineResult<Self> {
        Ok(Self {
            plan: table.plan(None, filters)?,
            task_group: table.task_group(),
        })
    }

    /// Starts with only so many of a table's first columns.
    pub fn scan_first(table: &InputTable, columns: usize, filters: &[Expr]) -> EngineResult<Self> {
        Ok(Self {
            plan: table.plan(Some(&(0..columns).collect()), filters)?,
            task_group: table.task_group(),
        })
    }

    /// The columns so far.
    pub fn schema(&self) -> SchemaRef {
        self.plan.schema()
    }

    /// Adds an operator on top.
    pub fn then(self, operator: impl Operator) -> Self {
        Self {
            plan: Exec::plan(operator, self.plan, self.task_group.clone()),
            ..self
        }
    }

    /// Adds a projection on top, with an expression and a name for each column.
    pub fn project(self, columns: Vec<(Arc<dyn PhysicalExpr>, String)>) -> EngineResult<Self> {
        Ok(Self {
            plan: Arc::new(ProjectionExec::try_new(columns, self.plan)?),
            ..self
        })
    }

    /// Sends the rows that agree in the columns `by` to one task.
    pub fn shuffle(self, by: &[&str], step: &mut Step) -> EngineResult<Self> {
        Self::after_shuffle(self.plan, by, step)
    }

    /// Shuffles the rows of several branches together. They must have the same columns.
    pub fn shuffle_together(
        branches: Vec<Self>,
        by: &[&str],
        step: &mut Step,
    ) -> EngineResult<Self> {
        let union = UnionExec::try_new(branches.into_iter().map(|branch| branch.plan).collect())?;
        Self::after_shuffle(union, by, step)
    }

    fn after_shuffle(input: Plan, by: &[&str], step: &mut Step) -> EngineResult<Self> {
        let columns = by
            .iter()
            .map(|name| col(name, &input.schema()))
            .collect::<EngineResult<_>>()?;
        let plan = Arc::new(RepartitionExec::try_new(
            input,
            Partitioning::Hash(columns, step.shuffle()),
        )?);
        Ok(Self {
            plan,
            task_group: step.task_group(),
        })
    }

    /// Adds the last operator, which must sign its task's receipt.
    pub fn end_with(self, operator: impl Operator) -> Plan {
        self.then(operator).plan
    }
}
