//! Brings the shuffled rows of some series together, to be modelled at once.

use std::collections::BTreeMap;
use std::ops::Range;

use datafusion::arrow::array::{AsArray, BooleanArray, RecordBatch};
use datafusion::arrow::compute::filter_record_batch;
use datafusion::arrow::datatypes::{UInt8Type, UInt32Type};
use hashbrown::HashMap;
use throng_core::model::{Channel, Value};

use super::inputs::{SeriesLayout, Siblings, Tag};
use crate::error::{Error, Result};
use crate::exec::columns::{floats, integers};
use crate::exec::{ByKey, Grouping, KeyedRows};
use crate::store::{KeyValue, hash_rows};

/// A row of the shuffle, less its key and state.
#[derive(Clone, Copy)]
pub struct TaggedValue {
    /// The code of a [`Tag`].
    pub tag: u8,
    pub bin: u32,
    pub value: f64,
}

/// The rows of some series.
pub struct SeriesLoad {
    layout: SeriesLayout,
    rows: KeyedRows<TaggedValue>,
    /// The saved states, by the number of the key.
    states: HashMap<u32, Vec<u8>>,
    /// Each family's parent's counts, by bin. A family may be too large for one load, so these
    /// outlast it.
    parents: HashMap<Siblings, BTreeMap<u32, f64>>,
}

impl SeriesLoad {
    /// An empty load.
    pub fn new(layout: SeriesLayout) -> Self {
        Self {
            rows: KeyedRows::new(&layout.keys),
            layout,
            states: HashMap::new(),
            parents: HashMap::new(),
        }
    }

    /// The memory that the load takes.
    pub fn bytes(&self) -> usize {
        self.rows.bytes() + self.states.values().map(Vec::len).sum::<usize>()
    }

    /// Adds up the parents' counts among some rows, and returns the rest.
    fn without_parents(&mut self, batch: RecordBatch) -> Result<RecordBatch> {
        // Only a grid's cells have parents, so there is one key column.
        let (Some(_), [_, tags, bins, values, _, parents, families]) =
            (self.layout.parents, batch.columns())
        else {
            return Ok(batch);
        };
        let is_own: BooleanArray = tags
            .as_primitive::<UInt8Type>()
            .values()
            .iter()
            .map(|&tag| tag != Tag::ParentCount.code())
            .collect();
        for row in (0..batch.num_rows()).filter(|&row| !is_own.value(row)) {
            let family = Siblings {
                parent: integers(parents)[row],
                number: families.as_primitive::<UInt8Type>().value(row),
            };
            let bin = bins.as_primitive::<UInt32Type>().value(row);
            *self
                .parents
                .entry(family)
                .or_default()
                .entry(bin)
                .or_default() += floats(values)[row];
        }
        filter_record_batch(&batch, &is_own).map_err(Error::internal)
    }

    /// Empties the load. `keep_parents` is for when the next has more of the same families.
    pub fn take(&mut self, keep_parents: bool) -> LoadedSeries {
        let signal = |(&t, &value): (&u32, &f64)| Value {
            channel: Channel::Signal(0),
            t,
            value,
        };
        let parents = self
            .parents
            .iter()
            .map(|(&family, counts)| (family, counts.iter().map(signal).collect()))
            .collect();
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
    /// A load has enough series at a time to fill the lanes with alike ones.
    const LOAD_BYTES: usize = 24 << 20;
    const LARGEST_LOAD_BYTES: usize = Self::LOAD_BYTES;

    fn hashes(&self, rows: &RecordBatch, round: u64) -> Result<Vec<u64>> {
        let columns = if round == 0 {
            self.layout.shuffled_by()
        } else {
            self.layout.keys.names()
        };
        hash_rows(
            columns
                .into_iter()
                .filter_map(|name| rows.column_by_name(name)),
            round,
        )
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
            self.states
                .insert(keys[row], columns[3].as_binary::<i32>().value(row).into());
        }
        Ok(())
    }
}

/// A load, by series.
pub struct LoadedSeries {
    layout: SeriesLayout,
    pub rows: ByKey<TaggedValue>,
    /// The saved states, by the number of the key.
    pub states: HashMap<u32, Vec<u8>>,
    parents: HashMap<Siblings, Vec<Value>>,
}

impl LoadedSeries {
    /// The counts of the parent of the cell with this packed key, if it has one.
    pub fn parent_counts(&self, key: &[u8]) -> Option<&[Value]> {
        let cell = self
            .layout
            .keys
            .unpack(key)
            .next()
            .and_then(KeyValue::integer)?;
        self.parents
            .get(&self.layout.family_of(cell)?)
            .map(Vec::as_slice)
    }
}
