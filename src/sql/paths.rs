//! Paths in single quotes as tables, for `throng sql`.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::{TableProvider, UrlTableFactory};
use datafusion::datasource::dynamic_file::DynamicListTableFactory;
use datafusion::error::Result as EngineResult;
use datafusion::execution::SessionState;
use datafusion::prelude::SessionContext;
use throng_core::time::Window;

use super::lake_table::lake_table;
use super::run_tables::parquet_view;
use crate::input::discover;

/// Opens a path as a Delta or Iceberg table if it is one, and leaves any other to `files`.
#[derive(Debug)]
pub struct PathTables {
    /// DataFusion's own way to open files as a table.
    pub files: Arc<DynamicListTableFactory>,
    /// The table functions that the query calls. DataFusion looks their names up too, and a folder
    /// may have one.
    pub called: Vec<&'static str>,
}

impl PathTables {
    /// A table of the Parquet files that a job would find at a path, without their partition
    /// columns.
    ///
    /// DataFusion cannot make sense of a folder in which Spark has left markers and unfinished
    /// parts.
    async fn as_a_job_lists(&self, path: &str) -> Option<Arc<dyn TableProvider>> {
        let session = self.files.session_store().get_session().upgrade()?;
        let state = session
            .read()
            .as_any()
            .downcast_ref::<SessionState>()?
            .clone();

        let files = discover(&[path.into()], None, Window::default())
            .ok()?
            .files;
        let entries: Vec<_> = files.into_iter().map(|file| file.entry).collect();
        parquet_view(&SessionContext::new_with_state(state), &entries)
            .await
            .ok()
    }
}

#[async_trait]
impl UrlTableFactory for PathTables {
    async fn try_new(&self, path: &str) -> EngineResult<Option<Arc<dyn TableProvider>>> {
        if self.called.contains(&path) {
            return Ok(None);
        }
        if let Some(table) = lake_table(path)? {
            return Ok(Some(table));
        }

        match self.files.try_new(path).await {
            Err(cause) => self.as_a_job_lists(path).await.map(Some).ok_or(cause),
            table => table,
        }
    }
}
