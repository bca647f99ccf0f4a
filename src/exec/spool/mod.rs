//! Keeps a partition's rows by bucket, and hands them back a few buckets at a time.
//!
//! This is how every operator after a shuffle brings rows together with no sort and in bounded
//! memory. Rows that the pool has no room for go to a spill file for each bucket. A bucket that is
//! too large to load is dealt into buckets again, by a finer hash. So a row is written and read
//! once for each round, and a round divides by up to a thousand.

mod grouping;
mod round;

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::error::Result as EngineResult;
use datafusion::physical_plan::SpillManager;
use futures::TryStreamExt;
pub use grouping::{Grouping, Merger};
use round::{Round, SPILL_BYTES};

use super::runtime::{Pipe, Resources, bytes_of};

const FEWEST_BUCKETS: usize = 16;
const MOST_BUCKETS: usize = 1024;
/// Rows are put in bucket order this many bytes at a time, which the processor's last cache holds.
const BLOCK_BYTES: usize = 4 << 20;

/// Rows are merged this many bytes at a time. Repeats that arrive further apart wait for the end.
const MERGE_BYTES: usize = 96 << 20;
/// Merging goes on while it saves one part in this many. Otherwise it is tried one time in so many.
const WORTH_MERGING: usize = 4;
const MERGES_SKIPPED: usize = 7;

/// All the rows of one partition.
pub struct Spool {
    /// The first round, then one for each bucket within a bucket that is being handed back.
    rounds: Vec<Round>,
    sizes: Sizes,
    spills: Arc<SpillManager>,
}

/// The sizes that a task's share of the pool allows. All but `buckets` are in bytes.
#[derive(Clone, Copy)]
struct Sizes {
    buckets: usize,
    block: usize,
    merge: usize,
    /// What is left in the pool for the engine's shuffle, which spills batch by batch if it finds
    /// none.
    headroom: usize,
    largest_load: usize,
}

impl Sizes {
    fn new<G: Grouping>(resources: &Resources) -> Self {
        // Two partitions for each thread fill at once.
        let share = resources.pool_bytes() / (2 * resources.threads);
        Self {
            buckets: (share / SPILL_BYTES).clamp(FEWEST_BUCKETS, MOST_BUCKETS),
            block: (share / 16).min(BLOCK_BYTES),
            merge: (share / 2).min(MERGE_BYTES),
            headroom: resources.pool_bytes() / 8,
            // An operator's tables take several times the bytes of its rows.
            largest_load: (share / 4).min(G::LARGEST_LOAD_BYTES),
        }
    }
}

impl Spool {
    /// Takes in all of the pipe's input, then waits for a slot to work in.
    pub async fn fill<G: Grouping>(pipe: &mut Pipe, grouping: &G) -> EngineResult<Self> {
        Self::fill_merging(pipe, grouping, None).await
    }

    /// Takes in all of the pipe's input, and merges repeats on the way where that saves memory.
    pub async fn fill_merging<G: Grouping>(
        pipe: &mut Pipe,
        grouping: &G,
        mut merger: Option<Box<dyn Merger>>,
    ) -> EngineResult<Self> {
        let sizes = Sizes::new::<G>(&pipe.task.resources);
        let mut spool = Self {
            rounds: Vec::new(),
            sizes,
            spills: pipe.meters.spill_manager(pipe.input_schema()),
        };
        let mut round = Round::new(0, sizes.buckets);
        let mut merges_to_skip = 0;
        while let Some(batch) = pipe.next().await? {
            spool.deal(&mut round, batch, grouping, pipe)?;
            let Some(merger) = merger
                .as_deref_mut()
                .filter(|_| round.unmerged_bytes() >= sizes.merge)
            else {
                continue;
            };
            if merges_to_skip > 0 {
                merges_to_skip -= 1;
                round.merged_blocks = round.blocks.len();
                continue;
            }
            let saved = round.merge(merger, sizes.block, sizes.largest_load / 4)?;
            round.reserved_bytes -= saved;
            pipe.meters.spooled_memory.shrink(saved);
            merges_to_skip = if saved * WORTH_MERGING < sizes.merge {
                MERGES_SKIPPED
            } else {
                0
            };
        }
        drop(merger);
        spool.close(round, grouping, pipe)?;
        pipe.take_slot().await?;
        Ok(spool)
    }

