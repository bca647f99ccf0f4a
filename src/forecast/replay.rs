//! Recomputes the one-step forecasts that a finished run made for a few series.

use std::collections::BTreeSet;

use throng_core::model::{Backtest, Options};

use super::inputs::CovariateFiles;
use super::setup::{ModelSetup, SavedRun};
use super::step::RunModels;
use crate::baseline::Update;
use crate::engine::{Engine, Steps};
use crate::error::{Error, Result, refuse};
use crate::input::KeyFormat;
use crate::settings::Settings;
use crate::store::{Entry, Location, Run, RunState, Table, Written};

/// Writes a backtest table of the series with these packed keys under `scratch`, and returns its
/// files.
///
/// An update is replayed from the run before it. If that run, or a file of covariates by series, is
/// gone or has changed, a warning says so, and the run's own saved state still gives the last day.
pub fn one_step_history(
    engine: &mut Engine,
    scratch: &Location,
    run: &Run,
    state: &RunState,
    keys: BTreeSet<Vec<u8>>,
) -> Result<Vec<Entry>> {
    let settings = Settings::of_run(run)?;
    let options = settings
        .options
        .clone()
        .ok_or_else(|| Error::internal("a run with no models was replayed"))?;
    let options = Options {
        backtest: Backtest::OneStep,
        ahead: 0,
        paths: 0,
        ..options
    };
    let key_format = KeyFormat {
        keys: run.manifest.keys.clone(),
        grid: settings.grid,
    };
    let setup = ModelSetup {
        only: Some(keys),
        ..ModelSetup::new(key_format, state.history.clone(), options)
    };

    let mut steps = Steps::new(engine, scratch);
    let files = match replay_all(&mut steps, run, &settings, setup.clone()) {
        Err(
            cause @ (Error::User(_) | Error::NotFound(_) | Error::Denied(_) | Error::DateOrder(_)),
        ) => {
            steps.warn(&format!(
                "the charts have past forecasts for the last day only: {cause}"
            ));
            replay_last_day(&mut steps, run, state, setup)?
        }
        files => files?,
    };
    Ok(files
        .iter()
        .filter(|file| file.table == Table::Backtest)
        .map(Written::entry)
        .collect())
}

/// Models all of the run's bins again, from what it was made of.
fn replay_all(
    steps: &mut Steps,
    run: &Run,
    settings: &Settings,
    mut setup: ModelSetup,
) -> Result<Vec<Written>> {
    let mut states = Vec::new();
    if let Some([path, run_id]) = &run.manifest.previous_run {
        let before = Update::open(path)?;
        if before.run.manifest.run_id != *run_id {
            refuse!("{path} no longer holds the run that this one carries on");
        }
        states = before.run.files(Table::Models)?;
        setup.saved = Some(SavedRun::new(&before.run.location, before.empty_series));
    }

    let are_by_series = setup.history.shared_covariates.is_none();
    let covariates = if are_by_series {
        CovariateFiles::open(settings)?
    } else {
        None
    };
    if let Some(CovariateFiles { path, layout, .. }) = &covariates
        && !(layout.by_series && layout.names == setup.history.covariate_names)
    {
        refuse!("{path} no longer has the columns that the run was made with");
    }

    let mut models = RunModels::new(setup, run.files(Table::Counts)?, covariates.as_ref());
    models.states = states;
    let (files, _) = steps.run("modelling", &models)?;
    Ok(files)
}

/// Models the bins whose counts the run's own saved states have with them.
fn replay_last_day(
    steps: &mut Steps,
    run: &Run,
    state: &RunState,
    mut setup: ModelSetup,
) -> Result<Vec<Written>> {
    setup.history = setup.history.carried_on(&setup.options);
    setup.history.earlier_bins = state.history.earlier_bins.max(setup.history.resumes.models);
    setup.saved = state
        .empty_series
        .clone()
        .map(|empty_series| SavedRun::new(&run.location, empty_series));

    let mut models = RunModels::new(setup, Vec::new(), None);
    models.states = run.files(Table::Models)?;
    let (files, _) = steps.run("modelling", &models)?;
    Ok(files)
}
