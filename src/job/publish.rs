//! The last stage: puts a job's tables, manifest and state together as a run, and commits it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use chrono::{DateTime, Utc};
use throng_core::model::{BinState, History};

use super::check::Job;
use super::stages::Outcome;
use crate::baseline::{Baseline, Incremental, Update};
use crate::count::{Counts, Night};
use crate::engine::Steps;
use crate::error::{Error, Result};
use crate::exec::NewTable;
use crate::forecast::{Forecasts, Resumed};
use crate::settings::{Settings, set_flags};
use crate::store::{
    Alerts, FORMAT_VERSION, InputEntry, Ledger, Location, Manifest, Output, Revision, RunSpan,
    RunState, Table, TableWriter, Written,
};

/// A run that is being put together.
struct Draft {
    manifest: Manifest,
    state: RunState,
    tables: Vec<NewTable>,
}

/// Commits what the stages have made, and returns the run's manifest.
pub fn publish(
    job: &Job,
    outcome: Outcome,
    alerts: Alerts,
    steps: &Steps,
    output: &Output,
) -> Result<Manifest> {
    let Outcome {
        settings,
        mut counts,
        forecasts,
        cells,
    } = outcome;
    let night = counts.night.take();
    let kept_counts = std::mem::take(&mut counts.kept_files);

    let mut draft = Draft::of_counts(job, &settings, counts, steps, output);
    draft.tables.extend(cells);
    let resumed = forecasts
        .map(|forecasts| draft.add_forecasts(forecasts))
        .unwrap_or_default();

    let mut files = Vec::new();
    match &job.baseline {
        Baseline::None => {}
        Baseline::Update(update) => draft.add_update(update),
        Baseline::Incremental(incremental) => {
            let night = night.ok_or_else(|| Error::internal("a night has no ledger"))?;
            draft.keep_from_last_night(incremental, &(&kept_counts | &resumed.kept_files));
            files.extend(resumed.copies.iter().cloned());
            draft.add_night(job, incremental, night, resumed);
        }
    }

    let Draft {
        manifest,
        state,
        tables,
    } = draft;
    let mut manifest = manifest.with_alerts(alerts);
    for table in tables {
        files.extend(files_of(table, &manifest, &output.scratch)?);
    }
    output.publish(&files, &mut manifest, &state)?;
    Ok(manifest)
}

/// A table's new files. One that users read, and that would have none at all, gets a file with only
/// its schema.
fn files_of(new: NewTable, manifest: &Manifest, scratch: &Location) -> Result<Vec<Written>> {
    let has_files = !new.files.is_empty() || manifest.rows(new.table).is_some();
    if has_files || !Table::ALL.contains(&new.table) {
        return Ok(new.files);
    }
    TableWriter::new(new.table, Arc::new(new.schema), scratch).finish_empty()
}

