//! Calls to a scheduler, over gRPC and its REST API.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use ballista_core::serde::protobuf::execute_query_params::Query;
use ballista_core::serde::protobuf::scheduler_grpc_client::SchedulerGrpcClient;
use ballista_core::serde::protobuf::{
    CancelJobParams, CleanJobDataParams, ExecuteQueryParams, GetJobMetricsParams,
    GetJobStatusParams, KeyValuePair, OperatorMetricsSet, execute_query_result, job_status,
};
use serde_json::Value;
use tonic::transport::{Channel, Endpoint};

use super::tls::{self, Credentials};
use crate::error::{Error, Result};
use crate::exec::{Figures, from_text};

const DEFAULT_PORT: u16 = 50050;
const CALL_TIMEOUT: Duration = Duration::from_secs(5);

/// How long tasks get to stop. They look once a second whether their step has been called off.
const TIME_TO_STOP: Duration = Duration::from_millis(1500);

/// Ballista's settings that are the same for every job.
const SETTINGS: [(&str, &str); 8] = [
    // A partition's files are one task, with one receipt.
    (
        "datafusion.execution.enable_file_stream_work_stealing",
        "false",
    ),
    // Without this a task takes several partitions, and more run than there are slots.
    ("ballista.scheduler.max_partitions_per_task", "1"),
    // The plan's shape is ours: it must keep its one shuffle.
    ("ballista.planner.adaptive.enabled", "false"),
    // These two buffers lie outside the memory pool.
    (
        "ballista.shuffle.sort_based.memory_limit_per_task_bytes",
        "33554432",
    ),
    ("ballista.shuffle.reader.max_bytes_in_flight", "16777216"),
    // A dead executor's shuffle files do not come back, so waiting long for them only costs time.
    // The retries are nested, and each may wait out a silence.
    ("ballista.client.io_retries_times", "1"),
    ("ballista.client.io_retry_wait_time_ms", "300"),
    ("ballista.client.grpc_connect_timeout_seconds", "5"),
];

/// A scheduler's address, written `df://HOST:PORT`.
#[derive(Debug, Clone, PartialEq)]
pub struct Address {
    pub host: String,
    pub port: u16,
}

impl Address {
    /// Parses an address, whose scheme and port may be left out.
    fn parse(text: &str) -> Option<Self> {
        let with_scheme = if text.contains("://") {
            text.into()
        } else {
            format!("df://{text}")
        };
        let url = url::Url::parse(&with_scheme).ok()?;
        if url.scheme() != "df" || !url.username().is_empty() || url.path().len() > 1 {
            return None;
        }
        Some(Self {
            host: url.host_str()?.into(),
            port: url.port().unwrap_or(DEFAULT_PORT),
        })
    }
}

impl FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        Self::parse(text)
            .ok_or_else(|| "write the scheduler's address like df://localhost:50050".into())
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "df://{}:{}", self.host, self.port)
    }
}

/// An executor that the scheduler lists.
pub struct Executor {
    pub id: String,
    /// The executor's `HOST:PORT`.
    pub address: String,
    /// How many tasks the executor can run at once.
    pub slots: usize,
}

/// How the scheduler says that a job stands. One that is queued counts as running.
pub enum JobState {
    Running,
    Done,
    Failed(String),
    /// The scheduler does not know the job, so it has restarted.
    Forgotten,
}

/// A link to a scheduler. A call returns `None` if the scheduler does not answer.
pub struct Client {
    pub address: Address,
    tls: Option<Arc<Credentials>>,
    /// The URL under which both gRPC and the REST API are served.
    base: String,
    grpc: SchedulerGrpcClient<Channel>,
    rest: reqwest::Client,
}

impl Client {
    /// Makes a client. It connects only at the first call, so the scheduler need not be up yet.
    pub fn new(address: Address, tls: Option<Arc<Credentials>>) -> Result<Self> {
        let scheme = if tls.is_some() { "https" } else { "http" };
        let base = format!("{scheme}://{}:{}", address.host, address.port);

        let mut endpoint = Endpoint::from_shared(base.clone()).map_err(Error::internal)?;
        let mut rest = reqwest::Client::builder()
            .no_proxy()
            .tls_built_in_root_certs(false)
            .timeout(CALL_TIMEOUT);
        if let Some(tls) = &tls {
            endpoint = tls.secure(endpoint)?;
            rest = rest.use_preconfigured_tls(rustls::ClientConfig::clone(&tls.client));
        }

        let channel = endpoint
            .connect_timeout(CALL_TIMEOUT)
            .timeout(CALL_TIMEOUT * 2)
            .connect_lazy();
        let rest = rest.build().map_err(Error::internal)?;
        Ok(Self {
            address,
            tls,
            base,
            grpc: SchedulerGrpcClient::new(channel),
            rest,
        })
    }

    /// Why the scheduler and this process will not talk to each other, if TLS is the reason.
    pub async fn refusal(&self) -> Option<Error> {
        tls::refusal(&self.address, self.tls.as_deref()).await
    }

    /// One of the REST API's lists.
    async fn list(&self, what: &str) -> Option<Vec<Value>> {
        let response = self
            .rest
            .get(format!("{}/api/{what}", self.base))
            .send()
            .await
            .ok()?;
        serde_json::from_slice(&response.bytes().await.ok()?).ok()
    }

