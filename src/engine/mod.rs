//! Runs a step's plan, in this process or on a Ballista cluster. Only this module knows Ballista.

mod client;
mod cluster;
mod codec;
mod embedded;
mod executor;
mod interrupt;
mod machine;
mod scheduler;

use std::sync::Arc;
use std::time::Duration;

pub use client::Address;
pub use executor::{ExecutorOptions, run_executor};
pub use interrupt::{catch_interrupts, check_interrupt};
pub use machine::{MemorySize, resources};
pub use scheduler::{USUAL_LOG, run_scheduler};

use crate::error::{Error, Result};
use crate::plan::{Findings, Input, Resources, Shape, Step, Work};
use crate::store::Location;
use cluster::{Cluster, Failure};

/// How often a step is started on a cluster before the job gives up.
const ATTEMPTS: usize = 4;
/// Rows of the shuffle are whole blocks, so the engine's batches must be short.
const BLOCKS_PER_BATCH: usize = 32;
const BYTES_PER_PARTITION: u64 = 1 << 30;
const BYTES_PER_BUCKET: u64 = 4 << 20;
const MOST_BUCKETS: u64 = 1024;

/// Hears how a job is going.
pub trait Progress: Sync {
    fn tasks(&self, stage: &str, done: usize, of: usize);
    fn stage_done(&self, stage: &str);
    fn warn(&self, message: &str);
}

pub struct Engine<'a> {
    runtime: tokio::runtime::Runtime,
    resources: Arc<Resources>,
    cluster: Option<Cluster>,
    partitions: Option<usize>,
    /// Tasks that can run at once.
    pub slots: usize,
    pub progress: &'a dyn Progress,
}

pub fn runtime() -> Result<tokio::runtime::Runtime> {
    let runtime = tokio::runtime::Builder::new_multi_thread().thread_stack_size(16 << 20).enable_all().build();
    runtime.map_err(|cause| Error::Io(format!("cannot start threads: {cause}")))
}

impl<'a> Engine<'a> {
    /// With a `cluster`, waits up to the time given with it for a scheduler and an executor.
    pub fn new(
        resources: Arc<Resources>,
        cluster: Option<(Address, Duration)>,
        partitions: Option<usize>,
        progress: &'a dyn Progress,
    ) -> Result<Self> {
        let runtime = runtime()?;
        let connect = |(address, wait)| runtime.block_on(Cluster::connect(address, wait, progress));
        let cluster = cluster.map(connect).transpose()?;
        let slots = cluster.as_ref().map_or(resources.threads, Cluster::slots);
        Ok(Self { runtime, resources, cluster, partitions, slots, progress })
    }

    /// Runs a step in a new folder under `scratch`, and returns what its receipts say.
    pub fn run(&mut self, stage: &str, work: &Work, inputs: &[Input], scratch: &Location) -> Result<Findings> {
        let bytes: u64 = inputs.iter().flat_map(Input::pieces).map(|piece| piece.bytes / piece.parts).sum();
        let partitions = self.partitions.unwrap_or((2 * self.slots).max((bytes / BYTES_PER_PARTITION) as usize));
        let shape = Shape { partitions, buckets: (bytes / BYTES_PER_BUCKET).clamp(128, MOST_BUCKETS) as usize };
        let mut attempt = 1;
        loop {
            check_interrupt()?;
            let name = format!("{}-{}", stage.replace(' ', "-"), uuid::Uuid::new_v4().simple());
            let step = Step::prepare(scratch.join(&name), work, inputs, shape)?;
            let plan = step.plan(&self.resources).map_err(crate::plan::from_engine)?;
            self.progress.tasks(stage, 0, step.tasks());
            let outcome = match &mut self.cluster {
                Some(cluster) => self.runtime.block_on(cluster.run(stage, &step, plan, self.progress)),
                None => self.runtime.block_on(embedded::run(stage, &step, plan, self.progress)).map_err(Failure::Final),
            };
            let failure = match outcome.and_then(|()| Ok(step.collect()?)) {
                Ok(findings) => {
                    if findings.tasks_run_again > 0 {
                        let again = findings.tasks_run_again;
                        self.progress.warn(&format!(
                            "lost an executor, or could not reach it: {again} tasks of {stage} were retried"
                        ));
                    }
                    self.progress.stage_done(stage);
                    return Ok(findings);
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
