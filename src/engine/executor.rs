//! Ballista's executor, with our codec.

use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::sync::Arc;
use std::time::{Duration, Instant};

use arrow_flight::flight_service_server::FlightServiceServer;
use axum::serve::Listener as _;
use ballista_core::client_pool::BallistaClientPool;
use ballista_core::config::TaskSchedulingPolicy;
use ballista_core::extension::SessionConfigExt;
use ballista_core::utils::{create_grpc_server, default_config_producer};
use ballista_executor::executor_process::{ExecutorProcessConfig, start_executor_process};
use ballista_executor::flight_service::BallistaFlightService;

use super::client::{Address, Client};
use super::codec::Codec;
use super::links::{self, Links};
use super::own_faults::NamedEngine;
use super::scheduler::check_free;
use super::tls::{Listener, ProcessRole, Watched};
use super::{Contact, catch_interrupts, check_interrupt, runtime};
use crate::error::{Error, Result, user};
use crate::exec::{Operators, Resources};
use crate::store::Location;

/// Shuffle files that no scheduler asks to remove, because it died, go after this long untouched.
const ORPHAN_SECONDS: u64 = 24 * 3600;
const KNOCK_EVERY: Duration = Duration::from_millis(100);
/// How often a working executor checks that the scheduler would still let it in.
const CHECK_EVERY: Duration = Duration::from_secs(5);
/// The time that the runtime's threads get to drop the port, so that it can be opened again.
const TIME_TO_CLOSE: Duration = Duration::from_secs(5);

/// How to run one executor. It listens at `bind`, and tells the others to reach it at the host in
/// `advertise`.
pub struct ExecutorOptions {
    pub scheduler: Contact,
    pub bind: SocketAddr,
    pub advertise: Option<String>,
    pub resources: Arc<Resources>,
    pub operators: Operators,
}

/// An IP address as it stands in a URL.
fn host(ip: IpAddr) -> String {
    if ip.is_ipv6() {
        format!("[{ip}]")
    } else {
        ip.to_string()
    }
}

impl ExecutorOptions {
    fn own_name(&self) -> Option<String> {
        if !self.bind.ip().is_unspecified() {
            return Some(host(self.bind.ip()));
        }
        // A container's name may be all digits, which a URL takes for an IP address.
        let name = sysinfo::System::host_name().ok();
        name.filter(|name| !name.bytes().all(|byte| byte.is_ascii_digit()))
            .or_else(|| self.address_towards_scheduler().map(host))
    }

    /// The address from which this machine reaches the scheduler. No packet is sent.
    fn address_towards_scheduler(&self) -> Option<IpAddr> {
        let Address { host, port } = &self.scheduler.address;
        let socket = UdpSocket::bind((self.bind.ip(), 0)).ok()?;
        socket.connect(format!("{host}:{port}")).ok()?;
        Some(socket.local_addr().ok()?.ip())
    }

    fn advertised(&self) -> Option<String> {
        let given = self.advertise.as_ref();
        given
            .map(|name| name.parse().map_or(name.clone(), host))
            .or_else(|| self.own_name())
    }

    fn config(
        &self,
        work: &Location,
        tls: Option<Arc<Watched>>,
        links: Arc<Links>,
    ) -> ExecutorProcessConfig {
        let address = format!(
            "{}:{}",
            self.advertised().unwrap_or_default(),
            self.bind.port()
        );
        let hook = links::hook(tls);
        let hook_of_tasks = hook.clone();
        let resources = self.resources.clone();
        ExecutorProcessConfig {
            bind_host: host(self.bind.ip()),
            external_host: self.advertised(),
            port: self.bind.port(),
            grpc_port: self.bind.port() + 1,
            scheduler_host: self.scheduler.address.host.clone(),
            scheduler_port: self.scheduler.address.port,
            vcores: resources.threads,
            task_scheduling_policy: TaskSchedulingPolicy::PullStaged,
            work_dir: Some(work.to_string()),
            job_data_ttl_seconds: ORPHAN_SECONDS,
            job_data_clean_up_interval_seconds: 600,
            // Ballista would give each task a pool of its own. With 0 they all keep the one that we
            // make.
            memory_pool_size: Some(0),
            override_physical_codec: Some(Arc::new(Codec::new(self.operators, resources.clone()))),
            override_runtime_producer: Some(Arc::new(move |_| resources.environment())),
            override_execution_engine: Some(Arc::new(NamedEngine::new(address, links))),
            override_create_grpc_client_endpoint: Some(hook),
            override_config_producer: Some(Arc::new(move || {
                default_config_producer()
                    .with_ballista_override_create_grpc_client_endpoint(hook_of_tasks.clone())
            })),
            ..ExecutorProcessConfig::default()
        }
    }
}

