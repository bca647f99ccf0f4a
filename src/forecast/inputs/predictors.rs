//! Holidays and covariates together: what the models are told besides the counts.

use std::collections::BTreeSet;

use throng_core::model::{History, Options};

use super::covariates::CovariateFiles;
use super::holidays::Holidays;
use crate::baseline::Baseline;
use crate::error::{Result, refuse};
use crate::settings::{Flags, Settings};
use crate::store::{Entry, Keys};

/// A job's holidays and covariates, found and checked. The covariates' values are not yet read.
pub struct Predictors {
    holidays: Option<Holidays>,
    covariates: Option<CovariateFiles>,
}

impl Predictors {
    /// Opens the files that the settings name. `given` are the user's own flags, with none that was
    /// inherited.
    pub fn open(given: &Flags, settings: &Settings, baseline: &Baseline) -> Result<Self> {
        let holidays = Holidays::open(settings, given.model.holidays.is_some())?;
        let covariates = CovariateFiles::open(settings)?;

        if let Some(covariates) = &covariates {
            if holidays.is_some()
                && covariates
                    .layout
                    .names
                    .iter()
                    .any(|name| name.eq_ignore_ascii_case("holiday"))
            {
                refuse!(
                    "{} has a column called holiday, which --holidays also makes; rename it",
                    covariates.path
                );
            }
            // A night can replay its models with other columns, and an update cannot.
            if let Baseline::Update(update) = baseline {
                covariates.check_same_columns(&update.state.history)?;
            }
        }
        Ok(Self {
            holidays,
            covariates,
        })
    }

    /// The holidays as local days since 1970, if the job has any.
    pub fn holidays(&self) -> Option<&BTreeSet<i64>> {
        self.holidays.as_ref().map(|holidays| &holidays.days)
    }

    /// The files of `--covariates`, as they stand now.
    pub fn covariate_files(&self) -> Vec<Entry> {
        self.covariates
            .iter()
            .flat_map(|covariates| &covariates.files)
            .map(|file| file.entry.clone())
            .collect()
    }

    pub(in crate::forecast) fn covariates(&self) -> Option<&CovariateFiles> {
        self.covariates.as_ref()
    }

    /// Gives a history the covariates' names, and no values.
    pub(in crate::forecast) fn name_covariates(&self, history: &mut History) {
        if let Some(covariates) = &self.covariates {
            history.covariate_names = covariates.layout.names.clone();
            history.shared_covariates = None;
        }
    }

    /// Gives a history its holidays, and the covariates that all series share. Those by series go
    /// through the shuffle.
    pub(in crate::forecast) fn add_to(
        &self,
        history: &mut History,
        options: &Options,
        keys: &Keys,
    ) -> Result<()> {
        if let Some(holidays) = &self.holidays {
            holidays.add_to(history, options.ahead)?;
        }

        let shared = self
            .covariates
            .as_ref()
            .filter(|covariates| !covariates.layout.by_series);
        let values = shared
            .map(|covariates| covariates.shared_values(history, options, keys))
            .transpose()?;
        self.name_covariates(history);
        if values.is_some() {
            history.shared_covariates = values;
        }
        Ok(())
    }
}
