//! Ballista's executor, with our codec.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use ballista_core::config::TaskSchedulingPolicy;
use ballista_executor::executor_process::{ExecutorProcessConfig, start_executor_process};

use super::client::{Address, Client};
use super::codec::Codec;
use super::runtime;
use super::scheduler::check_free;
use crate::error::{Error, Result, user};
use crate::plan::Resources;
use crate::store::Location;

/// Shuffle files that no scheduler asks to remove, because it died, go after this long untouched.
const ORPHAN_SECONDS: u64 = 24 * 3600;

pub struct ExecutorOptions {
    pub scheduler: Address,
    pub bind: SocketAddr,
    pub advertise: Option<String>,
    pub resources: Arc<Resources>,
    /// How long to wait for the scheduler at the start.
    pub wait: Duration,
}

/// Serves until Ctrl-C or SIGTERM.
pub fn run_executor(ExecutorOptions { scheduler, bind, advertise, resources, wait }: ExecutorOptions) -> Result<()> {
    let grpc_port = bind
        .port()
        .checked_add(1)
        .filter(|&port| port > 1)
        .ok_or_else(|| user!("--bind needs a port from 1 to 65534"))?;
    check_free(bind)?;
    let host = |ip: std::net::IpAddr| if ip.is_ipv6() { format!("[{ip}]") } else { ip.to_string() };
    let own_name = || if bind.ip().is_unspecified() { sysinfo::System::host_name() } else { Some(host(bind.ip())) };
    // Ballista empties its folder, so it gets one of its own. Whatever is there is from a crash.
    let work = Location::from(resources.spill_folder.join(format!(
        "throng-executor-{}-{}",
        own_name().unwrap_or_default(),
        bind.port()
    )));
    work.remove_folder().and_then(|()| work.create_folder())?;
    let config = ExecutorProcessConfig {
        bind_host: host(bind.ip()),
        external_host: advertise.or_else(own_name),
        port: bind.port(),
        grpc_port,
        scheduler_host: scheduler.host.clone(),
        scheduler_port: scheduler.port,
        vcores: resources.threads,
        task_scheduling_policy: TaskSchedulingPolicy::PullStaged,
        work_dir: Some(work.to_string()),
        job_data_ttl_seconds: ORPHAN_SECONDS,
        job_data_clean_up_interval_seconds: 600,
        // Ballista would give each task a pool of its own. With 0 they all keep the one that we make.
        memory_pool_size: Some(0),
        override_runtime_producer: Some(Arc::new({
            let resources = resources.clone();
            move |_| resources.environment()
        })),
        override_physical_codec: Some(Arc::new(Codec::new(resources))),
        ..ExecutorProcessConfig::default()
    };
    let runtime = runtime()?;
    let outcome = runtime.block_on(async {
        let (client, started) = (Client::new(scheduler)?, Instant::now());
        while client.executors().await.is_none() {
            if started.elapsed() >= wait {
                let advice = "start one with `throng scheduler`, check --scheduler, or wait longer with --wait";
                return Err(Error::Other(format!(
                    "no scheduler answers at {} after {} s; {advice}",
                    client.address,
                    wait.as_secs()
                )));
            }
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
        start_executor_process(Arc::new(config))
            .await
            .map_err(|cause| Error::Other(format!("the executor stopped: {cause}")))
    });
    runtime.shutdown_background();
    outcome.and(work.remove_folder())
}
