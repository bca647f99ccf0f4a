//! Merges the repeats among stays that wait for the last of their partition to arrive.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch, UInt64Array};
use datafusion::arrow::datatypes::UInt64Type;
use throng_core::time::Timestamp;

use super::numbered::{Numbered, mix_pair};
use crate::exec::Merger;
use crate::exec::columns::{integer_column, integers};
use crate::input::{AgentId, agent_bytes, agent_column};

/// A row of what [`super::Stays`] emits.
#[derive(Clone, Copy)]
pub struct StayRow {
    pub cell: i64,
    /// The start of its stretch.
    pub stretch: Timestamp,
    pub agent: AgentId,
    /// A bit for each bin of the stretch in which the agent was there.
    pub bins: u64,
}

impl StayRow {
    /// The batch must have the columns of a stay.
    #[inline(always)]
    pub fn all_in(batch: &RecordBatch, rows: Range<usize>) -> impl Iterator<Item = Self> {
        let cells = &integers(batch.column(0))[rows.clone()];
        let stretches = &integers(batch.column(1))[rows.clone()];
        let agents = &agent_bytes(batch.column(2))[rows.clone()];
        let bins = &batch.column(3).as_primitive::<UInt64Type>().values()[rows];
        let columns = cells.iter().zip(stretches).zip(agents).zip(bins);
        columns.map(|(((&cell, &stretch), &agent), &bins)| Self {
            cell,
            stretch: Timestamp::from_micros(stretch),
            agent: AgentId::from_le_bytes(agent),
            bins,
        })
    }

    #[inline(always)]
    fn hash(&self) -> u64 {
        mix_pair(
            self.agent as u64 ^ self.cell as u64,
            (self.agent >> 64) as u64 ^ self.stretch.micros() as u64,
        )
    }
}

/// Leaves one stay for each agent, cell and stretch.
#[derive(Default)]
pub struct StayMerger {
    bucket: Numbered<StayRow>,
    /// The stays of the buckets that have ended.
    merged: Vec<StayRow>,
}

impl Merger for StayMerger {
    fn add(&mut self, batch: &RecordBatch, rows: Range<usize>) {
        self.bucket.make_room(rows.len(), StayRow::hash);
        for new in StayRow::all_in(batch, rows) {
            let is_it = |known: &StayRow| {
                (known.agent == new.agent)
                    & (known.cell == new.cell)
                    & (known.stretch == new.stretch)
            };
            let number = self.bucket.number(new.hash(), is_it, new);
            self.bucket.values[number].bins |= new.bins;
        }
    }

    fn end_bucket(&mut self) -> usize {
        self.merged.extend_from_slice(&self.bucket.values);
        self.bucket.clear();
        self.merged.len()
    }

    fn take(&mut self) -> Vec<ArrayRef> {
        let stays = self.merged.iter();
        let columns = vec![
            integer_column(stays.clone().map(|stay| stay.cell).collect()),
            integer_column(stays.clone().map(|stay| stay.stretch.micros()).collect()),
            Arc::new(agent_column(stays.clone().map(|stay| stay.agent).collect())),
            Arc::new(UInt64Array::from_iter_values(stays.map(|stay| stay.bins))),
        ];
        self.merged.clear();
        columns
    }
}
