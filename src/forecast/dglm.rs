//! `DglmExec`: one dynamic model for each key, whichever columns make the key.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, RecordBatch, StructArray, UnionArray, new_empty_array,
};
use datafusion::arrow::compute::filter_record_batch;
use datafusion::arrow::datatypes::{DataType, Fields, Schema, UInt8Type, UInt32Type, UnionFields, UnionMode};
use datafusion::error::Result as EngineResult;
use hashbrown::HashMap;
use serde::{Deserialize, Serialize};

use super::inputs::{Siblings, Tag};
use super::producer::Producer;
use super::tables::{ModelTables, TableBatch};
use super::{ModelSetup, SeriesLayout};
use crate::error::{Error, Result, quoted, refuse};
use crate::exec::columns::{field, floats, integers};
use crate::exec::{Attached, Duty, Findings, Grouping, ModelFindings, Operator, Pipe, Spool, Task};
use crate::exec::{ByKey, KeyedRows};
use crate::exec::{part_column, part_field};
use crate::store::hash_rows;
use crate::store::{KeyValue, Table, series_seed};
use throng_core::lanes::arch;
use throng_core::model::{self, Channel, Series, Timeline, Value};
use throng_core::time::Timestamp;

/// Takes what [`super::SeriesInputs`] emits. Its first column is a union, with a struct for each table.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Dglm {
    layout: SeriesLayout,
    setup: Attached<ModelSetup>,
    /// These three fix the output's schema, which a scheduler must know without reading the store.
    tables: Vec<Table>,
    intervals: Vec<f64>,
    effects: Vec<String>,
}

impl Dglm {
    /// `attached` must be `setup`.
    pub fn new(layout: SeriesLayout, setup: &ModelSetup, attached: Attached<ModelSetup>) -> Self {
        Self {
            layout,
            setup: attached,
            tables: setup.tables(),
            intervals: setup.options.intervals.clone(),
            effects: setup.history.effect_names().into_iter().map(String::from).collect(),
        }
    }

    fn fields_of(&self, table: Table) -> Fields {
        let effects: Vec<&str> = self.effects.iter().map(String::as_str).collect();
        table.schema(&self.layout.keys, &self.intervals, &effects).fields().clone()
    }

    fn variants(&self) -> UnionFields {
        let variant = |&table: &Table| Arc::new(field(table.name(), DataType::Struct(self.fields_of(table))));
        (0..).zip(self.tables.iter().map(variant)).collect()
    }

    /// One table's rows as the output's column.
    fn tagged(&self, variants: &UnionFields, table: Table, rows: StructArray) -> EngineResult<ArrayRef> {
        let rows: ArrayRef = Arc::new(rows);
        let id = self
            .tables
            .iter()
            .position(|&known| known == table)
            .ok_or_else(|| Error::internal("an unplanned table"))?;
        let ids = vec![id as i8; rows.len()].into();
        let offsets = (0..rows.len() as i32).collect();
        let mut children: Vec<ArrayRef> =
            variants.iter().map(|(_, variant)| new_empty_array(variant.data_type())).collect();
        children[id] = rows;
        Ok(Arc::new(UnionArray::try_new(variants.clone(), ids, Some(offsets), children)?))
    }
}

impl fmt::Display for Dglm {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "one model for each {}", self.layout.keys.names().join(" and "))
    }
}

impl Operator for Dglm {
    const NAME: &str = "DglmExec";
    const DUTY: Duty = Duty::Receives;

    fn schema(&self) -> Schema {
        Schema::new(vec![field("row", DataType::Union(self.variants(), UnionMode::Dense)), part_field()])
    }

    async fn run(self, pipe: &mut Pipe) -> EngineResult<Findings> {
        let mut load = SeriesLoad::new(self.layout.clone());
        let mut spool = Spool::fill(pipe, &load).await?;
        let setup = pipe.task.shared(&self.setup)?;
        let timeline = Timeline::new(setup.history.clone(), setup.options.clone());
        let models = Arc::new(Models { setup, timeline });
        let variants = self.variants();
        let mut findings = Findings::default();
        while spool.load(&mut load, pipe).await? {
            pipe.hold_memory(load.bytes());
            let inputs = load.take(spool.is_within_a_bucket());
            let models = models.clone();
            let task = pipe.task.clone();
            let mut running = Producer::start(move |emit| models.run(&inputs, &task, emit))?;
            while let Some(TableBatch { table, until, rows }) = running.next().await {
                let part = part_column(until.map(Timestamp::micros), rows.len());
                pipe.emit(vec![self.tagged(&variants, table, rows)?, part]).await?;
            }
            findings.models.merge(running.finish().await?);
        }
        Ok(findings)
    }
}

