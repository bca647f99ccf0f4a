//! Turns what the models hand back into batches of their tables.

use std::collections::BTreeMap;
use std::slice;

use datafusion::arrow::array::StructArray;
use datafusion::arrow::datatypes::Fields;
use throng_core::model::{self, Event, Forecasts, Outcome, Sink, Timeline};
use throng_core::time::Timestamp;

use super::columns::Columns;
use super::layout::TableLayout;
use super::{anomalies, forecasts, metrics, models, paths};
use crate::error::{Error, Result};
use crate::exec::Task;
use crate::forecast::findings::ModelFindings;
use crate::forecast::setup::ModelSetup;
use crate::store::{Keys, Table};

const BATCH_ROWS: usize = 8192;
/// A saved state may take tens of kilobytes, so batches that have them are short.
pub const BATCH_ROWS_WITH_STATES: usize = 256;

/// Some rows of a table.
pub struct TableBatch {
    pub table: Table,
    /// The start of the first bin that the rows do not rest on, if that is before the end of an
    /// incremental run.
    pub until: Option<Timestamp>,
    pub rows: StructArray,
}

/// One table's rows that are not yet emitted.
struct PendingRows {
    fields: Fields,
    /// Each series, by its place in the load, with its number of rows.
    runs: Vec<(usize, usize)>,
    columns: Columns,
}

impl PendingRows {
    /// Empties the rows. `series` has each one's packed key.
    fn take(&mut self, keys: &Keys, series: &[&[u8]]) -> Result<StructArray> {
        let mut arrays = keys.arrays(self.runs.iter().map(|&(at, rows)| (series[at], rows)));
        arrays.extend(self.columns.take());
        self.runs.clear();
        StructArray::try_new(self.fields.clone(), arrays, None).map_err(Error::internal)
    }
}

/// The sink for one load of series.
pub struct ModelTables<'a> {
    setup: &'a ModelSetup,
    layout: &'a TableLayout,
    timeline: &'a Timeline,
    /// Each series' packed key.
    keys: &'a [&'a [u8]],
    task: &'a Task,
    emit: &'a mut dyn FnMut(TableBatch) -> Result<()>,
    /// The rows of each table, by their `until`.
    pending: BTreeMap<(Table, Option<Timestamp>), PendingRows>,
    /// The `until` of the rows that come next.
    until: Option<Timestamp>,
    findings: ModelFindings,
    /// Why the models were stopped, if they were.
    failure: Option<Error>,
}

impl<'a> ModelTables<'a> {
    /// A sink for the series with these packed keys, which hands each full batch to `emit`.
    pub fn new(
        setup: &'a ModelSetup,
        layout: &'a TableLayout,
        timeline: &'a Timeline,
        keys: &'a [&'a [u8]],
        task: &'a Task,
        emit: &'a mut dyn FnMut(TableBatch) -> Result<()>,
    ) -> Self {
        let findings = ModelFindings::default();
        Self {
            setup,
            layout,
            timeline,
            keys,
            task,
            emit,
            pending: BTreeMap::new(),
            until: None,
            findings,
            failure: None,
        }
    }

    /// Emits the rows that are left, unless the models' `outcome` is a failure.
    pub fn close(self, outcome: model::Result<()>) -> Result<ModelFindings> {
        if let Some(failure) = self.failure {
            return Err(failure);
        }
        let keys = &self.setup.keys;
        outcome.map_err(|error| {
            self.setup
                .failure(error, |series| keys.label(self.keys[series]))
        })?;

        for ((table, until), mut rows) in self.pending {
            if !rows.runs.is_empty() {
                (self.emit)(TableBatch {
                    table,
                    until,
                    rows: rows.take(&keys.keys, self.keys)?,
                })?;
            }
        }
        Ok(self.findings)
    }

    /// Adds some rows of one series to a table. A failure is kept for [`Self::close`], and stops
    /// the models.
    fn add(
        &mut self,
        table: Table,
        series: usize,
        list: impl FnOnce(&mut Columns),
    ) -> model::Result<()> {
        let pending = self
            .pending
            .entry((table, self.until))
            .or_insert_with(|| PendingRows {
                fields: self.layout.schema(table).fields,
                runs: Vec::new(),
                columns: Columns::default(),
            });
        pending.runs.push((series, pending.columns.add_rows(list)));

        let has_states = matches!(table, Table::Models | Table::Checkpoints);
        let is_full = pending.columns.rows()
            >= if has_states {
                BATCH_ROWS_WITH_STATES
            } else {
                BATCH_ROWS
            };
        let mut outcome = self.task.proceed();
        if is_full && outcome.is_ok() {
            let rows = pending.take(&self.setup.keys.keys, self.keys);
            outcome = rows.and_then(|rows| {
                (self.emit)(TableBatch {
                    table,
                    until: self.until,
                    rows,
                })
            });
        }

        outcome.map_err(|failure| {
            self.failure = Some(failure);
            model::Error::Stopped
        })
    }
}

impl Sink for ModelTables<'_> {
    fn begin_part(&mut self, until: Option<usize>) {
        let is_incremental = self.setup.options.checkpoints.is_some();
        self.until = until
            .filter(|_| is_incremental)
            .map(|t| self.timeline.bins[t].start);
    }

    fn checkpoint(&mut self, series: usize, state: Vec<u8>) -> model::Result<()> {
        let bin_start = self.until.unwrap_or_default();
        self.add(Table::Checkpoints, series, |columns| {
            models::list_checkpoints(columns, bin_start, &[state])
        })
    }

    fn ahead(&mut self, series: usize, rows: &Forecasts) -> model::Result<()> {
        let &mut Self {
            layout, timeline, ..
        } = self;
        self.add(Table::Forecasts, series, |columns| {
            forecasts::list(columns, rows, &timeline.bins, &layout.intervals)
        })
    }

    fn backtest(&mut self, series: usize, rows: &Forecasts) -> model::Result<()> {
        let &mut Self {
            layout, timeline, ..
        } = self;
        self.add(Table::Backtest, series, |columns| {
            forecasts::list_backtest(columns, rows, &timeline.bins, &layout.intervals)
        })
    }

    fn path(&mut self, series: usize, path: usize, counts: &[f64]) -> model::Result<()> {
        let bins_ahead = &self.timeline.bins[self.timeline.new_bins().end..];
        self.add(Table::Paths, series, |columns| {
            paths::list(columns, path, bins_ahead, counts)
        })
    }

    fn event(&mut self, series: usize, event: Event) -> model::Result<()> {
        self.add(Table::Anomalies, series, |columns| {
            anomalies::list(columns, slice::from_ref(&event))
        })?;
        if event.last_bin >= self.setup.news_since {
            self.findings
                .add_event(self.setup.keys.label(self.keys[series]), event);
        }
        Ok(())
    }

    fn finish(&mut self, series: usize, outcome: Outcome) -> model::Result<()> {
        let &mut Self { layout, setup, .. } = self;
        let horizons = &setup.options.horizons;
        for (&horizon, scores) in horizons.iter().zip(&outcome.metrics) {
            self.findings
                .totals
                .entry(horizon)
                .or_default()
                .add(scores.totals);
        }
        *self
            .findings
            .families
            .entry(outcome.description.family.into())
            .or_default() += 1;
        *self
            .findings
            .statuses
            .entry(outcome.status.into())
            .or_default() += 1;

        self.add(Table::Metrics, series, |columns| {
            metrics::list(columns, horizons, &outcome.metrics, &layout.intervals)
        })?;
        self.add(Table::Models, series, |columns| {
            models::list(columns, slice::from_ref(&outcome), &layout.effects)
        })
    }
}