/// Encrypts the port that other executors fetch from.
fn secure(config: &mut ExecutorProcessConfig, tls: Arc<Watched>) {
    let largest_sent = config.grpc_max_encoding_message_size as usize;
    let largest_received = config.grpc_max_decoding_message_size as usize;
    config.override_arrow_flight_service =
        Some(Arc::new(move |work, address, mut shutdown, settings| {
            let tls = tls.clone();
            tokio::spawn(async move {
                let admitted = futures::stream::unfold(
                    Listener::bind(address, tls).await?,
                    async |mut port| Some((std::io::Result::Ok(port.accept().await.0), port)),
                );
                let shuffle_files = FlightServiceServer::new(BallistaFlightService::new(work))
                    .max_encoding_message_size(largest_sent)
                    .max_decoding_message_size(largest_received);
                let server = create_grpc_server(&settings).add_service(shuffle_files);
                Ok(server
                    .serve_with_incoming_shutdown(admitted, shutdown.recv())
                    .await?)
            })
        }));
}

/// Waits for the scheduler to answer. At the start a refusal is a mistake, and later it may be a
/// rotation half done.
async fn join(scheduler: &Contact, tls: Option<&Watched>, is_start: bool) -> Result<Client> {
    let started = Instant::now();
    loop {
        let client = Client::new(scheduler.address.clone(), tls.map(Watched::current))?;
        if client.executors().await.is_some() {
            return Ok(client);
        }
        let is_late = started.elapsed() >= scheduler.wait;
        match client.refusal().await {
            Some(refusal) if is_start || is_late => return Err(refusal),
            None if is_late => {
                let advice = "start one with `throng scheduler`, check --scheduler, or wait longer with --wait";
                let seconds = scheduler.wait.as_secs();
                return Err(Error::Other(format!(
                    "no scheduler answers at {} after {seconds} s; {advice}",
                    client.address
                )));
            }
            _ => tokio::time::sleep(KNOCK_EVERY).await,
        }
        check_interrupt()?;
    }
}

/// Returns once the scheduler would no longer let this executor in. Meanwhile it closes the idle
/// `links`, whose peers may be gone.
async fn until_refused(client: Client, links: &Links) -> Error {
    loop {
        tokio::time::sleep(CHECK_EVERY).await;
        links.evict_idle().await;
        if let Some(refusal) = client.refusal().await {
            return refusal;
        }
    }
}

/// Serves until Ctrl-C or SIGTERM.
///
/// Ballista's link to the scheduler keeps the certificate that it began with. Once that one is
/// refused, as happens some time after a renewal, the executor begins again with the files as they
/// are now.
pub fn run_executor(options: ExecutorOptions) -> Result<()> {
    let ExecutorOptions {
        scheduler,
        bind,
        resources,
        ..
    } = &options;
    if !(1..u16::MAX).contains(&bind.port()) {
        return Err(user!("--bind needs a port from 1 to 65534"));
    }
    let role = ProcessRole::Executor {
        advertised: options.advertised().unwrap_or_else(|| host(bind.ip())),
        scheduler: scheduler.address.host.clone(),
    };
    let tls = scheduler
        .tls
        .as_ref()
        .map(|folder| Watched::open(folder, role))
        .transpose()?;
    check_free(*bind)?;
    // Ballista empties its folder, so it gets one of its own.
    let name = format!(
        "throng-executor-{}-{}",
        options.own_name().unwrap_or_default(),
        bind.port()
    );
    let work = Location::from(resources.spill_folder.join(name));
    // Ballista answers a signal too, but would wait for its tasks.
    catch_interrupts()?;
    let mut is_start = true;
    loop {
        // Whatever is there is from a crash.
        work.remove_folder().and_then(|()| work.create_folder())?;
        let links = Arc::new(Links::default());
        let mut config = options.config(&work, tls.clone(), links.clone());
        if let Some(tls) = &tls {
            secure(&mut config, tls.clone());
        }
        let runtime = runtime()?;
        let outcome = runtime.block_on(async {
            let client = join(scheduler, tls.as_deref(), is_start).await?;
            tokio::select! {
                refusal = until_refused(client, &links) => Ok(Some(refusal)),
                outcome = start_executor_process(Arc::new(config)) => {
                    outcome.map(|()| None).map_err(|cause| Error::Other(format!("the executor stopped: {cause}")))
                }
            }
        });
        let Ok(Some(refusal)) = outcome else {
            runtime.shutdown_background();
            let outcome = if matches!(outcome, Err(Error::Interrupted)) {
                Ok(None)
            } else {
                outcome
            };
            return outcome.and(work.remove_folder());
        };
        tracing::warn!("joining the cluster again, since {refusal}");
        runtime.shutdown_timeout(TIME_TO_CLOSE);
        is_start = false;
    }
}
