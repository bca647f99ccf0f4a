//! The steps of one job: runs each, and keeps their account.

use std::collections::BTreeMap;
use std::time::Instant;

use super::runner::{Engine, Explained};
use crate::error::{Error, Result};
use crate::exec::Blueprint;
use crate::store::Location;

/// What a stage runs its steps with.
///
/// `--explain` calls the very stages that a job calls, in a *dry run*: each step is planned, and
/// finds nothing. Where a stage needs a finding to go on, it asks [`Self::is_dry_run`] and assumes
/// the usual case.
pub struct Steps<'a, 'p> {
    engine: &'a mut Engine<'p>,
    /// The job's own folder, under which each step has one.
    scratch: &'a Location,
    /// The seconds that the steps of each name have taken.
    pub seconds: BTreeMap<String, f64>,
    pub bytes_shuffled: u64,
    /// In a dry run, the plans so far.
    planned: Option<Vec<Explained>>,
}

impl<'a, 'p> Steps<'a, 'p> {
    /// Steps that are run.
    pub fn new(engine: &'a mut Engine<'p>, scratch: &'a Location) -> Self {
        Self {
            engine,
            scratch,
            seconds: BTreeMap::new(),
            bytes_shuffled: 0,
            planned: None,
        }
    }

    /// Steps that are only planned.
    pub fn dry_run(engine: &'a mut Engine<'p>, scratch: &'a Location) -> Self {
        Self {
            planned: Some(Vec::new()),
            ..Self::new(engine, scratch)
        }
    }

    /// Whether steps are only planned, so that no data is read and nothing is written.
    pub fn is_dry_run(&self) -> bool {
        self.planned.is_some()
    }

    /// The job's own folder, for a stage to write files in. A dry run has none.
    pub fn scratch(&self) -> Result<&'a Location> {
        if self.is_dry_run() {
            return Err(Error::internal("a dry run was about to write"));
        }
        Ok(self.scratch)
    }

    /// Runs a step, and returns what it found. Users see its `name` in progress lines, timings and
    /// plans.
    pub fn run<B: Blueprint>(&mut self, name: &str, blueprint: &B) -> Result<B::Findings> {
        if let Some(plans) = &mut self.planned {
            plans.push(self.engine.explain(name, blueprint, self.scratch)?);
            return Ok(B::Findings::default());
        }

        let began = Instant::now();
        let Some(reconciled) = self.engine.run(name, blueprint, self.scratch)? else {
            return Ok(B::Findings::default());
        };
        *self.seconds.entry(name.replace(' ', "_")).or_default() += began.elapsed().as_secs_f64();
        self.bytes_shuffled += reconciled.bytes_shuffled;
        Ok(reconciled.findings)
    }

    /// Shows a warning at once. One that a manifest should keep goes with its stage's output.
    pub fn warn(&self, warning: &str) {
        self.engine.progress.warn(warning);
    }

    /// The plans of a dry run or, under `--explain analyze`, of the steps that have run.
    pub fn into_plans(self) -> Option<Vec<Explained>> {
        self.planned.or_else(|| self.engine.analyzed.take())
    }
}
