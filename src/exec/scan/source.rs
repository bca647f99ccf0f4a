//! The file source under a scan's `DataSourceExec`.
//!
//! Ballista shares a scan out among tasks only if it is over files. Each "file" here is one task's
//! list of pieces, named by its place among the step's attachments.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::{
    FileGroup, FileOpenFuture, FileOpener, FileScanConfig, FileScanConfigBuilder, FileSource,
};
use datafusion::datasource::source::DataSourceExec;
use datafusion::datasource::table_schema::TableSchema;
use datafusion::error::Result as EngineResult;
use datafusion::execution::async_try_stream;
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::projection::ProjectionExprs;
use datafusion::physical_plan::DisplayFormatType;
use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;
use futures::{FutureExt, StreamExt};
use object_store::ObjectStore;

use super::Scan;
use super::rows::ScanRows;
use crate::error::Error;
use crate::exec::Plan;
use crate::exec::runtime::{Attached, FileShare, Task, TaskGroup};

/// A `DataSourceExec` for the scan, with a partition for each task.
pub fn scan_node(scan: Scan, task_group: Arc<TaskGroup>) -> Plan {
    let group = |task: &Range<u64>| {
        let file = PartitionedFile::new_with_range(
            "tasks".into(),
            task.end,
            task.start as i64,
            task.end as i64,
        );
        FileGroup::new(if task.is_empty() {
            Vec::new()
        } else {
            vec![file]
        })
    };
    let groups = scan.tasks.iter().map(group).collect();
    let schema = scan.contents.schema();
    let source = InputSource {
        projection: ProjectionExprs::from_indices(&scan.projection, &schema),
        schema: TableSchema::builder(schema).build(),
        scan: Arc::new(scan),
        task_group,
        metrics: ExecutionPlanMetricsSet::new(),
    };
    // The readers open each file in its own store, so this one is never used.
    let config = FileScanConfigBuilder::new(ObjectStoreUrl::local_filesystem(), Arc::new(source));
    DataSourceExec::from_data_source(config.with_file_groups(groups).build())
}

/// Opens a task's pieces as one stream of batches.
#[derive(Clone)]
pub struct InputSource {
    scan: Arc<Scan>,
    task_group: Arc<TaskGroup>,
    schema: TableSchema,
    projection: ProjectionExprs,
    metrics: ExecutionPlanMetricsSet,
}

impl InputSource {
    /// The scan of a node that is one of ours, with the tasks that the engine has left it, and
    /// their group.
    pub fn of(node: &Plan) -> Option<(Scan, Arc<TaskGroup>)> {
        let (config, source) = node
            .downcast_ref::<DataSourceExec>()?
            .downcast_to_file_source::<Self>()?;
        let task = |group: &FileGroup| group.iter().find_map(bytes_of).unwrap_or_default();
        Some((
            Scan {
                tasks: config.file_groups.iter().map(task).collect(),
                ..Scan::clone(&source.scan)
            },
            source.task_group.clone(),
        ))
    }
}

fn bytes_of(file: &PartitionedFile) -> Option<Range<u64>> {
    file.range
        .as_ref()
        .map(|range| range.start as u64..range.end as u64)
}

impl FileSource for InputSource {
    fn create_file_opener(
        &self,
        _: Arc<dyn ObjectStore>,
        config: &FileScanConfig,
        partition: usize,
    ) -> EngineResult<Arc<dyn FileOpener>> {
        let schema = config.projected_schema()?;
        Ok(Arc::new(Opener {
            scan: self.scan.clone(),
            schema,
            task_group: self.task_group.clone(),
            partition,
        }))
    }

    fn table_schema(&self) -> &TableSchema {
        &self.schema
    }

    /// Changes nothing, since the readers size their batches for the processor's cache.
    fn with_batch_size(&self, _: usize) -> Arc<dyn FileSource> {
        Arc::new(self.clone())
    }

    fn projection(&self) -> Option<&ProjectionExprs> {
        Some(&self.projection)
    }

    fn metrics(&self) -> &ExecutionPlanMetricsSet {
        &self.metrics
    }

    fn file_type(&self) -> &str {
        "throng"
    }

    fn fmt_extra(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, ", {}", self.scan)
    }

    /// Refuses, since a task's range names a list and cannot be cut.
    fn supports_repartitioning(&self) -> bool {
        false
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> EngineResult<TreeNodeRecursion>,
    ) -> EngineResult<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }
}

struct Opener {
    scan: Arc<Scan>,
    /// The projected columns.
    schema: SchemaRef,
    task_group: Arc<TaskGroup>,
    partition: usize,
}

impl FileOpener for Opener {
    fn open(&self, file: PartitionedFile) -> EngineResult<FileOpenFuture> {
        let bytes =
            bytes_of(&file).ok_or_else(|| Error::internal("a scan's task has no list of files"))?;
        let task: Arc<Task> = self.task_group.task(self.partition);
        let scan = self.scan.clone();
        let schema = self.schema.clone();
        let batches = async_try_stream(|mut emitter| async move {
            let next_in_line = task.wait_to_be_next().await?;
            let share = Attached::<FileShare>::at(bytes).read(&task.folder)?;
            task.identify(share.task);
            let mut rows = ScanRows::new(&scan, share.pieces.into_pieces(), task.clone())?;
            rows.warm_up().await?;
            task.take_slot().await?;
            drop(next_in_line);
            while let Some(columns) = rows.next_batch().await? {
                let columns = scan.selection.keep_keys(columns)?;
                let options = RecordBatchOptions::new().with_row_count(Some(columns[0].len()));
                let projected = scan
                    .projection
                    .iter()
                    .map(|&at| columns[at].clone())
                    .collect();
                emitter
                    .emit(RecordBatch::try_new_with_options(
                        schema.clone(),
                        projected,
                        &options,
                    )?)
                    .await;
            }
            Ok(rows.report_to(&task)?)
        });
        Ok(std::future::ready(Ok(batches.boxed())).boxed())
    }
}
