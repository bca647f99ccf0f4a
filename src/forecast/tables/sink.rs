//! Turns what the models hand back into batches of the run's tables.

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BinaryArray, Float64Array, Int64Array, StringArray, StructArray};
use datafusion::arrow::buffer::NullBuffer;
use datafusion::arrow::datatypes::{DataType, Field, Fields};

use crate::error::{Error, Result};
use crate::exec::{ModelFindings, Task};
use crate::forecast::ModelSetup;
use crate::store::{Keys, Table, instants};
use throng_core::model::{self, Event, Forecasts, Outcome, Sink, Timeline};
use throng_core::time::{MICROS, Timestamp};

const BATCH_ROWS: usize = 8192;
const BATCH_STATES: usize = 256;

/// One table's rows that are not yet emitted. Every number is held as a float, with NaN for null
/// and seconds for a time, and takes its column's type in the batch.
struct TableRows {
    fields: Fields,
    /// Each series with its number of rows.
    runs: Vec<(usize, usize)>,
    /// The columns of each kind, in the schema's order.
    numbers: Vec<Vec<f64>>,
    texts: Vec<Vec<&'static str>>,
    states: Vec<Vec<u8>>,
}

impl TableRows {
    fn add_columns(&mut self, series: usize, columns: &[&[f64]]) {
        self.runs.push((series, columns[0].len()));
        self.numbers.resize(columns.len(), Vec::new());
        self.numbers.iter_mut().zip(columns).for_each(|(held, column)| held.extend_from_slice(column));
    }

    fn add_row(&mut self, series: usize, numbers: &[f64], texts: &[&'static str]) {
        self.add_columns(series, &numbers.chunks(1).collect::<Vec<_>>());
        self.texts.resize(texts.len(), Vec::new());
        self.texts.iter_mut().zip(texts).for_each(|(held, text)| held.push(text));
    }

    fn is_full(&self) -> bool {
        self.numbers[0].len() >= BATCH_ROWS || self.states.len() >= BATCH_STATES
    }

    /// Empties the rows. `series` has each one's packed key.
    fn take(&mut self, keys: &Keys, series: &[&[u8]]) -> Result<StructArray> {
        let mut columns = keys.arrays(self.runs.iter().map(|&(at, rows)| (series[at], rows)));
        let mut numbers = self.numbers.iter();
        let mut texts = self.texts.iter();
        for field in &self.fields[columns.len()..] {
            let column = match field.data_type() {
                DataType::Utf8 => texts.next().map(|texts| Arc::new(StringArray::from_iter_values(texts)) as ArrayRef),
                DataType::Binary => Some(Arc::new(BinaryArray::from_iter_values(&self.states)) as ArrayRef),
                _ => numbers.next().map(|numbers| typed(numbers, field)),
            };
            columns.push(column.ok_or_else(|| Error::internal(format!("no values for the column {}", field.name())))?);
        }
        self.runs.clear();
        self.numbers.iter_mut().for_each(Vec::clear);
        self.texts.clear();
        self.states.clear();
        StructArray::try_new(self.fields.clone(), columns, None).map_err(Error::internal)
    }
}

fn typed(numbers: &[f64], field: &Field) -> ArrayRef {
    let nulls = field.is_nullable().then(|| numbers.iter().map(|number| !number.is_nan()).collect::<NullBuffer>());
    match field.data_type() {
        DataType::Float64 => Arc::new(Float64Array::new(numbers.to_vec().into(), nulls)),
        DataType::Int64 => Arc::new(Int64Array::new(numbers.iter().map(|&number| number as i64).collect(), nulls)),
        _ => instants(numbers.iter().map(|&start| start as i64 * MICROS).collect::<Vec<_>>()),
    }
}

/// Some rows of a table. See [`crate::store::FileEntry`] for `until`.
pub struct TableBatch {
    pub table: Table,
    pub until: Option<Timestamp>,
    pub rows: StructArray,
}

/// The sink for one load of series.
pub struct ModelTables<'a> {
    setup: &'a ModelSetup,
    timeline: &'a Timeline,
    /// Each series' packed key.
    keys: &'a [&'a [u8]],
    task: &'a Task,
    emit: &'a mut dyn FnMut(TableBatch) -> Result<()>,
    tables: BTreeMap<(Table, Option<Timestamp>), TableRows>,
    /// In seconds, for the rows that come next.
    until: Option<Timestamp>,
    findings: ModelFindings,
    /// Why the models were stopped, if they were.
    failure: Option<Error>,
}