    /// The executors that the scheduler now lists. An empty list is an answer, unlike `None`.
    pub async fn executors(&self) -> Option<Vec<Executor>> {
        let executor = |json: &Value| Executor {
            id: json["id"].to_string(),
            address: format!(
                "{}:{}",
                json["host"].as_str().unwrap_or_default(),
                json["port"]
            ),
            slots: json["specification"]["vcores"].as_u64().unwrap_or(1) as usize,
        };
        Some(self.list("executors").await?.iter().map(executor).collect())
    }

    /// A text for each running job but ours, which changes as that job moves on. The texts are
    /// sorted.
    pub async fn other_running_jobs(&self, ours: &str) -> Vec<String> {
        let jobs = self.list("jobs").await.unwrap_or_default();
        let mut others = Vec::new();
        for job in jobs
            .iter()
            .filter(|job| job["job_id"] != ours && job["status"] == "Running")
        {
            others.push(format!(
                "{} {} {}",
                job["job_id"], job["completed_stages"], job["percent_complete"]
            ));
        }
        others.sort();
        others
    }

    /// Ballista's settings for one job.
    fn settings(&self, name: &str, batch_rows: usize) -> Vec<KeyValuePair> {
        let rows = batch_rows.to_string();
        let own = [
            ("ballista.job.name", name),
            (
                "ballista.client.use_tls",
                if self.tls.is_some() { "true" } else { "false" },
            ),
            ("datafusion.execution.batch_size", &rows),
            ("ballista.shuffle.sort_based.batch_size", &rows),
        ];
        let all = SETTINGS.iter().chain(&own);
        all.map(|&(key, value)| KeyValuePair {
            key: key.into(),
            value: Some(value.into()),
        })
        .collect()
    }

    /// The error for a job that the scheduler would not take: ours if its words carry one.
    fn rejection(&self, words: &str) -> Error {
        let address = &self.address;
        let version = env!("CARGO_PKG_VERSION");
        from_text(words).unwrap_or_else(|| {
            Error::Other(format!(
                "the scheduler at {address} cannot read the job; start it with `throng scheduler`, version {version}"
            ))
        })
    }

    /// Submits an encoded plan as a job, and returns the job's id.
    pub async fn submit(
        &mut self,
        name: &str,
        plan: Vec<u8>,
        batch_rows: usize,
    ) -> Result<Option<String>> {
        let mut request = tonic::Request::new(ExecuteQueryParams {
            query: Some(Query::PhysicalPlan(plan)),
            settings: self.settings(name, batch_rows),
            session_id: uuid::Uuid::new_v4().to_string(),
            operation_id: uuid::Uuid::new_v4().to_string(),
        });
        ballista_core::version::insert_version_header(request.metadata_mut());

        let answer = self
            .grpc
            .execute_query(request)
            .await
            .map(|response| response.into_inner().result);
        match answer {
            Ok(Some(execute_query_result::Result::Success(accepted))) => Ok(Some(accepted.job_id)),
            Ok(refusal) => Err(self.rejection(&format!("{refusal:?}"))),
            Err(status) if status.code() == tonic::Code::FailedPrecondition => {
                Err(self.rejection(status.message()))
            }
            Err(_) => Ok(None),
        }
    }

    /// Asks how a job stands.
    pub async fn state(&mut self, job: &str) -> Option<JobState> {
        let response = self
            .grpc
            .get_job_status(GetJobStatusParams { job_id: job.into() })
            .await
            .ok()?;
        Some(
            match response
                .into_inner()
                .status
                .and_then(|status| status.status)
            {
                Some(job_status::Status::Successful(_)) => JobState::Done,
                Some(job_status::Status::Failed(failure)) => JobState::Failed(failure.error),
                Some(_) => JobState::Running,
                None => JobState::Forgotten,
            },
        )
    }

    /// The figures of a finished job's operators, from the top of its plan down.
    pub async fn figures(&mut self, job: &str) -> Option<Vec<Figures>> {
        let response = self
            .grpc
            .get_job_metrics(GetJobMetricsParams { job_id: job.into() })
            .await
            .ok()?;
        let mut stages = response.into_inner().stages;
        stages.sort_by_key(|stage| std::cmp::Reverse(stage.stage_id));

        let mut figures = Vec::new();
        for operator in stages.into_iter().flat_map(|stage| stage.operators) {
            // Ballista cuts the plan at its shuffle, and this writer does that operator's work.
            let name = operator
                .operator_type
                .replace("SortShuffleWriterExec", "RepartitionExec");
            let metrics = OperatorMetricsSet {
                metrics: operator.metrics,
            }
            .try_into()
            .ok()?;
            figures.push(Figures::new(&name, &metrics));
        }
        Some(figures)
    }

    /// Stops a job if it still runs, and has its shuffle files removed.
    pub async fn dismiss(&mut self, job: &str, still_running: bool) {
        if still_running {
            self.grpc
                .cancel_job(CancelJobParams { job_id: job.into() })
                .await
                .ok();
            // A task that is still writing would put its folder back.
            tokio::time::sleep(TIME_TO_STOP).await;
        }
        self.grpc
            .clean_job_data(CleanJobDataParams {
                job_id: job.into(),
                remove_stage_ids: Vec::new(),
            })
            .await
            .ok();
    }
}
