//! Sees one Ballista job through: submits it, watches it, and says in one sentence why it failed.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion_proto::bytes::physical_plan_to_bytes_with_extension_codec;

use super::client::{Address, Client, Executor, JobState};
use super::codec::Codec;
use super::tls::{Credentials, ProcessRole};
use super::watchdog::Watchdog;
use super::{Progress, check_interrupt};
use crate::error::{Error, Result, user};
use crate::exec::{Figures, Operators, Plan, Pulse, Resources, Step, from_engine, from_text};

const ASK_EVERY: Duration = Duration::from_millis(20);
const LOOK_EVERY: Duration = Duration::from_millis(500);
/// A store that takes this long over a listing or a small write is refusing requests.
const SLOW_ANSWER: Duration = Duration::from_secs(3);
/// A submitted job takes a moment to show in the scheduler's state.
const TIME_TO_APPEAR: Duration = Duration::from_secs(2);

/// Why a step failed on the cluster. An error of I/O is taken to be a passing one.
pub enum Failure {
    /// Starting the step again may help.
    Passing(String),
    Final(Error),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        if let Error::Io(why) = error {
            Self::Passing(why)
        } else {
            Self::Final(error)
        }
    }
}

/// How to reach a scheduler.
pub struct Contact {
    pub address: Address,
    /// How long to wait for it, or for an executor.
    pub wait: Duration,
    /// The folder of certificates.
    pub tls: Option<PathBuf>,
}

/// A link to a scheduler, with the executors that it last listed.
pub struct Cluster {
    client: Client,
    operators: Operators,
    /// How long to wait for a scheduler, or for an executor.
    patience: Duration,
    executors: Vec<Executor>,
    has_been_let_in: bool,
    /// Since when the cluster has been unable to work.
    down_since: Option<Instant>,
}

fn shuffles(plan: &Plan) -> usize {
    usize::from(plan.is::<RepartitionExec>())
        + plan.children().into_iter().map(shuffles).sum::<usize>()
}

impl Cluster {
    /// Waits until the scheduler answers and has an executor, for as long as the contact allows.
    pub async fn connect(
        Contact { address, wait, tls }: Contact,
        operators: Operators,
        progress: &dyn Progress,
    ) -> Result<Self> {
        let tls = tls
            .map(|folder| Credentials::read(&folder, &ProcessRole::Client))
            .transpose()?;
        let client = Client::new(address, tls.map(Arc::new))?;
        let mut cluster = Self {
            client,
            operators,
            patience: wait,
            executors: Vec::new(),
            has_been_let_in: false,
            down_since: None,
        };
        cluster.wait_until_up(progress).await?;
        Ok(cluster)
    }

    /// The tasks that the executors can run at once, as last seen. At least 1.
    pub fn slots(&self) -> usize {
        self.executors
            .iter()
            .map(|executor| executor.slots)
            .sum::<usize>()
            .max(1)
    }

    async fn wait_until_up(&mut self, progress: &dyn Progress) -> Result<()> {
        while !self.is_up(progress).await? {
            check_interrupt()?;
            tokio::time::sleep(LOOK_EVERY / 2).await;
        }
        Ok(())
    }

    /// Notes executors that were lost. Fails once the cluster has been down for too long.
    async fn is_up(&mut self, progress: &dyn Progress) -> Result<bool> {
        let asked = Instant::now();
        let answer = self.client.executors().await;
        let address = &self.client.address;
        let seconds = self.patience.as_secs();
        let (trouble, fix) = match answer {
            None => {
                match self.client.refusal().await {
                    // A scheduler that has let this job in is most likely renewing its certificate.
                    Some(refusal) if self.has_been_let_in => {
                        (refusal.to_string(), "run the job again")
                    }
                    Some(refusal) => return Err(refusal),
                    None => (
                        format!("no scheduler answers at {address}"),
                        "start one with `throng scheduler`, check --cluster",
                    ),
                }
            }
            Some(executors) => {
                self.has_been_let_in = true;
                for lost in self
                    .executors
                    .iter()
                    .filter(|known| executors.iter().all(|live| live.id != known.id))
                {
                    progress.warn(&format!(
                        "lost the executor at {}; its work is retried on the others",
                        lost.address
                    ));
                }
                self.executors = executors;
                if !self.executors.is_empty() {
                    self.down_since = None;
                    return Ok(true);
                }
                (
                    format!("the scheduler at {address} has no executors"),
                    "start one with `throng executor`",
                )
            }
        };
        let since = *self.down_since.get_or_insert_with(|| {
            progress.warn(&format!("{trouble}; waiting up to {seconds} s"));
            asked
        });
        if since.elapsed() >= self.patience {
            return Err(Error::Other(format!(
                "{trouble} after {seconds} s; {fix}, or wait longer with --wait"
            )));
        }
        Ok(false)
    }

