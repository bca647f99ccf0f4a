//! Runs a step's plan, in this process or on a Ballista cluster. Only this module knows Ballista.

mod client;
mod cluster;
mod codec;
mod embedded;
mod executor;
mod interrupt;
mod machine;
mod scheduler;
mod tls;
mod watchdog;

use std::fmt;
use std::sync::Arc;

pub use client::Address;
pub use cluster::Contact;
pub use executor::{ExecutorOptions, run_executor};
pub use interrupt::{catch_interrupts, check_interrupt, interrupt_when_input_closes};
pub use machine::{MemorySize, resources};
pub use scheduler::{USUAL_LOG, run_scheduler};
pub use tls::{Order, issue};

use crate::error::{Error, Result};
use crate::exec::{Division, Figures, Findings, Plan, Resources, Step, explain, from_engine};
use crate::plan::Blueprint;
use crate::store::Location;
use cluster::{Cluster, Failure};

/// How often a step is started on a cluster before the job gives up.
const ATTEMPTS: usize = 4;
/// On a cluster. A lost executor then costs little work, however large the input.
const BYTES_PER_PARTITION: u64 = 1 << 30;

/// Hears how a job is going.
pub trait Progress: Sync {
    fn tasks(&self, stage: &str, done: usize, of: usize);
    fn stage_done(&self, stage: &str);
    fn warn(&self, message: &str);

    /// Fails if the job is no longer wanted.
    fn proceed(&self) -> Result<()> {
        check_interrupt()
    }
}

/// For a job that a query or a library's caller runs, and that no terminal shows.
pub struct OnlyWarnings<'a> {
    pub warn: &'a (dyn Fn(&str) + Sync),
    pub is_called_off: &'a (dyn Fn() -> bool + Sync),
}

impl Progress for OnlyWarnings<'_> {
    fn tasks(&self, _: &str, _: usize, _: usize) {}

    fn stage_done(&self, _: &str) {}

    fn warn(&self, message: &str) {
        (self.warn)(message);
    }

    fn proceed(&self) -> Result<()> {
        if (self.is_called_off)() { Err(Error::Interrupted) } else { check_interrupt() }
    }
}

/// A step's plan as text.
#[derive(Debug, serde::Serialize)]
pub struct Explained {
    pub stage: String,
    pub plan: String,
}

impl fmt::Display for Explained {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "{}:", self.stage)?;
        // Covariates' names are the user's text, and must not steer the terminal.
        self.plan.lines().try_for_each(|line| writeln!(f, "  {}", line.replace(char::is_control, "\u{fffd}")))
    }
}

/// Runs steps, one after another.
pub struct Engine<'a> {
    runtime: tokio::runtime::Runtime,
    resources: Arc<Resources>,
    cluster: Option<Cluster>,
    division: Division,
    /// The plans that have run, with their figures, if they are wanted.
    pub analyzed: Option<Vec<Explained>>,
    pub progress: &'a dyn Progress,
}

/// With a thread for each core.
pub fn runtime() -> Result<tokio::runtime::Runtime> {
    runtime_of(std::thread::available_parallelism().map_or(1, usize::from))
}

fn runtime_of(threads: usize) -> Result<tokio::runtime::Runtime> {
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    let runtime = builder.worker_threads(threads).thread_stack_size(16 << 20).enable_all().build();
    runtime.map_err(|cause| Error::Io(format!("cannot start threads: {cause}")))
}

impl<'a> Engine<'a> {
    /// With a `cluster`, waits for a scheduler and an executor.
    pub fn new(
        resources: Arc<Resources>,
        cluster: Option<Contact>,
        partitions: Option<usize>,
        progress: &'a dyn Progress,
    ) -> Result<Self> {
        let runtime = runtime()?;
        let cluster = cluster.map(|contact| runtime.block_on(Cluster::connect(contact, progress))).transpose()?;
        let slots = cluster.as_ref().map_or(resources.threads, Cluster::slots);
        let division = Division {
            slots,
            // Two for each slot, so that one slow task does not leave the others idle.
            least_partitions: partitions.unwrap_or(2 * slots),
            bytes_per_partition: (cluster.is_some() && partitions.is_none()).then_some(BYTES_PER_PARTITION),
        };
        Ok(Self { runtime, resources, cluster, division, analyzed: None, progress })
    }

    fn plan(&self, stage: &str, blueprint: &dyn Blueprint, scratch: &Location) -> Result<(Step, Plan)> {
        let name = format!("{}-{}", stage.replace(' ', "-"), uuid::Uuid::new_v4().simple());
        let mut step = Step::new(scratch.join(&name), self.resources.clone(), self.division);
        let plan = blueprint.plan(&mut step).map_err(from_engine)?;
        Ok((step, plan))
    }

    /// The plan that [`Self::run`] would run. Nothing is written.
    pub fn explain(&self, stage: &str, blueprint: &dyn Blueprint, scratch: &Location) -> Result<Explained> {
        let (_, plan) = self.plan(stage, blueprint, scratch)?;
        Ok(Explained { stage: stage.into(), plan: explain(&plan, &[]) })
    }

    fn attempt(&mut self, stage: &str, step: &mut Step, plan: &Plan) -> Result<(Findings, Vec<Figures>), Failure> {
        step.open()?;
        self.progress.tasks(stage, 0, step.tasks());
        let figures = match &mut self.cluster {
            Some(cluster) => {
                self.runtime.block_on(cluster.run(stage, step, plan.clone(), self.analyzed.is_some(), self.progress))?
            }
            None => {
                let running = embedded::run(stage, step, plan.clone(), &self.resources, self.progress);
                self.runtime.block_on(running).map_err(Failure::Final)?
            }
        };
        Ok((step.collect()?, figures))
    }

    /// Runs a step in a new folder under `scratch`, and gives what its receipts say. `None` if it reads nothing.
    pub fn run(&mut self, stage: &str, blueprint: &dyn Blueprint, scratch: &Location) -> Result<Option<Findings>> {
        let mut attempt = 1;
        loop {
            self.progress.proceed()?;
            let (mut step, plan) = self.plan(stage, blueprint, scratch)?;
            if step.is_empty() {
                return Ok(None);
            }
            let failure = match self.attempt(stage, &mut step, &plan) {
                Ok((findings, figures)) => {
                    if findings.tasks_run_again > 0 {
                        let again = findings.tasks_run_again;
                        self.progress.warn(&format!(
                            "lost an executor, or could not reach it: {again} tasks of {stage} were retried"
                        ));
                    }
                    self.progress.stage_done(stage);
                    if let Some(plans) = &mut self.analyzed {
                        plans.push(Explained { stage: stage.into(), plan: explain(&plan, &figures) });
                    }
                    return Ok(Some(findings));
                }
                Err(failure) => failure,
            };
            Step::call_off(&step.folder).and_then(|()| step.folder.remove_folder()).ok();
            match failure {
                Failure::Final(error) => return Err(error),
                Failure::Passing(why) if self.cluster.is_none() => return Err(Error::Io(why)),
                Failure::Passing(why) if attempt == ATTEMPTS => {
                    return Err(Error::Io(format!("gave up {stage} after {ATTEMPTS} attempts: {why}")));
                }
                Failure::Passing(why) => {
                    attempt += 1;
                    self.progress.warn(&format!("{why}; retrying {stage} (attempt {attempt} of {ATTEMPTS})"));
                }
            }
        }
    }
}
