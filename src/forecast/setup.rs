//! What all the models of a step have in common.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result, user};
use crate::input::KeyFormat;
use crate::store::Table;
use throng_core::lanes::arch;
use throng_core::model::{self, Backtest, History, OnlyStates, Options, Series, Timeline};

/// The bins, options and saved run that the models start from.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct ModelSetup {
    pub keys: KeyFormat,
    pub history: History,
    pub options: Options,
    /// The path of the covariates, for messages, if they differ by series.
    pub covariates: Option<String>,
    /// The run whose saved states are read, and the state that a series without one starts from.
    pub previous: Option<(String, Vec<u8>)>,
    /// If given, no other packed key is modelled.
    pub only: Option<BTreeSet<Vec<u8>>>,
}

impl ModelSetup {
    /// The tables that the models fill.
    pub fn tables(&self) -> Vec<Table> {
        let backtest = (self.options.backtest != Backtest::None).then_some(Table::Backtest);
        let paths = (self.options.paths > 0).then_some(Table::Paths);
        [Table::Forecasts, Table::Metrics, Table::Anomalies, Table::Models]
            .into_iter()
            .chain(backtest)
            .chain(paths)
            .chain(self.options.checkpoints.as_ref().map(|_| Table::Checkpoints))
            .collect()
    }

    /// The saved state of a series that has always been empty.
    pub(super) fn empty_state(&self) -> Option<&[u8]> {
        self.previous.as_ref().map(|(_, empty)| &empty[..])
    }

    /// Puts a failure of the models into words. `label` names a series by its place in the list that was run.
    pub(super) fn failure(&self, error: model::Error, label: impl FnOnce(usize) -> String) -> Error {
        let model::Error::UnusableState { series, why } = error else { return Error::internal(error) };
        let run = self.previous.as_ref().map_or("the run", |(run, _)| run);
        user!("the saved state of {} in {run} {why}", label(series))
    }
}

/// Carries the state of a series that has always been empty through this run. Returns it at each of the options'
/// points, and then at the end.
pub fn empty_series_states(setup: &ModelSetup, timeline: &Timeline) -> Result<Vec<Vec<u8>>> {
    let mut sink = OnlyStates::default();
    let series = Series { values: &[], shared: &[], saved: setup.empty_state(), is_new: false, seed: 0 };
    model::run(arch(), timeline, &[series], &mut sink)
        .map_err(|error| setup.failure(error, |_| "the empty cell".into()))?;
    Ok(sink.states)
}
