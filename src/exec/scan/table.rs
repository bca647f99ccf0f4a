//! Some files as a table that DataFusion's planner, or a blueprint, can scan.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::error::Result as EngineResult;
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use throng_core::grid::Areas;
use throng_core::time::Timestamp;

use super::selection::Selection;
use super::{Contents, Scan, scan_node};
use crate::error::Result;
use crate::exec::runtime::{Plan, Step, TaskGroup};
use crate::input::DataFile;

/// Some files as one table. A scan of it has a partition for each of a step's tasks.
#[derive(Debug)]
pub struct InputTable {
    whole: Scan,
    task_group: Arc<TaskGroup>,
}

impl InputTable {
    /// Shares the files out among new tasks of `step`.
    pub fn new(
        contents: Contents,
        files: &[impl Clone + Into<DataFile>],
        step: &mut Step,
    ) -> Result<Self> {
        let files: Vec<DataFile> = files.iter().cloned().map(Into::into).collect();
        let tasks = step.add_tasks(&files)?;
        let whole = Scan {
            projection: (0..contents.schema().fields().len()).collect(),
            contents,
            selection: Selection::default(),
            files: files.len(),
            tasks: tasks.into_iter().map(|task| task.bytes).collect(),
        };
        Ok(Self {
            whole,
            task_group: step.task_group(),
        })
    }

    /// Has a scan of pings keep only those in these polygons.
    pub fn within(mut self, polygons: Option<&Arc<Areas>>, step: &mut Step) -> Result<Self> {
        self.whole.selection.polygons =
            polygons.map(|polygons| step.attach(polygons)).transpose()?;
        Ok(self)
    }

    /// Has a scan of pings tally those before this instant as skipped, though it gives them.
    pub fn with_lead_in(mut self, ends: Timestamp) -> Self {
        self.whole.selection.lead_in_ends = Some(ends);
        self
    }

    /// The tasks of the scan, to which the operators above it belong.
    pub fn task_group(&self) -> Arc<TaskGroup> {
        self.task_group.clone()
    }

    /// What [`TableProvider::scan`] gives, which needs no session. The scan must support every
    /// filter.
    pub fn plan(&self, projection: Option<&Vec<usize>>, filters: &[Expr]) -> EngineResult<Plan> {
        let mut scan = self.whole.clone();
        scan.projection = projection.cloned().unwrap_or(scan.projection);
        for filter in filters {
            if !scan.selection.narrow(filter, &scan.contents) {
                return datafusion::common::internal_err!(
                    "a scan of {} cannot filter by {filter}",
                    scan.contents
                );
            }
        }
        Ok(scan_node(scan, self.task_group.clone()))
    }
}

#[async_trait]
impl TableProvider for InputTable {
    fn schema(&self) -> SchemaRef {
        self.whole.contents.schema()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> EngineResult<Vec<TableProviderFilterPushDown>> {
        let support = |filter: &&Expr| {
            let is_applied = Selection::default().narrow(filter, &self.whole.contents);
            if is_applied {
                TableProviderFilterPushDown::Exact
            } else {
                TableProviderFilterPushDown::Unsupported
            }
        };
        Ok(filters.iter().map(support).collect())
    }

    async fn scan(
        &self,
        _: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        _limit: Option<usize>,
    ) -> EngineResult<Plan> {
        self.plan(projection, filters)
    }
}