/// A row of the shuffle, less its key and state.
#[derive(Clone, Copy)]
struct TaggedValue {
    /// The code of a [`Tag`].
    tag: u8,
    bin: u32,
    value: f64,
}

/// The rows of some series.
struct SeriesLoad {
    layout: SeriesLayout,
    rows: KeyedRows<TaggedValue>,
    /// By the number of the key.
    states: HashMap<u32, Vec<u8>>,
    /// Each family's parent's counts, by bin. A family may be too large for one load, so these outlast it.
    parents: HashMap<Siblings, BTreeMap<u32, f64>>,
}

impl SeriesLoad {
    fn new(layout: SeriesLayout) -> Self {
        Self { rows: KeyedRows::new(&layout.keys), layout, states: HashMap::new(), parents: HashMap::new() }
    }

    fn bytes(&self) -> usize {
        self.rows.bytes() + self.states.values().map(Vec::len).sum::<usize>()
    }

    /// Adds up the parents' counts among some rows, and returns the rest.
    fn without_parents(&mut self, batch: RecordBatch) -> Result<RecordBatch> {
        // Only a grid's cells have parents, so there is one key column.
        let (Some(_), [_, tags, bins, values, _, parents, families]) = (self.layout.parents, batch.columns()) else {
            return Ok(batch);
        };
        let is_own: BooleanArray =
            tags.as_primitive::<UInt8Type>().values().iter().map(|&tag| tag != Tag::ParentCount.code()).collect();
        for row in (0..batch.num_rows()).filter(|&row| !is_own.value(row)) {
            let family =
                Siblings { parent: integers(parents)[row], number: families.as_primitive::<UInt8Type>().value(row) };
            let bin = bins.as_primitive::<UInt32Type>().value(row);
            *self.parents.entry(family).or_default().entry(bin).or_default() += floats(values)[row];
        }
        filter_record_batch(&batch, &is_own).map_err(Error::internal)
    }

    /// Empties the load. `keep_parents` is for when the next has more of the same families.
    fn take(&mut self, keep_parents: bool) -> LoadedSeries {
        let signal = |(&t, &value): (&u32, &f64)| Value { channel: Channel::Signal(0), t, value };
        let parents =
            self.parents.iter().map(|(&family, counts)| (family, counts.iter().map(signal).collect())).collect();
        if !keep_parents {
            self.parents.clear();
        }
        LoadedSeries {
            layout: self.layout.clone(),
            rows: self.rows.take(|row| (row.tag, row.bin)),
            states: std::mem::take(&mut self.states),
            parents,
        }
    }
}

impl Grouping for SeriesLoad {
    /// Enough series at a time to fill the lanes with alike ones.
    const LOAD_BYTES: usize = 24 << 20;
    const LARGEST_LOAD_BYTES: usize = Self::LOAD_BYTES;

    fn hashes(&self, rows: &RecordBatch, round: u64) -> Result<Vec<u64>> {
        let columns = if round == 0 { self.layout.shuffled_by() } else { self.layout.keys.names() };
        hash_rows(columns.into_iter().filter_map(|name| rows.column_by_name(name)), round)
    }

    fn before_dealing_again(&mut self, rows: RecordBatch, _: bool) -> Result<RecordBatch> {
        self.without_parents(rows)
    }

    fn add(&mut self, batch: &RecordBatch, rows: Range<usize>) -> Result<()> {
        let batch = self.without_parents(batch.slice(rows.start, rows.len()))?;
        let columns = &batch.columns()[self.layout.keys.0.len()..];
        let tags = columns[0].as_primitive::<UInt8Type>().values();
        let bins = columns[1].as_primitive::<UInt32Type>().values();
        let values = floats(&columns[2]);
        let keys = self.rows.add(&batch, 0..tags.len(), |row| TaggedValue {
            tag: tags[row],
            bin: bins[row],
            value: values[row],
        });
        for row in (0..tags.len()).filter(|&row| tags[row] == Tag::State.code()) {
            self.states.insert(keys[row], columns[3].as_binary::<i32>().value(row).into());
        }
        Ok(())
    }
}

