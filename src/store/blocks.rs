//! The parts of an object that a reader will need, fetched ahead of it and dropped behind it.

use std::ops::Range;
use std::sync::Arc;

use object_store::ObjectStoreExt;

use super::fetch::Fetch;
use super::remote::Store;
use crate::error::Result;

/// What is read from start to end is fetched in blocks of this size.
const STREAM_BLOCK: u64 = 2 << 20;
/// Neighbouring ranges share a request up to this size, if under a sixteenth of it is the gap between them.
const LARGEST_JOINED: u64 = 4 << 20;
/// A request is charged at least this much of a budget, which so limits their number too.
const LEAST_CHARGE: u64 = 1 << 20;
/// A read that nobody announced fetches at least this much, and so many such blocks are kept.
const UNANNOUNCED_BLOCK: u64 = 1 << 20;
const UNANNOUNCED_KEPT: usize = 24;
/// Parquet ends with its footer's length and these four bytes.
pub const PARQUET_MAGIC: &[u8; 4] = b"PAR1";

/// How a reader will go through some ranges.
#[derive(Clone, Copy, PartialEq)]
pub enum Reading {
    /// It takes each whole.
    AtOnce,
    /// It goes through all from start to end, side by side.
    InStep,
}

struct ByteRange {
    range: Range<u64>,
    /// The turn in which it is needed, or `None` if it was not announced.
    turn: Option<usize>,
    /// The start of the range that it was cut from, if that is read from start to end.
    stream: Option<u64>,
    fetch: Option<Arc<Fetch>>,
}

/// An object's blocks, in the order in which they are needed.
pub struct Blocks {
    root: String,
    key: String,
    /// In bytes.
    size: u64,
    /// The object's last bytes, with all of its footer if it is Parquet.
    tail: Option<Arc<Fetch>>,
    blocks: Vec<ByteRange>,
    turns: usize,
    /// Bytes that may be held or on their way.
    budget: u64,
}

impl Blocks {
    /// `size` is the object's, in bytes. Nothing is fetched yet.
    pub fn new(root: String, key: String, size: u64) -> Self {
        Self { root, key, size, tail: None, blocks: Vec::new(), turns: 0, budget: 8 * STREAM_BLOCK }
    }

    /// Starts to fetch the end of the object, if that has not begun.
    pub fn tail(&mut self) -> Result<Arc<Fetch>> {
        let size = self.size;
        // Most footers fit in this. A longer guess would cost a small file more than its columns do.
        let start = size.saturating_sub((size / 256).clamp(4 << 10, 128 << 10));
        let request = |store: Arc<dyn Store>, path| async move {
            let tail = store.get_range(&path, start..size).await?;
            let footer =
                tail.strip_suffix(PARQUET_MAGIC).and_then(<[u8]>::last_chunk).map(|it| u32::from_le_bytes(*it));
            match footer.and_then(|length| size.checked_sub(u64::from(length) + 8)).filter(|&from| from < start) {
                Some(from) => Ok([store.get_range(&path, from..start).await?, tail].concat().into()),
                None => Ok(tail),
            }
        };
        let tail = self.tail.clone().map_or_else(|| Fetch::start(&self.root, &self.key, request), Ok)?;
        Ok(self.tail.insert(tail).clone())
    }

    /// The request that a reader will first wait for, if it has been made.
    pub fn first_fetch(&self) -> Option<Arc<Fetch>> {
        self.tail.clone().or_else(|| self.blocks.first()?.fetch.clone())
    }

    /// Where the tail starts, or the object's size if it has not come.
    fn tail_start(&self) -> u64 {
        let tail = self.tail.as_ref().and_then(|tail| tail.answer.bytes.get()?.as_ref().ok());
        self.size.saturating_sub(tail.map_or(0, |tail| tail.len() as u64))
    }