    /// Returns the operators' figures, if they are wanted.
    pub async fn run(
        &mut self,
        name: &str,
        step: &Step,
        plan: Plan,
        wants_figures: bool,
        progress: &dyn Progress,
    ) -> Result<Vec<Figures>, Failure> {
        // After losing an executor, Ballista duplicates rows in a plan with two shuffles, and
        // reports success.
        if shuffles(&plan) > 1 {
            return Err(Error::internal("a plan for the cluster has more than one shuffle").into());
        }
        let codec = Codec::new(self.operators, Resources::none());
        let plan =
            physical_plan_to_bytes_with_extension_codec(plan, &codec).map_err(from_engine)?;
        self.wait_until_up(progress).await?;
        let job = self
            .client
            .submit(&format!("throng: {name}"), plan.into(), step.batch_rows)
            .await?;
        let job =
            job.ok_or_else(|| Failure::Passing("the scheduler did not take the job".into()))?;
        let outcome = self.watch(&job, name, step, progress).await;
        if outcome.is_err() {
            Step::call_off(&step.folder).ok();
        }
        let figures = if wants_figures && outcome.is_ok() {
            self.client.figures(&job).await
        } else {
            Some(Vec::new())
        };
        if figures.is_none() {
            progress.warn(&format!(
                "the scheduler gave no figures for {name}, so its plan is shown without them"
            ));
        }
        self.client.dismiss(&job, outcome.is_err()).await;
        outcome.map(|()| figures.unwrap_or_default())
    }

    async fn watch(
        &mut self,
        job: &str,
        name: &str,
        step: &Step,
        progress: &dyn Progress,
    ) -> Result<(), Failure> {
        let submitted = Instant::now();
        let mut looked = submitted;
        let mut pulse = Pulse::default();
        let mut watchdog = Watchdog::new(submitted);
        loop {
            check_interrupt()?;
            match self.client.state(job).await {
                Some(JobState::Done) => return Ok(()),
                Some(JobState::Failed(text)) => return Err(explain(&text)),
                Some(JobState::Forgotten) if submitted.elapsed() > TIME_TO_APPEAR => {
                    return Err(Failure::Passing(
                        "the scheduler restarted and forgot the job".into(),
                    ));
                }
                _ => tokio::time::sleep(ASK_EVERY).await,
            }
            if looked.elapsed() < LOOK_EVERY {
                continue;
            }
            let asked = Instant::now();
            let is_up = self.is_up(progress).await?;
            let last_pulse = std::mem::replace(&mut pulse, step.pulse()?);
            progress.tasks(name, pulse.tasks_done, step.tasks());
            // A store that keeps the client waiting keeps the tasks waiting too.
            if pulse != last_pulse || !is_up || asked.elapsed() > SLOW_ANSWER {
                watchdog.saw_life(Instant::now());
            } else if watchdog.is_uneasy(Instant::now()) {
                watchdog.saw_others(self.client.other_running_jobs(job).await, Instant::now());
            }
            if let Some(quiet) = watchdog.too_quiet_for(Instant::now()) {
                let asked = Instant::now();
                step.try_a_write()?;
                if asked.elapsed() < SLOW_ANSWER {
                    return Err(Failure::Passing(format!(
                        "no task has made progress for {} s",
                        quiet.as_secs()
                    )));
                }
                watchdog.saw_life(Instant::now());
            }
            looked = Instant::now();
        }
    }
}

fn explain(text: &str) -> Failure {
    const UNREACHABLE: &str = "Error connecting to Ballista scheduler or executor at http";
    match from_text(text) {
        // The client found every path before it planned the step.
        Some(Error::NotFound(path)) => Failure::Final(user!(
            "an executor cannot see {path}; put input and output on storage that every executor has at the same path, or in an object store"
        )),
        Some(Error::Interrupted) => Failure::Passing("an executor stopped a task".into()),
        Some(error) => error.into(),
        None if text.contains(UNREACHABLE) => {
            let url = text
                .split(UNREACHABLE)
                .nth(1)
                .and_then(|rest| rest.split(": ").next())
                .unwrap_or_default();
            let address = url.split_once("://").map_or(url, |(_, address)| address);
            let is_refused = ["InvalidCertificate", "AlertReceived"]
                .iter()
                .any(|fault| text.contains(fault));
            Failure::Passing(if is_refused {
                format!(
                    "executors and the one at {address} refuse each other's certificates; give them the same ca.crt, and the same host in --scheduler"
                )
            } else {
                format!(
                    "executors cannot reach the one at {address}; check its --advertise and the firewall"
                )
            })
        }
        None => {
            let first_line: String = text
                .lines()
                .next()
                .unwrap_or_default()
                .chars()
                .take(300)
                .collect();
            Failure::Passing(format!("the cluster failed the job ({first_line})"))
        }
    }
}
