//! What all the models of a step have in common.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use throng_core::lanes::arch;
use throng_core::model::{self, Backtest, History, OnlyStates, Options, Series, Timeline};
use throng_core::time::{Periods, Timestamp};

use crate::error::{Error, Result, user};
use crate::input::KeyFormat;
use crate::store::Location;

/// The bins, options and saved run that the models start from.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct ModelSetup {
    pub keys: KeyFormat,
    pub history: History,
    pub options: Options,
    /// The path of the covariates, for messages, if they differ by series.
    pub covariates: Option<String>,
    /// The run whose saved states are read, unless the models start afresh.
    pub saved: Option<SavedRun>,
    /// The packed keys to model, if not all are wanted.
    pub only: Option<BTreeSet<Vec<u8>>>,
    /// The bins in which the last night's forecasts are set against the counts.
    pub reviewed: Periods,
    /// The summary leaves out the events that ended before this bin, since earlier nights had them.
    pub news_since: Timestamp,
}

/// A run whose models are carried on.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct SavedRun {
    /// The run's directory, for messages.
    path: String,
    /// The state that a series with none of its own starts from.
    empty_series: Vec<u8>,
}

impl SavedRun {
    /// The run in a directory, with the saved state of a series that had always been empty.
    pub fn new(directory: &Location, empty_series: Vec<u8>) -> Self {
        Self {
            path: directory.to_string(),
            empty_series,
        }
    }
}

impl ModelSetup {
    /// The setup of models that start afresh, one for every key.
    pub fn new(keys: KeyFormat, history: History, options: Options) -> Self {
        Self {
            keys,
            history,
            options,
            covariates: None,
            saved: None,
            only: None,
            reviewed: Periods::default(),
            news_since: Timestamp::MIN,
        }
    }

    /// The saved state of a series that has always been empty.
    pub fn empty_state(&self) -> Option<&[u8]> {
        self.saved.as_ref().map(|saved| &saved.empty_series[..])
    }

    /// Carries a series that has always been empty through these bins. Returns its state at each of
    /// the options' checkpoints, and then at the end.
    pub fn empty_series_states(&self) -> Result<Vec<Vec<u8>>> {
        let options = Options {
            paths: 0,
            backtest: Backtest::None,
            ..self.options.clone()
        };
        let timeline = Timeline::new(self.history.clone(), options);
        let series = Series {
            values: &[],
            shared: &[],
            saved: self.empty_state(),
            is_new: false,
            seed: 0,
        };

        let mut sink = OnlyStates::default();
        let outcome = model::run(arch(), &timeline, &[series], &mut sink);
        outcome.map_err(|error| self.failure(error, |_| "the empty cell".into()))?;
        Ok(sink.states)
    }

    /// Puts a failure of the models into words. `label` names a series by its place in the list
    /// that was run.
    pub fn failure(&self, error: model::Error, label: impl FnOnce(usize) -> String) -> Error {
        let model::Error::UnusableState { series, why } = error else {
            return Error::internal(error);
        };
        let run = self.saved.as_ref().map_or("the run", |saved| &saved.path);
        user!("the saved state of {} in {run} {why}", label(series))
    }
}
