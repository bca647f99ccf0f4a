//! Rows in buckets, in memory or in spill files: what a [`super::Spool`] is made of.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, UInt32Array};
use datafusion::arrow::compute::{concat_batches, take_record_batch};
use datafusion::error::Result as EngineResult;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::execution::memory_pool::MemoryReservation;
use datafusion::physical_plan::SpillManager;
use datafusion::physical_plan::spill::spill_pool::{SpillPoolSink, spsc_channel};

use super::grouping::{Grouping, Merger};
use crate::exec::runtime::bytes_of;

/// A spill writes about this much to each bucket's file. Less would cost more in calls than in
/// bytes.
pub(super) const SPILL_BYTES: usize = 128 << 10;

/// One dealing of rows into buckets.
pub(super) struct Round {
    pub number: u64,
    pub buckets: Vec<Bucket>,
    pub blocks: Vec<Block>,
    /// How many of the first blocks have been through a [`Merger`], or been left as they are.
    pub merged_blocks: usize,
    /// Rows that are not yet in a block.
    pub waiting: Vec<RecordBatch>,
    pub waiting_bytes: usize,
    /// What this round has of the pool.
    pub reserved_bytes: usize,
    /// The first bucket that has not been handed back.
    pub next: usize,
}

/// The rows of one range of hashes: their number and size, whether in blocks or spilled, and their
/// file if any.
#[derive(Default)]
pub(super) struct Bucket {
    pub rows: usize,
    pub bytes: usize,
    pub spill: Option<(SpillPoolSink, SendableRecordBatchStream)>,
}

/// Rows in bucket order.
pub(super) struct Block {
    pub batch: RecordBatch,
    /// Where each bucket starts, and where the last one ends.
    starts: Vec<u32>,
}

impl Block {
    pub fn rows_of(&self, buckets: Range<usize>) -> Range<usize> {
        self.starts[buckets.start] as usize..self.starts[buckets.end] as usize
    }

    /// One bucket's rows, with no copy. `None` if it has none here.
    pub fn slice(&self, bucket: usize) -> Option<RecordBatch> {
        let rows = self.rows_of(bucket..bucket + 1);
        (!rows.is_empty()).then(|| self.batch.slice(rows.start, rows.len()))
    }
}

impl Bucket {
    /// Ends the spill file, and opens it for reading.
    pub fn read_spill(&mut self) -> Option<SendableRecordBatchStream> {
        self.spill.take().map(|(_writer, reader)| reader)
    }
}

impl Round {
    /// A round with so many empty buckets. `number` seeds the hash, so that a later round divides
    /// what this one kept together.
    pub fn new(number: u64, buckets: usize) -> Self {
        Self {
            number,
            buckets: (0..buckets).map(|_| Bucket::default()).collect(),
            blocks: Vec::new(),
            merged_blocks: 0,
            waiting: Vec::new(),
            waiting_bytes: 0,
            reserved_bytes: 0,
            next: 0,
        }
    }

    /// Puts the waiting rows in bucket order, by counting.
    pub fn make_block(&mut self, grouping: &impl Grouping) -> EngineResult<()> {
        let Some(first) = self.waiting.first() else {
            return Ok(());
        };
        let batch = concat_batches(first.schema_ref(), &self.waiting)?;
        self.waiting.clear();
        let row_bytes = std::mem::take(&mut self.waiting_bytes).div_ceil(batch.num_rows().max(1));
        let count = self.buckets.len();
        let bucket_of = |hash: u64| (((hash >> 32) * count as u64) >> 32) as usize;
        let hashes = grouping.hashes(&batch, self.number)?;

        let mut starts = vec![0; count + 1];
        hashes
            .iter()
            .for_each(|&hash| starts[bucket_of(hash) + 1] += 1);
        for (at, bucket) in self.buckets.iter_mut().enumerate() {
            bucket.rows += starts[at + 1] as usize;
            bucket.bytes += starts[at + 1] as usize * row_bytes;
            starts[at + 1] += starts[at];
        }
        let mut places = starts.clone();
        let mut order = vec![0; hashes.len()];
        for (row, &hash) in (0..).zip(&hashes) {
            let place = &mut places[bucket_of(hash)];
            order[*place as usize] = row;
            *place += 1;
        }
        self.blocks.push(Block {
            batch: take_record_batch(&batch, &UInt32Array::from(order))?,
            starts,
        });
        Ok(())
    }

