//! Runs a plan on DataFusion in this process.

use std::sync::Arc;
use std::time::Duration;

use datafusion::execution::TaskContext;
use datafusion::physical_plan::{ExecutionPlan, collect_partitioned};
use datafusion::prelude::SessionConfig;

use super::{BLOCKS_PER_BATCH, Progress, check_interrupt};
use crate::error::Result;
use crate::plan::{Step, from_engine};

const LOOK_EVERY: Duration = Duration::from_millis(250);

pub async fn run(stage: &str, step: &Step, plan: Arc<dyn ExecutionPlan>, progress: &dyn Progress) -> Result<()> {
    let context = TaskContext::default().with_session_config(SessionConfig::new().with_batch_size(BLOCKS_PER_BATCH));
    let mut running = std::pin::pin!(collect_partitioned(plan, Arc::new(context)));
    loop {
        if let Ok(outcome) = tokio::time::timeout(LOOK_EVERY, &mut running).await {
            return outcome.map(drop).map_err(from_engine);
        }
        check_interrupt()?;
        progress.tasks(stage, step.pulse()?.tasks_done, step.tasks());
    }
}
