//! Plans one step, runs it, and starts it again if a cluster lets it down.

use std::fmt;
use std::sync::Arc;

use super::cluster::{Cluster, Contact, Failure};
use super::embedded;
use super::progress::Progress;
use super::threads::runtime;
use crate::error::{Error, Result};
use crate::exec::{
    Blueprint, Figures, Findings, Operators, Parallelism, Plan, Reconciled, Resources, Step,
    explain, from_engine,
};
use crate::store::Location;

/// How often a step is started on a cluster before the job gives up.
const ATTEMPTS: usize = 4;

/// A step's plan as text.
#[derive(Debug, serde::Serialize)]
pub struct Explained {
    /// The step's name. Users read it under the key `stage`.
    #[serde(rename = "stage")]
    pub step: String,
    pub plan: String,
}

impl fmt::Display for Explained {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "{}:", self.step)?;
        for line in self.plan.lines() {
            // Covariates' names are the user's text, and must not steer the terminal.
            writeln!(f, "  {}", line.replace(char::is_control, "\u{fffd}"))?;
        }
        Ok(())
    }
}

/// Runs steps, one after another.
pub struct Engine<'a> {
    runtime: tokio::runtime::Runtime,
    resources: Arc<Resources>,
    cluster: Option<Cluster>,
    parallelism: Parallelism,
    /// The plans that have run, with their figures, if they are wanted.
    pub analyzed: Option<Vec<Explained>>,
    pub progress: &'a dyn Progress,
}

impl<'a> Engine<'a> {
    /// An engine that runs steps in this process. `partitions` is the value of `--partitions`.
    pub fn embedded(
        resources: Arc<Resources>,
        partitions: Option<usize>,
        progress: &'a dyn Progress,
    ) -> Result<Self> {
        let parallelism = parallelism(resources.threads, partitions);
        Ok(Self {
            runtime: runtime()?,
            resources,
            cluster: None,
            parallelism,
            analyzed: None,
            progress,
        })
    }

    /// An engine that sends plans of these operators to a cluster. It waits for a scheduler and an
    /// executor.
    pub fn on_cluster(
        contact: Contact,
        operators: Operators,
        resources: Arc<Resources>,
        partitions: Option<usize>,
        progress: &'a dyn Progress,
    ) -> Result<Self> {
        let runtime = runtime()?;
        let cluster = runtime.block_on(Cluster::connect(contact, operators, progress))?;
        let parallelism = Parallelism {
            grows_with_input: partitions.is_none(),
            has_scheduler: true,
            ..parallelism(cluster.slots(), partitions)
        };
        Ok(Self {
            runtime,
            resources,
            cluster: Some(cluster),
            parallelism,
            analyzed: None,
            progress,
        })
    }

    /// The plan that [`Self::run`] would run. Nothing is written.
    pub(super) fn explain(
        &self,
        name: &str,
        blueprint: &impl Blueprint,
        scratch: &Location,
    ) -> Result<Explained> {
        let (_, plan) = self.plan(name, blueprint, scratch)?;
        Ok(Explained {
            step: name.into(),
            plan: explain(&plan, &[]),
        })
    }

    /// Runs a step in a new folder under `scratch`, and gives what its receipts say. A step with no
    /// file to read is not run.
    pub(super) fn run<B: Blueprint>(
        &mut self,
        name: &str,
        blueprint: &B,
        scratch: &Location,
    ) -> Result<Option<Reconciled<B::Findings>>> {
        let mut attempt = 1;
        loop {
            self.progress.proceed()?;
            let (mut step, plan) = self.plan(name, blueprint, scratch)?;
            if step.is_empty() {
                return Ok(None);
            }

            let failure = match self.attempt(name, &mut step, &plan) {
                Ok(reconciled) => return Ok(Some(reconciled)),
                Err(failure) => failure,
            };
            Step::call_off(&step.folder)
                .and_then(|()| step.folder.remove_folder())
                .ok();
            self.prepare_to_retry(name, failure, attempt)?;
            attempt += 1;
        }
    }

    fn plan(
        &self,
        name: &str,
        blueprint: &impl Blueprint,
        scratch: &Location,
    ) -> Result<(Step, Plan)> {
        let folder = format!(
            "{}-{}",
            name.replace(' ', "-"),
            uuid::Uuid::new_v4().simple()
        );
        let mut step = Step::new(
            scratch.join(&folder),
            self.resources.clone(),
            self.parallelism,
        );
        let plan = blueprint.plan(&mut step).map_err(from_engine)?;
        Ok((step, plan))
    }

    fn attempt<F: Findings>(
        &mut self,
        name: &str,
        step: &mut Step,
        plan: &Plan,
    ) -> Result<Reconciled<F>, Failure> {
        let figures = self.execute(name, step, plan)?;
        let reconciled = step.collect()?;

        let again = reconciled.tasks_run_again;
        if again > 0 {
            self.progress.warn(&format!(
                "lost an executor, or could not reach it: {again} tasks of {name} were retried"
            ));
        }
        self.progress.step_done(name);
        if let Some(plans) = &mut self.analyzed {
            plans.push(Explained {
                step: name.into(),
                plan: explain(plan, &figures),
            });
        }
        Ok(reconciled)
    }

    /// Runs a plan to its end, and returns each operator's figures.
    fn execute(
        &mut self,
        name: &str,
        step: &mut Step,
        plan: &Plan,
    ) -> Result<Vec<Figures>, Failure> {
        step.open()?;
        self.progress.tasks(name, 0, step.tasks());
        match &mut self.cluster {
            Some(cluster) => self.runtime.block_on(cluster.run(
                name,
                step,
                plan.clone(),
                self.analyzed.is_some(),
                self.progress,
            )),
            None => {
                let running =
                    embedded::run(name, step, plan.clone(), &self.resources, self.progress);
                self.runtime.block_on(running).map_err(Failure::Final)
            }
        }
    }

    /// Warns that a step will be started again, or fails if that cannot help. `attempt` counts from
    /// 1.
    fn prepare_to_retry(&self, name: &str, failure: Failure, attempt: usize) -> Result<()> {
        match failure {
            Failure::Final(error) => Err(error),
            Failure::Passing(why) if self.cluster.is_none() => Err(Error::Io(why)),
            Failure::Passing(why) if attempt == ATTEMPTS => Err(Error::Io(format!(
                "gave up {name} after {ATTEMPTS} attempts: {why}"
            ))),
            Failure::Passing(why) => {
                self.progress.warn(&format!(
                    "{why}; retrying {name} (attempt {} of {ATTEMPTS})",
                    attempt + 1
                ));
                Ok(())
            }
        }
    }
}

fn parallelism(slots: usize, partitions: Option<usize>) -> Parallelism {
    // Two for each slot, so that one slow task does not leave the others idle.
    Parallelism {
        slots,
        least_partitions: partitions.unwrap_or(2 * slots),
        grows_with_input: false,
        has_scheduler: false,
    }
}