    /// Gives the next load's rows to `grouping`. False if there are none left.
    pub async fn load<G: Grouping>(
        &mut self,
        grouping: &mut G,
        pipe: &mut Pipe,
    ) -> EngineResult<bool> {
        while let Some(mut round) = self.rounds.pop() {
            pipe.task.proceed()?;
            let buckets = round.next_buckets(G::LOAD_BYTES.min(self.sizes.largest_load));
            let first = &round.buckets[buckets.start];
            // If dealing moved no row apart, they all belong together.
            let is_divisible = round.number == 0
                || round
                    .buckets
                    .iter()
                    .filter(|bucket| bucket.rows > 0)
                    .count()
                    > 1;
            if first.bytes > self.sizes.largest_load && is_divisible {
                let finer = self
                    .deal_again(&mut round, buckets.start, grouping, pipe)
                    .await?;
                self.keep_unless_done(round, pipe);
                self.close(finer, grouping, pipe)?;
                continue;
            }
            for block in &round.blocks {
                let rows = block.rows_of(buckets.clone());
                if !rows.is_empty() {
                    grouping.add(&block.batch, rows)?;
                }
            }
            for bucket in buckets {
                let Some(mut spilled) = round.buckets[bucket].read_spill() else {
                    continue;
                };
                while let Some(batch) = spilled.try_next().await? {
                    pipe.task.proceed()?;
                    grouping.add(&batch, 0..batch.num_rows())?;
                }
            }
            self.keep_unless_done(round, pipe);
            return Ok(true);
        }
        Ok(false)
    }

    /// Whether loads to come have rows that shared a first-round bucket with the last load's.
    pub fn is_within_a_bucket(&self) -> bool {
        self.rounds.last().is_some_and(|round| round.number > 0)
    }

    async fn deal_again<G: Grouping>(
        &mut self,
        round: &mut Round,
        bucket: usize,
        grouping: &mut G,
        pipe: &mut Pipe,
    ) -> EngineResult<Round> {
        // Twice as many as are needed, since they will not be even.
        let buckets =
            2 * round.buckets[bucket].bytes / G::LOAD_BYTES.min(self.sizes.largest_load).max(1);
        let mut finer = Round::new(
            round.number + 1,
            buckets.clamp(FEWEST_BUCKETS, self.sizes.buckets),
        );
        let mut spilled = round.buckets[bucket].read_spill();
        let mut in_memory = round.blocks.iter().filter_map(|block| block.slice(bucket));
        let mut is_first = true;
        while let Some(batch) = match &mut spilled {
            Some(spilled) => spilled.try_next().await?,
            None => in_memory.next(),
        } {
            pipe.task.proceed()?;
            let batch = grouping.before_dealing_again(batch, std::mem::take(&mut is_first))?;
            self.deal(&mut finer, batch, grouping, pipe)?;
            tokio::task::coop::consume_budget().await;
        }
        Ok(finer)
    }

    fn deal(
        &self,
        round: &mut Round,
        batch: RecordBatch,
        grouping: &impl Grouping,
        pipe: &Pipe,
    ) -> EngineResult<()> {
        let bytes = bytes_of(&batch);
        round.waiting.push(batch);
        round.waiting_bytes += bytes;
        let memory = &pipe.meters.spooled_memory;
        if memory.try_grow(bytes + self.sizes.headroom).is_ok() {
            memory.shrink(self.sizes.headroom);
        } else if round.reserved_bytes < self.sizes.block {
            // Others have the pool, and will give it up when their next rows come.
            memory.grow(bytes);
        } else {
            round.make_block(grouping)?;
            return round.spill(&self.spills, memory);
        }
        round.reserved_bytes += bytes;
        pipe.meters.note_memory();
        if round.waiting_bytes >= self.sizes.block {
            round.make_block(grouping)
        } else {
            Ok(())
        }
    }

    /// Readies a round to be handed back. One that has spilled spills the rest, to leave the pool
    /// to finer rounds.
    fn close(
        &mut self,
        mut round: Round,
        grouping: &impl Grouping,
        pipe: &Pipe,
    ) -> EngineResult<()> {
        round.make_block(grouping)?;
        if round.buckets.iter().any(|bucket| bucket.spill.is_some()) {
            round.spill(&self.spills, &pipe.meters.spooled_memory)?;
        }
        self.keep_unless_done(round, pipe);
        Ok(())
    }

    fn keep_unless_done(&mut self, round: Round, pipe: &Pipe) {
        if round.buckets[round.next..]
            .iter()
            .any(|bucket| bucket.rows > 0)
        {
            self.rounds.push(round);
        } else {
            pipe.meters.spooled_memory.shrink(round.reserved_bytes);
        }
    }
}
