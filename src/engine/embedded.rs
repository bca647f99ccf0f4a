//! Runs a plan on DataFusion in this process.

use std::sync::Arc;
use std::time::{Duration, Instant};

use datafusion::execution::TaskContext;
use datafusion::physical_plan::collect_partitioned;
use datafusion::prelude::SessionConfig;

use super::progress::Progress;
use super::threads::runtime_of;
use crate::error::{Error, Result};
use crate::exec::{Figures, Plan, Resources, Step, from_engine};

const LOOK_EVERY: Duration = Duration::from_millis(250);
/// Progress in a remote store is looked up less often, since each listing is paid for.
const LIST_A_STORE_EVERY: Duration = Duration::from_secs(2);
/// The shuffle fills a batch for each partition, outside the pool. This is the most that a row is
/// taken to cost there, in bytes, with a margin that keeps them all to an eighth of the pool's
/// size.
const BYTES_PER_ROW: usize = 64 * 8;
const FEWEST_BATCH_ROWS: usize = 64;

/// Runs the plan of the step with this name, and returns each operator's figures.
pub async fn run(
    name: &str,
    step: &Step,
    plan: Plan,
    resources: &Resources,
    progress: &dyn Progress,
) -> Result<Vec<Figures>> {
    let rows_that_fit = resources.pool_bytes() / step.partitions() / BYTES_PER_ROW;
    let mut config = SessionConfig::new()
        .with_batch_size(step.batch_rows.min(rows_that_fit.max(FEWEST_BATCH_ROWS)));
    // A partition's files are one task, with one receipt.
    config
        .options_mut()
        .execution
        .enable_file_stream_work_stealing = false;
    let environment = resources.environment().map_err(from_engine)?;
    let context = TaskContext::default()
        .with_session_config(config)
        .with_runtime(environment);

    // The operators get threads of their own, so that busy ones cannot hold up this loop's timer.
    let workers = runtime_of(resources.threads)?;
    let mut running = workers.spawn(collect_partitioned(plan.clone(), Arc::new(context)));
    let watched = async {
        let mut listed = Instant::now();
        loop {
            if let Ok(outcome) = tokio::time::timeout(LOOK_EVERY, &mut running).await {
                return outcome.map_err(Error::internal)?.map_err(from_engine);
            }
            progress.proceed()?;
            if step.folder.path().is_some() || listed.elapsed() >= LIST_A_STORE_EVERY {
                progress.tasks(name, step.tasks_done()?, step.tasks());
                listed = Instant::now();
            }
        }
    };
    let outcome = watched.await;
    workers.shutdown_background();
    outcome.map(|_| Figures::of_plan(&plan))
}
