//! A count table on a local clock has a row for the hour that spring skips, or two for the one that
//! autumn repeats.

use std::collections::HashSet;

use datafusion::arrow::buffer::{BooleanBuffer, ScalarBuffer};
use throng_core::time::{BinWidth, MICROS, Zone};

use crate::input::time::{Times, UnclearTime};

/// How far after a repeated hour, in microseconds, the row just before it may be, to show that the
/// newest rows come first.
const NEXT_ROW: i64 = 3 * 3600 * MICROS;

/// Tells the two passes of a repeated hour apart, by the rows that one file has had so far.
#[derive(Default)]
pub struct ClockChanges {
    /// The keys and local times in repeated hours.
    seen: HashSet<(String, i64)>,
    /// The last time of the earlier batches that the clocks neither skip nor repeat.
    last_clear: Option<i64>,
}

impl ClockChanges {
    /// The times, with a key's second row for a local time moved to that time's other pass.
    pub fn starts(&mut self, times: &Times, key: impl Fn(usize) -> String) -> ScalarBuffer<i64> {
        if times.unclear.is_empty() {
            return times.instants.clone();
        }

        let mut starts = times.instants.to_vec();
        let mut before = self.last_clear;
        let mut next_row = 0;
        for &UnclearTime { row, zone, local } in &times.unclear {
            if row > next_row {
                before = Some(times.instants[row - 1]);
            }
            next_row = row + 1;

            let Some(later) = zone.instants(local).nth(1).map(|later| later * MICROS) else {
                continue;
            };
            let is_descending =
                before.is_some_and(|before| (later..later + NEXT_ROW).contains(&before));
            let is_first_row = self.seen.insert((key(row), local));
            if is_first_row == is_descending {
                starts[row] += later - times.instants[row].div_euclid(MICROS) * MICROS;
            }
        }
        starts.into()
    }

    /// Ends a batch. Call it once for each, after [`Self::starts`] has seen all of the batch's
    /// series.
    pub fn end_batch(&mut self, times: &Times) {
        let is_clear = |row: &usize| {
            times
                .unclear
                .binary_search_by_key(row, |unclear| unclear.row)
                .is_err()
        };
        self.last_clear = (0..times.instants.len())
            .rfind(is_clear)
            .map(|row| times.instants[row])
            .or(self.last_clear);
    }
}

/// Which rows are for bins that exist, unless all are. A bin that only starts in a skipped hour
/// does.
pub fn existing_bins(times: &Times, width: BinWidth) -> Option<BooleanBuffer> {
    let is_skipped = |zone: Zone, local| zone.instants(local).next().is_none();
    let skipped = times
        .unclear
        .iter()
        .filter(|&&UnclearTime { zone, local, .. }| {
            is_skipped(zone, local) && is_skipped(zone, local + width.seconds() - 1)
        });
    let mut rows = skipped.map(|unclear| unclear.row).peekable();
    rows.peek()?;
    Some(
        (0..times.instants.len())
            .map(|row| rows.next_if_eq(&row).is_none())
            .collect(),
    )
}
