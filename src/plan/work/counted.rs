//! Which cells are counted, and where the counts go.

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::arrow::array::{Int64Builder, TimestampMicrosecondArray};
use hashbrown::HashMap;
use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::grid::{Grid, Levels, Splits};
use crate::model::Feed;
use crate::plan::Findings;
use crate::store::{Keys, Location, Table, TableWriter};
use crate::time::MICROS;

const BATCH_ROWS: usize = 1 << 15;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Cells {
    pub grid: Grid,
    pub levels: Levels,
    /// For a range of levels, the cells that are split. With `None`, every level is counted.
    pub splits: Option<Splits>,
}

impl Cells {
    /// The cells in which a cell of the finest level is counted.
    #[inline]
    pub fn holding(&self, cell: i64, mut each: impl FnMut(i64)) {
        match &self.splits {
            _ if !self.levels.varies() => each(cell),
            Some(splits) => each(splits.leaf(cell, self.levels)),
            None => (self.levels.coarsest..=self.levels.finest)
                .for_each(|level| each(self.grid.system().parent(cell, level))),
        }
    }
}

/// What is wanted of a step's counts.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Counted {
    Table,
    /// Only the cells whose counts add up to more than `total` in these bins.
    BusyCells {
        total: f64,
        bins: BTreeSet<i64>,
    },
}

pub struct CountSink<'a> {
    wanted: &'a Counted,
    keys: &'a Keys,
    writer: TableWriter,
    /// The rows not yet written: each key with its number of rows, then the other two columns.
    runs: Vec<(Vec<u8>, usize)>,
    starts: Vec<i64>,
    counts: Int64Builder,
    feed: HashMap<i64, Feed>,
    totals: HashMap<i64, u64>,
}

impl<'a> CountSink<'a> {
    pub fn new(wanted: &'a Counted, keys: &'a Keys, folder: &Location) -> Self {
        let writer = TableWriter::new(Table::Counts, Table::Counts.schema(keys, &[], &[]), folder);
        let (feed, totals) = (HashMap::new(), HashMap::new());
        Self { wanted, keys, writer, runs: Vec::new(), starts: Vec::new(), counts: Int64Builder::new(), feed, totals }
    }

    /// Adds one key's counts, each with its bin's start in seconds.
    pub fn add(&mut self, key: &[u8], counts: impl Iterator<Item = (i64, Option<u64>)>) -> Result<()> {
        if let Counted::BusyCells { bins, .. } = self.wanted {
            let total: u64 = counts.filter(|(start, _)| bins.contains(start)).filter_map(|(_, count)| count).sum();
            *self.totals.entry(key.first_chunk().map_or(0, |&cell| i64::from_le_bytes(cell))).or_default() += total;
            return Ok(());
        }
        let before = self.starts.len();
        for (start, count) in counts {
            self.starts.push(start * MICROS);
            self.counts.append_option(count.map(|count| count as i64));
            self.feed.entry(start).or_default().add(count.map(Feed::of).unwrap_or_default());
        }
        match self.runs.last_mut() {
            Some((last, rows)) if last == key => *rows += self.starts.len() - before,
            _ => self.runs.push((key.into(), self.starts.len() - before)),
        }
        if self.starts.len() >= BATCH_ROWS { self.write() } else { Ok(()) }
    }

    fn write(&mut self) -> Result<()> {
        let mut columns = self.keys.arrays(self.runs.iter().map(|(key, rows)| (&key[..], *rows)));
        let starts = std::mem::replace(&mut self.starts, Vec::with_capacity(BATCH_ROWS));
        columns.push(Arc::new(TimestampMicrosecondArray::from(starts).with_timezone("UTC")));
        columns.push(Arc::new(self.counts.finish()));
        self.runs.clear();
        self.writer.write(columns)
    }

    pub fn finish(mut self) -> Result<Findings> {
        if !self.starts.is_empty() {
            self.write()?;
        }
        let is_busy = |sum: u64| matches!(self.wanted, Counted::BusyCells { total, .. } if sum as f64 > *total);
        let busy_cells = self.totals.iter().filter(|(_, sum)| is_busy(**sum)).map(|(&cell, _)| cell).collect();
        Ok(Findings {
            files: self.writer.finish()?,
            feed: self.feed.into_iter().collect(),
            busy_cells,
            ..Findings::default()
        })
    }
}