impl<'a> ModelTables<'a> {
    pub fn new(
        setup: &'a ModelSetup,
        timeline: &'a Timeline,
        keys: &'a [&'a [u8]],
        task: &'a Task,
        emit: &'a mut dyn FnMut(TableBatch) -> Result<()>,
    ) -> Self {
        Self {
            setup,
            timeline,
            keys,
            task,
            emit,
            tables: BTreeMap::new(),
            until: None,
            findings: ModelFindings::default(),
            failure: None,
        }
    }

    /// Emits the rows that are left. `outcome` is that of the models.
    pub fn finish(self, outcome: model::Result<()>) -> Result<ModelFindings> {
        self.failure.map_or(Ok(()), Err)?;
        outcome.map_err(|error| self.setup.failure(error, |series| self.setup.keys.label(self.keys[series])))?;
        for ((table, until), mut rows) in self.tables.into_iter().filter(|(_, rows)| !rows.runs.is_empty()) {
            (self.emit)(TableBatch { table, until, rows: rows.take(&self.setup.keys.keys, self.keys)? })?;
        }
        Ok(self.findings)
    }

    fn add(&mut self, table: Table, add: impl FnOnce(&mut TableRows)) -> model::Result<()> {
        self.try_to_add(table, add).map_err(|failure| {
            self.failure = Some(failure);
            model::Error::Stopped
        })
    }

    fn try_to_add(&mut self, table: Table, add: impl FnOnce(&mut TableRows)) -> Result<()> {
        self.task.proceed()?;
        let ModelSetup { keys, options, history, .. } = self.setup;
        let rows = self.tables.entry((table, self.until)).or_insert_with(|| {
            let fields = table.schema(&keys.keys, &options.intervals, &history.effect_names()).fields().clone();
            TableRows { fields, runs: Vec::new(), numbers: Vec::new(), texts: Vec::new(), states: Vec::new() }
        });
        add(rows);
        if !rows.is_full() {
            return Ok(());
        }
        (self.emit)(TableBatch { table, until: self.until, rows: rows.take(&keys.keys, self.keys)? })
    }

    fn starts(&self, bins: impl Iterator<Item = usize>) -> Vec<f64> {
        bins.map(|t| self.timeline.bins[t].start.seconds() as f64).collect()
    }

    fn add_forecasts(&mut self, table: Table, series: usize, rows: &Forecasts) -> model::Result<()> {
        let options = &self.setup.options;
        let starts = self.starts(rows.bins.iter().copied());
        let horizons: Vec<f64> = rows.horizons.iter().map(|&horizon| horizon as f64).collect();
        let mut columns: Vec<&[f64]> = vec![&starts, &horizons, &rows.mean, &rows.quantiles[options.intervals.len()]];
        columns.extend(
            (0..options.intervals.len())
                .flat_map(|interval| options.bounds(interval))
                .map(|level| &rows.quantiles[level][..]),
        );
        columns.push(&rows.p_zero);
        // Zero times the count is NaN where the count is, and so makes the CDFs null with it.
        let where_observed =
            |cdf: &[f64]| cdf.iter().zip(&rows.observed).map(|(cdf, count)| cdf + 0.0 * count).collect::<Vec<_>>();
        let cdfs = (table == Table::Backtest).then(|| [where_observed(&rows.cdf_below), where_observed(&rows.cdf)]);
        columns.extend(cdfs.iter().flat_map(|[below, cdf]| [&rows.observed[..], below, cdf]));
        self.add(table, |held| held.add_columns(series, &columns))
    }
}

impl Sink for ModelTables<'_> {
    fn begin_part(&mut self, until: Option<usize>) {
        self.until = until.filter(|_| self.setup.options.checkpoints.is_some()).map(|t| self.timeline.bins[t].start);
    }

    fn checkpoint(&mut self, series: usize, state: Vec<u8>) -> model::Result<()> {
        let start = self.until.unwrap_or_default().seconds() as f64;
        self.add(Table::Checkpoints, |rows| {
            rows.add_row(series, &[start], &[]);
            rows.states.push(state);
        })
    }

    fn ahead(&mut self, series: usize, forecasts: &Forecasts) -> model::Result<()> {
        self.add_forecasts(Table::Forecasts, series, forecasts)
    }

    fn backtest(&mut self, series: usize, forecasts: &Forecasts) -> model::Result<()> {
        self.add_forecasts(Table::Backtest, series, forecasts)
    }

    fn path(&mut self, series: usize, path: usize, counts: &[f64]) -> model::Result<()> {
        let starts = self.starts(self.timeline.new_bins().end..self.timeline.bins.len());
        self.add(Table::Paths, |rows| rows.add_columns(series, &[&vec![path as f64; counts.len()], &starts, counts]))
    }

    fn event(&mut self, series: usize, event: Event) -> model::Result<()> {
        let numbers = [
            event.first_bin.seconds() as f64,
            event.last_bin.seconds() as f64,
            event.observed,
            event.expected,
            event.p_value,
        ];
        self.add(Table::Anomalies, |rows| rows.add_row(series, &numbers, &[event.direction()]))?;
        self.findings.add_event(self.setup.keys.label(self.keys[series]), event);
        Ok(())
    }

    fn finish(&mut self, series: usize, Outcome { description, status, metrics, state }: Outcome) -> model::Result<()> {
        for (&horizon, score) in self.setup.options.horizons.iter().zip(metrics) {
            self.findings.totals.entry(horizon).or_default().add(score.totals);
            let first = [horizon as f64, score.totals.n as f64, score.mae, score.rmse, score.zape, score.pinball];
            let numbers = [&first[..], &score.coverage, &score.pit, &[score.naive_mae]].concat();
            self.add(Table::Metrics, |rows| rows.add_row(series, &numbers, &[]))?;
        }
        *self.findings.families.entry(description.family.into()).or_default() += 1;
        *self.findings.statuses.entry(status.into()).or_default() += 1;
        let optional = description
            .discounts
            .into_iter()
            .chain([description.training_mae])
            .map(|number| number.unwrap_or(f64::NAN));
        let numbers: Vec<f64> = optional.chain(description.effects).collect();
        self.add(Table::Models, |rows| {
            rows.add_row(series, &numbers, &[description.family, status]);
            rows.states.push(state);
        })
    }
}
