//! `run --incremental`: brings a run up to date with its input, and gives the tables of a fresh run.
//!
//! | | |
//! |---|---|
//! | [`changes`] | which files are new, changed or gone |
//! | [`scope`], [`expiry`] | the bins that those touch, and which have only grown old |
//! | [`recount`], [`splice`] | counts those bins, and puts them in the place of the old counts |
//! | [`points`] | chooses where the models resume, and where they are saved for the nights to come |
//!
//! The span, the outages and the thin bins are judged anew each night from the ledger's totals, by a fresh run's code.

mod points;
mod recount;
mod scope;
mod splice;

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::{Job, Settings, Summary};
use crate::count::incremental::{changes, expiry};
use crate::error::{Result, refuse};
use crate::input::DataFile;
use crate::store::{Entry, Ledger, Location, Manifest, Output, Revision, Run, RunState};
use changes::Changes;
use throng_core::time::{Length, Seconds, Timestamp};

pub struct Incremental {
    /// In seconds, how far back the models' points are kept.
    revise: Seconds,
    /// `None` on the first night.
    pub base: Option<Base>,
}

/// The run that is brought up to date.
pub struct Base {
    pub run: Run,
    /// Without its ledger.
    pub carried: RunState,
    ledger: Ledger,
}

impl Base {
    /// Those of the input's files that are new, or have changed.
    pub fn arrivals(&self, files: &[DataFile]) -> Vec<DataFile> {
        Changes::between(&self.ledger.files, files).arrivals().cloned().collect()
    }
}

/// What a night's count leaves for the steps after it, besides its new files.
#[derive(Serialize, Deserialize)]
pub struct Night {
    pub ledger: Ledger,
    pub revision: Revision,
    /// The paths of the last run's files that stay.
    pub kept: BTreeSet<String>,
    /// The pings of the whole span.
    pub pings: u64,
    /// The start in seconds of the first bin whose counts are not the last run's.
    first_change: Option<Timestamp>,
}

impl Night {
    /// Whether the counts of any bin before this second are not the last run's.
    pub fn has_changed_before(&self, second: Timestamp) -> bool {
        self.first_change.is_some_and(|change| change < second)
    }
}

impl Incremental {
    /// With `afresh`, a run in the output is replaced and not brought up to date.
    pub fn open(output: &Location, revise: Length, afresh: bool, settings: &Settings) -> Result<Self> {
        let revise = revise.seconds_with(settings.clock.width);
        let Some(run) = (if afresh { None } else { Run::find_finished_or_not(output)? }) else {
            return Ok(Self { revise, base: None });
        };
        let mut carried = run.state()?;
        let Some(ledger) = carried.ledger.take() else {
            refuse!(
                "{output} was made without --incremental, so it does not say which files it has; pass --overwrite this once, or choose another --output"
            );
        };
        crate::settings::inherit::check_unchanged(settings, &run)?;
        let end = Timestamp::from(run.manifest.span.end);
        if let Some(given) = settings.window.end.filter(|&given| given < end) {
            let [given, end] = [given, end];
            refuse!("--end {given} is before the end of {output} at {end}, and would drop history; give a later one");
        }
        Ok(Self { revise, base: Some(Base { run, carried, ledger }) })
    }
}

impl Job {
    pub(super) fn base(&self) -> Option<&Base> {
        self.incremental.as_ref()?.base.as_ref()
    }

    pub(super) fn covariate_files(&self) -> Vec<Entry> {
        self.extras.covariates.iter().flat_map(|own| &own.files).map(|file| file.entry.clone()).collect()
    }

    /// Whether `--end` is not what it was last night.
    fn has_moved_its_end(&self, base: &Base) -> bool {
        base.run.manifest.settings.get("end").and_then(|end| end.as_str()) != self.settings.flags.time.end.as_deref()
    }

    /// The summary of a night with nothing to do, if this is one.
    pub(super) fn up_to_date(&self) -> Result<Option<Summary>> {
        let Some(base) = self.base() else { return Ok(None) };
        let is_the_same = Changes::between(&base.ledger.files, &self.listing.files).is_empty()
            && !self.has_moved_its_end(base)
            && base.carried.history.holidays == self.extras.holidays
            && base.ledger.covariates == self.covariate_files();
        // A job that was killed while it published has left work, which the next commit does.
        if !is_the_same || !Output::is_in_order(&self.output)? {
            return Ok(None);
        }
        let manifest = Manifest {
            inputs: Vec::new(),
            rows_read: 0,
            rows_skipped: Default::default(),
            warnings: Vec::new(),
            bytes_shuffled: 0,
            models: None,
            timings: [("total".into(), self.began.elapsed().as_secs_f64())].into(),
            incremental: Some(Revision { up_to_date: true, ..Revision::default() }),
            ..base.run.manifest.clone()
        };
        Ok(Some(Summary { output: self.output.to_string(), clock: self.settings.clock, manifest, plans: None }))
    }
}
