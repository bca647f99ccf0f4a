//! Runs a job in its output, and leaves that in order however the job ends.

use super::alerts::{
    Failure, feed_change_warning, outage_warning, overwrite_warning, take_old_news,
};
use super::check::Job;
use super::publish::publish;
use super::resume;
use super::stages::{Outcome, run_stages};
use super::summary::Summary;
use crate::baseline::{Baseline, Incremental, LastNight};
use crate::count::incremental::Changes;
use crate::engine::{Engine, Explained, Progress, Steps, check_interrupt, was_terminated};
use crate::error::{Error, Result};
use crate::store::{AlertKind, Alerts, Manifest, Output, Revision};

/// Runs a job, and publishes all of its run or nothing. `start_engine` is called once the output is
/// known to be free.
pub fn run<'p>(
    job: &Job,
    progress: &dyn Progress,
    start_engine: impl FnOnce() -> Result<Engine<'p>>,
) -> Result<Summary, Failure> {
    let mut alerts = Alerts::default();
    let outcome = run_in_output(job, &mut alerts, start_engine);
    for alert in &alerts.0 {
        progress.warn(&alert.message);
    }
    outcome.map_err(|error| Failure {
        error: true_cause(job, error),
        alerts,
    })
}

/// A job's `error`, unless something that the job reads has changed under it.
fn true_cause(job: &Job, error: Error) -> Error {
    let error = job
        .runs_read()
        .fold(error, |error, run| run.unless_replaced(error));
    job.input.unless_changed(error, &job.output)
}

/// Does the job, and leaves its `alerts` there even if it fails.
fn run_in_output<'p>(
    job: &Job,
    alerts: &mut Alerts,
    start_engine: impl FnOnce() -> Result<Engine<'p>>,
) -> Result<Summary> {
    let incremental = match &job.baseline {
        Baseline::Incremental(own) => Some(&**own),
        Baseline::None | Baseline::Update(_) => None,
    };
    let last_night = incremental.and_then(|own| own.last_night.as_ref());
    if let Some((incremental, last)) = incremental.zip(last_night)
        && is_up_to_date(job, incremental, last)?
    {
        let span = last.run.manifest.span.instants();
        let stale = job
            .alerting
            .stale_warning(&job.settings, span, &last.state.history);
        alerts.raise(AlertKind::Stale, stale);
        job.alerting.check(alerts)?;
        return Ok(nothing_new(job, last, alerts.clone()));
    }

    let output = Output::prepare(&job.output, job.overwrite || last_night.is_some())?;
    let attempt = || {
        if let Some(last) = last_night {
            output.check_replaces(&last.run.manifest.run_id)?;
        }
        make_run(job, &mut start_engine()?, &output, alerts)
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

fn make_run(
    job: &Job,
    engine: &mut Engine,
    output: &Output,
    alerts: &mut Alerts,
) -> Result<Summary> {
    let mut steps = Steps::new(engine, &output.scratch);
    let mut outcome = run_stages(&mut steps, job, Some(output))?;
    let clock = outcome.settings.clock;

    check_interrupt()?;
    *alerts = alerts_of(job, &outcome);
    if let (Some(night), Some((last, _))) = (&mut outcome.counts.night, job.baseline.run()) {
        night.revision.old_news = take_old_news(alerts, &last.manifest);
    }
    job.alerting.check(alerts)?;
    let manifest = publish(job, outcome, alerts.clone(), &steps, output)?;
    Ok(Summary {
        output: output.location.to_string(),
        clock,
        manifest,
        plans: steps.into_plans(),
    })
}

/// The alerts of every stage, and those about the run as a whole.
fn alerts_of(job: &Job, outcome: &Outcome) -> Alerts {
    let Outcome {
        settings,
        counts,
        forecasts,
        ..
    } = outcome;
    let mut alerts = Alerts::default();
    alerts.raise(AlertKind::Input, job.input.warnings.clone());
    alerts.append(&counts.alerts);
    if let Some(forecasts) = forecasts {
        alerts.append(&forecasts.alerts);
    }

    let history = forecasts
        .as_ref()
        .map_or(&counts.history, |all| &all.history);
    alerts.raise(
        AlertKind::FeedChange,
        feed_change_warning(&job.input, history, &job.baseline),
    );
    if job.overwrite {
        alerts.raise(
            AlertKind::History,
            overwrite_warning(&job.output, counts.span, history.clock),
        );
    }
    alerts.raise(
        AlertKind::Outage,
        outage_warning(settings, history, &job.baseline),
    );
    alerts.raise(
        AlertKind::Stale,
        job.alerting.stale_warning(settings, counts.span, history),
    );
    alerts
}

/// Clears up after a job that has failed, and returns the error that best says why.
fn give_up(error: Error, output: &Output) -> Error {
    // The job that won a race removes the loser's files, which fails its tasks in many ways.
    let overtaken = output
        .check_not_overtaken()
        .err()
        .filter(|overtaken| overtaken.exit_status() == 2);
    let error = overtaken.unwrap_or(error);

    let may_pass = matches!(error, Error::Io(_) | Error::Other(_)) || was_terminated();
    if !(may_pass && resume::is_saved(output)) {
        output.abandon();
    }
    error
}

/// Whether a night has nothing to do.
fn is_up_to_date(job: &Job, incremental: &Incremental, last: &LastNight) -> Result<bool> {
    let is_the_same = Changes::between(&last.ledger.files, &job.input.listing.files, last.redo)
        .is_empty()
        && !incremental.has_other_flags(&job.settings)
        && last.state.history.holidays.as_ref() == job.predictors.holidays()
        && last.ledger.covariates == job.predictors.covariate_files();
    // A job that was killed while it published has left work, which the next commit does.
    Ok(is_the_same && Output::is_in_order(&job.output)?)
}

/// The summary of a night that had nothing to do.
fn nothing_new(job: &Job, last: &LastNight, alerts: Alerts) -> Summary {
    let manifest = Manifest {
        inputs: Vec::new(),
        rows_read: 0,
        rows_skipped: Default::default(),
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
        manifest: manifest.with_alerts(alerts),
        plans: None,
    }
}