    /// Notes what the next turn of reading will need. Turns count from 0.
    pub fn announce(&mut self, mut ranges: Vec<Range<u64>>, reading: Reading) {
        let turn = Some(self.turns);
        self.turns += 1;
        let end = self.tail_start();
        ranges.iter_mut().for_each(|range| range.end = range.end.min(end));
        ranges.retain(|range| !range.is_empty());
        ranges.sort_by_key(|range| range.start);
        if reading == Reading::AtOnce {
            self.blocks.extend(joined(ranges).into_iter().map(|range| ByteRange {
                range,
                turn,
                stream: None,
                fetch: None,
            }));
            return;
        }
        let mut cut = Vec::new();
        for Range { start, end } in ranges {
            for from in (start..end).step_by(STREAM_BLOCK as usize) {
                let block =
                    ByteRange { range: from..end.min(from + STREAM_BLOCK), turn, stream: Some(start), fetch: None };
                cut.push(((from - start) as f64 / (end - start) as f64, block));
            }
        }
        cut.sort_by(|(a, _), (b, _)| a.total_cmp(b));
        self.blocks.extend(cut.into_iter().map(|(_, block)| block));
    }

    /// Drops the blocks of earlier turns.
    pub fn begin_turn(&mut self, turn: usize) {
        self.blocks.retain(|block| block.turn.is_none_or(|its| its >= turn));
    }

    /// Starts requests, in order, within a budget of bytes. Returns what is left of it for later objects.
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

    fn started(&mut self, at: usize) -> Result<Arc<Fetch>> {
        let ByteRange { range, fetch, .. } = &mut self.blocks[at];
        let range = range.clone();
        let request = |store: Arc<dyn Store>, path| async move { store.get_range(&path, range).await };
        let started = fetch.clone().map_or_else(|| Fetch::start(&self.root, &self.key, request), Ok)?;
        Ok(fetch.insert(started).clone())
    }

    /// The fetches that cover a range within the object, each with the part of its bytes that is wanted.
    pub fn covering(&mut self, Range { mut start, end }: Range<u64>) -> Result<Vec<(Arc<Fetch>, Range<usize>)>> {
        let mut parts = Vec::new();
        while start < end {
            let (fetch, range) = match self.tail_start() {
                from if from <= start => (self.tail()?, from..self.size),
                _ => self.block_at(start, end)?,
            };
            let until = end.min(range.end);
            parts.push((fetch, (start - range.start) as usize..(until - range.start) as usize));
            start = until;
        }
        self.fetch_ahead(self.budget)?;
        Ok(parts)
    }

    fn block_at(&mut self, start: u64, end: u64) -> Result<(Arc<Fetch>, Range<u64>)> {
        let at = self.blocks.iter().position(|block| block.range.contains(&start)).unwrap_or_else(|| {
            let mut unannounced = self.blocks.iter().filter(|block| block.turn.is_none()).count();
            self.blocks.retain(|block| {
                let is_oldest = block.turn.is_none() && unannounced >= UNANNOUNCED_KEPT;
                unannounced -= usize::from(is_oldest);
                !is_oldest
            });
            // Beside announced ranges this is a reader looking a little past the end of one.
            let least = if self.turns == 0 { UNANNOUNCED_BLOCK } else { 0 };
            let range = start..end.max(start + least).min(self.size);
            self.blocks.push(ByteRange { range, turn: None, stream: None, fetch: None });
            self.blocks.len() - 1
        });
        let fetch = self.started(at)?;
        let ByteRange { range, stream, .. } = &self.blocks[at];
        let range = range.clone();
        let stream = *stream;
        // A reader may look into a block and then go back, so the one before it stays.
        self.blocks.retain(|block| stream.is_none() || block.stream != stream || block.range.end >= range.start);
        Ok((fetch, range))
    }
}

/// `ranges` are in order.
fn joined(ranges: Vec<Range<u64>>) -> Vec<Range<u64>> {
    let mut all: Vec<Range<u64>> = Vec::new();
    let mut gaps = 0;
    for range in ranges {
        let last = all.last_mut().filter(|last| {
            let size = range.end.saturating_sub(last.start);
            gaps += range.start.saturating_sub(last.end);
            size <= LARGEST_JOINED && gaps * 16 <= size
        });
        match last {
            Some(last) => last.end = last.end.max(range.end),
            None => {
                gaps = 0;
                all.push(range);
            }
        }
    }
    all
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranges_are_joined_only_across_small_gaps() {
        let ranges = vec![0..1000, 1000..2000, 2100..3000, 3200..3300, 9000..5_000_000, 5_000_000..5_000_010];
        assert_eq!(joined(ranges), [0..3000, 3200..3300, 9000..5_000_000, 5_000_000..5_000_010]);
    }
}
