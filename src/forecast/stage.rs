//! The forecast stage, for each kind of baseline.

use std::collections::BTreeSet;

use throng_core::model::{History, Options};
use throng_core::time::Timestamp;

use super::checkpoints::{self, Resumed};
use super::findings::nothing_to_forecast;
use super::inputs::Predictors;
use super::issued::Issuing;
use super::outturn::bins_to_review;
use super::setup::{ModelSetup, SavedRun};
use super::step::{Modelled, RunModels};
use crate::baseline::{Baseline, Incremental, Update};
use crate::engine::Steps;
use crate::error::Result;
use crate::exec::NewTable;
use crate::history::{find_thin_bins, thin_spells, thin_warning};
use crate::input::KeyFormat;
use crate::settings::ThinBins;
use crate::store::{AlertKind, Alerts, Entry, ModelSummary, Table, ThinSpell};

/// The counts that the stage models.
pub struct CountsToModel<'a> {
    pub keys: KeyFormat,
    /// The new files of `counts`.
    pub files: Vec<Entry>,
    /// The paths of the last night's files of `counts` that stay beside those.
    pub kept_files: &'a BTreeSet<String>,
    /// The start of the first bin whose counts are not the last night's.
    pub changed_since: Timestamp,
    pub history: History,
}

/// What the stage hands on.
pub struct Forecasts {
    pub tables: Vec<NewTable>,
    /// The history of the counts, with its holidays, covariates and thin bins.
    pub history: History,
    /// The saved state of a series that has always been empty.
    pub empty_series: Vec<u8>,
    pub summary: ModelSummary,
    pub thin_feed: Vec<ThinSpell>,
    /// What an incremental run keeps for the next night. It is empty for any other run.
    pub resumed: Resumed,
    pub alerts: Alerts,
}

/// Runs the models over the counts.
pub fn forecast(
    steps: &mut Steps,
    mut counts: CountsToModel,
    predictors: &Predictors,
    options: &Options,
    thin_bins: ThinBins,
    baseline: &Baseline,
) -> Result<Forecasts> {
    if steps.is_dry_run() {
        predictors.name_covariates(&mut counts.history);
    } else {
        predictors.add_to(&mut counts.history, options, &counts.keys.keys)?;
    }
    find_thin_bins(&mut counts.history, thin_bins);

    let setup = ModelSetup::new(counts.keys.clone(), counts.history.clone(), options.clone());
    let afresh = RunModels::new(setup, counts.files.clone(), predictors.covariates());
    let mut alerts = Alerts::default();
    let mut doubt_about_keys = None;
    let (modelled, resumed) = match baseline {
        Baseline::None => (afresh.run(steps)?, Resumed::default()),
        Baseline::Update(update) => {
            let modelled = carry_on(steps, afresh, update)?;
            doubt_about_keys = modelled.findings.doubt_about_keys();
            (modelled, Resumed::default())
        }
        Baseline::Incremental(incremental) => {
            resume(steps, afresh, &counts, incremental, &mut alerts)?
        }
    };

    let mut spells = thin_spells(&counts.history);
    let thin_feed = spells.iter().map(|judged| judged.spell.clone()).collect();
    // The run before has warned of the spells that have not changed.
    let known = baseline
        .run()
        .map_or(&[][..], |(run, _)| &run.manifest.thin_feed);
    spells.retain(|new| {
        !known
            .iter()
            .any(|old| old.start <= new.spell.start && new.spell.end <= old.end)
    });
    alerts.raise(
        AlertKind::ThinFeed,
        thin_warning(counts.history.clock, &spells),
    );

    let Modelled {
        tables,
        findings,
        mut empty_series,
    } = modelled;
    let summary = findings.summary(options.model);
    alerts.raise(AlertKind::Forecast, nothing_to_forecast(&summary.accuracy));
    alerts.raise(AlertKind::Input, doubt_about_keys);
    let empty_series = empty_series.pop().unwrap_or_default();
    Ok(Forecasts {
        tables,
        history: counts.history,
        empty_series,
        summary,
        thin_feed,
        resumed,
        alerts,
    })
}

/// Runs the models from where the run before an update saved them.
fn carry_on(steps: &mut Steps, mut models: RunModels, update: &Update) -> Result<Modelled> {
    models.states = update.run.files(Table::Models)?;
    models.setup.saved = Some(SavedRun::new(
        &update.run.location,
        update.empty_series.clone(),
    ));
    models.run(steps)
}

/// Runs the models from the last checkpoint before anything that has changed, and saves new
/// checkpoints on the way.
fn resume(
    steps: &mut Steps,
    mut models: RunModels,
    counts: &CountsToModel,
    incremental: &Incremental,
    alerts: &mut Alerts,
) -> Result<(Modelled, Resumed)> {
    let history = &counts.history;
    let schedule = checkpoints::schedule(
        incremental,
        history,
        counts.changed_since,
        &models.setup.options,
    );
    alerts.raise(
        AlertKind::Forecast,
        schedule.replay_warning(incremental, history),
    );

    let mut resumed = Resumed::default();
    schedule.apply_to(&mut models);
    if let Some(last) = &incremental.last_night {
        models
            .counts
            .extend(schedule.counts_needed(last, history, counts.kept_files)?);
        resumed = schedule.take_over(last, history, &mut models, steps)?;

        models.setup.news_since = counts.changed_since.min(last.state.history.end_time());
        models.setup.reviewed = bins_to_review(last, history)?;
        // A dry run does not know which bins have come.
        if steps.is_dry_run() || !models.setup.reviewed.is_empty() {
            models.last_forecasts = last.run.files(Table::Forecasts)?;
        }
    }

    let mut modelled = models.run(steps)?;
    resumed.outturn = modelled
        .findings
        .review
        .clone()
        .into_outturn(&models.setup.reviewed);

    let issuing = Issuing {
        incremental,
        keys: &counts.keys,
        history,
        changed_since: schedule.changed_since(history),
        new_counts: &counts.files,
        kept_counts: counts.kept_files,
    };
    if let Some(issued) = issuing.run(steps, &modelled.tables)? {
        modelled.tables.push(issued.table);
        resumed.kept_files.extend(issued.kept_files);
    }
    resumed.checkpoints =
        schedule.into_checkpoints(history, &models.setup.options, &modelled.empty_series);
    Ok((modelled, resumed))
}
