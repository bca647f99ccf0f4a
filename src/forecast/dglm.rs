//! `DglmExec`: one dynamic model for each key, whichever columns make the key.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, StructArray, UnionArray, new_empty_array};
use datafusion::arrow::datatypes::{DataType, Schema, UnionFields, UnionMode};
use datafusion::error::Result as EngineResult;
use serde::{Deserialize, Serialize};
use throng_core::lanes::arch;
use throng_core::model::{self, Channel, Series, Timeline, Value};
use throng_core::time::Timestamp;

use super::findings::ModelFindings;
use super::inputs::{SeriesLayout, Tag};
use super::load::{LoadedSeries, SeriesLoad, TaggedValue};
use super::outturn::{Review, observed_in};
use super::producer::Producer;
use super::setup::ModelSetup;
use super::tables::{ModelTables, TableBatch, TableLayout};
use crate::error::{Error, Result, quoted, refuse};
use crate::exec::columns::field;
use crate::exec::{
    Attached, Finding, Operator, Pipe, ShuffleRole, Spool, Task, part_column, part_field,
};
use crate::store::{Table, series_seed};

/// Runs the models, and reports their [`ModelFindings`].
///
/// It takes what [`super::SeriesInputs`] emits. Its first column is a union, with a struct for each
/// table.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Dglm {
    pub(super) layout: SeriesLayout,
    pub(super) setup: Attached<ModelSetup>,
    pub(super) tables: TableLayout,
}

impl Dglm {
    fn variants(&self) -> UnionFields {
        let variant = |&table: &Table| {
            Arc::new(field(
                table.name(),
                DataType::Struct(self.tables.schema(table).fields),
            ))
        };
        (0..).zip(self.tables.tables.iter().map(variant)).collect()
    }

    /// One table's rows as the output's column.
    fn tagged(
        &self,
        variants: &UnionFields,
        table: Table,
        rows: StructArray,
    ) -> EngineResult<ArrayRef> {
        let id = self.tables.tables.iter().position(|&known| known == table);
        let id = id.ok_or_else(|| Error::internal("an unplanned table"))?;
        let ids = vec![id as i8; rows.len()].into();
        let offsets = (0..rows.len() as i32).collect();

        let mut children: Vec<ArrayRef> = variants
            .iter()
            .map(|(_, variant)| new_empty_array(variant.data_type()))
            .collect();
        children[id] = Arc::new(rows);
        Ok(Arc::new(UnionArray::try_new(
            variants.clone(),
            ids,
            Some(offsets),
            children,
        )?))
    }
}

impl fmt::Display for Dglm {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(
            f,
            "one model for each {}",
            self.layout.keys.names().join(" and ")
        )
    }
}

impl Operator for Dglm {
    const NAME: &str = "DglmExec";
    const ROLE: ShuffleRole = ShuffleRole::Receives;

    fn schema(&self) -> Schema {
        Schema::new(vec![
            field("row", DataType::Union(self.variants(), UnionMode::Dense)),
            part_field(),
        ])
    }

    async fn run(self, pipe: &mut Pipe) -> EngineResult<()> {
        let mut load = SeriesLoad::new(self.layout.clone());
        let mut spool = Spool::fill(pipe, &load).await?;

        let models = pipe.task.made_once(&self.setup, |setup| {
            Arc::new(Models {
                timeline: Timeline::new(setup.history.clone(), setup.options.clone()),
                setup,
                tables: self.tables.clone(),
            })
        })?;
        let variants = self.variants();

        let mut findings = ModelFindings::default();
        while spool.load(&mut load, pipe).await? {
            pipe.track_memory(load.bytes());
            let inputs = load.take(spool.is_within_a_bucket());
            let models = models.clone();
            let task = pipe.task.clone();

            let mut running = Producer::start(move |emit| models.run(&inputs, &task, emit))?;
            while let Some(TableBatch { table, until, rows }) = running.next().await {
                let part = part_column(until.map(Timestamp::micros), rows.len());
                pipe.emit(vec![self.tagged(&variants, table, rows)?, part])
                    .await?;
            }
            findings.merge(running.finish().await?)?;
        }
        Ok(pipe.task.report(&findings)?)
    }
}

/// What the models of all a process's tasks share.
struct Models {
    setup: ModelSetup,
    timeline: Timeline,
    tables: TableLayout,
}

