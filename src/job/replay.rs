//! Recomputes the one-step forecasts that a finished run made for a few series.

use std::collections::BTreeSet;

use super::extras::CovariateFiles;
use super::inherit::open_previous;
use super::models::{entries, model_step};
use super::{Settings, Steps};
use crate::engine::Engine;
use crate::error::{Error, Result, refuse};
use crate::exec::Findings;
use crate::forecast::ModelSetup;
use crate::input::KeyFormat;
use crate::store::{Entry, Location, Run, RunState, Table};
use throng_core::model::{Backtest, Options};

/// Writes a backtest table under `scratch`, and returns its files.
///
/// An update is replayed from the run before it. If that run, or a file of covariates by series, is
/// gone or has changed, a warning says so, and the run's own saved state still gives the last day.
pub fn one_step_history(
    engine: &mut Engine,
    scratch: &Location,
    run: &Run,
    carried: &RunState,
    keys: BTreeSet<Vec<u8>>,
) -> Result<Vec<Entry>> {
    let settings = Settings::of_run(run)?;
    let options = settings.options.clone().ok_or_else(|| Error::internal("a run with no models was replayed"))?;
    let mut setup = ModelSetup {
        keys: KeyFormat { keys: run.manifest.keys.clone(), grid: settings.grid },
        history: carried.history.clone(),
        options: Options { backtest: Backtest::OneStep, ahead: 0, paths: 0, ..options.clone() },
        covariates: None,
        previous: None,
        only: Some(keys),
    };
    let mut steps = Steps::new(engine, scratch);
    let findings = match from_the_start(&mut steps, run, &settings, setup.clone()) {
        Err(cause @ (Error::User(_) | Error::NotFound(_) | Error::Denied(_) | Error::DateOrder(_))) => {
            steps.engine.progress.warn(&format!("the charts have past forecasts for the last day only: {cause}"));
            setup.history = setup.history.carried_on(&options);
            setup.history.earlier_bins = carried.history.earlier_bins.max(setup.history.resumes.models);
            setup.previous = carried.empty_series.clone().map(|empty| (run.location.to_string(), empty));
            steps.run("modelling", &model_step(setup, Vec::new(), run.files(Table::Models)?, None))?
        }
        outcome => outcome?,
    };
    Ok(entries(&findings.files, Table::Backtest))
}

/// Models all of the run's bins again, from what it was made of.
fn from_the_start(steps: &mut Steps, run: &Run, settings: &Settings, mut setup: ModelSetup) -> Result<Findings> {
    let mut states = Vec::new();
    if let Some([path, id]) = &run.manifest.previous_run {
        let (before, carried) = open_previous(path)?;
        if before.manifest.run_id != *id {
            refuse!("{path} no longer holds the run that this one carries on");
        }
        setup.previous = carried.empty_series.map(|empty| (path.clone(), empty));
        states = before.files(Table::Models)?;
    }
    let covariates = if setup.history.shared_covariates.is_none() { CovariateFiles::open(settings)? } else { None };
    if let Some(CovariateFiles { path, layout, .. }) = &covariates
        && !(layout.by_series && layout.names == setup.history.covariate_names)
    {
        refuse!("{path} no longer has the columns that the run was made with");
    }
    steps.run("modelling", &model_step(setup, run.files(Table::Counts)?, states, covariates.as_ref()))
}
