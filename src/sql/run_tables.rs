//! A run's tables, by their names.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::datasource::source_as_provider;
use datafusion::error::Result as EngineResult;
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::logical_expr::{Expr, LogicalPlan, TableProviderFilterPushDown, TableType};
use datafusion::prelude::{ParquetReadOptions, SessionContext};

use super::messages::failure;
use crate::error::Result;
use crate::exec::Plan;
use crate::store::{Entry, Location, Run, Table, object_store_for};

/// Exactly these Parquet files, as one table.
pub async fn parquet_view(
    context: &SessionContext,
    files: &[Entry],
) -> EngineResult<Arc<dyn TableProvider>> {
    // As URLs, so that no character of a path is taken for a glob.
    let urls = files
        .iter()
        .map(|file| file.location.url().map(String::from))
        .collect::<Result<Vec<_>>>();
    Ok(context
        .read_parquet(urls.map_err(failure)?, ParquetReadOptions::default())
        .await?
        .into_view())
}

/// Adds each table that the run has, in the place of any with its name. A store that the session
/// lacks is added too.
pub async fn register_run(context: &SessionContext, run: &Run) -> EngineResult<()> {
    if let Location::Remote { root, .. } = &run.location {
        let url = ObjectStoreUrl::parse(root)?;
        if context.runtime_env().object_store(&url).is_err() {
            context.register_object_store(url.as_ref(), object_store_for(root).map_err(failure)?);
        }
    }
    for table in run.manifest.tables() {
        let mut view = parquet_view(context, &run.files(table).map_err(failure)?).await?;
        if table == Table::Counts {
            view = Arc::new(RunCounts {
                view,
                run: run.location.clone(),
            });
        }
        context.deregister_table(table.name())?;
        context.register_table(table.name(), view)?;
    }
    Ok(())
}

/// The run, if a plan reads all of its counts and does nothing else.
pub fn run_of_counts(plan: &LogicalPlan) -> Option<Location> {
    let LogicalPlan::TableScan(scan) = plan else {
        return None;
    };
    Some(
        source_as_provider(&scan.source)
            .ok()?
            .downcast_ref::<RunCounts>()?
            .run
            .clone(),
    )
}

/// A view of a run's counts that remembers whose they are.
#[derive(Debug)]
struct RunCounts {
    view: Arc<dyn TableProvider>,
    run: Location,
}

#[async_trait]
impl TableProvider for RunCounts {
    fn schema(&self) -> SchemaRef {
        self.view.schema()
    }

    fn table_type(&self) -> TableType {
        self.view.table_type()
    }

    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> EngineResult<Vec<TableProviderFilterPushDown>> {
        self.view.supports_filters_pushdown(filters)
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> EngineResult<Plan> {
        self.view.scan(session, projection, filters, limit).await
    }
}
