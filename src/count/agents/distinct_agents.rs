//! `DistinctAgentsExec`: stays to counts, after the count's shuffle.
//!
//! A load has all the stays of its cells, so each of its counts is whole. The exception is a cell
//! too busy for one load. That one is divided by agent, and its loads' counts add up, since no
//! agent is in two.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::Range;

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::datatypes::Schema;
use datafusion::error::Result as EngineResult;
use hashbrown::{HashMap, HashSet};
use serde::{Deserialize, Serialize};
use throng_core::time::{BinWidth, Timestamp, bins_in};

use super::numbered::{Numbered, mix_pair};
use super::stay_merger::{StayMerger, StayRow};
use crate::error::Result;
use crate::exec::columns::{integer_column, integers};
use crate::exec::{Grouping, Operator, Pipe, ShuffleRole, Spool};
use crate::input::AgentId;
use crate::store::{Keys, counts_schema, hash_rows, instants};

const BATCH_ROWS: usize = 1 << 15;
/// A cell is divided by agent if it has one part in this many of a sample of its bucket.
const BUSY_SHARE: usize = 8;

/// Counts the agents of each cell and bin. It takes what [`super::Stays`] emits.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct DistinctAgents {
    pub width: BinWidth,
}

impl fmt::Display for DistinctAgents {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("(cell, bin_start, count)")
    }
}

impl Operator for DistinctAgents {
    const NAME: &str = "DistinctAgentsExec";
    const ROLE: ShuffleRole = ShuffleRole::Receives;

    fn schema(&self) -> Schema {
        counts_schema(&Keys::counted(false))
    }

    async fn run(self, pipe: &mut Pipe) -> EngineResult<()> {
        let mut load = StayLoad::default();
        let mut spool =
            Spool::fill_merging(pipe, &load, Some(Box::new(StayMerger::default()))).await?;
        let mut counts = CountRows::default();
        let mut busy_counts: BTreeMap<Place, Tallies> = BTreeMap::new();
        while spool.load(&mut load, pipe).await? {
            pipe.track_memory(load.bytes());
            let by_place = load.take_by_place();
            for (place, stays) in by_place.iter() {
                if load.busy_cells.contains(&place.cell) {
                    busy_counts.entry(place).or_default().add(stays);
                } else {
                    counts.add(place, stays, self.width);
                }
                if counts.cells.len() >= BATCH_ROWS {
                    pipe.emit(counts.take()).await?;
                }
            }
            if !spool.is_within_a_bucket() {
                load.busy_cells.clear();
                for (place, mut tallies) in std::mem::take(&mut busy_counts) {
                    counts.add_tallies(place, &mut tallies, self.width);
                }
            }
        }
        pipe.emit(counts.take()).await?;
        Ok(())
    }
}

/// A cell during one stretch of 64 bins.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Place {
    cell: i64,
    /// The start of the stretch.
    stretch: Timestamp,
}

/// All of one agent's stays in one place, merged.
#[derive(Clone, Copy)]
struct Visitor {
    agent: AgentId,
    bins: u64,
    /// An index into the load's places.
    place: u32,
}

/// The stays of one load, with each agent once in each place.
#[derive(Default)]
struct StayLoad {
    places: Numbered<Place>,
    visitors: Numbered<Visitor>,
    /// The cells that are being divided by agent.
    busy_cells: HashSet<i64>,
}

#[inline(always)]
fn place_hash(place: &Place) -> u64 {
    mix_pair(place.cell as u64, place.stretch.micros() as u64)
}

#[inline(always)]
fn visitor_hash(visitor: &Visitor) -> u64 {
    mix_pair(
        visitor.agent as u64,
        (visitor.agent >> 64) as u64 ^ u64::from(visitor.place),
    )
}

impl Grouping for StayLoad {
    /// The tables for this many bytes of rows fit in the processor's second cache.
    const LOAD_BYTES: usize = 512 << 10;
    const LARGEST_LOAD_BYTES: usize = 16 << 20;

    fn hashes(&self, rows: &RecordBatch, round: u64) -> Result<Vec<u64>> {
        let mut hashes = hash_rows([rows.column(0)], round)?;
        if !self.busy_cells.is_empty() {
            let by_agent = hash_rows([rows.column(0), rows.column(2)], round)?;
            for ((hash, by_agent), cell) in hashes
                .iter_mut()
                .zip(by_agent)
                .zip(integers(rows.column(0)))
            {
                *hash = if self.busy_cells.contains(cell) {
                    by_agent
                } else {
                    *hash
                };
            }
        }
        Ok(hashes)
    }

