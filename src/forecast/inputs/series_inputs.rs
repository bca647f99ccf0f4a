//! `SeriesInputsExec`: counts, saved states, covariates or the last night's forecasts to the rows
//! of the models' shuffle.
//!
//! A count also goes to the series that use it as a signal: its cell's neighbours, and its parent's
//! children.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BinaryArray, BooleanArray, RecordBatch, UInt8Array, UInt32Array,
};
use datafusion::arrow::compute::{filter, partition, take};
use datafusion::arrow::datatypes::{Int64Type, Schema};
use datafusion::error::Result as EngineResult;
use hashbrown::HashMap;
use serde::{Deserialize, Serialize};
use throng_core::model::{BinIndex, Channel};
use throng_core::time::{Periods, Timestamp};

use super::series_row::{FAMILIES, SeriesLayout, Tag};
use crate::exec::columns::{float_column, floats, integer_column, integers, micros, timestamps};
use crate::exec::{Attached, Operator, Pipe, ShuffleRole};
use crate::forecast::outturn::MEAN_UNITS;
use crate::forecast::setup::ModelSetup;
use crate::store::KeyValue;

/// Parents' sums are sent, and cells' neighbours forgotten, once there are this many.
const MOST_KEPT: usize = 1 << 14;

/// The table under the operator.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub enum InputKind {
    Counts,
    States,
    Covariates,
    LastForecasts,
}

/// Lays one table's rows out for the models' shuffle. It takes a scan of the whole table.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct SeriesInputs {
    pub kind: InputKind,
    pub layout: SeriesLayout,
    pub setup: Attached<ModelSetup>,
}

impl fmt::Display for SeriesInputs {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self.kind {
            InputKind::Counts => "counts",
            InputKind::States => "saved states",
            InputKind::Covariates => "covariates",
            InputKind::LastForecasts => "the sums of the last night's forecasts",
        })
    }
}

impl Operator for SeriesInputs {
    const NAME: &str = "SeriesInputsExec";
    const ROLE: ShuffleRole = ShuffleRole::Sends;

    fn schema(&self) -> Schema {
        self.layout.schema()
    }

    async fn run(self, pipe: &mut Pipe) -> EngineResult<()> {
        let setup = pipe.task.made_once(&self.setup, Arc::new)?;
        let ahead = if let InputKind::Covariates = self.kind {
            setup.options.ahead
        } else {
            0
        };
        let bins = BinIndex::new(&setup.history, ahead);
        let encoder = RowEncoder {
            layout: &self.layout,
            setup: &setup,
        };
        let mut signals = Signals::default();
        while let Some(batch) = pipe.next().await? {
            let (keys, rest) = batch.columns().split_at(self.layout.keys.0.len());
            match self.kind {
                InputKind::States => pipe.emit(encoder.states(keys, &rest[0])?).await?,
                InputKind::LastForecasts => {
                    let sums = Values::sums_of_means(keys, rest, &setup.reviewed)?;
                    pipe.emit(encoder.values(keys, Tag::Expected, sums)?)
                        .await?;
                }
                InputKind::Covariates => {
                    for (which, column) in (0..).zip(&rest[1..]) {
                        let values = floats(column);
                        let given = Values::in_bins(&bins, &rest[0], |row| {
                            Some(values[row]).filter(|value| !value.is_nan())
                        });
                        pipe.emit(encoder.values(
                            keys,
                            Tag::Value(Channel::Covariate(which)),
                            given,
                        )?)
                        .await?;
                    }
                }
                InputKind::Counts => {
                    let counts = rest[1].as_primitive::<Int64Type>();
                    let count = |row| {
                        Some(if counts.is_valid(row) {
                            counts.value(row) as f64
                        } else {
                            f64::NAN
                        })
                    };
                    let counts = Values::in_bins(&bins, &rest[0], count);
                    if setup.options.signals() > 0 {
                        signals.send(&encoder, &batch, &counts, pipe).await?;
                    }
                    pipe.emit(encoder.values(keys, Tag::Value(Channel::Count), counts)?)
                        .await?;
                }
            }
        }
        if !signals.parent_sums.is_empty() {
            pipe.emit(encoder.parent_counts(signals.parent_sums))
                .await?;
        }
        Ok(())
    }
}

/// Values for some rows of key columns.
#[derive(Default)]
struct Values {
    rows: Vec<u32>,
    /// Indices into the timeline.
    bins: Vec<u32>,
    values: Vec<f64>,
}

impl Values {
    /// The values of the rows that have one, and that start one of `bins`.
    fn in_bins(bins: &BinIndex, starts: &ArrayRef, value: impl Fn(usize) -> Option<f64>) -> Self {
        let mut values = Self::default();
        for (row, start) in timestamps(starts).enumerate() {
            if let (Some(bin), Some(value)) = (bins.new_bin_at(start), value(row)) {
                values.push(row as u32, bin as u32, value);
            }
        }
        values
    }

    /// For each run of forecasts with one key, the sum of their means in the `reviewed` bins.
    /// `columns` are their `bin_start` and `mean`.
    fn sums_of_means(
        keys: &[ArrayRef],
        columns: &[ArrayRef],
        reviewed: &Periods,
    ) -> EngineResult<Self> {
        let (starts, means) = (micros(&columns[0]), floats(&columns[1]));
        let mut sums = Self::default();
        for run in partition(keys)?.ranges() {
            let rows = run
                .clone()
                .filter(|&row| reviewed.contains(Timestamp::from_micros(starts[row])));
            let sum: i64 = rows.map(|row| (means[row] * MEAN_UNITS + 0.5) as i64).sum();
            sums.push(run.start as u32, 0, sum as f64);
        }
        Ok(sums)
    }

