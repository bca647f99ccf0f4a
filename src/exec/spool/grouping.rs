//! What an operator gives to a spool, to say which rows belong together and to take them back.

use std::ops::Range;

use datafusion::arrow::array::{ArrayRef, RecordBatch};

use crate::error::Result;

/// Tells a [`super::Spool`] which rows belong together, and takes them from it.
pub trait Grouping: Send {
    /// The best size for a load, in bytes. Smaller buckets are loaded together.
    const LOAD_BYTES: usize;
    /// The largest load, in bytes. A larger bucket is dealt again, as it is when memory is short.
    const LARGEST_LOAD_BYTES: usize;

    /// A hash of each row. Rows with the same hash are loaded together. `round` counts from 0, and
    /// each needs a new hash.
    fn hashes(&self, rows: &RecordBatch, round: u64) -> Result<Vec<u64>>;

    /// Sees each batch of a bucket that is to be dealt again, and returns the rows to deal.
    fn before_dealing_again(&mut self, rows: RecordBatch, _is_first: bool) -> Result<RecordBatch> {
        Ok(rows)
    }

    /// Takes some rows of a load.
    fn add(&mut self, batch: &RecordBatch, rows: Range<usize>) -> Result<()>;
}

/// Makes fewer rows that mean the same, a bucket at a time.
pub trait Merger: Send + Sync {
    /// Takes some rows of the bucket.
    fn add(&mut self, batch: &RecordBatch, rows: Range<usize>);
    /// Returns how many rows it now has to give, from this bucket and those before.
    fn end_bucket(&mut self) -> usize;
    /// Gives those rows, in the order of their buckets.
    fn take(&mut self) -> Vec<ArrayRef>;
}
