//! A Delta or Iceberg table as `throng sql` sees it: with all its columns, and with no step or
//! task.

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::DFSchema;
use datafusion::error::{DataFusionError, Result as EngineResult};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_plan::stream::RecordBatchReceiverStreamBuilder;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};

use crate::error::Result;
use crate::exec::Plan;
use crate::input::{Pruner, Snapshot, Summarised, find_table, read_rows};

/// The Delta or Iceberg table that a path names or leads into, if there is one.
pub fn lake_table(path: &str) -> Result<Option<Arc<dyn TableProvider>>> {
    let Some((snapshot, files)) = find_table(path)? else {
        return Ok(None);
    };
    Ok(Some(Arc::new(LakeFiles {
        schema: Arc::new(snapshot.schema()),
        projection: Vec::new(),
        snapshot,
        files,
    })))
}

/// Some files of a table. It is the table itself, and then each partition of a scan.
#[derive(Clone)]
struct LakeFiles {
    snapshot: Arc<Snapshot>,
    /// The files, as indices among the snapshot's.
    files: Vec<usize>,
    schema: SchemaRef,
    /// The columns that a partition reads, as indices among the table's.
    projection: Vec<usize>,
}

impl fmt::Debug for LakeFiles {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} files of {}", self.files.len(), self.snapshot.top)
    }
}

impl LakeFiles {
    /// The files whose statistics allow a row that meets the filters.
    fn needed(&self, session: &dyn Session, filters: &[Expr]) -> EngineResult<Vec<usize>> {
        let Some(filter) = conjunction(filters.to_vec()) else {
            return Ok(self.files.clone());
        };

        let extremes = |name: &String| {
            let column = self.snapshot.names().iter().position(|own| own == name)?;
            // The engine puts NaN above every number, and statistics leave it out.
            let own = self
                .snapshot
                .extremes(column)
                .filter(|own| !own.least.data_type().is_floating())?;
            Some((name.clone(), own))
        };
        let columns: HashMap<_, _> = filter
            .column_refs()
            .iter()
            .filter_map(|column| extremes(&column.name))
            .collect();

        let condition =
            session.create_physical_expr(filter, &DFSchema::try_from(self.schema.clone())?)?;
        let may_match = Pruner::new(condition, self.schema.clone())
            .may_match(self.snapshot.files.len(), columns);
        Ok(self
            .files
            .iter()
            .copied()
            .filter(|&file| may_match[file])
            .collect())
    }
}

#[async_trait]
impl TableProvider for LakeFiles {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> EngineResult<Vec<TableProviderFilterPushDown>> {
        Ok(vec![TableProviderFilterPushDown::Inexact; filters.len()])
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> EngineResult<Plan> {
        let projection = projection
            .cloned()
            .unwrap_or_else(|| (0..self.schema.fields().len()).collect());
        let schema = Arc::new(self.schema.project(&projection)?);
        let needed = self.needed(session, filters)?;

        // The files are dealt out in turn. A scan of none still has one partition.
        let count = session
            .config()
            .target_partitions()
            .min(needed.len())
            .max(1);
        let mut partitions: Vec<Arc<dyn PartitionStream>> = Vec::new();
        for first in 0..count {
            partitions.push(Arc::new(Self {
                snapshot: self.snapshot.clone(),
                files: needed.iter().copied().skip(first).step_by(count).collect(),
                schema: schema.clone(),
                projection: projection.clone(),
            }));
        }
        Ok(Arc::new(StreamingTableExec::try_new(
            schema,
            partitions,
            None,
            [],
            false,
            limit,
        )?))
    }
}

impl PartitionStream for LakeFiles {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        let mut stream = RecordBatchReceiverStreamBuilder::new(self.schema.clone(), 2);
        let sender = stream.tx();
        let own = self.clone();

        stream.spawn_blocking(move || {
            for &file in &own.files {
                for batch in read_rows(&own.snapshot.files[file], &own.projection)? {
                    // The query has what it wanted.
                    if sender
                        .blocking_send(batch.map_err(DataFusionError::from))
                        .is_err()
                    {
                        return Ok(());
                    }
                }
            }
            Ok(())
        });
        stream.build()
    }
}
