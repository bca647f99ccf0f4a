//! Ballista's scheduler, with our codec and with settings under which a job outlives an executor.

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;

use axum::routing::get;
use axum::serve::ListenerExt;
use ballista_core::config::TaskSchedulingPolicy;
use ballista_core::error::BallistaError;
use ballista_core::serde::protobuf::scheduler_grpc_server::SchedulerGrpcServer;
use ballista_scheduler::api::get_routes;
use ballista_scheduler::cluster::BallistaCluster;
use ballista_scheduler::config::SchedulerConfig;
use ballista_scheduler::scheduler_process::create_scheduler;
use datafusion_proto::protobuf::{LogicalPlanNode, PhysicalPlanNode};
use http::StatusCode;

use super::codec::Codec;
use super::tls::{Listener, ProcessRole, Watched};
use super::{catch_interrupts, check_interrupt, links, runtime};
use crate::error::{Error, Result, user};
use crate::exec::{Operators, Resources};

/// Fails with a clear message where Ballista would give a raw one.
pub(super) fn check_free(address: SocketAddr) -> Result<()> {
    std::net::TcpListener::bind(address)
        .map(drop)
        .map_err(|cause| user!("cannot listen on {address}: {cause}; choose another --bind"))
}

/// Serves what Ballista's own server does, which takes no listener but a plain one with Nagle's
/// delay.
async fn serve(
    cluster: BallistaCluster,
    config: SchedulerConfig,
    port: impl axum::serve::Listener<Addr = SocketAddr>,
) -> Result<(), BallistaError> {
    let scheduler =
        create_scheduler::<LogicalPlanNode, PhysicalPlanNode>(cluster, Arc::new(config.clone()))
            .await?;
    let grpc = SchedulerGrpcServer::new(scheduler.clone())
        .max_encoding_message_size(config.grpc_server_max_encoding_message_size as usize)
        .max_decoding_message_size(config.grpc_server_max_decoding_message_size as usize);
    let scheduler = Arc::new(scheduler);
    let routes = get_routes(scheduler.clone());
    let readiness = move || {
        std::future::ready(if scheduler.is_ready() {
            (StatusCode::OK, "ready\n")
        } else {
            (
                StatusCode::SERVICE_UNAVAILABLE,
                "not ready: no executor is registered\n",
            )
        })
    };
    let routes = routes
        .merge(tonic::service::Routes::new(grpc).into_axum_router())
        .route("/healthz", get(async || "ok"))
        .route("/readyz", get(readiness))
        .fallback(async || StatusCode::NOT_FOUND);
    // The scheduler asks for each caller's address, which axum gives only for a listener of its
    // own, or a tapped one.
    Ok(axum::serve(
        port.tap_io(|_| {}),
        routes.into_make_service_with_connect_info::<SocketAddr>(),
    )
    .await?)
}

/// Serves until Ctrl-C or SIGTERM. `tls` is the folder of certificates.
pub fn run_scheduler(bind: SocketAddr, tls: Option<&Path>, operators: Operators) -> Result<()> {
    let tls = tls
        .map(|folder| Watched::open(folder, ProcessRole::Scheduler))
        .transpose()?;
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
        // A job's graph may take hundreds of megabytes. Its client asks how it ended at once.
        finished_job_state_clean_up_interval_seconds: 20,
        override_physical_codec: Some(Arc::new(Codec::new(operators, Resources::none()))),
        override_create_grpc_client_endpoint: Some(links::hook(tls.clone())),
        ..SchedulerConfig::default()
    };
    runtime()?.block_on(async {
        let failed = |cause| Error::Other(format!("the scheduler stopped: {cause}"));
        let cluster = BallistaCluster::new_from_config(&config)
            .await
            .map_err(failed)?;
        let mut serving = std::pin::pin!(async {
            match tls {
                Some(tls) => serve(cluster, config, Listener::bind(bind, tls).await?).await,
                None => {
                    let port = tokio::net::TcpListener::bind(bind).await?;
                    serve(
                        cluster,
                        config,
                        port.tap_io(|stream| drop(stream.set_nodelay(true))),
                    )
                    .await
                }
            }
        });
        while check_interrupt().is_ok() {
            if let Ok(outcome) =
                tokio::time::timeout(std::time::Duration::from_millis(100), &mut serving).await
            {
                return outcome.map_err(failed);
            }
        }
        Ok(())
    })
}
