//! Turns a bin's start into its index in the timeline.

use crate::model::History;
use crate::time::{MICROS, Timestamp};

/// Finds a bin's index in the timeline from its start.
pub struct BinIndex {
    /// The starts of this run's own bins, and of some ahead.
    starts: Vec<Timestamp>,
    /// The index in the timeline of the first of those.
    first: usize,
    /// The usual width of a bin, in microseconds.
    width: i64,
}

impl BinIndex {
    /// Makes an index of this run's own bins, and `ahead` more.
    pub fn new(history: &History, ahead: usize) -> Self {
        let first = history.earlier_bins - history.forgotten;
        let starts = history
            .bins()
            .take(history.feed.len() + ahead)
            .skip(first)
            .map(|bin| bin.start)
            .collect();
        Self {
            starts,
            first,
            width: history.clock.width.seconds() * MICROS,
        }
    }

    /// The index of the bin with this start. A bin of an earlier run, or one too far ahead, gives
    /// `None`.
    #[inline]
    pub fn new_bin_at(&self, start: Timestamp) -> Option<usize> {
        // Dividing finds the bin, unless the clocks have changed since the first.
        let guess = ((start.micros() - self.starts.first()?.micros()) / self.width) as usize;
        let at = if self.starts.get(guess) == Some(&start) {
            guess
        } else {
            self.starts.binary_search(&start).ok()?
        };
        Some(self.first + at)
    }
}