impl Models {
    /// Models the series of one load, and hands each batch of their tables to `emit`.
    fn run(
        &self,
        load: &LoadedSeries,
        task: &Task,
        emit: &mut dyn FnMut(TableBatch) -> Result<()>,
    ) -> Result<ModelFindings> {
        let (values, ranges) = self.values_by_key(load)?;

        let mut findings = ModelFindings::default();
        let mut keys = Vec::new();
        let mut series = Vec::new();
        for ((number, (key, rows)), range) in (0..).zip(load.rows.iter()).zip(ranges) {
            let values = &values[range];
            let state = load.states.get(&number).map(Vec::as_slice);
            let has_counts = values
                .first()
                .is_some_and(|value| value.channel == Channel::Count);
            match (has_counts, state) {
                // Signals and covariates also come for keys that nobody has visited.
                (false, None) => continue,
                (true, None) => findings.new_series += 1,
                (true, Some(_)) => findings.continued_series += 1,
                (false, Some(_)) => {}
            }

            self.check_covariates(key, values)?;
            self.review(key, rows, values, &mut findings.review);
            keys.push(key);
            series.push(Series {
                values,
                shared: load.parent_counts(key).unwrap_or_default(),
                saved: state.or(self.setup.empty_state()),
                is_new: state.is_none(),
                seed: series_seed(key, self.setup.options.seed),
            });
        }

        let mut tables =
            ModelTables::new(&self.setup, &self.tables, &self.timeline, &keys, task, emit);
        let outcome = model::run(arch(), &self.timeline, &series, &mut tables);
        findings.merge(tables.close(outcome)?)?;
        Ok(findings)
    }

    /// Sets a series' new counts against what the last night expected of it.
    fn review(&self, key: &[u8], rows: &[TaggedValue], values: &[Value], review: &mut Review) {
        let reviewed = &self.setup.reviewed;
        if reviewed.is_empty() {
            return;
        }
        let sums = rows.iter().filter(|row| row.tag == Tag::Expected.code());
        let expected = sums.map(|sum| sum.value as u64).sum();
        let observed = observed_in(reviewed, &self.timeline.bins, values);
        review.add(observed, expected, || self.setup.keys.label(key));
    }

    /// All the values of a load, with where each key's lie among them.
    fn values_by_key(&self, load: &LoadedSeries) -> Result<(Vec<Value>, Vec<Range<usize>>)> {
        let mut values = Vec::with_capacity(load.rows.len());
        let mut ranges = Vec::new();
        for (key, rows) in load.rows.iter() {
            let start = values.len();
            for same in rows.chunk_by(|a, b| (a.tag, a.bin) == (b.tag, b.bin)) {
                values.extend(self.combine(key, same)?);
            }
            ranges.push(start..values.len());
        }
        Ok((values, ranges))
    }

    /// One value from all the rows with one tag and bin, unless they are not values.
    #[inline]
    fn combine(&self, key: &[u8], rows: &[TaggedValue]) -> Result<Option<Value>> {
        let Tag::Value(channel) = Tag::of_code(rows[0].tag) else {
            return Ok(None);
        };
        let t = rows[0].bin;
        if let (Channel::Covariate(_), 2.., Some(path)) =
            (channel, rows.len(), &self.setup.covariates)
        {
            let label = self.setup.keys.label(key);
            refuse!(
                "{path} has a repeated key: {label} at {}; keep one row for each key and bin",
                self.start_of(t as usize)
            );
        }
        Ok(Some(Value {
            channel,
            t,
            value: rows[1..]
                .iter()
                .fold(rows[0].value, |sum, row| sum + row.value),
        }))
    }

    /// Refuses a series that lacks one of its own covariates in a bin that is forecast.
    fn check_covariates(&self, key: &[u8], values: &[Value]) -> Result<()> {
        let Some(path) = &self.setup.covariates else {
            return Ok(());
        };
        let needed = self.timeline.forecast_bins();
        let gaps = (0..)
            .zip(&self.setup.history.covariate_names)
            .filter_map(|(which, name)| {
                let given = values
                    .iter()
                    .filter(|value| value.channel == Channel::Covariate(which));
                let mut given = given
                    .map(|value| value.t as usize)
                    .filter(|t| needed.contains(t));
                Some((needed.clone().find(|&t| given.next() != Some(t))?, name))
            });
        let Some((t, name)) = gaps.min() else {
            return Ok(());
        };
        refuse!(
            "{path} has no value of {} for {} in the bin at {}; give one for every bin up to the end of --ahead",
            quoted(name),
            self.setup.keys.label(key),
            self.start_of(t)
        )
    }

    fn start_of(&self, t: usize) -> Timestamp {
        self.timeline.bins[t].start
    }
}