/// A load, by series.
struct LoadedSeries {
    layout: SeriesLayout,
    rows: ByKey<TaggedValue>,
    states: HashMap<u32, Vec<u8>>,
    parents: HashMap<Siblings, Vec<Value>>,
}

impl LoadedSeries {
    fn parent_counts(&self, key: &[u8]) -> Option<&[Value]> {
        let cell = self.layout.keys.unpack(key).next().and_then(KeyValue::integer)?;
        self.parents.get(&self.layout.family_of(cell)?).map(Vec::as_slice)
    }
}

struct Models {
    setup: ModelSetup,
    timeline: Timeline,
}

impl Models {
    fn run(
        &self,
        load: &LoadedSeries,
        task: &Task,
        emit: &mut dyn FnMut(TableBatch) -> Result<()>,
    ) -> Result<ModelFindings> {
        let mut values = Vec::with_capacity(load.rows.len());
        let mut ends = Vec::new();
        for (key, rows) in load.rows.iter() {
            for same in rows.chunk_by(|a, b| (a.tag, a.bin) == (b.tag, b.bin)) {
                values.extend(self.combine(key, same)?);
            }
            ends.push(values.len());
        }
        let mut findings = ModelFindings::default();
        let mut keys = Vec::new();
        let mut series = Vec::new();
        let mut start = 0;
        for ((number, (key, _)), end) in (0..).zip(load.rows.iter()).zip(ends) {
            let own = &values[std::mem::replace(&mut start, end)..end];
            let state = load.states.get(&number).map(Vec::as_slice);
            match (own.first().is_some_and(|value| value.channel == Channel::Count), state) {
                // Signals and covariates also come for keys that nobody has visited.
                (false, None) => continue,
                (true, None) => findings.new_series += 1,
                (true, Some(_)) => findings.continued_series += 1,
                (false, Some(_)) => {}
            }
            self.check_covariates(key, own)?;
            series.push(Series {
                values: own,
                shared: load.parent_counts(key).unwrap_or_default(),
                saved: state.or(self.setup.empty_state()),
                is_new: state.is_none(),
                seed: series_seed(key, self.setup.options.seed),
            });
            keys.push(key);
        }
        let mut tables = ModelTables::new(&self.setup, &self.timeline, &keys, task, emit);
        let outcome = model::run(arch(), &self.timeline, &series, &mut tables);
        findings.merge(tables.finish(outcome)?);
        Ok(findings)
    }

    /// One value from all the rows with one tag and bin, unless they are not values.
    #[inline]
    fn combine(&self, key: &[u8], rows: &[TaggedValue]) -> Result<Option<Value>> {
        let Tag::Value(channel) = Tag::of_code(rows[0].tag) else { return Ok(None) };
        let t = rows[0].bin;
        if let (Channel::Covariate(_), 2.., Some(path)) = (channel, rows.len(), &self.setup.covariates) {
            let label = self.setup.keys.label(key);
            refuse!(
                "{path} has a repeated key: {label} at {}; keep one row for each key and bin",
                self.start_of(t as usize)
            );
        }
        Ok(Some(Value { channel, t, value: rows[1..].iter().fold(rows[0].value, |sum, row| sum + row.value) }))
    }

    fn check_covariates(&self, key: &[u8], values: &[Value]) -> Result<()> {
        let Some(path) = &self.setup.covariates else { return Ok(()) };
        let needed = self.timeline.forecast_bins();
        let gaps = (0..).zip(&self.setup.history.covariate_names).filter_map(|(which, name)| {
            let given = values.iter().filter(|value| value.channel == Channel::Covariate(which));
            let mut given = given.map(|value| value.t as usize).filter(|t| needed.contains(t));
            Some((needed.clone().find(|&t| given.next() != Some(t))?, name))
        });
        let Some((t, name)) = gaps.min() else { return Ok(()) };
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