impl Draft {
    /// The run of a job that started afresh, and only counted.
    fn of_counts(
        job: &Job,
        settings: &Settings,
        counts: Counts,
        steps: &Steps,
        output: &Output,
    ) -> Self {
        let tables = vec![counts.table()];
        let Counts {
            keys,
            history,
            span,
            splits,
            inputs,
            tally,
            conventions,
            profiles,
            ..
        } = counts;
        let listing = &job.input.listing;
        let inputs = inputs.iter().map(|file| InputEntry {
            path: file.location.to_string(),
            bytes: file.bytes,
        });
        let columns = tally
            .columns
            .iter()
            .map(|(role, names)| (role.clone(), names.iter().cloned().collect()));

        let manifest = Manifest {
            format_version: FORMAT_VERSION,
            throng_version: env!("CARGO_PKG_VERSION").into(),
            run_id: output.run_id.clone(),
            command: job.work.name().into(),
            settings: set_flags(&settings.flags),
            keys,
            previous_run: None,
            inputs: inputs.collect(),
            input_tables: listing.tables.clone(),
            files_skipped: listing
                .skipped
                .clone()
                .into_iter()
                .chain(tally.files_skipped.clone())
                .collect(),
            folders_pruned: listing.folders_passed_over(),
            columns: columns.collect(),
            date_order: conventions.date_order,
            longitudes_to_360: conventions.longitudes_to_360,
            rows_read: tally.rows_read,
            rows_so_far: tally.rows_used(),
            rows_skipped: tally
                .skipped
                .iter()
                .map(|(why, &rows)| (why.name().into(), rows))
                .collect(),
            rows_outside_zones: Some(tally.outside_zones).filter(|&rows| rows > 0),
            span: RunSpan {
                start: span.start.into(),
                end: span.end.into(),
                bins: history.end() - history.earlier_bins,
            },
            missing_bins: starts_where(&history, |state| state != BinState::Observed),
            outage_bins: starts_where(&history, |state| state == BinState::Outage),
            thin_feed: Vec::new(),
            feed_profiles: profiles,
            incremental: None,
            models: None,
            warnings: Vec::new(),
            alerts: Alerts::default(),
            bytes_shuffled: steps.bytes_shuffled,
            timings: timings(job, steps),
            files: Vec::new(),
        };
        let state = RunState {
            run_id: output.run_id.clone(),
            history,
            splits,
            empty_series: None,
            polygons: job.input.polygons.clone(),
            ledger: None,
        };
        Self {
            manifest,
            state,
            tables,
        }
    }

    /// Adds what the models made, and returns the part of it that only an incremental run has.
    fn add_forecasts(&mut self, forecasts: Forecasts) -> Resumed {
        let Forecasts {
            tables,
            history,
            empty_series,
            summary,
            thin_feed,
            resumed,
            ..
        } = forecasts;
        self.tables.extend(tables);
        self.state.history = history;
        self.state.empty_series = Some(empty_series);
        self.manifest.models = Some(summary);
        self.manifest.thin_feed = thin_feed;
        resumed
    }

    fn add_update(&mut self, update: &Update) {
        let previous = &update.run;
        self.manifest.previous_run = Some([
            previous.location.to_string(),
            previous.manifest.run_id.clone(),
        ]);
        self.manifest.rows_so_far += previous.manifest.rows_so_far;
    }

    /// Lists the last night's files that are `kept` again, and its columns too, since a night may
    /// read no file.
    fn keep_from_last_night(&mut self, incremental: &Incremental, kept: &BTreeSet<String>) {
        let Some(last) = &incremental.last_night else {
            return;
        };
        let last = &last.run.manifest;
        self.manifest.files = last
            .files
            .iter()
            .filter(|file| kept.contains(&file.path))
            .cloned()
            .collect();
        for (role, names) in &last.columns {
            self.manifest
                .columns
                .entry(role.clone())
                .or_insert_with(|| names.clone());
        }
    }

    fn add_night(&mut self, job: &Job, incremental: &Incremental, night: Night, resumed: Resumed) {
        self.manifest.rows_so_far = night.pings;
        self.manifest.incremental = Some(Revision {
            resumed_at: resumed.at.map(Into::into),
            retention: incremental.retention_text(),
            keep_forecasts: incremental.keep_forecasts_text(),
            outturn: resumed.outturn,
            ..night.revision
        });
        self.state.ledger = Some(Ledger {
            checkpoints: resumed.checkpoints,
            covariates: job.predictors.covariate_files(),
            ..night.ledger
        });
    }
}

/// The starts of those of the run's own bins whose state is `wanted`.
fn starts_where(history: &History, wanted: fn(BinState) -> bool) -> Vec<DateTime<Utc>> {
    history
        .new_bins()
        .filter(|&(_, state)| wanted(state))
        .map(|(bin, _)| bin.start.into())
        .collect()
}

/// The seconds that each kind of step took, and the whole job so far, to the millisecond.
fn timings(job: &Job, steps: &Steps) -> BTreeMap<String, f64> {
    let mut timings = steps.seconds.clone();
    timings.insert("total".into(), job.began.elapsed().as_secs_f64());
    for seconds in timings.values_mut() {
        *seconds = (*seconds * 1000.0).round() / 1000.0;
    }
    timings
}
