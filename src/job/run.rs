//! Runs a job in its output, and leaves that in order however the job ends.

use super::check::Job;
use super::publish::publish;
use super::resume;
use super::stages::run_stages;
use super::summary::Summary;
use crate::baseline::{Baseline, LastNight};
use crate::count::incremental::Changes;
use crate::engine::{Engine, Explained, Steps, check_interrupt};
use crate::error::{Error, Result};
use crate::store::{Manifest, Output, Revision};

/// Runs a job, and publishes all of its run or nothing. `start_engine` is called once the output is
/// known to be free.
pub fn run<'p>(job: &Job, start_engine: impl FnOnce() -> Result<Engine<'p>>) -> Result<Summary> {
    let last_night = match &job.baseline {
        Baseline::Incremental(incremental) => incremental.last_night.as_ref(),
        Baseline::None | Baseline::Update(_) => None,
    };
    if let Some(last) = last_night
        && is_up_to_date(job, last)?
    {
        return Ok(nothing_new(job, last));
    }

    let output = Output::prepare(&job.output, job.overwrite || last_night.is_some())?;
    let attempt = || {
        if let Some(last) = last_night {
            output.check_replaces(&last.run.manifest.run_id)?;
        }
        make_run(job, &mut start_engine()?, &output)
    };
    attempt().map_err(|error| give_up(error, &output))
}

/// The plans that a job would run. No data is read, and nothing is written.
///
/// A later step's files do not exist yet, so its scan shows none. A step that only some data needs,
/// such as one that settles the order of day and month, is left out.
pub fn explain(job: &Job, engine: &mut Engine) -> Result<Vec<Explained>> {
    let mut steps = Steps::dry_run(engine, &job.output);
    run_stages(&mut steps, job, None)?;
    Ok(steps.into_plans().unwrap_or_default())
}

fn make_run(job: &Job, engine: &mut Engine, output: &Output) -> Result<Summary> {
    let mut steps = Steps::new(engine, &output.scratch);
    let outcome = run_stages(&mut steps, job, Some(output))?;
    let clock = outcome.settings.clock;

    check_interrupt()?;
    let manifest = publish(job, outcome, &steps, output)?;
    for warning in &manifest.warnings {
        steps.warn(warning);
    }
    Ok(Summary {
        output: output.location.to_string(),
        clock,
        manifest,
        plans: steps.into_plans(),
    })
}

/// Clears up after a job that has failed, and returns the error that best says why.
fn give_up(error: Error, output: &Output) -> Error {
    // The job that won a race removes the loser's files, which fails its tasks in many ways.
    let overtaken = output
        .check_not_overtaken()
        .err()
        .filter(|overtaken| overtaken.exit_status() == 2);
    let error = overtaken.unwrap_or(error);

    let may_pass = matches!(error, Error::Io(_) | Error::Other(_));
    if !(may_pass && resume::is_saved(output)) {
        output.abandon();
    }
    error
}

/// Whether a night has nothing to do.
fn is_up_to_date(job: &Job, last: &LastNight) -> Result<bool> {
    let is_the_same = Changes::between(&last.ledger.files, &job.input.listing.files).is_empty()
        && !last.has_another_end(&job.settings)
        && last.state.history.holidays.as_ref() == job.predictors.holidays()
        && last.ledger.covariates == job.predictors.covariate_files();
    // A job that was killed while it published has left work, which the next commit does.
    Ok(is_the_same && Output::is_in_order(&job.output)?)
}

/// The summary of a night that had nothing to do.
fn nothing_new(job: &Job, last: &LastNight) -> Summary {
    let manifest = Manifest {
        inputs: Vec::new(),
        rows_read: 0,
        rows_skipped: Default::default(),
        warnings: Vec::new(),
        bytes_shuffled: 0,
        models: None,
        timings: [("total".into(), job.began.elapsed().as_secs_f64())].into(),
        incremental: Some(Revision {
            up_to_date: true,
            ..Revision::default()
        }),
        ..last.run.manifest.clone()
    };
    Summary {
        output: job.output.to_string(),
        clock: job.settings.clock,
        manifest,
        plans: None,
    }
}
