//! Ballista's scheduler, with our codec and with settings under which a job outlives an executor.

use std::net::SocketAddr;
use std::sync::Arc;

use ballista_core::config::TaskSchedulingPolicy;
use ballista_scheduler::cluster::BallistaCluster;
use ballista_scheduler::config::SchedulerConfig;
use ballista_scheduler::scheduler_process::start_server;

use super::codec::Codec;
use super::{catch_interrupts, check_interrupt, runtime};
use crate::error::{Error, Result, user};
use crate::plan::Resources;

/// The log's default filter. One module reports each cancel as an error, since executors that pull
/// their work take no calls. The other warns each time a shuffle's buffer fills, which is how it is meant to work.
pub const USUAL_LOG: &str =
    "warn,ballista_scheduler::state::executor_manager=off,ballista_core::execution_plans::sort_shuffle::writer=error";

/// Fails with a clear message where Ballista would give a raw one.
pub(super) fn check_free(address: SocketAddr) -> Result<()> {
    std::net::TcpListener::bind(address)
        .map(drop)
        .map_err(|cause| user!("cannot listen on {address}: {cause}; choose another --bind"))
}

/// Serves until Ctrl-C or SIGTERM.
pub fn run_scheduler(bind: SocketAddr) -> Result<()> {
    check_free(bind)?;
    catch_interrupts()?;
    let config = SchedulerConfig {
        bind_host: bind.ip().to_string(),
        bind_port: bind.port(),
        // Under push scheduling a lost executor leaks the others' slots, and jobs hang.
        scheduling_policy: TaskSchedulingPolicy::PullStaged,
        // A busy executor reports only every 5 s.
        executor_timeout_seconds: 10,
        expire_dead_executor_interval_seconds: 1,
        no_executors_grace_period_seconds: 10,
        finished_job_data_clean_up_interval_seconds: 3,
        override_physical_codec: Some(Arc::new(Codec::new(Resources::none()))),
        ..SchedulerConfig::default()
    };
    runtime()?.block_on(async {
        let failed = |cause| Error::Other(format!("the scheduler stopped: {cause}"));
        let cluster = BallistaCluster::new_from_config(&config).await.map_err(failed)?;
        let mut serving = std::pin::pin!(start_server(cluster, bind, Arc::new(config)));
        while check_interrupt().is_ok() {
            if let Ok(outcome) = tokio::time::timeout(std::time::Duration::from_millis(100), &mut serving).await {
                return outcome.map_err(failed);
            }
        }
        Ok(())
    })
}
