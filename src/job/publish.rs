//! Puts a job's results together as a run: its tables, manifest and carried state.

use super::models::Modelled;
use super::span::Counts;
use super::summary::{model_summary, nothing_to_forecast};
use super::{Job, Steps, Summary, thin_feed};
use crate::error::Result;
use crate::settings::set_flags;
use crate::store::{
    FORMAT_VERSION, FileEntry, InputEntry, Manifest, Output, RunSpan, RunState, Table, TableWriter, Written,
};
use chrono::{DateTime, Utc};
use throng_core::model::{Backtest, BinState};
use throng_core::time::Timestamp;

impl Job {
    /// The tables that this run has, with rows or without.
    fn tables(&self) -> impl Iterator<Item = Table> {
        let options = self.settings.options.as_ref();
        Table::ALL.into_iter().filter(move |table| match table {
            Table::Counts => true,
            Table::Cells => self.has_cells(),
            Table::Backtest => options.is_some_and(|options| options.backtest == Backtest::Scored),
            Table::Paths => options.is_some_and(|options| options.paths > 0),
            _ => options.is_some(),
        })
    }

    fn manifest(&self, steps: &Steps, output: &Output, counts: &Counts) -> Manifest {
        let starts = |wanted: fn(BinState) -> bool| {
            counts
                .history
                .new_bins()
                .filter(|(_, state)| wanted(*state))
                .map(|(bin, _)| DateTime::<Utc>::from(bin.start))
                .collect()
        };
        let mut timings = steps.seconds.clone();
        timings.insert("total".into(), self.began.elapsed().as_secs_f64());
        timings.values_mut().for_each(|seconds| *seconds = (*seconds * 1000.0).round() / 1000.0);
        let previous = self.previous.as_ref().map(|(run, _)| run);
        let base = self.base().map(|base| &base.run.manifest);
        let night = counts.night.as_ref();
        // A night may read no file.
        let mut columns = base.map(|base| base.columns.clone()).unwrap_or_default();
        columns
            .extend(counts.tally.columns.iter().map(|(role, names)| (role.clone(), names.iter().cloned().collect())));
        let rows_so_far = || previous.map_or(0, |run| run.manifest.rows_so_far) + counts.tally.rows_used();
        let is_kept = |file: &&FileEntry| night.is_some_and(|night| night.kept.contains(&file.path));
        let mut spells = thin_feed::spells(&counts.history);
        let thin_feed = spells.iter().map(|(spell, _)| spell.clone()).collect();
        // Earlier nights have warned of theirs.
        spells.retain(|(spell, _)| night.is_none_or(|night| night.has_changed_before(Timestamp::from(spell.end))));
        let thin_warning = thin_feed::warning(&counts.history, &spells);
        Manifest {
            format_version: FORMAT_VERSION,
            throng_version: env!("CARGO_PKG_VERSION").into(),
            run_id: output.run_id.clone(),
            command: self.work.name().into(),
            settings: set_flags(&self.settings.flags),
            keys: counts.keys.clone(),
            previous_run: previous.map(|run| [run.location.to_string(), run.manifest.run_id.clone()]),
            inputs: counts
                .inputs
                .iter()
                .map(|file| InputEntry { path: file.location.to_string(), bytes: file.bytes })
                .collect(),
            input_tables: self.listing.tables.clone(),
            files_skipped: self.listing.skipped.clone().into_iter().chain(counts.tally.files_skipped.clone()).collect(),
            folders_pruned: self.listing.folders_passed_over(),
            columns,
            date_order: counts.date_order.or(self.run_before().and_then(|run| run.manifest.date_order)),
            longitudes_to_360: counts.longitudes_to_360,
            rows_read: counts.tally.rows_read,
            rows_so_far: night.map_or_else(rows_so_far, |night| night.pings),
            rows_skipped: counts.tally.skipped.iter().map(|(why, &rows)| (why.name().into(), rows)).collect(),
            rows_outside_zones: Some(counts.tally.outside_zones).filter(|&rows| rows > 0),
            span: RunSpan {
                start: DateTime::<Utc>::from(counts.span.start),
                end: DateTime::<Utc>::from(counts.span.end),
                bins: counts.history.end() - counts.history.earlier_bins,
            },
            missing_bins: starts(|state| state != BinState::Observed),
            outage_bins: starts(|state| state == BinState::Outage),
            thin_feed,
            incremental: night.map(|night| night.revision.clone()),
            models: None,
            warnings: [&self.warnings_of_listing()[..], &counts.warnings, thin_warning.as_slice()].concat(),
            bytes_shuffled: steps.bytes_shuffled,
            timings,
            files: base.iter().flat_map(|base| &base.files).filter(is_kept).cloned().collect(),
        }
    }

    pub(super) fn publish(
        &self,
        steps: &mut Steps,
        output: &Output,
        counts: Counts,
        models: Option<Modelled>,
        cells: Vec<Written>,
    ) -> Result<Summary> {
        let mut manifest = self.manifest(steps, output, &counts);
        let mut files = [counts.files, cells].concat();
        let intervals = self.settings.options.as_ref().map_or(&[][..], |options| &options.intervals);
        let effects = counts.history.effect_names();
        if let Some((Modelled { findings, .. }, options)) = models.as_ref().zip(self.settings.options.as_ref()) {
            files.extend(findings.files.iter().cloned());
            let found = model_summary(options.model, &findings.models);
            manifest.warnings.extend(nothing_to_forecast(&found.accuracy));
            manifest.models = Some(found);
            if self.previous.is_some() && findings.models.new_series > 0 && findings.models.continued_series == 0 {
                manifest.warnings.push("none of the new counts is in a cell of the saved run; check that the keys, grid and columns are as before".into());
            }
        }
        for table in self.tables() {
            if files.iter().all(|file| file.table != table) && manifest.rows(table).is_none() {
                let schema = match table {
                    Table::Cells => Table::cells_schema(&counts.keys, self.polygons.zones.is_some()),
                    _ => table.schema(&counts.keys, intervals, &effects),
                };
                files.extend(TableWriter::new(table, schema, &output.scratch).finish_empty()?);
            }
        }
        let carried = RunState {
            run_id: output.run_id.clone(),
            history: counts.history,
            splits: counts.splits,
            empty_series: models.map(|models| models.empty_series),
            polygons: self.polygons.clone(),
            ledger: counts.night.map(|night| night.ledger),
        };
        output.publish(&files, &mut manifest, &carried)?;
        manifest.warnings.iter().for_each(|warning| steps.engine.progress.warn(warning));
        let plans = steps.engine.analyzed.take();
        Ok(Summary { output: output.location.to_string(), clock: self.settings.clock, manifest, plans })
    }
}