    /// The bytes of the blocks that have not been merged.
    pub fn unmerged_bytes(&self) -> usize {
        self.blocks[self.merged_blocks..]
            .iter()
            .map(|block| bytes_of(&block.batch))
            .sum()
    }

    /// Merges those blocks into new ones of about `block_bytes`, and returns the bytes saved. They
    /// are left as they are if a bucket has more than `largest_bucket` bytes of them.
    pub fn merge(
        &mut self,
        merger: &mut dyn Merger,
        block_bytes: usize,
        largest_bucket: usize,
    ) -> EngineResult<usize> {
        let raw = &self.blocks[self.merged_blocks..];
        let Some(first) = raw.iter().find(|block| block.batch.num_rows() > 0) else {
            return Ok(0);
        };
        let row_bytes = bytes_of(&first.batch) / first.batch.num_rows();
        let rows_in = |bucket: usize| {
            raw.iter()
                .map(|block| block.rows_of(bucket..bucket + 1).len())
                .sum::<usize>()
        };
        let count = self.buckets.len();
        let mut rows_saved = 0;
        if (0..count).all(|bucket| rows_in(bucket) * row_bytes <= largest_bucket) {
            let mut merged = Vec::new();
            let mut starts = vec![0];
            for (at, bucket) in self.buckets.iter_mut().enumerate() {
                raw.iter()
                    .for_each(|block| merger.add(&block.batch, block.rows_of(at..at + 1)));
                let end = merger.end_bucket();
                let saved = rows_in(at) - (end - starts[at] as usize);
                bucket.rows -= saved;
                bucket.bytes -= saved * row_bytes;
                rows_saved += saved;
                starts.push(end as u32);
                if end * row_bytes >= block_bytes || at + 1 == count {
                    starts.resize(count + 1, end as u32);
                    let batch = RecordBatch::try_new(first.batch.schema(), merger.take())?;
                    merged.push(Block {
                        batch,
                        starts: std::mem::replace(&mut starts, vec![0; at + 2]),
                    });
                }
            }
            self.blocks.truncate(self.merged_blocks);
            self.blocks.extend(merged);
        }
        self.merged_blocks = self.blocks.len();
        Ok(rows_saved * row_bytes)
    }

    /// Moves every block to the buckets' files.
    pub fn spill(
        &mut self,
        spills: &Arc<SpillManager>,
        memory: &MemoryReservation,
    ) -> EngineResult<()> {
        for (at, bucket) in self.buckets.iter_mut().enumerate() {
            let slices: Vec<RecordBatch> = self
                .blocks
                .iter()
                .filter_map(|block| block.slice(at))
                .collect();
            let mut slices = slices.into_iter().peekable();
            // A busy bucket may have most of the rows, which must not be copied, or read back, all
            // at once.
            while slices.peek().is_some() {
                let mut bytes = 0;
                let mut has_room = |slice: &RecordBatch| {
                    let had_room = bytes < SPILL_BYTES;
                    bytes += bytes_of(slice);
                    had_room
                };
                let some: Vec<RecordBatch> =
                    std::iter::from_fn(|| slices.next_if(&mut has_room)).collect();
                let (writer, _) = bucket
                    .spill
                    .get_or_insert_with(|| spsc_channel(usize::MAX, spills.clone()));
                writer.push_batch(&concat_batches(spills.schema(), &some)?)?;
            }
        }
        self.blocks.clear();
        self.merged_blocks = 0;
        memory.shrink(std::mem::take(&mut self.reserved_bytes));
        Ok(())
    }

    /// The next bucket with rows, and as many more as fit in `bytes`.
    pub fn next_buckets(&mut self, bytes: usize) -> Range<usize> {
        let start = self.next
            + self.buckets[self.next..]
                .iter()
                .take_while(|bucket| bucket.rows == 0)
                .count();
        let mut total = 0;
        let fits = |bucket: &&Bucket| {
            total += bucket.bytes;
            total <= bytes
        };
        self.next = start + self.buckets[start..].iter().take_while(fits).count().max(1);
        start..self.next
    }
}
