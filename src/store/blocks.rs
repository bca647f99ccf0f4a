//! The parts of an object that a reader will need, fetched ahead of it and dropped behind it.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use object_store::path::Path;

use super::fetch::Fetch;
use super::pinned::fetch_range;
use super::remote::Store;
use crate::error::Result;

/// The size of the blocks in which a range that is read from start to end is fetched.
const STREAM_BLOCK: u64 = 2 << 20;
/// The largest request that neighbouring ranges share. Their gaps may be up to a sixteenth of it.
const LARGEST_JOINED: u64 = 4 << 20;
/// The least that a request is charged of a budget, which so limits the number of requests too.
const LEAST_CHARGE: u64 = 1 << 20;
/// The fewest bytes that are fetched for a read that nobody announced.
const UNANNOUNCED_BLOCK: u64 = 1 << 20;
/// How many blocks of unannounced reads are kept.
const UNANNOUNCED_KEPT: usize = 24;
/// The last four bytes of a Parquet file. They follow its footer's length.
pub const PARQUET_MAGIC: &[u8; 4] = b"PAR1";

/// How a reader will go through some ranges.
#[derive(Clone, Copy, PartialEq)]
pub enum Reading {
    /// The reader takes each range whole.
    AtOnce,
    /// The reader goes through all the ranges from start to end, side by side.
    InStep,
}

/// One block of an object, which one request fetches.
struct ByteRange {
    range: Range<u64>,
    /// The turn in which the block is needed, or `None` if it was not announced.
    turn: Option<usize>,
    /// The start of the range that the block was cut from, if that is read from start to end.
    stream: Option<u64>,
    fetch: Option<Arc<Fetch>>,
}

/// A fetch, and the part of its bytes that a reader wants.
pub struct FetchedPart {
    pub fetch: Arc<Fetch>,
    /// The wanted bytes, counted from the start of the fetch.
    pub wanted: Range<usize>,
}

/// A fetch, and the bytes of the object that it brings.
struct FetchedRange {
    fetch: Arc<Fetch>,
    range: Range<u64>,
}

/// An object's blocks, in the order in which they are needed.
pub struct Blocks {
    root: String,
    key: String,
    /// The object's size in bytes.
    size: u64,
    /// The stamp that every answer must have, or an empty one.
    stamp: Arc<str>,
    /// The object's last bytes, with all of its footer if it is Parquet.
    tail: Option<Arc<Fetch>>,
    blocks: Vec<ByteRange>,
    /// How many turns have been announced.
    turns: usize,
    /// How many bytes may be in memory or on their way.
    budget: u64,
}

impl Blocks {
    /// Prepares to read an object of `size` bytes. Nothing is fetched yet.
    pub fn new(root: String, key: String, size: u64, stamp: &str) -> Self {
        Self {
            root,
            key,
            size,
            stamp: stamp.into(),
            tail: None,
            blocks: Vec::new(),
            turns: 0,
            budget: 8 * STREAM_BLOCK,
        }
    }

    /// Starts to fetch the end of the object, if that has not begun.
    pub fn tail(&mut self) -> Result<Arc<Fetch>> {
        if let Some(tail) = &self.tail {
            return Ok(tail.clone());
        }
        let size = self.size;
        let tail = Fetch::start(&self.root, &self.key, |store, path| {
            fetch_tail(store, path, size, self.stamp.clone())
        })?;
        self.tail = Some(tail.clone());
        Ok(tail)
    }

    /// The request that a reader will first wait for, if it has been made.
    pub fn first_fetch(&self) -> Option<Arc<Fetch>> {
        self.tail
            .clone()
            .or_else(|| self.blocks.first()?.fetch.clone())
    }

    /// Where the tail starts, or the object's size if it has not come.
    fn tail_start(&self) -> u64 {
        let length = self.tail.as_ref().map_or(0, |tail| tail.length_so_far());
        self.size.saturating_sub(length)
    }

    /// Notes what the next turn of reading will need. Turns count from 0.
    pub fn announce(&mut self, mut ranges: Vec<Range<u64>>, reading: Reading) {
        let turn = self.turns;
        self.turns += 1;

        // What the tail has brought is not fetched again.
        let tail_start = self.tail_start();
        for range in &mut ranges {
            range.end = range.end.min(tail_start);
        }
        ranges.retain(|range| !range.is_empty());
        ranges.sort_by_key(|range| range.start);

        match reading {
            Reading::AtOnce => {
                for range in joined(ranges) {
                    self.blocks.push(ByteRange {
                        range,
                        turn: Some(turn),
                        stream: None,
                        fetch: None,
                    });
                }
            }
            Reading::InStep => self.blocks.extend(interleaved(ranges, turn)),
        }
    }

    /// Drops the blocks of earlier turns.
    pub fn begin_turn(&mut self, turn: usize) {
        self.blocks
            .retain(|block| block.turn.is_none_or(|needed_in| needed_in >= turn));
    }

    /// Starts requests, in order, within a budget of bytes. Returns what is left of it for later
    /// objects.
    pub fn fetch_ahead(&mut self, budget: u64) -> Result<u64> {
        self.budget = budget;
        let mut left = budget;
        for at in 0..self.blocks.len() {
            if left == 0 {
                break;
            }
            self.started(at)?;
            let Range { start, end } = self.blocks[at].range;
            left = left.saturating_sub((end - start).max(LEAST_CHARGE));
        }
        Ok(left)
    }

    /// The fetch of the block at this index, which is started if it has not been.
    fn started(&mut self, at: usize) -> Result<Arc<Fetch>> {
        let block = &mut self.blocks[at];
        if let Some(fetch) = &block.fetch {
            return Ok(fetch.clone());
        }
        let range = block.range.clone();
        let stamp = self.stamp.clone();
        let request = |store: Arc<dyn Store>, path| async move {
            fetch_range(&*store, &path, range, &stamp).await
        };
        let fetch = Fetch::start(&self.root, &self.key, request)?;
        block.fetch = Some(fetch.clone());
        Ok(fetch)
    }