    #[inline]
    fn push(&mut self, row: u32, bin: u32, value: f64) {
        self.rows.push(row);
        self.bins.push(bin);
        self.values.push(value);
    }
}

/// Counts on their way to other series.
#[derive(Default)]
struct Signals {
    /// The sums of the counts, by parent and bin.
    parent_sums: BTreeMap<(i64, u32), f64>,
    neighbours: HashMap<i64, Vec<i64>>,
}

impl Signals {
    /// Signals exist only for the cells of a grid, so the batch's first column is the whole key.
    async fn send(
        &mut self,
        encoder: &RowEncoder<'_>,
        batch: &RecordBatch,
        counts: &Values,
        pipe: &mut Pipe,
    ) -> EngineResult<()> {
        let cells = integers(batch.column(0));
        let grid = encoder
            .setup
            .keys
            .grid
            .filter(|_| encoder.setup.options.neighbours);
        let mut receivers = Vec::new();
        let mut values = Values::default();
        for ((&row, &bin), &count) in counts
            .rows
            .iter()
            .zip(&counts.bins)
            .zip(&counts.values)
            .filter(|(_, count)| **count > 0.0)
        {
            let cell = cells[row as usize];
            if let Some(family) = encoder.layout.family_of(cell) {
                *self.parent_sums.entry((family.parent, bin)).or_default() += count;
            }
            let Some(grid) = grid else { continue };
            for &neighbour in self
                .neighbours
                .entry(cell)
                .or_insert_with(|| grid.system().neighbours(cell))
                .iter()
            {
                values.push(receivers.len() as u32, bin, count);
                receivers.push(neighbour);
            }
        }
        // The parent's signal, if there is one, comes first.
        let channel = Channel::Signal(encoder.layout.parents.is_some().into());
        pipe.emit(encoder.values(&[integer_column(receivers)], Tag::Value(channel), values)?)
            .await?;
        if self.neighbours.len() > MOST_KEPT {
            self.neighbours.clear();
        }
        if self.parent_sums.len() > MOST_KEPT {
            pipe.emit(encoder.parent_counts(std::mem::take(&mut self.parent_sums)))
                .await?;
        }
        Ok(())
    }
}

/// Lays rows out for the shuffle.
struct RowEncoder<'a> {
    layout: &'a SeriesLayout,
    setup: &'a ModelSetup,
}

impl RowEncoder<'_> {
    fn values(&self, keys: &[ArrayRef], tag: Tag, values: Values) -> EngineResult<Vec<ArrayRef>> {
        let Values { rows, bins, values } = values;
        let rows = UInt32Array::from(rows);
        let keep = |keys: &ArrayRef| {
            if rows.len() == keys.len() {
                Ok(keys.clone())
            } else {
                take(keys, &rows, None)
            }
        };
        let mut columns = keys.iter().map(keep).collect::<Result<Vec<_>, _>>()?;
        columns.extend(payload(tag, bins, values, None));
        self.addressed(columns)
    }

    fn states(&self, keys: &[ArrayRef], states: &ArrayRef) -> EngineResult<Vec<ArrayRef>> {
        let rows = states.len();
        self.addressed(
            [
                keys,
                &payload(Tag::State, vec![0; rows], vec![0.0; rows], Some(states)),
            ]
            .concat(),
        )
    }

    /// Drops the rows of series that are not modelled, and gives the others their families.
    fn addressed(&self, mut columns: Vec<ArrayRef>) -> EngineResult<Vec<ArrayRef>> {
        if let Some(only) = &self.setup.only {
            let mut packed = Vec::new();
            let is_wanted = |row| {
                packed.clear();
                columns[..self.layout.keys.0.len()]
                    .iter()
                    .for_each(|keys| KeyValue::at(keys, row).pack(&mut packed));
                only.contains(&packed)
            };
            let wanted: BooleanArray = (0..columns[0].len()).map(is_wanted).collect();
            columns = columns
                .iter()
                .map(|column| filter(column, &wanted))
                .collect::<Result<_, _>>()?;
        }
        if self.layout.parents.is_some() {
            let families = integers(&columns[0])
                .iter()
                .filter_map(|&cell| self.layout.family_of(cell));
            let (parents, numbers): (_, Vec<u8>) = families
                .map(|family| (family.parent, family.number))
                .unzip();
            columns.extend([integer_column(parents), Arc::new(UInt8Array::from(numbers))]);
        }
        Ok(columns)
    }

    /// A copy of each sum for each of its parent's families.
    fn parent_counts(&self, sums: BTreeMap<(i64, u32), f64>) -> Vec<ArrayRef> {
        let copies = || {
            (0..FAMILIES).flat_map(|family| {
                sums.iter()
                    .map(move |(&(parent, bin), &sum)| (parent, family, bin, sum))
            })
        };
        let parents = integer_column(copies().map(|(parent, ..)| parent).collect());
        let families = Arc::new(UInt8Array::from_iter_values(
            copies().map(|(_, family, ..)| family),
        ));
        let (bins, sums) = copies().map(|(.., bin, sum)| (bin, sum)).unzip();
        [
            &[parents.clone()][..],
            &payload(Tag::ParentCount, bins, sums, None),
            &[parents, families],
        ]
        .concat()
    }
}

/// The columns `tag`, `bin`, `value` and `state`.
fn payload(tag: Tag, bins: Vec<u32>, values: Vec<f64>, states: Option<&ArrayRef>) -> [ArrayRef; 4] {
    let rows = bins.len();
    [
        Arc::new(UInt8Array::from(vec![tag.code(); rows])),
        Arc::new(UInt32Array::from(bins)),
        float_column(values),
        states
            .cloned()
            .unwrap_or_else(|| Arc::new(BinaryArray::new_null(rows))),
    ]
}