    /// A cell must be found busy before any of its rows is dealt, so the first batch is the sample.
    /// One that it misses fills a finer bucket, and is found in the next round.
    fn before_dealing_again(&mut self, rows: RecordBatch, is_first: bool) -> Result<RecordBatch> {
        if is_first {
            let mut stays: HashMap<i64, usize> = HashMap::new();
            integers(rows.column(0))
                .iter()
                .for_each(|&cell| *stays.entry(cell).or_default() += 1);
            let busy = stays
                .into_iter()
                .filter(|(_, stays)| stays * BUSY_SHARE >= rows.num_rows());
            self.busy_cells.extend(busy.map(|(cell, _)| cell));
        }
        Ok(rows)
    }

    fn add(&mut self, batch: &RecordBatch, rows: Range<usize>) -> Result<()> {
        self.places.make_room(rows.len(), place_hash);
        self.visitors.make_room(rows.len(), visitor_hash);
        for StayRow {
            cell,
            stretch,
            agent,
            bins,
        } in StayRow::all_in(batch, rows)
        {
            let place = Place { cell, stretch };
            let place = self
                .places
                .number(place_hash(&place), |known| *known == place, place)
                as u32;
            let new = Visitor { agent, bins, place };
            let is_it = |known: &Visitor| (known.agent == new.agent) & (known.place == place);
            let number = self.visitors.number(visitor_hash(&new), is_it, new);
            self.visitors.values[number].bins |= bins;
        }
        Ok(())
    }
}

impl StayLoad {
    fn bytes(&self) -> usize {
        self.places.bytes() + self.visitors.bytes()
    }

    /// Empties the load.
    fn take_by_place(&mut self) -> ByPlace {
        let mut ends = vec![0; self.places.values.len()];
        self.visitors
            .values
            .iter()
            .for_each(|visitor| ends[visitor.place as usize] += 1);
        let mut places: Vec<(Place, u32)> = self.places.values.iter().copied().zip(0..).collect();
        places.sort_unstable_by_key(|(place, _)| *place);
        // Each place's entry in `ends` goes from its size to its start, and is then moved to its
        // end.
        let mut total = 0;
        for (_, number) in &places {
            total += std::mem::replace(&mut ends[*number as usize], total);
        }
        let mut bins = vec![0; self.visitors.values.len()];
        for visitor in &self.visitors.values {
            let end: &mut u32 = &mut ends[visitor.place as usize];
            bins[*end as usize] = visitor.bins;
            *end += 1;
        }
        places
            .iter_mut()
            .for_each(|(_, number)| *number = ends[*number as usize]);
        self.places.clear();
        self.visitors.clear();
        ByPlace { places, bins }
    }
}

/// Each place in order, with the bins of each of its visitors.
struct ByPlace {
    /// The places, each with where its visitors end in `bins`.
    places: Vec<(Place, u32)>,
    bins: Vec<u64>,
}

impl ByPlace {
    fn iter(&self) -> impl Iterator<Item = (Place, &[u64])> {
        self.places.iter().scan(0, |start, &(place, end)| {
            Some((
                place,
                &self.bins[std::mem::replace(start, end as usize)..end as usize],
            ))
        })
    }
}

/// The agents in each bin of a stretch.
struct Tallies {
    agents: [i64; 64],
    /// A bit for each bin with any.
    occupied: u64,
}

impl Default for Tallies {
    fn default() -> Self {
        Self {
            agents: [0; 64],
            occupied: 0,
        }
    }
}

impl Tallies {
    #[inline]
    fn add(&mut self, visitors: &[u64]) {
        for &bins in visitors {
            self.occupied |= bins;
            let mut left = bins;
            while left != 0 {
                self.agents[left.trailing_zeros() as usize] += 1;
                left &= left - 1;
            }
        }
    }
}

/// The next batch of output, a column at a time.
#[derive(Default)]
struct CountRows {
    cells: Vec<i64>,
    /// The bins' starts, in microseconds.
    starts: Vec<i64>,
    counts: Vec<i64>,
    /// All zero between calls. Most places use one or two of its bins, so it is not made anew for
    /// each.
    scratch: Tallies,
}

impl CountRows {
    fn add(&mut self, place: Place, visitors: &[u64], width: BinWidth) {
        self.scratch.add(visitors);
        for (at, start) in bins_in(
            place.stretch,
            std::mem::take(&mut self.scratch.occupied),
            width,
        ) {
            self.cells.push(place.cell);
            self.starts.push(start.micros());
            self.counts
                .push(std::mem::take(&mut self.scratch.agents[at]));
        }
    }

    fn add_tallies(&mut self, place: Place, tallies: &mut Tallies, width: BinWidth) {
        std::mem::swap(&mut self.scratch, tallies);
        self.add(place, &[], width);
    }

    fn take(&mut self) -> Vec<ArrayRef> {
        let renew =
            |column: &mut Vec<i64>| std::mem::replace(column, Vec::with_capacity(BATCH_ROWS + 64));
        vec![
            integer_column(renew(&mut self.cells)),
            instants(renew(&mut self.starts)),
            integer_column(renew(&mut self.counts)),
        ]
    }
}
