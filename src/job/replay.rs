//! Recomputes the one-step forecasts that a finished run made for a few series.

use std::collections::BTreeSet;

use super::extras::Covariates;
use super::inherit::open_previous;
use super::{Settings, Steps};
use crate::engine::Engine;
use crate::error::{Error, Result};
use crate::model::{Backtest, Options};
use crate::plan::Forecast;
use crate::store::{Carried, Entry, Location, Run, Table, Written};

/// Writes a backtest table under `scratch`, and returns its files.
///
/// An update is replayed from the run before it. If that run, or a file of covariates by series,
/// is gone, the run's own saved state still gives the last day.
pub fn one_step_history(
    engine: &mut Engine,
    scratch: &Location,
    run: &Run,
    carried: &Carried,
    keys: BTreeSet<Vec<u8>>,
) -> Result<Vec<Entry>> {
    let settings = Settings::of_run(run)?;
    let options = settings.options.clone().ok_or_else(|| Error::internal("a run with no models was replayed"))?;
    let mut work = Forecast {
        keys: run.manifest.keys.clone(),
        grid: settings.grid,
        history: carried.history.clone(),
        options: Options { backtest: Backtest::OneStep, ahead: 0, paths: 0, ..options.clone() },
        covariates: None,
        previous: None,
        only: Some(keys),
    };
    let mut steps = Steps::new(engine, scratch);
    let mut from_the_start = || {
        let (mut work, mut states) = (work.clone(), Vec::new());
        if let Some([path, id]) = &run.manifest.previous_run {
            let (before, carried) = open_previous(path).ok().filter(|(before, _)| before.manifest.run_id == *id)?;
            (work.previous, states) = (Some((path.clone(), carried.empty_series?)), before.files(Table::Models).ok()?);
        }
        let covariates =
            if work.history.shared_covariates.is_none() { Covariates::open(&settings).ok()? } else { None };
        let same_columns = covariates
            .as_ref()
            .is_none_or(|file| file.layout.by_series && file.layout.names == work.history.covariate_names);
        same_columns.then(|| steps.model(work, &run.files(Table::Counts)?, &states, covariates.as_ref()))?.ok()
    };
    let findings = match from_the_start() {
        Some(findings) => findings,
        None => {
            work.history = work.history.carried_on(&options);
            work.history.earlier_bins = carried.history.earlier_bins.max(work.history.resumes.models);
            work.previous = carried.empty_series.clone().map(|empty| (run.location.to_string(), empty));
            steps.model(work, &[], &run.files(Table::Models)?, None)?
        }
    };
    Ok(findings.files.iter().filter(|file| file.table == Table::Backtest).map(Written::entry).collect())
}