    /// The fetches that cover a range within the object, each with the part of its bytes that is
    /// wanted.
    pub fn covering(&mut self, Range { mut start, end }: Range<u64>) -> Result<Vec<FetchedPart>> {
        let mut parts = Vec::new();
        while start < end {
            let tail_start = self.tail_start();
            let FetchedRange { fetch, range } = if tail_start <= start {
                FetchedRange {
                    fetch: self.tail()?,
                    range: tail_start..self.size,
                }
            } else {
                self.block_at(start, end)?
            };

            let until = end.min(range.end);
            let wanted = (start - range.start) as usize..(until - range.start) as usize;
            parts.push(FetchedPart { fetch, wanted });
            start = until;
        }

        self.fetch_ahead(self.budget)?;
        Ok(parts)
    }

    /// The block in which a read from `start` to `end` begins. One is added if there is none.
    fn block_at(&mut self, start: u64, end: u64) -> Result<FetchedRange> {
        let at = match self
            .blocks
            .iter()
            .position(|block| block.range.contains(&start))
        {
            Some(at) => at,
            None => self.add_unannounced(start, end),
        };
        let fetch = self.started(at)?;
        let range = self.blocks[at].range.clone();

        // A stream's earlier blocks go. A reader may look into a block and then go back, so the one
        // before it stays.
        if let Some(stream) = self.blocks[at].stream {
            self.blocks
                .retain(|block| block.stream != Some(stream) || block.range.end >= range.start);
        }
        Ok(FetchedRange { fetch, range })
    }

    /// Adds a block for a read that nobody announced, and returns its index. The oldest such blocks
    /// make room.
    fn add_unannounced(&mut self, start: u64, end: u64) -> usize {
        let mut unannounced = self
            .blocks
            .iter()
            .filter(|block| block.turn.is_none())
            .count();
        self.blocks.retain(|block| {
            let must_go = block.turn.is_none() && unannounced >= UNANNOUNCED_KEPT;
            if must_go {
                unannounced -= 1;
            }
            !must_go
        });

        // Beside announced ranges this is a reader looking a little past the end of one.
        let least = if self.turns == 0 {
            UNANNOUNCED_BLOCK
        } else {
            0
        };
        let range = start..end.max(start + least).min(self.size);
        self.blocks.push(ByteRange {
            range,
            turn: None,
            stream: None,
            fetch: None,
        });
        self.blocks.len() - 1
    }
}

/// Fetches the end of an object of `size` bytes. If it is Parquet with a long footer, a second
/// request gets the rest.
async fn fetch_tail(
    store: Arc<dyn Store>,
    path: Path,
    size: u64,
    stamp: Arc<str>,
) -> object_store::Result<Bytes> {
    // Most footers fit in this. A longer guess would cost a small file more than its columns do.
    let guess = (size / 256).clamp(4 << 10, 128 << 10);
    let start = size.saturating_sub(guess);
    let tail = fetch_range(&*store, &path, start..size, &stamp).await?;

    match footer_start(&tail, size) {
        Some(from) if from < start => {
            let rest = fetch_range(&*store, &path, from..start, &stamp).await?;
            Ok([rest, tail].concat().into())
        }
        _ => Ok(tail),
    }
}

/// Where the footer starts, if `tail` is the end of a Parquet file of `size` bytes.
fn footer_start(tail: &[u8], size: u64) -> Option<u64> {
    let length = u32::from_le_bytes(*tail.strip_suffix(PARQUET_MAGIC)?.last_chunk()?);
    // The footer's length and the magic take four bytes each.
    size.checked_sub(u64::from(length) + 8)
}

/// Cuts ranges into blocks, in the order in which a reader that goes through them side by side will
/// need them.
fn interleaved(ranges: Vec<Range<u64>>, turn: usize) -> Vec<ByteRange> {
    let mut blocks = Vec::new();
    for Range { start, end } in ranges {
        for from in (start..end).step_by(STREAM_BLOCK as usize) {
            let share_read = (from - start) as f64 / (end - start) as f64;
            let range = from..end.min(from + STREAM_BLOCK);
            blocks.push((
                share_read,
                ByteRange {
                    range,
                    turn: Some(turn),
                    stream: Some(start),
                    fetch: None,
                },
            ));
        }
    }
    blocks.sort_by(|(a, _), (b, _)| a.total_cmp(b));
    blocks.into_iter().map(|(_, block)| block).collect()
}

/// Joins neighbouring ranges that can share a request. `ranges` must be in order.
fn joined(ranges: Vec<Range<u64>>) -> Vec<Range<u64>> {
    let mut requests: Vec<Range<u64>> = Vec::new();
    // The bytes of the last request that nobody wants.
    let mut gaps = 0;
    for range in ranges {
        if let Some(last) = requests.last_mut() {
            let size = range.end.saturating_sub(last.start);
            gaps += range.start.saturating_sub(last.end);
            if size <= LARGEST_JOINED && gaps * 16 <= size {
                last.end = last.end.max(range.end);
                continue;
            }
        }
        gaps = 0;
        requests.push(range);
    }
    requests
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranges_are_joined_only_across_small_gaps() {
        let ranges = vec![
            0..1000,
            1000..2000,
            2100..3000,
            3200..3300,
            9000..5_000_000,
            5_000_000..5_000_010,
        ];
        assert_eq!(
            joined(ranges),
            [0..3000, 3200..3300, 9000..5_000_000, 5_000_000..5_000_010]
        );
    }
}
