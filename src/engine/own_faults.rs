//! Has an executor name itself when one of Ballista's own operators fails in it. The scheduler
//! passes on only the error's text.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use ballista_core::JobId;
use ballista_core::serde::protobuf::{ShuffleWritePartition, TaskColumnStats};
use ballista_executor::execution_engine::{
    DefaultExecutionEngine, ExecutionEngine, QueryStageExecutor,
};
use datafusion::arrow::error::ArrowError;
use datafusion::error::{DataFusionError, Result as EngineResult};
use datafusion::execution::TaskContext;
use datafusion::physical_plan::metrics::MetricsSet;
use datafusion::prelude::SessionConfig;

use super::links::Links;
use crate::error::Error;
use crate::exec::{Plan, from_text};

/// Ballista's engine, with an executor's address in its errors.
pub struct NamedEngine {
    inner: DefaultExecutionEngine,
    address: String,
}

impl NamedEngine {
    pub fn new(address: String, links: Arc<Links>) -> Self {
        Self {
            inner: DefaultExecutionEngine::with_client_pool(links),
            address,
        }
    }
}

impl ExecutionEngine for NamedEngine {
    fn create_query_stage_exec(
        &self,
        job: JobId,
        stage: usize,
        task: usize,
        partitions: Vec<usize>,
        plan: Plan,
        work: &str,
        config: &SessionConfig,
    ) -> EngineResult<Arc<dyn QueryStageExecutor>> {
        Ok(Arc::new(NamedTask {
            inner: self
                .inner
                .create_query_stage_exec(job, stage, task, partitions, plan, work, config)?,
            address: self.address.clone(),
            work: work.into(),
        }))
    }
}

#[derive(Debug)]
struct NamedTask {
    inner: Arc<dyn QueryStageExecutor>,
    address: String,
    /// The folder of the executor's shuffle files.
    work: String,
}

impl NamedTask {
    /// Words a fault of this executor's disk or store. Any other error stays as it is, since the
    /// scheduler must know a failed fetch from another executor.
    fn named(&self, error: DataFusionError) -> DataFusionError {
        let Self { address, work, .. } = self;
        let text = error.to_string();
        let message = match from_text(&text) {
            Some(Error::Io(why)) => format!("on the executor at {address}, {why}"),
            Some(_) => return error,
            None if text.contains("FetchFailed") || text.contains("Shuffle fetch") => return error,
            None => {
                let Some(cause) = disk_fault(&error) else {
                    return error;
                };
                format!(
                    "the executor at {address} cannot use its files in {work}: {cause}; free some space there, or give it another --work-dir"
                )
            }
        };
        Error::Io(message).into()
    }
}

/// The system's words, if an error comes from a disk.
fn disk_fault(error: &DataFusionError) -> Option<String> {
    match error.find_root() {
        DataFusionError::IoError(cause) => return Some(cause.to_string()),
        DataFusionError::ArrowError(cause, _) if let ArrowError::IoError(words, _) = &**cause => {
            return Some(words.clone());
        }
        _ => {}
    }
    // Ballista's writer keeps only a dump of its cause, as in `Os { code: 28, ... }`.
    let text = format!("{error:?}");
    let code = text
        .split_once("Os { code: ")?
        .1
        .split_once(',')?
        .0
        .parse()
        .ok()?;
    Some(std::io::Error::from_raw_os_error(code).to_string())
}

impl fmt::Display for NamedTask {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(&self.inner, f)
    }
}

#[async_trait]
impl QueryStageExecutor for NamedTask {
    async fn execute_query_stage(
        &self,
        task: usize,
        context: Arc<TaskContext>,
    ) -> EngineResult<Vec<ShuffleWritePartition>> {
        let outcome = self.inner.execute_query_stage(task, context).await;
        outcome.map_err(|error| self.named(error))
    }

    fn collect_plan_metrics(&self) -> Vec<MetricsSet> {
        self.inner.collect_plan_metrics()
    }

    fn collect_column_stats(&self) -> Vec<TaskColumnStats> {
        self.inner.collect_column_stats()
    }
}
